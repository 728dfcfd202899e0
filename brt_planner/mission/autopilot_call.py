"""A take-off or a landing that the autopilot flies, without a certificate."""

from __future__ import annotations

from brt_planner.mission.clients import Clients
from brt_planner.mission.items import TAKE_OFF
from brt_planner.mission.mission import Cause, MissionError


class AutopilotCall:
    """The tracker has no control meanwhile."""

    def __init__(self, clients: Clients, task: str, timeout: float) -> None:
        """`timeout` is the seconds that control may take to come after a take-off."""
        self.task, self._clients, self._timeout = task, clients, timeout
        self._reply, self._waited = clients.call_autopilot(task), 0.0

    @property
    def state(self) -> str:
        """As a mission reports it."""
        return "taking off" if self.task == TAKE_OFF else "landing"

    def is_over(self, span: float, hand_back: str) -> bool:
        """After `span` more seconds. Raises `MissionError` if it has failed."""
        failure = self._reply.failure
        if failure is None and not self._clients.has_autopilot():
            failure = "the bridge has gone"
        if failure:
            raise MissionError(Cause.AUTOPILOT_FAILED, f"{self.state} failed: {failure}")
        if failure is None:
            return False
        if self.task != TAKE_OFF or not hand_back:
            return True
        self._waited += span
        if self._waited > self._timeout:
            raise MissionError(Cause.CONTROL_LOST, hand_back)
        return False
