"""The steps that missions are made of: depart, watch and halt.

Each is a generator that yields whenever it has to wait, and raises `MissionError` when the vehicle
must not fly on. Dropping one at any yield is safe: all that lasts is kept on the object.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from brt_planner.errors import ErrorCode
from brt_planner.mission.clients import Clients, Leg
from brt_planner.mission.field_of_view import FieldOfView, is_turning
from brt_planner.mission.mission import Cause, MissionError, Settings
from brt_planner.mission.plan_history import STRAYED
from brt_planner.mission.setbacks import from_planner
from brt_planner.mission.stopping_distance import REACTION, Braking
from brt_planner.mission.vigil import AT_REST, CHECK_PERIOD, GRACE, Steps, Vigil
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.world.scenario import Scenario

_LEAST_LEAD = 0.04
"""Seconds between asking for a plan and its start: the quickest answer, and its way on."""
_SEND_AHEAD = 0.2
"""Seconds before its start from which a plan goes to the tracker, which holds it until then."""
_LONGEST_WAIVER = 0.3
"""Seconds of a recovery that are flown at speed. Nothing checks them, so more need a stop first,
unless that would leave still more uncertified."""
_LATE_TRIES = 2
"""Plans that are dropped for coming after their start, before one is left to the tracker's test."""
_MOST_STRAYS, _SETTLED = 3, 1.5
"""Plans in a row that are each left within so many seconds: the vehicle does not follow them."""
_STRAYING = "the vehicle strays from one plan after another; identify its noise, or set vehicle_lag"
_ABOUT_THE_START = ErrorCode.START_UNSAFE, ErrorCode.COVARIANCE_TOO_LARGE, ErrorCode.NO_PLAN


class Conduct(Vigil):
    """Talks to the crew, one request at a time."""

    def __init__(self, scenario: Scenario, crew: Clients, settings: Settings) -> None:
        super().__init__(scenario, crew, settings)
        self._braking, self._checked, self._strays = Braking.of(scenario), -math.inf, 0
        self._leads = {False: _LEAST_LEAD, True: _LEAST_LEAD}
        """How far ahead a plan, and a stop, must be asked for."""
        self._gaze, self._looking = FieldOfView(settings.sensor_fov), False

    def depart(self, goal: Vector) -> Steps[None]:
        """Has a plan to the goal flown, taking over from whatever is being flown."""
        yield from self._handed_over()
        yield from self._settle()
        while self._looking and is_turning(self._crew.nose()):
            yield
        self._looking = False
        if silence := self.lookout.silence(self.now):
            if self.leg is None:
                # A planner that has died reports no sensor data either.
                probe = self._crew.stop(self.estimate()[1], True)
                yield from self._answer(probe, sensing=False)
                if probe.refusal and probe.refusal.code == ErrorCode.NOT_ACTIVE:
                    raise from_planner(probe.refusal, sensed=False)
            raise MissionError(Cause.SENSOR_SILENT, silence)
        yield from self._fly(goal)

    def watch(self, enough: Callable[[Leg], bool] = lambda _: False) -> Steps[bool]:
        """Checks the leg again and again. True once it has ended or is `enough`; else it failed."""
        while (leg := self.leg) and not enough(leg):
            sensing = leg.goal is not None
            if sensing and self._must_look(leg):
                self.brake()
                self._looking, self.failure = True, "the sensor is turning to the way ahead"
                return False
            if self.lookout.last > self._checked or self.now > self._checked + CHECK_PERIOD:
                self._checked = asked = self.now
                step = min(max(leg.step(asked), leg.plan.uncertified_steps), leg.plan.steps)
                answer = yield from self._answer(self._crew.check(leg.plan, step), sensing)
                if answer.refusal:
                    raise from_planner(answer.refusal, sensed=False)
                if answer.value.certified:
                    self._leave_by = asked + self._settings.sensor_timeout + CHECK_PERIOD
                elif self.leg:
                    self._note_failure(leg, answer.value.failing_step, answer.value.reason)
                    return False
                if sensing and self._has_strayed(leg):
                    self.failure = "the vehicle has strayed from its plan"
                    soon = self.now < leg.start + _SETTLED
                    self._strays = self._strays + 1 if soon else 1
                    if self._strays >= _MOST_STRAYS:
                        raise MissionError(Cause.FLIGHT_ABORTED, _STRAYING)
                    return False
            yield from self._wait(sensing)
            if sensing and self.leg is None:
                self._strays = 0
        return True

    def halt(self) -> Steps[None]:
        """Comes to rest by a certified stop; or, if none comes in time, as the tracker brakes."""
        try:
            yield from self._handed_over()
            if self.leg and self.leg.goal is None and not self.failure:
                yield from self.watch()
            # One stop, and another if the first turns out to be blocked.
            for _ in range(2):
                asked, answer = self._asked
                if self.leg and (answer.done or self.now - asked < GRACE):
                    self._leave_by = self.now + GRACE
                    yield from self._fly(None)
                    yield from self.watch()
        except MissionError as error:
            if error.cause == Cause.CONTROL_LOST:
                raise
        self.brake()
        yield from self._settle()

    def _fly(self, goal: Vector | None) -> Steps[None]:
        """Asks for a plan, or a stop, that starts a moment from now, and hands it over then."""
        stopping, attempt, late = goal is None, 0, 0
        while True:
            asked, lead = self.now, self._leads[stopping]
            if self.leg:
                lead = min(lead, max(self._leave_by - asked, _LEAST_LEAD))
            begun = self.leg.start if self.leg else asked
            start = self._itinerary.next_start(max(asked, begun) + lead)
            starts = self._starts(start)
            belief, recover = starts[min(attempt, len(starts) - 1)]
            if goal is None:
                request = self._crew.stop(belief, recover)
            else:
                previous = self.leg.plan if self.leg and self.leg.goal is goal else None
                request = self._crew.plan(belief, goal, recover, previous)
            answer = yield from self._answer(request, sensing=not stopping)
            if answer.refusal:
                if recover or answer.refusal.code not in _ABOUT_THE_START:
                    raise from_planner(answer.refusal, sensed=self.lookout.last > -math.inf)
                attempt += 1
                continue
            took = self.now - asked
            self._leads[stopping] = max(1.5 * took + _LEAST_LEAD / 2, (lead + _LEAST_LEAD) / 2)
            if self.now <= start + self._dynamics.dt / 2 or late == _LATE_TRIES:
                break
            late += 1
        plan, speed = answer.value, np.linalg.norm(self._velocity(belief.mean))
        waived = plan.uncertified_steps * plan.dt > _LONGEST_WAIVER + 1e-9
        if waived and self.leg and not stopping and speed > 2 * AT_REST:
            message = self.failure or "the vehicle is beyond a margin"
            # Braking hard among margins can be the greater risk, so the two are compared.
            stop = yield from self._answer(self._crew.stop(belief, True), sensing=True)
            if stop.refusal or stop.value.uncertified_steps <= plan.uncertified_steps:
                if not stop.refusal and self.now <= start + self._dynamics.dt / 2:
                    yield from self._hand_over(Leg(stop.value, start, None), asked, begun)
                message += ", and too fast to recover on the way"
                raise MissionError(Cause.START_UNSAFE, message)
        yield from self._hand_over(Leg(plan, start, goal), asked, begun)

    def _hand_over(self, leg: Leg, asked: float, begun: float) -> Steps[None]:
        """Gives the tracker a leg shortly before its start, once the one before has `begun`."""
        sensing = leg.goal is not None
        if sensing and (silence := self.lookout.silence(self.now)):
            raise MissionError(Cause.SENSOR_SILENT, silence)
        self._leave_by = math.inf
        while self.now < max(leg.start - _SEND_AHEAD, begun):
            yield from self._wait(sensing)
        self._open.append(leg)
        self._itinerary.legs.append(leg)
        self._sent, self._checked = self.now, asked
        self._crew.follow(leg)
        yield from self._handed_over()

    def _starts(self, start: float) -> list[tuple[Belief, bool]]:
        """What to plan from, and whether with `recover`, in the order in which to try it.

        A plan runs along its margins, so half the time the estimate lies just beyond one. The
        plan's own moments do not, and a plan from them continues it without a gap. Under
        pressure there is time for one request only. `recover` waives no more than it must.
        """
        carried = self._itinerary.carried(*self.estimate(), start)
        if self._itinerary.at(start) is None:
            return [(carried, True)]
        last = self._itinerary.planned(start, carried) or carried, True
        pressed = self._leave_by - self.now <= GRACE
        return [last] if pressed else [(carried, False), last]

    def _must_look(self, leg: Leg) -> bool:
        """The tracker only finishes its turn while it hovers, toward the plan that it had last."""
        return self.lookout.last > -math.inf and self._gaze.must_look(
            leg, self.now, self._crew.nose()
        )

    def _has_strayed(self, leg: Leg) -> bool:
        """A check trusts the plan's moments. Long before the tracker aborts, they can be wrong."""
        try:
            stamp, belief = self.estimate()
        except MissionError:
            return False
        if stamp < leg.start or self.now + GRACE > leg.time(leg.plan.steps):
            return False
        soon = self._itinerary.next_start(self.now)
        return (
            self._itinerary.deviation(soon, self._itinerary.carried(stamp, belief, soon)) > STRAYED
        )

    def _note_failure(self, leg: Leg, step: int, reason: str) -> None:
        """A way round may be waited for until the last moment at which braking still helps."""
        speed = np.abs(self._velocity(leg.plan.mean[min(leg.step(self.now), step)])).max()
        last_moment = leg.time(step) - self._braking.time(speed) - REACTION
        self._leave_by = min(max(last_moment, self.now + GRACE), self._leave_by + GRACE)
        self.failure = reason
