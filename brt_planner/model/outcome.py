"""How flights go, and how they end."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from brt_planner.errors import BrtError
from brt_planner.model.plan import Plan

PILOT_HAS_CONTROL = "the pilot has control"
"""The cause of a hand-back that names none."""


class Outcome(IntEnum):
    """How a flight ended, or why it did not begin. The values are those of `action/FollowPlan`."""

    NONE = 0
    NOT_ACTIVE = 1
    INVALID_PLAN = 2
    OUTDATED_PLAN = 3
    FRAME_MISMATCH = 4
    STALE_ESTIMATE = 5
    LEFT_TUBE = 6
    CANCELED = 7
    REPLACED = 8
    INTERNAL = 9
    INCONSISTENT_ESTIMATE = 10
    CONTROL_LOST = 11
    BLOCKED = 12
    TIMING_FAULT = 13


class TrackingError(BrtError):
    """A plan is refused; whatever was being flown goes on."""

    def __init__(self, code: Outcome, message: str) -> None:
        super().__init__(message)
        self.code = code


class Fault(NamedTuple):
    """Why a flight cannot go on."""

    outcome: Outcome
    message: str


@dataclass
class Flight:
    """One plan being flown. The tracker keeps it up to date."""

    plan: Plan
    start: float
    step: int = 0
    position_error: float = 0.0
    deviation: float = 0.0
    """The position error in standard deviations."""
    outcome: Outcome | None = None
    """None while it lasts, and `Outcome.NONE` once it has reached the goal."""
    message: str = ""


@dataclass(frozen=True)
class Status:
    """What a tracker is doing."""

    mode: str = "idle"
    """idle, flying, braking or hovering."""
    steering_by: str = "nothing"
    fault: Fault | None = None
    """Why the estimate is not taken as it is."""
    certified_stop: bool | None = None
    """Whether the stop that is being flown or held had a certificate; None if there is no stop."""
    caveat: str = ""
    """Why what is being flown is outside the certificate; empty if it is not."""

    hold_risk: float = 1.0
    """A bound on the probability of breaking a constraint in any one second of the hold."""

    lag: float = 0.0
    """Seconds by which the estimated motion was last seen to follow the commands."""
