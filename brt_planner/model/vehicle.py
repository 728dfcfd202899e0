"""How a real vehicle answers an acceleration command, as far as that is known."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product

import numpy as np

from brt_planner.model.arrays import Matrix, Vector

USUAL_ESTIMATE_AGE = 0.1
"""Seconds from a measurement until the tracker uses it, unless the scenario says."""


@dataclass(frozen=True, eq=False)
class Response:
    """Per axis: lag f' + f = gain c(t - delay) and v' = f - drag v, for a command c."""

    lag: Vector
    delay: Vector
    drag: Vector
    gain: Vector

    @classmethod
    def lagging(cls, lag: float, axes: int) -> Response:
        """With nothing but a lag. With none, it is the integrator that plans are made for."""
        return cls(np.full(axes, lag), np.zeros(axes), np.zeros(axes), np.ones(axes))

    def command(self, velocity: Vector, acceleration: Vector, jerk: Vector) -> Vector:
        """The c that gives this motion, `delay` later."""
        force, rate = acceleration + self.drag * velocity, jerk + self.drag * acceleration
        return (force + self.lag * rate) / self.gain

    def split(self, smooth: bool) -> tuple[Response, float]:
        """What `command` can make up for, and the seconds by which it must be early for the rest.

        Only a `smooth` acceleration has a rate to lead by. One that comes in steps is sent earlier.
        All axes are as early as the latest needs, and the others lead by that much less.
        """
        trail = self.delay + self.lag
        early = float((self.delay if smooth else trail).max())
        return replace(self, lag=np.maximum(trail - early, 0.0), delay=0 * trail), early

    def on(self, axis: int) -> list[float]:
        """The values of one axis, in the order of `PARAMETERS`."""
        return [float(getattr(self, name)[axis]) for name in PARAMETERS]


PARAMETERS = tuple(field.name for field in fields(Response))


@dataclass(frozen=True, eq=False)
class Vehicle:
    """Every response between two, seen through estimates that are up to `estimate_age` old."""

    low: Response
    high: Response
    estimate_age: float

    @cached_property
    def nominal(self) -> Response:
        """The middle of each range, which the tracker inverts."""
        ends = ((getattr(self.low, name), getattr(self.high, name)) for name in PARAMETERS)
        return Response(*((low + high) / 2 for low, high in ends))

    def corners(self, axis: int) -> Matrix:
        """A row for each corner of the ranges: the `PARAMETERS`, then the estimates' age."""
        ends = [*zip(self.low.on(axis), self.high.on(axis), strict=True), (0.0, self.estimate_age)]
        return np.unique(list(product(*ends)), axis=0)


@dataclass(frozen=True, eq=False)
class VehicleLoop:
    """The one feedback gain that a scenario with a vehicle flies, and what follows from it."""

    vehicle: Vehicle
    gain: Matrix
    delay_margin: float
    """Seconds of further delay at which some vehicle in the range begins to swing."""
    blur: float
    """The most that lag and delay add to the position's standard deviation."""
    kernels: tuple[Matrix, ...]
    """Per axis and corner, the position's error after one step of unit planned velocity."""
    usual_stray: float
    """What programs leave for `stray`. The certificate works it out."""

    def stray(self, motion: Matrix) -> float:
        """The farthest that a vehicle in the range gets from a plan, without any noise.

        Each row is a mean without its position. The last velocity is taken to last. A plan that
        begins in motion has a past that it does not show, so it gets at least `usual_stray`.
        """
        taps, squares = self.kernels[0].shape[1], 0.0
        steps = np.arange(len(motion) + taps // 2) - np.arange(taps)[:, None]
        steps = steps.clip(0, len(motion) - 1)
        for kernel, velocities in zip(self.kernels, motion.T, strict=False):
            squares += np.square(kernel @ velocities[steps]).max(axis=0)
        past = 0.0 if np.allclose(motion[0], 0.0, atol=1e-4) else self.usual_stray
        return max(float(np.max(squares)) ** 0.5, past)
