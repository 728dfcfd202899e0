"""A planner and a tracker in this process, that answer as their nodes would."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from brt_planner.control.commands import Command
from brt_planner.control.reference import Reference
from brt_planner.control.tracker import Tracker
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mission.clients import Answer, Reply, Submission, YawState
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import LARGEST_VALUE, Belief
from brt_planner.model.outcome import Flight, TrackingError
from brt_planner.planning.local_planner import LocalPlanner
from brt_planner.planning.proposal import PlanRequest, Proposal

_MAX_ESTIMATE_AGE = 0.5
"""Seconds, as in the nodes by default."""


class LocalClients:
    """`Clients` on the caller's clock. The planner answers after `latency` seconds."""

    def __init__(self, planner: LocalPlanner, tracker: Tracker, latency: float) -> None:
        self.planner, self.tracker, self.latency = planner, tracker, latency
        self._now, self._commanded = 0.0, YawState()
        self._yaw: float | None = None
        self._estimate: tuple[float, Belief] | None = None
        self._positions: deque[tuple[float, Vector]] = deque(maxlen=3)
        self._replies: deque[tuple[float, Answer, Proposal]] = deque()
        self._flights: dict[Submission, Flight] = {}

    def observe(self, stamp: float, state: Vector, yaw: float | None) -> None:
        """Gives an estimate to the tracker, and keeps the newest for the mission."""
        self.tracker.observe(stamp, state, yaw)
        if np.abs(np.append(state, stamp)).max() < LARGEST_VALUE:
            self._positions.append((stamp, state[: self.tracker.scenario.dynamics.axes]))
        if self._estimate is None or not stamp < self._estimate[0] <= self._now:
            self._estimate = stamp, Belief(state, self.tracker.scenario.start.covariance)
            self._yaw = yaw if yaw is not None and math.isfinite(yaw) else None

    def command(self, now: float) -> Command | None:
        """The tracker's."""
        command = self.tracker.command(now)
        self._commanded = YawState() if command is None else YawState(command.yaw, command.yaw_rate)
        return command

    def tick(self, now: float) -> None:
        """Delivers the answers that are due, and the tracker's reports."""
        self._now = now
        while self._replies and self._replies[0][0] <= now + 1e-9:
            _, answer, proposal = self._replies.popleft()
            answer.proposal = proposal
        for submission, flight in list(self._flights.items()):
            submission.heard = now
            submission.outcome, submission.message = flight.outcome, flight.message
            if flight.outcome is not None:
                del self._flights[submission]

    def estimate(self) -> tuple[float, Belief]:
        if self._estimate is None or not abs(self._now - self._estimate[0]) <= _MAX_ESTIMATE_AGE:
            message = f"there is no estimate from the last {_MAX_ESTIMATE_AGE:g} s"
            raise PlanningError(ErrorCode.STALE_BELIEF, message)
        return self._estimate

    @property
    def median(self) -> Vector | None:
        """Of the last three positions, which no single bad one can move; None before the third."""
        rows = [position for _, position in self._positions]
        return np.sort(rows, axis=0)[1] if len(rows) == 3 else None

    def position(self) -> Vector:
        (stamp, belief), median = self.estimate(), self.median
        if median is None or abs(stamp - self._positions[0][0]) > _MAX_ESTIMATE_AGE:
            return belief.mean[: self.tracker.scenario.dynamics.axes]
        return median

    def yaw_state(self) -> YawState:
        return self._commanded if self._yaw is None else YawState(self._yaw, self._commanded.rate)

    def committed(self) -> Reference | None:
        return self.tracker.committed

    def propose(self, request: PlanRequest) -> Answer:
        self._replies.append((self._now + self.latency, Answer(), self.planner.propose(request)))
        return self._replies[-1][1]

    def follow(self, submission: Submission) -> None:
        try:
            flight = self.tracker.follow(submission.plan, submission.start, self._now)
        except TrackingError as refusal:
            submission.outcome, submission.message = refusal.code, str(refusal)
        else:
            self._flights[submission] = flight

    def cancel(self, submission: Submission) -> None:
        if submission in self._flights and self._flights[submission].outcome is None:
            self.tracker.stop(self._now)

    def face(self, yaw: float | None) -> None:
        self.tracker.face(yaw)

    def has_autopilot(self) -> bool:
        return False

    def call_autopilot(self, task: str) -> Reply:
        return Reply("the library has no bridge")
