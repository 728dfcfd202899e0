"""Waiting for the planner and the tracker, with an eye on all that can go wrong meanwhile."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np

from brt_planner.control.tracker import Outcome
from brt_planner.errors import PlanningError
from brt_planner.mission.clients import Answer, Clients, Leg
from brt_planner.mission.mission import Cause, MissionError, Settings
from brt_planner.mission.plan_history import PlanHistory
from brt_planner.mission.sensor_watchdog import SensorWatchdog
from brt_planner.mission.setbacks import from_planner, from_tracker
from brt_planner.mission.stopping_distance import REACTION
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.world.scenario import Scenario

Value = TypeVar("Value")
Steps = Generator[None, None, Value]

GRACE = 0.3
"""Seconds that the planner gets when a failure lies near, before the tracker brakes instead."""
CHECK_PERIOD = 0.25
"""Seconds between checks when no sensor data prompts one."""
AT_REST = 0.25
"""Metres per second below which the tracker's own braking counts as over."""
_LONGEST_BRAKING = 5.0
"""Seconds after which it counts as over anyway."""


class Vigil:
    """Knows what is being flown, and for how long it may be. Set `now` before each resumption."""

    def __init__(self, scenario: Scenario, crew: Clients, settings: Settings) -> None:
        self.now, self.lookout = 0.0, SensorWatchdog(settings)
        self.failure = ""
        """Why the leg being flown is no longer certified; empty while it is."""
        self._dynamics, self._crew, self._settings = scenario.dynamics, crew, settings
        self._itinerary = PlanHistory(scenario.dynamics)
        self._asked = -math.inf, Answer(True)
        self._sent = self._braked = -math.inf
        self._leave_by = math.inf
        """Until when the leg may be flown without a new check or a new plan."""
        self._open: list[Leg] = []

    @property
    def leg(self) -> Leg | None:
        """The one that the tracker flies, or has just been given."""
        return self._open[-1] if self._open else None

    def estimate(self) -> tuple[float, Belief]:
        """The latest, with its stamp."""
        try:
            stamp, belief = self._crew.estimate()
            return stamp, belief.checked(self._dynamics.state_dim)
        except PlanningError as refusal:
            raise from_planner(refusal, sensed=False) from None

    def brake(self) -> None:
        """Leaves stopping to the tracker, at once."""
        for leg in self._open:
            self._crew.cancel(leg)
            leg.dropped = self._braked = self.now
        self._open, self.failure = [], ""

    def _handed_over(self) -> Steps[None]:
        """Waits until the tracker has taken the last leg that it was given."""
        while (leg := self.leg) and leg.heard is None:
            yield
            self._hear_tracker()

    def _answer(self, answer: Answer, sensing: bool) -> Steps[Answer]:
        self._asked, limit = (self.now, answer), self._settings.node_timeout
        while not answer.done:
            if self.leg and self.now > self._leave_by:
                if self.failure:
                    raise MissionError(Cause.BLOCKED, f"{self.failure}; no way round came in time")
                raise MissionError(Cause.PLANNER_LOST, "the planner did not answer in time")
            if self.now - self._asked[0] > limit:
                raise MissionError(Cause.PLANNER_LOST, f"the planner did not answer in {limit:g} s")
            yield from self._wait(sensing)
        return answer

    def _wait(self, sensing: bool) -> Steps[None]:
        """One tick, after which all that could have gone wrong in flight is looked at."""
        yield
        self._hear_tracker()
        if sensing and self.leg and (silence := self.lookout.silence(self.now)):
            asked, answer = self._asked
            if not answer.done and self.now - asked > GRACE:
                raise MissionError(Cause.PLANNER_LOST, "the planner did not answer in time")
            raise MissionError(Cause.SENSOR_SILENT, silence)

    def _hear_tracker(self) -> None:
        if (leg := self.leg) is None:
            return
        if len(self._open) > 1 and (leg.heard is not None or leg.outcome == Outcome.NONE):
            self._open = [leg]
        if leg.heard is not None and self._sent > -math.inf:
            self._sent, self.failure = -math.inf, ""
            self._leave_by = self.now + self._settings.sensor_timeout + CHECK_PERIOD
        if leg.outcome is None:
            heard = self._sent if leg.heard is None else leg.heard
            if self.now - heard > self._settings.node_timeout + leg.plan.dt:
                self.brake()
                final = leg.heard is not None
                raise MissionError(Cause.TRACKER_LOST, "the tracker has fallen silent", final=final)
            return
        self._open.pop()
        if leg.outcome != Outcome.NONE:
            if leg.heard is None:
                # It was refused, so the one before goes on.
                self._itinerary.legs.remove(leg)
                self._leave_by = self._sent = -math.inf
            else:
                leg.dropped = self._braked = self.now
            raise from_tracker(leg)
        self.failure = ""

    def _settle(self) -> Steps[None]:
        """The tracker's own braking follows no plan that an estimate could be carried along."""
        while 0 <= self.now - self._braked < _LONGEST_BRAKING:
            try:
                stamp, belief = self.estimate()
            except MissionError:
                pass
            else:
                speed = np.linalg.norm(self._velocity(belief.mean))
                if stamp > self._braked + REACTION and speed < AT_REST:
                    break
            yield
        self._braked = -math.inf

    def _velocity(self, state: Vector) -> Vector:
        return self._dynamics.motion(state, np.zeros(self._dynamics.input_dim))[1]
