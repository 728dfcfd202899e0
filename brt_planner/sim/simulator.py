"""A simulated vehicle with its estimator: what `simulator_node` does, without ROS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.presets import PRESETS, TYPICAL
from brt_planner.model.vehicle import Response
from brt_planner.sim.vehicle import PointMass, SteppedModel, attitude_of
from brt_planner.world.scenario import Scenario

_LONGEST_GAP = 10.0
"""Seconds. A clock that moves farther has jumped, and the vehicle does not move with it."""
_TIMER_SLACK = 0.1
"""Of the estimates' period: how much earlier than its time an estimate may be given."""


class Sample(NamedTuple):
    """The state at a time, in the model's order."""

    stamp: float
    belief: Belief
    yaw: float
    thrust: Vector | None = None
    """What tilts a vehicle that has three axes."""

    @property
    def attitude(self) -> Matrix:
        """The body's axes, as columns."""
        return attitude_of(self.yaw, self.thrust)


def _response(scenario: Scenario, preset: str, lag: float) -> Response:
    if preset and preset not in PRESETS:
        raise InputError(f"there is no vehicle preset {preset!r}; choose from {', '.join(PRESETS)}")
    if preset:
        return PRESETS[preset].response(TYPICAL, scenario.dynamics.axes)
    if scenario.loop is not None and not lag:
        return scenario.loop.vehicle.nominal
    return Response.lagging(lag, scenario.dynamics.axes)


class Simulator:
    """Give it commands or inputs as they come, and ask for `estimates` at its rate.

    A command moves a `PointMass`, and so does the input of an exact integrator. Other models say
    nothing about the time between steps, so their input moves a `SteppedModel`. Given both, an
    exact model follows the commands and any other the inputs.

    `delay` (seconds) and `noise` (standard deviations of position, velocity and acceleration) may
    be changed at any time. `disturbance` scales the scenario's process noise.

    The vehicle is the typical one of the autopilot `preset`, or else has only the `lag`. With
    neither, it is the scenario's nominal vehicle, if it has one.
    """

    def __init__(
        self,
        scenario: Scenario,
        position: Vector,
        now: float,
        *,
        rate: float,
        lag: float = 0.0,
        preset: str = "",
        floor: float = -math.inf,
        disturbance: float = 1.0,
        yaw: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.delay, self.noise, self.yaw = 0.0, [0.0, 0.0, 0.0], yaw
        self._scenario, self._dynamics, self._period = scenario, scenario.dynamics, 1 / rate
        self._rng, self._errors = (np.random.default_rng([seed, i]) for i in range(2))
        self._disturbance, self._commanded = disturbance, False
        dynamics, axes = scenario.dynamics, scenario.dynamics.axes
        # Gusts stand for the noise that a step adds to the velocity.
        kicks = np.sqrt(np.pad(dynamics.noise.diagonal(), (0, axes)))[axes : 2 * axes]
        gusts = disturbance * kicks / math.sqrt(dynamics.dt * PointMass.GUST_TIME)
        response = _response(scenario, preset, lag)
        self._mass = PointMass(
            position, now, response=response, floor=floor, gusts=gusts, rng=self._rng
        )
        self._vehicle: PointMass | SteppedModel = self._mass
        self._waiting: deque[Sample] = deque()
        self._now = self._tick = now
        self._sampled = -math.inf

    @property
    def floor(self) -> float:
        """The height of the vehicle's centre when it stands."""
        return self._mass.floor

    def stand_on(self, floor: float) -> None:
        """Moves the floor. Only commands heed one, so they fly the vehicle until the next input."""
        mass, state = self._mass, self._state()
        if self._vehicle is not mass:
            mass.set_clock(self._now)
            mass.position, mass.velocity, self._vehicle = state[:3], state[3:6], mass
        mass.floor = floor

    def command(self, now: float, acceleration: Vector | None, yaw: float) -> None:
        """Takes the tracker's acceleration, if it has one, and its heading."""
        self._advance(now)
        self.yaw = yaw
        if acceleration is not None and isinstance(self._vehicle, PointMass):
            self._commanded = True
            self._vehicle.accelerate(acceleration)

    def input(self, now: float, u: Vector) -> None:
        """Takes the model's input."""
        self._advance(now)
        dynamics, vehicle = self._dynamics, self._vehicle
        order = dynamics.state_dim // dynamics.axes
        if isinstance(vehicle, SteppedModel):
            vehicle.apply(u, now)
        elif not dynamics.exact or order not in (2, 3):
            # Steps end when estimates are due, as the tracker answers those.
            start = now - (now - self._tick + self.delay) % dynamics.dt
            state = self.truth(now).belief.mean
            self._vehicle = SteppedModel(dynamics, state, start, self._rng, self._disturbance)
            self._vehicle.apply(u, now)
        elif not self._commanded:
            (vehicle.accelerate if order == 2 else vehicle.jerk)(u)

    def truth(self, now: float) -> Sample:
        """The true state, with no covariance."""
        self._advance(now)
        n = self._dynamics.state_dim
        belief = Belief(self._state(), np.zeros((n, n)))
        return Sample(self._vehicle.time, belief, self.yaw, self._thrust())

    def estimates(self, now: float) -> Iterator[Sample]:
        """Those that have become due, oldest first."""
        self._advance(now)
        due = now + _TIMER_SLACK * self._period - self.delay
        while self._waiting and self._waiting[0].stamp <= due:
            yield self._waiting.popleft()

    def _state(self) -> Vector:
        n = self._dynamics.state_dim
        return np.pad(self._vehicle.state, (0, n))[:n]

    def _thrust(self) -> Vector | None:
        if isinstance(self._vehicle, PointMass) and self._dynamics.axes == 3:
            return self._vehicle.thrust.copy()
        return None

    def _advance(self, now: float) -> None:
        if not 0 <= now - self._now < _LONGEST_GAP:
            self._vehicle.set_clock(now)
            self._tick = now
            self._sampled = -math.inf
            self._waiting.clear()
        self._now = now
        # Samples are taken so that each becomes due on a multiple of the period.
        while (stamp := self._tick + self._period - self.delay % self._period) <= now:
            self._tick += self._period
            self._vehicle.advance(stamp)
            self._sample()
        self._vehicle.advance(now)

    def _sample(self) -> None:
        if self._vehicle.time <= self._sampled:
            return
        self._sampled, n = self._vehicle.time, self._dynamics.state_dim
        std = np.pad(np.repeat(self.noise, self._dynamics.axes), (0, n))[:n]
        # With no noise to state, it states the scenario's `estimator` or its start covariance.
        start, bound = self._scenario.start.covariance, self._scenario.estimator
        bounded = (bound.diagonal() > 0) & (bound.diagonal() < start.diagonal())
        stated = np.diag(std**2.0)
        for covariance, chosen in (bound, bounded), (start, ~bounded):
            stated += covariance * np.outer(chosen & (std == 0), chosen & (std == 0))
        mean = self._state() + std * self._errors.normal(size=n)
        self._waiting.append(Sample(self._sampled, Belief(mean, stated), self.yaw, self._thrust()))
