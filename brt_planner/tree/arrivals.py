"""The cheapest way into each node over each horizon, in closed form, with no regard to limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths, transposed
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.model.scenario import Scenario
from brt_planner.tree.node import Node

DEPTH = 0.95
"""Connections end no farther out than this in a node's ellipsoid."""

_HORIZONS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class Candidates:
    """Connections from one mean, the cheapest first."""

    node: Indices
    horizon: Indices
    """Places in `Arrivals.horizons`."""
    cost: Vector
    """In seconds, all the way to the goal."""
    push: Matrix
    """What the inputs must add to the last mean, in coordinates whose squared norm is its price."""

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Indices | slice) -> Candidates:
        return Candidates(self.node[which], self.horizon[which], self.cost[which], self.push[which])


class Arrivals:
    """Per node and horizon, the cost |M z - e|^2 + (the way on from z), diagonalised in z."""

    def __init__(self, scenario: Scenario, nodes: Sequence[Node], costs: Stack) -> None:
        dynamics, scales = scenario.dynamics, scenario.scales
        n, m = dynamics.B.shape
        wanted = sorted({int(np.ceil(share * scenario.horizon)) for share in _HORIZONS})
        self.horizons: list[int] = []
        whiteners, drifts, paths = [], [], []
        for steps in wanted:
            response = dynamics.response(steps)
            units = np.tile(scales.input, steps) / np.sqrt(EFFORT_PRICE * dynamics.dt)
            pushes = response[:, :, n:] * units
            U, s, Vt = np.linalg.svd(pushes[-1, :n] / scales.state[:, None], full_matrices=False)
            if steps == wanted[-1] or (len(s) == n and s[-1] > 1e-7 * s[0]):
                self.horizons.append(steps)
                whiteners.append(U.T / s[:, None] / scales.state)
                drifts.append(whiteners[-1] @ response[-1, :n, :n])
                paths.append(np.pad(pushes @ Vt.T, ((0, wanted[-1] - steps), (0, 0), (0, 0))))
        W = np.array(whiteners)
        self._shape = wanted[-1] + 1, n + m
        self._drifts = np.concatenate(drifts)
        self._coasting = dynamics.response(wanted[-1])[:, :, :n].reshape(-1, n).copy()
        self._paths = transposed(np.array(paths).reshape(len(W), -1, n)).reshape(len(W) * n, -1)

        factors = DEPTH * np.array([node.beliefs.means.factor for node in nodes])
        M = W @ factors[:, None]
        values, V = np.linalg.eigh(transposed(M) @ M + DEPTH**2 * costs[:, None, :n, :n])
        self._values, self._maps = np.maximum(values, 1e-12), M @ V
        self._slopes = DEPTH * (costs[:, None, n:, :n] @ V)[:, :, 0]
        self._centers = np.einsum("hij,kj->khi", W, [node.beliefs.means.center for node in nodes])
        self._fixed = costs[:, None, n, n] + dynamics.dt * np.array(self.horizons)

    def candidates(self, mean: Vector, nodes: Indices, allowed: Matrix) -> Candidates:
        """For the pairs of `nodes` (rows) and horizons (columns) that are allowed."""
        row, horizon = allowed.nonzero()
        node = nodes[row]
        M, values = self._maps[node, horizon], self._values[node, horizon]
        e = (self._drifts @ mean).reshape(-1, len(mean))[horizon] - self._centers[node, horizon]
        b = (e[:, None] @ M)[:, 0] - self._slopes[node, horizon]
        # z = b / (values + shift), with the least shift that keeps |z| <= 1: Newton on 1 / |z|.
        shifted = values + np.maximum((np.abs(b) - values).max(axis=1, keepdims=True), 0.0)
        z = b / shifted
        for _ in range(_NEWTON_STEPS):
            squared = np.einsum("ki,ki->k", z, z)
            slope = np.einsum("ki,ki->k", z, z / shifted) + 1e-300
            shifted += (np.maximum(np.sqrt(squared) - 1, 0.0) * squared / slope)[:, None]
            z = b / shifted
        z /= np.maximum(lengths(z), 1.0)[:, None]
        cost = self._fixed[node, horizon] + (e * e + z * (values * z - 2 * b)).sum(axis=1)
        return Candidates(node, horizon, cost, (M @ z[:, :, None])[:, :, 0] - e)[cost.argsort()]

    def trajectories(self, mean: Vector, candidates: Candidates) -> Stack:
        """Each one's (mean, input) per step. Rows past its horizon mean nothing."""
        count = len(candidates)
        pushes = np.zeros((count, len(self.horizons), len(mean)))
        pushes[np.arange(count), candidates.horizon] = candidates.push
        flat = pushes.reshape(count, -1) @ self._paths + self._coasting @ mean
        return flat.reshape(count, *self._shape)
