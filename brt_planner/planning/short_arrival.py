"""The last moments of a flight, which a guide's timing is too coarse for."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Vector, lengths, transposed
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.world.scenario import Scenario

_OFF_CENTRE = 1.0, 0.5
"""Seconds that a plan would rather fly than end on the goal set's rim: in position, and else."""
_DEEPEST = 0.95
"""How far out in the goal set it may end."""


class ShortArrival:
    """For each length, the cheapest way into the goal set in closed form, limits apart."""

    def __init__(self, scenario: Scenario, longest: int) -> None:
        dynamics, scales = scenario.dynamics, scenario.scales
        (n, m), self._factor = dynamics.B.shape, scenario.goal.means.factor
        powers = dynamics.means(np.eye(n), np.zeros((longest, m, n)))
        pushes = powers[:-1] @ (dynamics.B * scales.input) / scales.state[:, None]
        reached = (pushes @ transposed(pushes)).cumsum(axis=0) + 1e-12 * np.eye(n)
        # Making up a gap costs |W gap|^2 steps, and ending at z costs |prices z|^2.
        W = EFFORT_PRICE**0.5 * np.linalg.inv(np.linalg.cholesky(reached)) / scales.state
        prices = np.sqrt(np.where(np.arange(n) < dynamics.axes, *_OFF_CENTRE) / dynamics.dt)
        M, self._powers = W @ self._factor, powers[1:]
        stacked = np.concatenate((M, np.broadcast_to(np.diag(prices), M.shape)), axis=1)
        self._ends = -np.linalg.pinv(stacked)[:, :, :n] @ W
        self._costs = stacked @ self._ends + np.concatenate((W, np.zeros_like(W)), axis=1)
        self._shortest = -(-n // m)

    def best(self, start: Vector, target: Vector) -> tuple[int, Vector]:
        """The steps and the last state, for a goal set round the target."""
        gaps = (target - self._powers @ start)[:, :, None]
        z, steps = (self._ends @ gaps)[:, :, 0], np.arange(1, len(gaps) + 1)
        costs = steps + np.square(self._costs @ gaps).sum(axis=(1, 2))
        costs[(lengths(z) > _DEEPEST) | (steps < self._shortest)] = np.inf
        best = int(costs.argmin()) if np.isfinite(costs.min()) else len(costs) - 1
        return best + 1, target + self._factor @ z[best]
