"""Flies a plan: its law on its clock, a watch on the estimate, and a hover when it ends."""

from __future__ import annotations

import time
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from brt_planner.certificate import certify_moments
from brt_planner.errors import BrtError, CertificateError, InputError, PlanningError
from brt_planner.flight.hovering import Hover
from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import LARGEST_VALUE, Belief
from brt_planner.model.plan import Plan
from brt_planner.world.scenario import Scenario

_TUBE_FLOOR = 0.02
"""Metres of standard deviation added to the tube, which has no width around an exact belief."""
_TICK = 1e-4
"""Of a step: stamps this close to a step's start belong to it."""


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


@dataclass(frozen=True, eq=False)
class Command:
    """The model's input, and setpoints that make an autopilot apply it."""

    input: Vector
    position: Vector
    velocity: Vector
    acceleration: Vector


@dataclass
class Flight:
    """One plan being flown. The tracker keeps it up to date."""

    plan: Plan
    start: float
    step: int = 0
    position_error: float = 0.0
    deviation: float = 0.0
    """The position error in standard deviations."""
    outcome: Outcome | None = None
    """None while it lasts, and `Outcome.NONE` once it has reached the goal."""
    message: str = ""


class Tracker:
    """Call `observe` with each estimate and `command` at a steady rate; times are in seconds.

    A flight is aborted if the estimate gets older than `max_estimate_age`, or its position is more
    than `tube_sigmas` standard deviations from the plan's. The vehicle then brakes to a hover.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        max_estimate_age: float = 0.5,
        max_plan_age: float = 0.5,
        tube_sigmas: float = 5.0,
    ) -> None:
        if not all(value > 0 for value in (max_estimate_age, max_plan_age, tube_sigmas)):
            raise InputError("max_estimate_age, max_plan_age and tube_sigmas must be above 0")
        self.scenario, self._dynamics, self._hover = scenario, scenario.dynamics, Hover(scenario)
        self._max_estimate_age, self._max_plan_age = max_estimate_age, max_plan_age
        self._tube_sigmas = tube_sigmas
        self._seen, self._state = -np.inf, np.zeros(scenario.dynamics.state_dim)
        self._flight: Flight | None = None
        self._reference: tuple[Plan, float] | None = None
        self._last: tuple[float, Command] | None = None
        model = scenario.document["model"]["type"]
        self._input_is_jerk = model == "triple_integrator"

    def observe(self, stamp: float, state: Vector) -> None:
        """Takes the state at a time. One that is not finite is ignored, so the estimate ages."""
        state = np.asarray(state, dtype=float)
        if state.shape != self._state.shape:
            raise InputError(f"the state has shape {state.shape}, not {self._state.shape}")
        if np.abs(state).max() < LARGEST_VALUE and np.isfinite(stamp):
            self._seen, self._state = stamp, state

    def follow(self, plan: Plan, start: float, now: float) -> Flight:
        """Flies a plan whose step 0 is at `start`, replacing any other. Raises `TrackingError`."""
        self._check(plan)
        if not abs(now - start) <= self._max_plan_age:
            message = f"step 0 was {now - start:.3g} s ago; the limit is {self._max_plan_age:g} s"
            raise TrackingError(Outcome.OUTDATED_PLAN, f"{message}, so plan again")
        flight = Flight(plan, start)
        if fault := self._watch(flight, now):
            raise TrackingError(*fault)
        self._end(Outcome.REPLACED, "replaced by a new plan")
        self._flight, self._reference = flight, (plan, start)
        return flight

    def stop(
        self, now: float, outcome: Outcome = Outcome.CANCELED, message: str = "canceled"
    ) -> None:
        """Ends the flight, and brakes to a hover."""
        if self._flight is None or self._reference is None:
            return
        self._end(outcome, message)
        self._brake(self._planned(now)[0] + self._error(now), now)

    def release(self, outcome: Outcome = Outcome.CANCELED, message: str = "released") -> None:
        """Ends the flight and all commands, for something else to take over."""
        self._end(outcome, message)
        self._reference = self._last = None

    def command(self, now: float) -> Command | None:
        """What to apply now; None until a plan has been accepted."""
        if self._reference is None:
            return None
        if self._last is not None and now < self._last[0] - self._dynamics.dt:
            self._end(Outcome.STALE_ESTIMATE, "the clock jumped back")
            self._brake(self._state, now)
        if (flight := self._flight) is not None:
            if fault := self._watch(flight, now):
                self.stop(now, *fault)
            elif flight.step == flight.plan.steps:
                self._end(Outcome.NONE, "")
                self._reference = self._hover.at_goal(flight.plan.mean[-1]), now
        (mean, step), plan = self._planned(now), self._reference[0]
        # Blind, the reference alone brakes: feedback on a frozen estimate would run away.
        error = self._error(now) if self._fresh(now) else np.zeros_like(mean)
        u = plan.feedforward[step] + plan.feedback[step] @ error
        if self._flight is None:
            u = self._hover.limited(u)
        command = self._setpoints(now, mean + error, u)
        self._last = now, command
        return command

    def _check(self, plan: Plan) -> None:
        try:
            belief = Belief(plan.mean[0], plan.covariance[0])
            belief.checked(len(self._state))
            with np.errstate(all="ignore"):
                certify_moments(self.scenario, belief, plan)
        except (CertificateError, PlanningError, IndexError) as error:
            message = f"not a plan for the scenario {self.scenario.name}: {error}"
            raise TrackingError(Outcome.INVALID_PLAN, message) from None

    def _fresh(self, now: float) -> bool:
        return abs(now - self._seen) <= self._max_estimate_age

    def _watch(self, flight: Flight, now: float) -> tuple[Outcome, str] | None:
        """Updates a flight's progress, and says why it cannot go on, if so."""
        if not self._fresh(now):
            age = f"is {now - self._seen:.3g} s old" if np.isfinite(self._seen) else "has not come"
            return (
                Outcome.STALE_ESTIMATE,
                f"the estimate {age}; the limit is {self._max_estimate_age:g} s",
            )
        plan, axes = flight.plan, self._dynamics.axes
        steps = (self._seen - flight.start) / plan.dt
        offset = (self._state - _between(plan.mean, steps, extend=True))[:axes]
        spread = _between(plan.covariance, steps)[:axes, :axes] + _TUBE_FLOOR**2 * np.eye(axes)
        flight.step = int(np.clip((now - flight.start) / plan.dt + _TICK, 0, plan.steps))
        flight.position_error = float(np.linalg.norm(offset))
        flight.deviation = float(np.sqrt(offset @ np.linalg.solve(spread, offset)))
        if not flight.deviation <= self._tube_sigmas:
            return Outcome.LEFT_TUBE, (
                f"the estimate is {flight.position_error:.2f} m off at step {flight.step}: "
                f"{flight.deviation:.1f} standard deviations; the limit is {self._tube_sigmas:g}"
            )
        return None

    def _end(self, outcome: Outcome, message: str) -> None:
        if self._flight is not None:
            self._flight.outcome, self._flight.message = outcome, message
            self._flight = None

    def _brake(self, state: Vector, now: float) -> None:
        self._reference = self._hover.braking(state, time.perf_counter() + 0.05), now

    def _planned(self, when: float) -> tuple[Vector, int]:
        """The reference's mean and step. One that brakes ends in a step that can be held."""
        assert self._reference is not None
        plan, start = self._reference
        steps = (when - start) / plan.dt
        step = int(np.clip(steps + _TICK, 0, max(plan.steps - 1, 0)))
        return _between(plan.mean, steps, extend=True), step

    def _error(self, now: float) -> Vector:
        """Taken at the estimate's own stamp, so that latency does not look like an error.

        For each whole step since, the feedback has worked on it. Applying the same correction
        again and again would wind the vehicle up.
        """
        assert self._reference is not None
        dynamics, gains = self._dynamics, self._reference[0].feedback
        error, age = self._state - self._planned(self._seen)[0], now - self._seen
        elapsed = int(min(age, 2 * self._max_estimate_age) / dynamics.dt + _TICK)
        for k in range(elapsed if len(gains) else 0):
            step = self._planned(self._seen + k * dynamics.dt)[1]
            error = (dynamics.A + dynamics.B @ gains[step]) @ error
        return error

    def _setpoints(self, now: float, state: Vector, u: Vector) -> Command:
        dynamics = self._dynamics
        position, velocity, acceleration = dynamics.motion(state, u)
        if self._input_is_jerk and self._last is not None and self._fresh(now):
            # Integrating the command, not the measurement, cancels steady drag and thrust error.
            then, last = self._last
            integral = last.acceleration + last.input * np.clip(now - then, 0.0, 2 * dynamics.dt)
            windup = 2 * dynamics.dt * self.scenario.scales.input
            acceleration = np.clip(integral, acceleration - windup, acceleration + windup)
        return Command(u, position, velocity, acceleration)


def _between(values: Stack, steps: float, extend: bool = False) -> Stack:
    """Linear between steps, and constant after the last; with `extend`, linear before the first."""
    if len(values) == 1 or steps >= len(values) - 1:
        return values[-1]
    step = int(max(steps, 0.0))
    share = max(steps - step, -5.0 if extend else 0.0)
    return values[step] + share * (values[step + 1] - values[step])
