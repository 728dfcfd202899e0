"""What the planner's refusals and the tracker's outcomes mean for a mission."""

from __future__ import annotations

from brt_planner.control.tracker import Outcome
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mission.clients import Leg
from brt_planner.mission.mission import Cause, MissionError

# Each gives the cause, and whether waiting is of no use.
_PLANNER = {
    ErrorCode.NOT_ACTIVE: (Cause.PLANNER_LOST, False),
    ErrorCode.NO_BELIEF: (Cause.NO_ESTIMATE, False),
    ErrorCode.STALE_BELIEF: (Cause.NO_ESTIMATE, False),
    ErrorCode.INVALID_BELIEF: (Cause.NO_ESTIMATE, False),
    ErrorCode.FRAME_MISMATCH: (Cause.FRAME_MISMATCH, True),
    ErrorCode.UNKNOWN_GOAL: (Cause.INVALID_GOAL, True),
    ErrorCode.START_UNSAFE: (Cause.START_UNSAFE, False),
    ErrorCode.COVARIANCE_TOO_LARGE: (Cause.START_UNSAFE, False),
    ErrorCode.NO_PLAN: (Cause.BLOCKED, False),
    ErrorCode.TIMEOUT: (Cause.BLOCKED, False),
    ErrorCode.GOAL_UNSAFE: (Cause.GOAL_UNSAFE, True),
    ErrorCode.INVALID_GOAL: (Cause.INVALID_GOAL, True),
}
_TRACKER = {
    Outcome.OUTDATED_PLAN: (Cause.FLIGHT_ABORTED, False),
    Outcome.LEFT_TUBE: (Cause.FLIGHT_ABORTED, False),
    Outcome.STALE_ESTIMATE: (Cause.NO_ESTIMATE, False),
    Outcome.FRAME_MISMATCH: (Cause.FRAME_MISMATCH, True),
    Outcome.CONTROL_LOST: (Cause.CONTROL_LOST, True),
}


def from_planner(refusal: PlanningError, sensed: bool) -> MissionError:
    """With `sensed` obstacles, what makes a goal unsafe may yet go away."""
    cause, final = _PLANNER.get(refusal.code, (Cause.INTERNAL, True))
    if cause == Cause.GOAL_UNSAFE and sensed:
        cause, final = Cause.BLOCKED, False
    return MissionError(cause, refusal.message, final=final)


def from_tracker(leg: Leg) -> MissionError:
    """For a leg that was refused or aborted. What another client has ended stays ended."""
    assert leg.outcome is not None
    cause, final = _TRACKER.get(leg.outcome, (Cause.FLIGHT_ABORTED, True))
    if leg.outcome == Outcome.NOT_ACTIVE:
        cause, final = Cause.TRACKER_LOST, leg.heard is not None
    return MissionError(cause, f"the tracker says {leg.outcome.name}: {leg.message}", final=final)
