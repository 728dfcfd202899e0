"""A planner and a tracker in this process, that answer as their nodes would."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from brt_planner.control.tracker import Command, Flight, Tracker, TrackingError
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mission.clients import Answer, Leg, Nose
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.world.cells import Cells

_MAX_ESTIMATE_AGE = 0.5
"""Seconds, as in the nodes by default."""


class LocalClients:
    """A `Clients` in simulated time. Call `tick` before the navigator's.

    The planner answers one request at a time, each after `latency` seconds. With `timed`, the
    processor time that a request really took is added.
    """

    def __init__(
        self, planner: Planner, tracker: Tracker, latency: float = 0.02, timed: bool = False
    ) -> None:
        self.planner, self.tracker, self.latency, self._timed = planner, tracker, latency, timed
        self.legs: list[Leg] = []
        """All that the tracker has taken."""
        self._now = self._busy_until = 0.0
        self._estimate: tuple[float, Belief] | None = None
        self._replies: deque[tuple[float, Answer, Answer]] = deque()
        self._flights: dict[Leg, Flight] = {}
        self._nose = Nose()

    def observe(self, stamp: float, belief: Belief, yaw: float | None = None) -> None:
        """Gives an estimate to the tracker, and keeps it for the navigator."""
        self._estimate = stamp, belief
        self.tracker.observe(stamp, belief.mean, yaw)

    def sense(self, layers: Sequence[Cells]) -> None:
        """Gives the sensed obstacles to the planner and the tracker."""
        self.planner.sense(layers)
        self.tracker.sense(layers)

    def command(self, now: float) -> Command | None:
        """The tracker's, which the navigator overhears."""
        command = self.tracker.command(now)
        self._nose = Nose() if command is None else Nose(command.yaw, command.yaw_rate)
        return command

    def tick(self, now: float) -> None:
        """Delivers the answers that are due, and the tracker's reports."""
        self._now = now
        while self._replies and self._replies[0][0] <= now + 1e-9:
            _, answer, reply = self._replies.popleft()
            answer.value, answer.refusal = reply.value, reply.refusal
        for leg, flight in list(self._flights.items()):
            leg.heard, leg.outcome, leg.message = now, flight.outcome, flight.message
            if flight.outcome is not None:
                del self._flights[leg]

    def estimate(self) -> tuple[float, Belief]:
        if self._estimate is None or self._now - self._estimate[0] > _MAX_ESTIMATE_AGE:
            message = f"there is no estimate from the last {_MAX_ESTIMATE_AGE:g} s"
            raise PlanningError(ErrorCode.STALE_BELIEF, message)
        return self._estimate

    def nose(self) -> Nose:
        return self._nose

    def plan(self, belief: Belief, goal: Vector, recover: bool, previous: Plan | None) -> Answer:
        return self._ask(
            lambda: self.planner.plan(belief, goal=goal, recover=recover, previous=previous)
        )

    def stop(self, belief: Belief, recover: bool) -> Answer:
        return self._ask(lambda: self.planner.stop(belief, recover=recover))

    def check(self, plan: Plan, step: int) -> Answer:
        return self._ask(lambda: self.planner.check(plan, step))

    def follow(self, leg: Leg) -> None:
        try:
            self._flights[leg] = self.tracker.follow(leg.plan, leg.start, self._now)
        except TrackingError as refusal:
            leg.outcome, leg.message = refusal.code, str(refusal)
        else:
            self.legs.append(leg)

    def cancel(self, leg: Leg) -> None:
        if leg in self._flights and self._flights[leg].outcome is None:
            self.tracker.stop(self._now)

    def _ask(self, work: Callable[[], Any]) -> Answer:
        answer, reply, began = Answer(), Answer(), time.process_time()
        try:
            reply.value = work()
        except PlanningError as refusal:
            reply.refusal = refusal
        took = self.latency + self._timed * (time.process_time() - began)
        self._busy_until = max(self._busy_until, self._now) + took
        self._replies.append((self._busy_until, answer, reply))
        return answer
