"""Flies a plan: its law on its clock, a watch on the estimate, and a hover when it ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from brt_planner.certificate import certify_moments
from brt_planner.control.braking import Brakes
from brt_planner.control.commands import Command, Commander
from brt_planner.control.heading import Heading
from brt_planner.control.hovering import Hover
from brt_planner.control.reference import Reference
from brt_planner.control.tube_monitor import TubeMonitor
from brt_planner.errors import CertificateError, InputError, PlanningError
from brt_planner.estimation.consistency_check import LONGEST_LAG
from brt_planner.estimation.observer import Observer, Trust
from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import LARGEST_VALUE, Belief
from brt_planner.model.outcome import Flight, Outcome, Status, TrackingError
from brt_planner.model.plan import Plan
from brt_planner.world.cells import Cells
from brt_planner.world.kinematics import Kinematics, euler_warning
from brt_planner.world.scenario import Scenario

__all__ = ["Command", "Flight", "Outcome", "Tracker", "TrackingError"]

_SETTLING = 1.5
"""Seconds after a stop for which a vehicle that still moves counts as braking."""
_BETWEEN_SEARCHES = 0.5
"""Seconds between searches for a stop, so that an estimate which keeps jumping costs little."""


class Tracker:
    """Call `observe` with each estimate and `command` at a steady rate; times are in seconds.

    A flight is aborted if the estimate gets older than `max_estimate_age`, contradicts itself, or
    is more than `tube_sigmas` standard deviations from the plan. The vehicle then brakes to a
    hover, by what can still be trusted. `vehicle_lag` is the time constant, if it is known, by
    which the vehicle's acceleration trails the command.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        max_estimate_age: float = 0.5,
        max_plan_age: float = 0.5,
        tube_sigmas: float = 5.0,
        heading: str = "keep",
        max_yaw_rate: float = 1.5,
        vehicle_lag: float = 0.0,
    ) -> None:
        if not all(value > 0 for value in (max_estimate_age, max_plan_age, tube_sigmas)):
            raise InputError("max_estimate_age, max_plan_age and tube_sigmas must be above 0")
        if not 0 <= vehicle_lag <= LONGEST_LAG:
            raise InputError(f"vehicle_lag is {vehicle_lag}; it must be 0 to {LONGEST_LAG} seconds")
        self.scenario, self._dynamics = scenario, scenario.dynamics
        self._max_plan_age = max_plan_age
        self.kinematics = kinematics = Kinematics(scenario)
        self._flow, self._hover = Flow(scenario.dynamics), Hover(scenario, kinematics)
        self._brakes, idle = Brakes(scenario, self._hover), self._hover.idle
        # An acceleration that comes in steps has no rate to lead by, so it is sent earlier instead.
        self._led = vehicle_lag * kinematics.integrated
        self._observer = Observer(
            scenario, kinematics, self._flow, idle, max_estimate_age, vehicle_lag - self._led
        )
        self._commander = Commander(scenario, kinematics, self._flow, self._observer)
        self._watch = TubeMonitor(self._observer, tube_sigmas)
        self._heading = Heading(heading, max_yaw_rate, scenario.dynamics.axes)
        self._yaw: float | None = None
        self._flight: Flight | None = None
        self._reference: Reference | None = None
        self._until_start: Reference | None = None
        self._now, self._trust = -np.inf, Trust.ESTIMATE
        self._braked = -np.inf
        self._certified_stop: bool | None = None

    @property
    def warnings(self) -> list[str]:
        """What speaks against flying a real vehicle on this model."""
        return [text for text in (self.kinematics.complaint, euler_warning(self.scenario)) if text]

    @property
    def status(self) -> Status:
        """As of the last command."""
        reference, observer, mode = self._reference, self._observer, "flying"
        if reference is None:
            return Status()
        if self._flight is None:
            calm = self._now if observer.intake.is_slow(observer.state) else self._now - _SETTLING
            braking = self._certified_stop is not None and not reference.is_calm(calm)
            mode = "braking" if braking else "hovering"
        trust = observer.trust.value
        return Status(mode, trust, observer.fault, self._certified_stop, observer.lag)

    def observe(self, stamp: float, state: Vector, yaw: float | None = None) -> None:
        """Takes the state at a time. One that is not finite is ignored, so the estimate ages."""
        state, shape = np.array(state, dtype=float), self._observer.state.shape
        if state.shape != shape:
            raise InputError(f"the state has shape {state.shape}, not {shape}")
        if np.abs(state).max() < LARGEST_VALUE and np.isfinite(stamp):
            self._observer.add(float(stamp), state)
            self._yaw = float(yaw) if yaw is not None and np.isfinite(yaw) else self._yaw

    def reject(self, reason: str) -> None:
        """Notes why an estimate could not be observed, to be named if the flight ends for it."""
        self._observer.intake.refusal = f"; {reason}"

    def sense(self, layers: Sequence[Cells]) -> None:
        """Replaces the sensed obstacles that stops avoid. The plan being flown is not checked."""
        self._brakes.sensed = tuple(layers)

    def inherit(self, other: Tracker) -> None:
        """Takes what another goal's tracker has seen and sent, before taking over from it."""
        ours, theirs = self._dynamics, other._dynamics
        if np.array_equal(ours.A, theirs.A) and np.array_equal(ours.B, theirs.B):
            self._observer.inherit(other._observer)
            self._commander.last = other._commander.last

    def follow(self, plan: Plan, start: float, now: float) -> Flight:
        """Flies a plan whose step 0 is at `start`, replacing any other. Raises `TrackingError`."""
        self._check(plan)
        if not abs(now - start) <= self._max_plan_age:
            message = f"step 0 was {now - start:.3g} s ago; the limit is {self._max_plan_age:g} s"
            raise TrackingError(Outcome.OUTDATED_PLAN, f"{message}, so plan again")
        self._update(now)
        fault = self._observer.fault
        if fault is not None and (self._flight is not None or not self._observer.forgive(now)):
            raise TrackingError(*fault)
        reference = Reference(plan, start, self._flow)
        if self._flight is None:
            reference = reference.joined(self._observer.state, now, self._observer.lead)
        flight = Flight(plan, reference.start)
        if fault := self._watch.measure(flight, reference, now):
            raise TrackingError(*fault)
        self._end(Outcome.REPLACED, "replaced by a new plan")
        self._heading.begin(self._yaw, commanding=self._reference is not None)
        self._until_start = self._in_force(now)
        self._flight, self._reference, self._certified_stop = flight, reference, None
        return flight

    def stop(
        self, now: float, outcome: Outcome = Outcome.CANCELED, message: str = "canceled"
    ) -> None:
        """Ends the flight, and brakes to a hover."""
        if self._flight is not None:
            self._update(now)
            self._abort(now, outcome, message)

    def release(self, outcome: Outcome = Outcome.CANCELED, message: str = "released") -> None:
        """Ends the flight and all commands, for something else to take over."""
        self._end(outcome, message)
        self._reference = self._until_start = None
        self._commander.restart()
        self._observer.restart(keep_newest=True)

    def command(self, now: float) -> Command | None:
        """What to apply now; None until a plan has been accepted."""
        if self._reference is None:
            return None
        self._update(now)
        observer = self._observer
        if self._flight is not None:
            self._advance(self._flight, self._reference, now)
        elif observer.trust is not self._trust or observer.jump is not None:
            # The place that was being held has lost its meaning, so it stops where it is.
            self._hold(self._hover.braking(observer.state), now)
            self._certified_stop = False
            if abs(now - self._braked) >= _BETWEEN_SEARCHES:
                self._brake(now)
        # A vehicle that lags is sent now what the plan wants of it that much later.
        ahead = now if self._flight is None else now + observer.lead
        reference = self._in_force(ahead) or self._reference
        mean, step = reference.at(ahead)
        plan, error = reference.plan, observer.state - mean
        if self._flight is None:
            error = self._hover.tempered(error, observer.delay + self._led)
        self._heading.advance(now, None if self._flight is None else self._reference)
        u = plan.feedforward[step] + plan.feedback[step] @ error
        # The plan's rate alone: the feedback's would multiply its gain, and make the loop unstable.
        early = self._led * self.kinematics.from_state @ reference.rate(ahead)
        return self._commander.command(now, u, early, self._heading)

    def _in_force(self, now: float) -> Reference | None:
        """A plan that starts a moment from now leaves the time until then to the one before."""
        early = self._reference is not None and self._reference.is_ahead(now)
        return self._until_start if early and self._until_start else self._reference

    def _check(self, plan: Plan) -> None:
        try:
            belief = Belief(plan.mean[0], plan.covariance[0])
            belief.checked(self._dynamics.state_dim)
            with np.errstate(all="ignore"):
                certify_moments(self.scenario, belief, plan)
        except (CertificateError, PlanningError, IndexError) as error:
            message = f"not a plan for the scenario {self.scenario.name}: {error}"
            raise TrackingError(Outcome.INVALID_PLAN, message) from None

    def _update(self, now: float) -> None:
        if not np.isfinite(now):
            raise InputError(f"the time is {now}")
        jumped_back, self._now = now < self._now - self._dynamics.dt, now
        if jumped_back:
            self._observer.restart()
            self._commander.restart()
        self._commander.advance(now)
        self._observer.update(now)
        if jumped_back and self._reference is not None:
            self._abort(now, Outcome.STALE_ESTIMATE, "the clock jumped back")

    def _advance(self, flight: Flight, reference: Reference, now: float) -> None:
        """Ends a flight that has arrived, or cannot go on."""
        if fault := self._watch.fault(flight, reference, now):
            self._abort(now, *fault)
        elif flight.step == flight.plan.steps:
            self._end(Outcome.NONE, "")
            self._hold(self._hover.at_goal(flight.plan), now)
            if self._hover.moves(self.scenario.goal.means.center):
                self._brake(now)

    def _end(self, outcome: Outcome, message: str) -> None:
        if self._flight is not None:
            self._flight.outcome, self._flight.message = outcome, message
            self._flight = None

    def _abort(self, now: float, outcome: Outcome, message: str) -> None:
        """Ends the flight even if no way to brake is found, so that its result is never lost."""
        flight = self._flight
        self._end(outcome, message)
        self._hold(self._hover.braking(self._observer.state), now)
        if (caveat := self._brake(now, in_flight=flight is not None)) and flight is not None:
            flight.message = f"{message.rstrip()}; {caveat}"

    def _brake(self, now: float, in_flight: bool = False) -> str:
        """Returns what speaks against the stop, if anything."""
        self._certified_stop, self._braked = False, now
        state, age, jump = self._observer.state, self._observer.age(now), self._observer.reset
        if jump is not None and in_flight:
            plan, caveat = self._brakes.stop_after_jump(state, jump)
        else:
            plan, caveat = self._brakes.stop(state, age)
        self._hold(plan, now)
        self._certified_stop = not caveat
        return caveat

    def _hold(self, plan: Plan, now: float) -> None:
        self._reference, self._trust = Reference(plan, now, self._flow), self._observer.trust
        self._until_start = None
