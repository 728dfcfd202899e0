"""Simulated vehicles. Times are in seconds, and a command holds until the next one."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.vehicle import Response

_SUBSTEP = 0.01
"""Seconds between looks at the floor and the drag; all else is integrated exactly at any step."""
_GRAVITY = 9.81
_EARLY = 0.1
"""Of a step: an input that comes this close to a step's end was meant for the next one."""


def attitude_of(yaw: float, thrust: Vector | None = None) -> Matrix:
    """A quadrotor's axes, as columns. `thrust` is its acceleration beyond that of a hover."""
    up = np.array([0.0, 0.0, _GRAVITY]) + (0.0 if thrust is None else thrust)
    up[2] = max(up[2], 0.1 * _GRAVITY)
    nose = np.cross([-math.sin(yaw), math.cos(yaw), 0.0], up)
    axes = np.column_stack((nose, np.cross(up, nose), up))
    return axes / np.linalg.norm(axes, axis=0)


class PointMass:
    """Continuous motion, with an acceleration that follows its command as a `Response` says.

    It uses none of the planner's matrices. It stands still until its first command. `gusts` is the
    standard deviation of a random acceleration, and `floor` the least value of the third axis.
    """

    GUST_TIME = 0.1
    """Seconds for which one gust blows."""

    def __init__(
        self,
        position: Vector,
        time: float = 0.0,
        *,
        response: Response | None = None,
        floor: float = -math.inf,
        gusts: Vector | float = 0.0,
        rng: np.random.Generator | None = None,
    ) -> None:
        self.time, self.position = time, np.array(position, dtype=float)
        self.velocity, self._force, self._gust, self._jerk = np.zeros((4, len(position)))
        self._response = response or Response.lagging(0.0, len(position))
        self.floor, self._gusts = floor, gusts
        self._on_the_way: list[deque[tuple[float, float]]] = [deque() for _ in position]
        self._rng = rng or np.random.default_rng(0)
        self._wanted: Vector | None = None
        self._next_gust = time

    @property
    def acceleration(self) -> Vector:
        """With the drag, and without the gusts."""
        return self._force - self._response.drag * self.velocity

    @property
    def thrust(self) -> Vector:
        """The acceleration that the rotors add to a hover's."""
        return self._force

    @property
    def state(self) -> Vector:
        """Position, velocity and acceleration."""
        return np.concatenate((self.position, self.velocity, self.acceleration))

    def accelerate(self, acceleration: Vector) -> None:
        """Commands an acceleration, beyond that which cancels gravity."""
        self._wanted = self._force.copy() if self._wanted is None else self._wanted
        self._jerk, due = 0 * self._jerk, self.time + self._response.delay
        for axis, value in enumerate(self._response.gain * acceleration):
            self._on_the_way[axis].append((due[axis], value))

    def jerk(self, jerk: Vector) -> None:
        """Commands the rate at which the commanded acceleration changes."""
        if self._wanted is None:
            self._wanted = self._force.copy()
        self._jerk = np.array(jerk, dtype=float)

    def set_clock(self, time: float) -> None:
        """For a clock that has jumped. Commands on their way keep their distance."""
        shift, self.time, self._next_gust = time - self.time, time, time
        self._on_the_way = [
            deque((due + shift, value) for due, value in commands) for commands in self._on_the_way
        ]

    def advance(self, until: float) -> None:
        """Moves on to a time."""
        while self._wanted is not None and self.time < until:
            if self.time >= self._next_gust:
                self._gust = self._gusts * self._rng.normal(size=len(self.position))
                self._next_gust = self.time + self.GUST_TIME
            end = min(until, self._next_gust)
            for axis, commands in enumerate(self._on_the_way):
                while commands and commands[0][0] <= self.time:
                    self._wanted[axis] = commands.popleft()[1]
                end = min(end, commands[0][0]) if commands else end
            if self.floor > -math.inf or self._response.drag.any():
                end = min(end, self.time + _SUBSTEP)
            self._fly(self._wanted, end - self.time)
            self.time = end
        self.time = max(self.time, until)

    def _fly(self, wanted: Vector, t: float) -> None:
        """a(t) = steady + jerk t + excess exp(-t / lag), and its integrals."""
        lag, jerk, start = self._response.lag, self._jerk, self.position
        steady = wanted - lag * jerk
        excess, left = self._force - steady, np.exp(-t / np.maximum(lag, 1e-100))
        drag = self._response.drag * (self.velocity + t / 2 * self.acceleration)
        once, pushed = lag * (1 - left), steady + self._gust - drag
        self.position = (
            start
            + t * (self.velocity + t * (pushed / 2 + t * jerk / 6))
            + excess * lag * (t - once)
        )
        self.velocity = self.velocity + t * (pushed + t * jerk / 2) + excess * once
        self._force, self._wanted = steady + t * jerk + excess * left, wanted + t * jerk
        if len(start) == 3 and self.position[2] <= self.floor:
            # The ground bears the vehicle, and friction keeps it from sliding.
            self.position, self.velocity = np.append(start[:2], self.floor), np.zeros(3)
            self._force = np.array([0.0, 0.0, max(self._force[2], 0.0)])


class SteppedModel:
    """Exactly a scenario's noisy model, for those that do not say how they move between steps.

    It stands still until its first input. `time` stays on the grid of steps.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        state: Vector,
        time: float,
        rng: np.random.Generator,
        disturbance: float = 1.0,
    ) -> None:
        self.time, self.state = time, state
        self._dynamics, self._rng, self._disturbance = dynamics, rng, disturbance
        self._input: Vector | None = None

    def set_clock(self, time: float) -> None:
        """For a clock that has jumped."""
        self.time = time

    def apply(self, u: Vector, now: float) -> None:
        """Takes the input that came at a time."""
        self.advance(now)
        self._input = u

    def advance(self, until: float) -> None:
        """Takes every step that ends by about that time."""
        model = self._dynamics
        while self.time + model.dt <= until + _EARLY * model.dt:
            self.time += model.dt
            if self._input is not None:
                noise = self._disturbance * model.D @ self._rng.normal(size=model.D.shape[1])
                self.state = model.A @ self.state + model.B @ self._input + noise
