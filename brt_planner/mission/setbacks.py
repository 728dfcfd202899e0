"""What keeps a mission from flying on, since when, and whether waiting may help."""

from __future__ import annotations

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mission.clients import Submission
from brt_planner.mission.mission import Cause, MissionError, MissionSettings
from brt_planner.model.outcome import Outcome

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
    ErrorCode.TIMEOUT: (Cause.PLANNER_TIMEOUT, False),
    ErrorCode.GOAL_UNSAFE: (Cause.GOAL_UNSAFE, True),
    ErrorCode.INVALID_GOAL: (Cause.INVALID_GOAL, True),
}
_TRACKER = {
    Outcome.NOT_ACTIVE: (Cause.TRACKER_LOST, False),
    Outcome.INVALID_PLAN: (Cause.BLOCKED, False),
    Outcome.BLOCKED: (Cause.BLOCKED, False),
    Outcome.OUTDATED_PLAN: (Cause.TIMING_FAULT, False),
    Outcome.TIMING_FAULT: (Cause.TIMING_FAULT, False),
    Outcome.LEFT_TUBE: (Cause.FLIGHT_ABORTED, False),
    Outcome.STALE_ESTIMATE: (Cause.NO_ESTIMATE, False),
    Outcome.FRAME_MISMATCH: (Cause.FRAME_MISMATCH, True),
    Outcome.CONTROL_LOST: (Cause.CONTROL_LOST, True),
}
_LOST = Cause.PLANNER_LOST, Cause.TRACKER_LOST


def from_planner(refusal: PlanningError, sensed: bool) -> MissionError:
    """With `sensed` obstacles, what makes a goal unsafe may yet go away."""
    cause, final = _PLANNER.get(refusal.code, (Cause.INTERNAL, True))
    if cause == Cause.GOAL_UNSAFE and sensed:
        cause, final = Cause.BLOCKED, False
    return MissionError(cause, refusal.message, final=final)


def from_tracker(ended: Submission) -> MissionError:
    """For a plan that was refused or aborted. What another client has ended stays ended."""
    assert ended.outcome is not None
    cause, final = _TRACKER.get(ended.outcome, (Cause.FLIGHT_ABORTED, True))
    final |= cause == Cause.TRACKER_LOST and ended.heard is not None
    return MissionError(
        cause, f"the tracker says {ended.outcome.name}: {ended.message}", final=final
    )


class Setbacks:
    """One for each source at most. It stays the first one until that source is well again."""

    def __init__(self, settings: MissionSettings) -> None:
        self._settings = settings
        self._active: dict[str, tuple[float, MissionError]] = {}

    def note(self, source: str, error: MissionError | None, since: float) -> None:
        """None says that the source is well. Losing a node outweighs what that node said before."""
        if error is None:
            self._active.pop(source, None)
            return
        known = self._active.get(source, (since, None))[1]
        if known is None or error.final or (error.cause in _LOST) != (known.cause in _LOST):
            self._active[source] = since, error

    def expire(self, source: str, before: float) -> None:
        """Drops one that only explains others, if none is left or it began before that time."""
        if source in self._active and (len(self._active) == 1 or self._active[source][0] < before):
            del self._active[source]

    def postpone(self, seconds: float) -> None:
        """For time that has passed on the clock alone."""
        self._active = {key: (t + seconds, error) for key, (t, error) in self._active.items()}

    def first(self) -> MissionError | None:
        """The one that began first. Later ones are likely to follow from it."""
        return min(self._active.values(), key=lambda each: each[0], default=(0, None))[1]

    def fatal(self, now: float) -> MissionError | None:
        """What ends the mission, if anything does."""
        for since, error in sorted(self._active.values(), key=lambda each: each[0]):
            lost = error.cause in _LOST
            if error.final or (lost and now - since >= self._settings.node_timeout):
                return error
            if not lost and now - since >= self._settings.patience:
                return self.first()
        return None
