"""The linear stochastic model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, transposed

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

    @classmethod
    def integrator(cls, order: int, axes: int, dt: float, D: Matrix) -> Dynamics:
        """A chain of `order` Euler integrators on each axis."""
        chain = np.eye(order) + dt * np.eye(order, k=1)
        last = dt * np.eye(order)[:, -1:]
        return cls(np.kron(chain, np.eye(axes)), np.kron(last, np.eye(axes)), D, dt, axes)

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

    def means(self, start: Vector, inputs: Stack) -> Stack:
        """The noise-free states, one more than the inputs; or factors, for matrix arguments."""
        states = [start]
        for u in inputs:
            states.append(self.A @ states[-1] + self.B @ u)
        return np.array(states)

    def covariances(self, start: Matrix, gains: Stack) -> Stack:
        """The covariances under feedback, one more than the gains."""
        transitions, noises = self.closed_loop(gains)
        return transitions @ start @ transposed(transitions) + noises

    def closed_loop(self, gains: Stack) -> tuple[Stack, Stack]:
        """Phi and Q such that a covariance S becomes Phi[k] S Phi[k]^T + Q[k] after k steps."""
        transitions, noises = [np.eye(self.state_dim)], [np.zeros_like(self.A)]
        for loop in self.A + self.B @ gains:
            transitions.append(loop @ transitions[-1])
            noises.append(loop @ noises[-1] @ loop.T + self.noise)
        return np.array(transitions), np.array(noises)

    def response(self, steps: int) -> tuple[Stack, Stack]:
        """P and G such that the mean after k steps is P[k] x + G[k] u, with u flattened."""
        n, m = self.B.shape
        picks = np.eye(steps * m).reshape(steps, m, steps * m)
        powers = self.means(np.eye(n), np.zeros((steps, m, n)))
        return powers, self.means(np.zeros((n, steps * m)), picks)
