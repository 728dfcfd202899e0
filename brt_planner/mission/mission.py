"""A mission, how it can end, and the settings that it is flown with."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from brt_planner.errors import BrtError, InputError
from brt_planner.model.arrays import Matrix

SENSOR_MODES = ("auto", "required", "none")


class Cause(IntEnum):
    """Why a mission ended. The values are those of `action/Navigate`."""

    NONE = 0
    NOT_ACTIVE = 1
    INVALID_GOAL = 2
    FRAME_MISMATCH = 3
    GOAL_UNSAFE = 4
    START_UNSAFE = 5
    BLOCKED = 6
    SENSOR_SILENT = 7
    NO_ESTIMATE = 8
    PLANNER_LOST = 9
    TRACKER_LOST = 10
    FLIGHT_ABORTED = 11
    CONTROL_LOST = 12
    CANCELED = 13
    PREEMPTED = 14
    INTERNAL = 15
    PLANNER_TIMEOUT = 16
    TIMING_FAULT = 17
    AUTOPILOT_FAILED = 18


class MissionError(BrtError):
    """A mission is refused or cannot go on. Unless that is `final`, waiting may help."""

    def __init__(self, cause: Cause, message: str, *, final: bool = False) -> None:
        super().__init__(message)
        self.cause, self.final = cause, final


@dataclass(frozen=True)
class ItemResult:
    """What became of an item."""

    status: str = "pending"
    """One of done, skipped, failed and pending."""
    cause: Cause = Cause.NONE
    message: str = ""


@dataclass(eq=False)
class Mission:
    """Items being flown. The navigator keeps it up to date."""

    waypoints: Matrix
    """The place of each item."""
    reached: int = 0
    """How many are done or skipped, which is the number of the one being flown."""
    state: str = "planning"
    """As docs/reference/missions.md lists them."""
    reason: str = ""
    """Why it is stopping or waiting, or planning again."""
    certified: bool = False
    """Whether it flies toward the waypoint on a plan that waives nothing."""
    distance_remaining: float = 0.0
    time_remaining: float = 0.0
    replans: int = 0
    outcome: Cause | None = None
    """None while it lasts, and `Cause.NONE` once it has reached the last item."""
    message: str = ""
    items: list[ItemResult] = field(default_factory=list)


@dataclass(frozen=True)
class MissionSettings:
    """Times are in seconds."""

    patience: float = 30.0
    """How long to wait for a way to open, or for the sensor or the estimate to come back."""
    sensor: str = "auto"
    """Whether flying needs a live sensor: `required`, `none`, or `auto`, once one has streamed."""
    required_sensors: tuple[str, ...] = ()
    """Names that must be live in any mode but `none`, beside the scenario's `sensors`."""

    sensor_timeout: float = 1.0
    """The longest that the vehicle flies on without data from each sensor."""
    node_timeout: float = 3.0
    """How long the planner or the tracker may take to answer."""
    waypoint_radius: float = 0.3
    """Metres from a waypoint within which it counts as passed."""
    sensor_fov: float = 90.0
    """Degrees, on the level. It stops for a nose that is turning to a way outside this field."""

    def __post_init__(self) -> None:
        if self.sensor not in SENSOR_MODES:
            raise InputError(f"sensor is {self.sensor!r}; choose from {', '.join(SENSOR_MODES)}")
        if not (self.sensor_timeout > 0 and self.node_timeout > 0):
            raise InputError("sensor_timeout and node_timeout must be above 0")
        if not 0 < self.sensor_fov <= 360:
            raise InputError(
                f"sensor_fov is {self.sensor_fov:g}; give degrees, from above 0 to 360"
            )
        if not (self.patience >= 0 and self.waypoint_radius >= 0):
            raise InputError("patience and waypoint_radius must be at least 0")
