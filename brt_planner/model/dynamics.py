"""The linear stochastic model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector

BLOCKS = ("position", "velocity", "acceleration")
"""What the first, second and third `axes` states are."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = A x + B u + D w, with w of zero mean and unit covariance, every `dt` seconds."""

    A: Matrix
    B: Matrix
    D: Matrix
    dt: float
    axes: int
    exact: bool = False
    """The model is an integrator under a zero-order hold, so its path between steps is known."""

    @classmethod
    def integrator(
        cls, order: int, axes: int, dt: float, D: Matrix, exact: bool = False
    ) -> Dynamics:
        """A chain of `order` integrators on each axis, by Euler's step or the zero-order hold."""
        powers = range(order + 1 if exact else 2)
        step = sum(dt**k / math.factorial(k) * np.eye(order, order + 1, k) for k in powers)
        A, B = np.hsplit(np.kron(step, np.eye(axes)), [order * axes])
        return cls(A.copy(), B.copy(), D, dt, axes, exact)

    @property
    def state_dim(self) -> int:
        """The number of states, n."""
        return self.B.shape[0]

    @property
    def input_dim(self) -> int:
        """The number of inputs, m."""
        return self.B.shape[1]

    @cached_property
    def noise(self) -> Matrix:
        """The covariance that one step adds."""
        return self.D @ self.D.T

    def state_name(self, index: int) -> str:
        """A state's name in messages, such as "velocity y"."""
        block, axis = divmod(index, self.axes)
        if block >= len(BLOCKS) or self.axes > 3:
            return f"state {index}"
        return f"{BLOCKS[block]} {'xyz'[axis]}"

    def motion(self, state: Vector, u: Vector) -> tuple[Vector, Vector, Vector]:
        """Position, velocity and acceleration: states where the model has them, else rates."""
        axes, rate = self.axes, (self.A @ state + self.B @ u - state) / self.dt
        blocks = min(self.state_dim // axes, 3)
        known = state[: blocks * axes], rate[(blocks - 1) * axes : blocks * axes], np.zeros(axes)
        position, velocity, acceleration = np.concatenate(known)[: 3 * axes].reshape(3, axes)
        return position, velocity, acceleration

    def means(self, start: Vector, inputs: Stack) -> Stack:
        """The noise-free states, one more than the inputs; or factors, for matrix arguments."""
        states = [start]
        for u in inputs:
            states.append(self.A @ states[-1] + self.B @ u)
        return np.array(states)

    def covariances(self, start: Matrix, gains: Stack) -> Stack:
        """The covariances under feedback, one more than the gains."""
        found = [start]
        for loop in self.A + self.B @ gains:
            found.append(loop @ found[-1] @ loop.T + self.noise)
        return np.array(found)

    def response(self, steps: int) -> Stack:
        """The Y with (mean_k, u_k) = Y[k] @ (mean_0, u_0, ..., u_N-1), where u_N is 0."""
        if steps not in self._responses:
            n, m = self.B.shape
            picks = np.eye((steps + 1) * m, n + steps * m, k=n).reshape(steps + 1, m, -1)
            states = self.means(np.eye(n, n + steps * m), picks[:-1])
            self._responses[steps] = np.concatenate((states, picks), axis=1)
        return self._responses[steps]

    @cached_property
    def _responses(self) -> dict[int, Stack]:
        return {}

    def groups(self, *couplings: Matrix) -> list[Indices]:
        """The parts of (state, input) that neither the model nor the n x n `couplings` join."""
        n, m = self.B.shape
        joined = np.zeros((n + m, n + m), bool)
        joined[:n] = np.hstack((self.A, self.B)) != 0
        for matrix in couplings:
            joined[:n, :n] |= np.abs(matrix) > 1e-13 * np.abs(matrix).max()
        count, labels = connected_components(joined, directed=False)
        # An input that moves nothing has no states of its own.
        labels[~np.isin(labels, labels[:n])] = labels[0]
        return [np.nonzero(labels == label)[0] for label in range(count) if label in labels]
