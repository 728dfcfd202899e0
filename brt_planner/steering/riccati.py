"""Feedback gains without a solver: regulators that end ever more tightly."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, symmetrized, transposed, whitener
from brt_planner.model.schedule import Schedule
from brt_planner.world.scenario import Scenario

SOFT, GENTLE, FIRM, HARD = 0.0003, 0.004, 0.03, 0.25
"""How much a position error of one usual deviation costs, where a full input costs 1."""

_LEVELS = 11


def regulator_weights(scenario: Scenario, firmness: float) -> tuple[Matrix, Matrix, Matrix]:
    """Q and R that price each variance by the share of its limit that it uses up.

    The third is the price of flying on afterwards, without which gains fade at an edge's end.
    """
    limits, axes = scenario.state_limits, scenario.dynamics.axes
    shares = np.where(np.arange(scenario.dynamics.state_dim) < axes, firmness, 0.02 * firmness)
    moving = ~limits.walls(axes)
    room = limits.offsets[moving] - limits.normals[moving] @ scenario.goal.means.center
    faces = limits.normals[moving] / np.maximum(room, 1e-6)[:, None]
    Q = (
        np.diag(shares / scenario.usual_covariance.diagonal())
        + min(firmness / GENTLE, 1.0) * faces.T @ faces
    )
    A, B, R = scenario.dynamics.A, scenario.dynamics.B, np.diag(1 / scenario.scales.input**2)
    return Q, R, _regulator(A, B, Q, R, Q, 4 * scenario.horizon)[1]


def _regulator(
    A: Matrix, B: Matrix, Q: Matrix, R: Matrix, P: Matrix, steps: int
) -> tuple[Stack, Matrix]:
    """The gains for a terminal weight P, and the weight that they put on the first state."""
    gains = []
    for _ in range(steps):
        PB = P @ B
        gains.append(K := -np.linalg.solve(R + B.T @ PB, PB.T @ A))
        P = symmetrized(Q + A.T @ (P @ A + PB @ K))
    return np.array(gains[::-1]), P


def _levels(scenario: Scenario, W: Matrix, firmness: float, steps: int) -> list[Stack]:
    dynamics, (Q, R, P) = scenario.dynamics, regulator_weights(scenario, firmness)
    levels, pull = [], 0.01 * np.eye(dynamics.state_dim)
    for _ in range(_LEVELS):
        levels.append(_regulator(dynamics.A, dynamics.B, Q, R, P + W.T @ pull @ W, steps)[0])
        last = dynamics.covariances(scenario.usual_covariance, levels[-1][-scenario.horizon :])[-1]
        values, vectors = np.linalg.eigh(W @ last @ W.T)
        turn = (vectors * np.clip(values / max(values[-1], 1e-9), 0.3, 1) ** 0.5) @ vectors.T
        pull = 3 * turn @ pull @ turn
    return levels


class Regulators:
    """Finite-horizon regulators toward one covariance bound, from the gentlest to the tightest.

    Each level triples the terminal weight, and turns it toward where the last level ended widest:
    dual ascent on the covariance program. A level's last h gains are its regulator for h steps.
    A scenario with a vehicle has one level: the constant gain that was designed for that vehicle.
    """

    def __init__(
        self,
        scenario: Scenario,
        bound: Matrix,
        firmness: float,
        steps: int,
        known: Stack | None = None,
    ) -> None:
        """`known` gains, which are known to reach the bound, become one more level."""
        self._dynamics = dynamics = scenario.dynamics
        self._schedules: dict[tuple[int, int], Schedule] = {}
        W, n = whitener(bound), dynamics.state_dim
        if scenario.loop is not None:
            levels = [np.tile(scenario.loop.gain, (steps, 1, 1))]
        else:
            levels = _levels(scenario, W, firmness, steps)
            if known is not None:
                levels.append(np.concatenate((levels[0], known))[-steps:])
        self._gains = np.array(levels)
        # Whitened by the bound, S ends as T S T^T + noise, with h steps to go at index h.
        transitions, noises = [np.tile(W, (len(levels), 1, 1))], [np.zeros((len(levels), n, n))]
        for loops in (dynamics.A + dynamics.B @ self._gains).swapaxes(0, 1)[::-1]:
            T = transitions[-1]
            noises.append(noises[-1] + T @ dynamics.noise @ transposed(T))
            transitions.append(T @ loops)
        self._transitions, self._noises = np.array(transitions), np.array(noises)

    def widths(self, covariance: Matrix, steps: int) -> Vector:
        """Per level, the last covariance as a multiple of the bound."""
        T = self._transitions[steps]
        return np.linalg.eigvalsh(T @ covariance @ transposed(T) + self._noises[steps])[:, -1]

    def gentlest(self, covariance: Matrix, steps: int) -> Schedule | None:
        """The first level that ends within the bound."""
        fitting = np.nonzero(self.widths(covariance, steps) <= 1 - 1e-9)[0]
        return self._schedule(int(fitting[0]), steps) if len(fitting) else None

    def steady(self, steps: int) -> Schedule:
        """The lowest level, which hardly heeds the bound."""
        return self._schedule(0, steps)

    def tightest(self, covariance: Matrix, steps: int) -> Schedule:
        """The level that comes closest to the bound."""
        return self._schedule(int(self.widths(covariance, steps).argmin()), steps)

    def _schedule(self, level: int, steps: int) -> Schedule:
        if (level, steps) not in self._schedules:
            self._schedules[level, steps] = Schedule(self._dynamics, self._gains[level, -steps:])
        return self._schedules[level, steps]
