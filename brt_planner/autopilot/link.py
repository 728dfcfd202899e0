"""What differs from one autopilot to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from brt_planner.autopilot.port import Port
from brt_planner.autopilot.sequence import Step
from brt_planner.autopilot.telemetry import Telemetry
from brt_planner.autopilot.values import Setpoint


@dataclass(frozen=True)
class BridgeSettings:
    """The bridge's parameters, which config/ros/parameters.yaml explains."""

    autopilot: str
    vehicle: str = ""
    frame_id: str = "map"
    origin: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    rate: float = 50.0
    command_timeout: float = 0.5
    max_estimate_age: float = 0.5
    max_jump: float = 0.3
    ground_start: bool = False
    offboard_mode: str = "OFFBOARD"
    landing_height: float = 0.04
    allow_arming: bool = False
    take_off_height: float = 1.0
    body_frame: str = "base_link"
    publish_tf: bool = True


TRAVEL_TIME = 60.0
"""Seconds that a climb or a descent may take."""


class Link:
    """Tells a `Telemetry` what its autopilot publishes, and sends setpoints in its terms."""

    has_switch = True
    """The autopilot ignores setpoints until the pilot selects a mode."""
    longest_stop = 0.1
    """Seconds. An autopilot that keeps its last setpoint finishes the stop by itself."""

    def __init__(self, port: Port, vehicle: Telemetry, settings: BridgeSettings) -> None:
        self._port, self._vehicle, self._settings = port, vehicle, settings
        self.recall: Callable[[str], None] = lambda _: None
        """Called, with the cause, when the pilot asks for the vehicle back."""

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        """Called at a steady rate; with None when the bridge has nothing to say."""
        raise NotImplementedError

    def take_off(self, height: float) -> list[Step]:
        """From the ground to that z; or until the bridge's setpoints can do the rest."""
        raise NotImplementedError

    def landing(self) -> list[Step]:
        """From a hover to the ground, disarmed."""
        raise NotImplementedError

    def _above(self, height: float) -> bool:
        """Whether the vehicle flies at that z at least, or so nearly that it is slowing down."""
        state = self._vehicle.state
        return (
            state is not None
            and not self._vehicle.mode.landed
            and state.position[2] > height - 0.25
        )

    def unfinished(self) -> str:
        """What is left of a hand-back; empty once the vehicle needs nothing more."""
        return ""
