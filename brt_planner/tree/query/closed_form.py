"""The cheapest way into each node over each horizon, in closed form, with no regard to limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, transposed
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario

DEPTH = 0.95
"""Connections end no farther out than this in a node's ellipsoid."""

_HORIZONS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_NEWTON_STEPS = 2


class Candidates(NamedTuple):
    """Connections from one mean. The arrays have a row for each pair of a node and a horizon."""

    nodes: Indices
    order: Indices
    """The rows worth trying, the cheapest first."""
    cost: Vector
    """In seconds, all the way to the goal."""
    z: Matrix
    e: Matrix


class ClosedForm:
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
        paths.append(dynamics.response(wanted[-1])[:, :, :n])
        self._paths = np.concatenate(paths, axis=2).reshape(-1, len(paths) * n).T.copy()

        factors = DEPTH * np.array([node.beliefs.means.factor for node in nodes])
        M = W @ factors[:, None]
        values, V = np.linalg.eigh(transposed(M) @ M + DEPTH**2 * costs[:, None, :n, :n])
        self._values, self._maps = np.maximum(values, 1e-12), M @ V
        self._fixed = costs[:, None, n, n] + dynamics.dt * np.array(self.horizons)
        # Both e and the linear term b are affine in the mean: one product with (mean, 1).
        centers = np.array([node.beliefs.means.center for node in nodes])
        e = np.empty((len(nodes), len(W), n, n + 1))
        e[..., :n], e[..., n] = drifts, -np.einsum("hij,kj->khi", W, centers)
        b = transposed(self._maps) @ e
        b[..., n] -= DEPTH * (costs[:, None, n:, :n] @ V)[:, :, 0]
        self._terms, self._ones = np.array([e, b]), np.ones((n, 1))

    def candidates(self, mean: Vector, nodes: Indices, extra: Matrix, below: float) -> Candidates:
        """Those that cost less than `below`, with `extra` added per node (row) and horizon."""
        n, ones = len(mean), self._ones
        terms = self._terms.take(nodes, axis=1).reshape(-1, n + 1)
        e, b = terms.dot(np.concatenate((mean, ones[0]))).reshape(2, -1, n)
        shifted = values = self._values.take(nodes, axis=0).reshape(-1, n)
        # z = b / (values + shift), with the least shift that keeps |z| <= 1: Newton on 1 / |z|.
        for _ in range(_NEWTON_STEPS):
            squares = np.square(b / shifted)
            size = np.maximum(squares.dot(ones), 1.0)
            shifted = shifted + (np.sqrt(size) - 1) * size / ((squares / shifted).dot(ones) + 1e-99)
        z = b / shifted
        z /= np.sqrt(np.maximum((z * z).dot(ones), 1.0))
        cost = (e * e + z * (values * z - b - b)).dot(ones).ravel()
        cost += (self._fixed.take(nodes, axis=0) + extra).ravel()
        order = cost.argsort()
        return Candidates(nodes, order[: np.count_nonzero(cost < below)], cost, z, e)

    def trajectories(
        self, mean: Vector, found: Candidates, rows: Indices
    ) -> tuple[Indices, Indices, Stack]:
        """The rows' nodes, their places in `horizons`, and their (mean, input) at each step.

        Steps past a row's horizon mean nothing.
        """
        count, width = len(rows), len(self.horizons)
        place, horizon = np.divmod(rows, width)
        node = found.nodes[place]
        ends = self._maps[node, horizon] @ found.z.take(rows, axis=0)[:, :, None]
        pushes = np.zeros((count, width + 1, len(mean)))
        pushes[np.arange(count), horizon] = ends[:, :, 0] - found.e.take(rows, axis=0)
        pushes[:, width] = mean
        flat = pushes.reshape(count, -1).dot(self._paths)
        return node, horizon, flat.reshape(count, *self._shape)
