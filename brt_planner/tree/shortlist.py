"""Cheap tests that narrow a tree of any size down to the few nodes worth trying."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.obstacles import Obstacles
from brt_planner.model.scenario import Scenario
from brt_planner.tree.node import Node


class Shortlist:
    """Which nodes hold a belief, and which are near it, in sight and within its reach."""

    def __init__(
        self,
        scenario: Scenario,
        nodes: Sequence[Node],
        costs: Stack,
        horizons: Sequence[int],
        neighbours: int,
    ) -> None:
        self._scenario, self._nodes, self._costs = scenario, tuple(nodes), costs
        self._neighbours, self._axes = neighbours, scenario.dynamics.axes
        sets = [node.beliefs.means for node in nodes]
        self._centers = np.array([means.center for means in sets])
        self._inverses = np.array([means.inverse_factor for means in sets])
        self._positions = self._centers[:, : self._axes].copy()
        self._extents = np.array([lengths(means.factor[: self._axes]) for means in sets])
        self._reach = np.outer(horizons, _longest_step(scenario))

    def holder(self, belief: Belief) -> tuple[int | None, float]:
        """The goal if it holds the belief, or else the cheapest node that does; and its cost."""
        apart = np.abs(self._positions - belief.mean[: self._axes]) > self._extents
        near = np.nonzero(~apart.any(axis=1))[0]
        z = np.ones((len(near), len(belief.mean) + 1))
        z[:, :-1] = (self._inverses[near] @ (belief.mean - self._centers[near])[:, :, None])[
            :, :, 0
        ]
        inside = np.einsum("ki,ki->k", z, z) <= 2.0
        if inside.any():
            near, z = near[inside], z[inside]
            costs = np.einsum("ki,kij,kj->k", z, self._costs[near], z)
            for cost, node in sorted(zip(costs.tolist(), near.tolist(), strict=True)):
                if self._nodes[node].beliefs.width(belief.covariance) <= 1 + 1e-12:
                    return node, cost
        return None, np.inf

    def around(self, mean: Vector) -> tuple[Indices, Matrix, Obstacles]:
        """The nodes to try, the horizons long enough for each, and the obstacles on the way."""
        position, obstacles = mean[: self._axes], self._scenario.obstacles
        gaps = np.maximum(np.abs(self._positions - position) - self._extents, 0.0)
        nodes = np.nonzero((gaps <= self._reach[-1]).all(axis=1))[0]
        if len(nodes) > self._neighbours:
            nodes = nodes[
                lengths(gaps[nodes] / self._scenario.scales.stride).argsort(kind="stable")
            ]
            nodes = nodes[: 3 * self._neighbours]
        if len(obstacles) and len(nodes):
            targets = self._positions[nodes]
            ends, margin = np.vstack((targets, position)), 0.5 * self._scenario.scales.stride
            near = obstacles.box_clearances(ends.min(axis=0) - margin, ends.max(axis=0) + margin)
            obstacles = obstacles.subset(np.nonzero(near <= 0)[0])
            hidden = obstacles.hides(position, targets)
            # With none in sight, the nearest may still be reached around a corner.
            nodes = (
                nodes[~hidden] if not hidden.all() else nodes[lengths(gaps[nodes]).argsort()[:3]]
            )
        nodes = nodes[: self._neighbours]
        return nodes, (gaps[nodes, None] <= self._reach).all(axis=2), obstacles

    def strain(self, paths: Stack, steps: Indices) -> Vector:
        """How badly each path of (mean, input) overshoots the limits and cuts into obstacles."""
        scenario, n = self._scenario, self._scenario.dynamics.state_dim
        flown, strain = np.arange(paths.shape[1]) <= steps[:, None], np.zeros(len(paths))
        for limits, values, scale in (
            (scenario.state_limits, paths[:, :, :n], scenario.scales.state / 4),
            (scenario.input_limits, paths[:, :, n:], scenario.scales.input),
        ):
            excess = (values @ limits.normals.T - limits.offsets) / lengths(limits.normals * scale)
            strain += ((excess.max(axis=2, initial=-1.0) + 0.25) * flown).max(axis=1).clip(0.0)
        return strain


def _longest_step(scenario: Scenario) -> Vector:
    """Per axis, the most that the position can change in one step, as far as box limits show."""
    dynamics, axes = scenario.dynamics, scenario.dynamics.axes
    bounds = []
    for limits in scenario.state_limits, scenario.input_limits:
        sides = np.full((2, limits.normals.shape[1]), 1e30)
        for normal, offset in zip(limits.normals, limits.offsets, strict=True):
            if len(entries := np.nonzero(normal)[0]) == 1:
                where = int(normal[entries[0]] > 0), entries[0]
                sides[where] = min(sides[where], abs(offset / normal[entries[0]]))
        bounds.append(sides.max(axis=0))
    change = np.hstack((dynamics.A - np.eye(dynamics.state_dim), dynamics.B))[:axes]
    return np.abs(change) @ np.concatenate(bounds)
