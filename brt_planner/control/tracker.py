"""Flies the committed plan, and decides what may become it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brt_planner.certificate.plans import check_given
from brt_planner.control.commands import Command, Commander, VehicleInverse
from brt_planner.control.committed_plan import CommittedPlan
from brt_planner.control.heading import Heading
from brt_planner.control.hold_feedback import tempered
from brt_planner.control.reference import Reference
from brt_planner.control.swing_guard import SwingGuard
from brt_planner.control.tube_monitor import TubeMonitor
from brt_planner.errors import CertificateError, InputError
from brt_planner.estimation.consistency_check import LONGEST_LAG, expected_errors
from brt_planner.estimation.observer import Observer, Trust
from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import LARGEST_VALUE, Belief
from brt_planner.model.outcome import Fault, Flight, Outcome, Status, TrackingError
from brt_planner.model.plan import Plan
from brt_planner.planning.commitment import Commitment
from brt_planner.steering.margins import margin_warning
from brt_planner.world.cells import Cells
from brt_planner.world.kinematics import Kinematics, euler_warning
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import Tube

__all__ = ["Command", "Flight", "Outcome", "Tracker", "TrackingError"]

_LATE, _TOO_LATE = 0.15, 0.5
"""Seconds between commands, and at least so many tenths of a step: the first may explain a fault,
and the second is one."""

_SETTLING = 1.5
"""Seconds in which a vehicle gets over a stop, or a late command."""


class Tracker:
    """Call `observe` with each estimate and `command` at a steady rate; times are in seconds.

    From its first plan on, it holds a certified law to rest and a certified hold after it. A flight
    is aborted if the estimate gets older than `max_estimate_age`, contradicts itself, or is more
    than `tube_sigmas` standard deviations from the plan. `vehicle_lag` is the time constant, if it
    is known, by which the vehicle's acceleration trails the command; a scenario's `vehicle` block
    takes its place.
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
        self._max_plan_age, self._sigmas = max_plan_age, tube_sigmas
        self.kinematics = kinematics = Kinematics(scenario)
        self._flow = Flow(scenario.dynamics)
        self._committed = CommittedPlan(scenario, self._flow)
        inverse, idle = (
            VehicleInverse(scenario, kinematics, vehicle_lag),
            self._committed.committer.table.idle,
        )
        self._observer = Observer(
            scenario, kinematics, self._flow, idle, max_estimate_age, inverse.lead
        )
        self._commander = Commander(scenario, kinematics, self._flow, self._observer, inverse)
        self._monitor = TubeMonitor(self._observer, tube_sigmas, scenario.vehicle_spread)
        self._guard, self._vehicle_lag = SwingGuard(scenario, kinematics), vehicle_lag
        self._heading = Heading(heading, max_yaw_rate, scenario.dynamics.axes)
        self._yaw: float | None = None
        self._flight: Flight | None = None
        self._now, self._trust = -math.inf, Trust.ESTIMATE
        self._late = -math.inf, 0.0
        """When a command last came late, and after how long."""

    @property
    def warnings(self) -> list[str]:
        """What speaks against flying a real vehicle on this model."""
        slow = margin_warning(self.scenario, self._vehicle_lag)
        texts = self.kinematics.complaint, euler_warning(self.scenario), slow
        return [text for text in texts if text]

    @property
    def committed(self) -> Reference | None:
        """The `plan` that it holds, whose last step is the hold, and that plan's `start`."""
        return self._committed.latest

    @property
    def status(self) -> Status:
        """As of the last command."""
        committed, observer = self._committed, self._observer
        if committed.latest is None or committed.commitment is None:
            return Status()
        mode, certified, caveat = "flying", None, committed.caveat or self._guard.complaint
        if self._flight is None:
            settling = 0.0 if observer.intake.is_slow(observer.state) else _SETTLING
            mode = "braking" if self._now < committed.latest.at_rest + settling else "hovering"
            certified = not caveat
        return Status(
            mode,
            observer.trust.value,
            observer.fault,
            certified,
            caveat,
            committed.commitment.hold_risk,
            observer.lag,
        )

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

    def sense(self, layers: Sequence[Cells], shapes: Obstacles | None = None) -> None:
        """Replaces what the scenario lacks, and cuts the committed plan short where it must."""
        self._committed.scenario = self.scenario.in_world(self.scenario.world.plus(shapes, layers))
        self._check_again()

    def avoid(self, zones: Obstacles) -> None:
        """Replaces the no-fly zones. Unlike a solid, one does not bind a vehicle that is in it."""
        self._committed.zones = zones
        self._check_again()

    def keep_within(self, granted: Tube | None) -> None:
        """In a team, a stop that leaves the plan is certified only within the granted space."""
        self._committed.granted = granted

    def _check_again(self) -> None:
        committed, flight = self._committed, self._flight
        if committed.latest is None or self._observer.fault is not None:
            return
        if not (cause := committed.check_again(flight.plan if flight else None, self._now)):
            return
        if flight is None and self._now >= committed.latest.at_rest:
            committed.caveat = f"the hold is not certified: {cause}"
        elif not committed.caveat:
            self._abort(self._now, Fault(Outcome.BLOCKED, cause))

    def face(self, yaw: float | None) -> None:
        """Turns the nose to a heading, and keeps it there. None leaves that to `heading` again."""
        if yaw is not None and not math.isfinite(yaw):
            raise InputError(f"the heading is {yaw}")
        self._heading.wanted = yaw

    def inherit(self, other: Tracker) -> None:
        """Takes what another goal's tracker has seen and sent, before taking over from it."""
        ours, theirs = self._dynamics, other._dynamics
        if np.array_equal(ours.A, theirs.A) and np.array_equal(ours.B, theirs.B):
            self._observer.inherit(other._observer)
            self._commander.last, self._guard.pace = other._commander.last, other._guard.pace.copy()

    def follow(self, plan: Plan, start: float, now: float) -> Flight:
        """Flies a plan whose step 0 is at `start`, replacing any other. Raises `TrackingError`."""
        commitment = self._certified(plan)
        if not abs(now - start) <= self._max_plan_age:
            message = f"step 0 was {now - start:.3g} s ago; the limit is {self._max_plan_age:g} s"
            raise TrackingError(Outcome.OUTDATED_PLAN, f"{message}, so plan again")
        self._update(now)
        fault, observer, current = self._observer.fault, self._observer, self.committed
        if fault is not None and (self._flight is not None or not observer.forgive(now)):
            raise TrackingError(*fault)
        reference = Reference(commitment.plan, start, self._flow)
        if self._flight is None:
            reference = reference.joined(observer.state, now, observer.lead)
        plan = replace(plan, uncertified_steps=commitment.plan.uncertified_steps)
        flight = Flight(plan, reference.start)
        if fault := self._misfit(flight, reference, now):
            raise TrackingError(*fault)
        self._end(Outcome.REPLACED, "replaced by a new plan")
        if current is None:
            self._heading.begin(self._yaw)
        self._committed.commit(commitment, reference.start, now)
        self._flight, self._trust = flight, observer.trust
        return flight

    def stop(
        self, now: float, outcome: Outcome = Outcome.CANCELED, message: str = "canceled"
    ) -> None:
        """Ends the flight, and leaves its plan at the first step that has a certified stop."""
        if self._flight is not None:
            self._update(now)
            self._committed.cut_short(now + self._observer.lead)
            self._end(outcome, message)

    def release(self, outcome: Outcome = Outcome.CANCELED, message: str = "released") -> None:
        """Ends the flight and all commands, for something else to take over."""
        self._end(outcome, message)
        self._committed.clear()
        self._guard.restart()
        self._commander.restart()
        self._observer.restart(keep_newest=True)

    def command(self, now: float) -> Command | None:
        """What to apply now; None until a plan has been accepted."""
        if self.committed is None:
            return None
        self._update(now)
        self._watch(now)
        # A vehicle that lags is sent now what the plan wants of it that much later.
        observer, ahead = self._observer, now + self._observer.lead
        reference = self._committed.in_force(ahead)
        mean, step = reference.at(ahead)
        gain, error = reference.plan.feedback[step], observer.state - mean
        gain = self._guard.softened(now, gain, error, self._flight is not None)
        if self._flight is None and (ahead >= reference.at_rest or self._committed.caveat):
            loop = self.scenario.loop
            foreseen = 0.0 if loop is None else observer.known_lag + loop.vehicle.estimate_age
            error = tempered(self.kinematics, gain, error, observer.delay - foreseen)
        self._heading.advance(now, self.committed if self._flight else None)
        u = reference.plan.feedforward[step] + gain @ error
        return self._commander.command(now, u, self._heading)

    def _certified(self, plan: Plan) -> Commitment:
        try:
            check_given(self.scenario, plan, may_stop=True)
            with np.errstate(all="ignore"):
                return self._committed.certified(plan)
        except CertificateError as error:
            message = f"not a certified plan in the scenario {self.scenario.name}: {error}"
            raise TrackingError(Outcome.INVALID_PLAN, message) from None

    def _misfit(self, flight: Flight, reference: Reference, now: float) -> Fault | None:
        """Whether the state that the vehicle will have lies outside a new plan's tube."""
        state, ahead = self._observer.state, now + self._observer.lead
        when = max(reference.start, ahead)
        if self.committed is not None:
            then, at_present = (self._committed.in_force(t).at(t)[0] for t in (when, ahead))
            state = state + then - at_present
        error = state - reference.at(when)[0]
        variances = reference.covariance(when).diagonal() + expected_errors(self.scenario) ** 2
        deviations = np.abs(error) / np.sqrt(variances)
        if deviations[worst := int(deviations.argmax())] > self._sigmas:
            return Fault(
                Outcome.LEFT_TUBE,
                f"the estimate's {self._dynamics.state_name(worst)} is {error[worst]:.2f} off the "
                f"plan's: {deviations[worst]:.1f} standard deviations, of {self._sigmas:g} allowed",
            )
        return None if reference.is_ahead(now) else self._monitor.measure(flight, reference, now)

    def _update(self, now: float) -> None:
        if not np.isfinite(now):
            raise InputError(f"the time is {now}")
        gap, dt, flying = now - self._now, self._dynamics.dt, self.committed is not None
        self._now, fault = now, None
        if flying and gap > _LATE * max(1.0, 10 * dt):
            self._late = now, gap
        if gap < -dt:
            fault = Fault(Outcome.STALE_ESTIMATE, "the clock jumped back")
        elif flying and gap > _TOO_LATE * max(1.0, 10 * dt):
            fault = self._timing_fault()
        if fault is not None:
            self._observer.restart()
            self._commander.restart()
        self._commander.advance(now)
        self._observer.update(now)
        if fault is not None and flying:
            self._abort(now, fault)

    def _timing_fault(self) -> Fault:
        return Fault(
            Outcome.TIMING_FAULT,
            f"no command was made for {self._late[1]:.2g} s: the computer is starved, or the "
            "clock stepped forward",
        )

    def _watch(self, now: float) -> None:
        """Ends a flight that has arrived or cannot go on, and moves a hold that has gone stale."""
        flight, observer, commitment = self._flight, self._observer, self._committed.commitment
        assert commitment is not None and self.committed is not None
        if flight is None:
            if observer.trust is not self._trust or observer.jump is not None:
                self._stop_from_estimate(now, None)
            return
        fault = self._monitor.fault(flight, self._committed.in_force(now), now)
        flight.step = min(self.committed.steps_done(now), flight.plan.steps)
        if fault is not None:
            starved = 0 <= now - self._late[0] < _SETTLING
            self._abort(now, self._timing_fault() if starved else fault)
        elif flight.step == flight.plan.steps == commitment.branch:
            self._end(Outcome.NONE, "")
        elif flight.step >= commitment.branch and not self.committed.is_ahead(now):
            self._end(Outcome.BLOCKED, commitment.cause)

    def _end(self, outcome: Outcome, message: str) -> None:
        if self._flight is not None:
            self._flight.outcome, self._flight.message = outcome, message
            self._flight = None

    def _abort(self, now: float, fault: Fault) -> None:
        """The flight ends first, so that its result is never lost."""
        flight = self._flight
        self._end(*fault)
        self._stop_from_estimate(now, self._observer.reset if flight else None)
        if flight is not None and self._committed.caveat:
            flight.message = f"{fault.message.rstrip()}; {self._committed.caveat}"

    def _stop_from_estimate(self, now: float, jump: Vector | None) -> None:
        observer, (n, m) = self._observer, self._dynamics.B.shape
        age, self._trust = observer.age(now), observer.trust
        doubt = f"it steers by {observer.trust.value}" if age is None else ""
        blind = np.zeros((round((age or 0.0) / self._dynamics.dt), m, n))
        belief = Belief(observer.state, self._dynamics.covariances(np.zeros((n, n)), blind)[-1])
        doubt = doubt or ("" if jump is None else "no stop can be certified after a jump")
        self._committed.stop_from(belief, now + observer.lead, doubt, jump)
