"""How flights end."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from brt_planner.errors import BrtError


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


class TrackingError(BrtError):
    """A plan is refused; whatever was being flown goes on."""

    def __init__(self, code: Outcome, message: str) -> None:
        super().__init__(message)
        self.code = code


class Fault(NamedTuple):
    """Why a flight cannot go on."""

    outcome: Outcome
    message: str
