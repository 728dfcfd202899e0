"""The mean's trajectory as an affine function of a program's variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.steering.faces import Faces
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Affine:
    """The map w -> matrix @ w + offset."""

    matrix: Matrix
    offset: Vector

    def __call__(self, w: Vector) -> Vector:
        return self.matrix @ w + self.offset

    def then(self, matrix: Matrix, offset: Vector | float = 0.0) -> Affine:
        """This map, followed by another."""
        return Affine(matrix @ self.matrix, matrix @ self.offset + offset)


class MeanFlow:
    """The variables are the inputs over their scales, after the start's free states, if any.

    They hold changes from a given start, so a solver never sees large map coordinates.
    """

    def __init__(self, scenario: Scenario, start: Vector, steps: int, free: bool = False) -> None:
        """With `free`, only the start's position is fixed."""
        dynamics, scales = scenario.dynamics, scenario.scales
        self._scenario, self.steps, self._n = scenario, steps, dynamics.state_dim
        response, first = dynamics.response(steps), dynamics.axes if free else self._n
        units = np.concatenate((scales.state[first:], np.tile(scales.input, steps)))
        self._basis = response[:, :, first:] * units
        self._drift = response[:, :, : self._n] @ start
        self._free = self._n - first
        self.size = len(units)

    def state(self, step: int) -> Affine:
        """The mean at a step."""
        return Affine(self._basis[step, : self._n], self._drift[step, : self._n])

    def states(self, w: Vector) -> Stack:
        """The means at steps 0 to N."""
        return (self._basis @ w + self._drift)[:, : self._n]

    def inputs(self, w: Vector) -> Stack:
        """The feedforward."""
        return w[self._free :].reshape(self.steps, -1) * self._scenario.scales.input

    def slack(self, faces: Faces) -> Affine:
        """b - a @ mean, for each face."""
        offset = faces.offsets - faces.along(self._drift[:, :, None])[:, 0]
        return Affine(-faces.along(self._basis), offset)

    def arrival(self, target: Ellipsoid) -> Affine:
        """The last mean's z in the target."""
        last = self.state(-1)
        return Affine(last.matrix, last.offset - target.center).then(target.inverse_factor)

    def effort(self) -> Affine:
        """A map whose squared norm is the price of the inputs, in seconds.

        A free start also pays half of what it would take to work up to it from rest.
        """
        scenario, axes = self._scenario, self._scenario.dynamics.axes
        price, matrix = np.sqrt(EFFORT_PRICE * scenario.dynamics.dt), np.eye(self.size)
        offset = np.zeros(self.size)
        if free := self._free:
            start = self.state(0)
            pushes = self._basis[-1, axes : self._n, free:]
            entry = np.linalg.pinv(np.linalg.qr(pushes.T)[1].T) / np.sqrt(2)
            matrix[:free] = entry @ start.matrix[axes:]
            offset[:free] = entry @ (start.offset - scenario.start.calm(start.offset[:axes]))[axes:]
        return Affine(price * matrix, price * offset)
