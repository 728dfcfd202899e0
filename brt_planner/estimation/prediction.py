"""Carries a state through time, under the commands that were really sent."""

from __future__ import annotations

import warnings
from bisect import bisect_right

import numpy as np
from scipy.linalg import fractional_matrix_power

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.dynamics import Dynamics

_PARTS = 64
"""Of a step, between which a straight line misses the path by 3e-5 of a step's bow."""


class Flow:
    """The model between its steps: powers of [[A, B], [0, I]] that need not be whole."""

    def __init__(self, dynamics: Dynamics) -> None:
        n, m = dynamics.B.shape
        self._dt, self._n = dynamics.dt, n
        self._step = np.vstack((np.hstack((dynamics.A, dynamics.B)), np.eye(m, n + m, n)))
        self._table = _shares(self._step)

    def over(self, seconds: float) -> Matrix:
        """The n x (n + m) matrix that takes a state and a held input that far ahead."""
        whole, share = divmod(max(seconds, 0.0) / self._dt, 1.0)
        part, rest = divmod(share * _PARTS, 1.0)
        low, high = self._table[int(part)], self._table[int(part) + 1]
        matrix = (low + rest * (high - low))[: self._n]
        return matrix @ np.linalg.matrix_power(self._step, int(whole)) if whole else matrix

    def after(self, seconds: float, state: Vector, u: Vector) -> Vector:
        """The state after holding an input."""
        return self.over(seconds) @ np.concatenate((state, u))


def _shares(step: Matrix) -> Stack:
    """The step's powers from 0 to 1; or a straight line, if no motion in real numbers has them."""
    if abs(np.linalg.det(step)) > 1e-12:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            root = np.real(fractional_matrix_power(step, 1 / _PARTS))
        powers = np.array([np.linalg.matrix_power(root, k) for k in range(_PARTS + 1)])
        if np.allclose(powers[-1], step, rtol=1e-9, atol=1e-9):
            return powers
    return np.linspace(np.eye(len(step)), step, _PARTS + 1)


class SentCommands:
    """The last `memory` seconds of commands. Each holds until the next."""

    def __init__(self, flow: Flow, axes: int, idle: Vector, memory: float) -> None:
        """`idle` is the input that is assumed before the first command."""
        self._flow, self._axes, self._idle, self._memory = flow, axes, idle, memory
        self.clear()

    @property
    def since(self) -> float:
        """The time from which the commands are known."""
        return self._times[0] if self._times else np.inf

    def clear(self) -> None:
        """Forgets them all."""
        self._times: list[float] = []
        self._inputs: list[Vector] = []
        self._flows: list[Matrix] = []
        """From each command to the next."""
        self._motions = np.zeros((0, 3, self._axes))
        """Each commanded acceleration's second and first integral, and itself."""

    def copy(self, other: SentCommands) -> None:
        """Takes another's commands in place of its own."""
        self._times, self._inputs = list(other._times), list(other._inputs)
        self._flows, self._motions = list(other._flows), other._motions.copy()

    def add(self, now: float, u: Vector, acceleration: Vector, ramp: Vector) -> None:
        """Notes a command. `ramp` is what the last one's mean acceleration lay above its first."""
        motion = np.zeros((1, 3, self._axes))
        if self._times:
            now = max(now, self._times[-1])
            span, (p, v, a) = now - self._times[-1], self._motions[-1]
            self._flows.append(self._flow.over(span))
            a += ramp
            motion[0, 0], motion[0, 1] = p + span * (v + span / 2 * a), v + span * a
        motion[0, 2] = acceleration
        self._times.append(now)
        self._inputs.append(u)
        old = max(bisect_right(self._times, now - self._memory) - 1, 0)
        del self._times[:old], self._inputs[:old], self._flows[:old]
        self._motions = np.concatenate((self._motions[old:], motion))

    def carry(self, state: Vector, start: float, end: float) -> Vector:
        """The model's state at `end`, given that at `start`."""
        times, i = self._times, bisect_right(self._times, start) - 1
        start = max(start, end - self._memory) if i < 0 else start
        while start < end:
            until = min(times[i + 1], end) if i + 1 < len(times) else end
            whole = 0 <= i < len(self._flows) and start == times[i] and until == times[i + 1]
            matrix = self._flows[i] if whole else self._flow.over(until - start)
            state = matrix @ np.concatenate((state, self._inputs[i] if i >= 0 else self._idle))
            start, i = max(start, until), i + 1
        return state

    def integrals(self, times: Stack) -> tuple[Stack, Stack]:
        """The position and velocity that the commanded accelerations add up to, at each time.

        Only differences mean anything, since the constants of integration are arbitrary.
        """
        if not self._times:
            return np.zeros((*times.shape, self._axes)), np.zeros((*times.shape, self._axes))
        known = np.array(self._times)
        index = np.maximum(known.searchsorted(times, "right") - 1, 0)
        span, motions = (times - known[index])[..., None], self._motions.take(index, axis=0)
        gained, v = np.maximum(span, 0.0) * motions[..., 2, :], motions[..., 1, :]
        return motions[..., 0, :] + span * (v + gained / 2), v + gained
