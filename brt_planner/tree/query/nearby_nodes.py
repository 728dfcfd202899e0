"""Cheap tests that narrow a tree of any size down to the few nodes worth trying."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import FEW_SHAPES, World

_FEW = 32
"""Up to so many nodes, testing all is quicker than picking the near ones."""
_ONE = np.ones(1)


class NearbyNodes:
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
        centers = np.array([means.center for means in sets])
        inverses = np.array([means.inverse_factor for means in sets])
        self._to_z = np.concatenate((inverses, -inverses @ centers[:, :, None]), axis=2)
        self._positions, self._all = centers[:, : self._axes].copy(), np.arange(len(nodes))
        self._extents = np.array([lengths(means.factor[: self._axes]) for means in sets])
        self._horizons, self._longest_step = np.array(horizons), _longest_step(scenario)
        self._unlimited = self._longest_step.min() > 1e20

    def holder(self, belief: Belief) -> tuple[int | None, float]:
        """The cheapest node that holds the belief, and the cost from there. The goal goes first."""
        near, to_z, n = self._all, self._to_z, len(belief.mean)
        if len(near) > _FEW:
            near = near[~(self._gaps(belief.mean) > 0).any(axis=1)]
            to_z = to_z[near]
        z = to_z.reshape(-1, n + 1).dot(np.concatenate((belief.mean, _ONE))).reshape(-1, n)
        found = []
        for i, size in enumerate(np.einsum("ki,ki->k", z, z).tolist()):
            if size <= 1:
                entry, node = np.concatenate((z[i], _ONE)), int(near[i])
                found.append((entry.dot(self._costs[node]).dot(entry) if node else 0.0, node))
        for cost, node in sorted(found):
            if self._nodes[node].beliefs.width(belief.covariance) <= 1 + 1e-12:
                return node, cost
        return None, np.inf

    def around(self, mean: Vector) -> tuple[Indices, Matrix | float, World]:
        """The nodes to try; infinity for each horizon too short for one; the world nearby."""
        position, world = mean[: self._axes], self._scenario.world
        if self._unlimited and len(self._all) <= self._neighbours and not world:
            return self._all, 0.0, world
        gaps, stride = self._gaps(mean), self._scenario.scales.stride
        steps = np.maximum.reduce((gaps / self._longest_step).T)
        nodes = self._all[steps <= self._horizons[-1]]
        if len(nodes) > self._neighbours:
            nodes = nodes[lengths(gaps[nodes] / stride).argsort(kind="stable")]
            nodes = nodes[: 3 * self._neighbours]
        if world and len(nodes):
            targets = self._positions[nodes]
            if len(world.shapes) > FEW_SHAPES:
                ends = np.vstack((targets, position))
                world = world.near(ends.min(axis=0) - stride / 2, ends.max(axis=0) + stride / 2)
            in_sight = nodes[~world.hides(position, targets)]
            # With none in sight, the nearest may still be reached around a corner.
            nodes = in_sight if len(in_sight) else nodes[lengths(gaps[nodes]).argsort()[:3]]
        nodes = nodes[: self._neighbours]
        return nodes, np.where(steps[nodes, None] <= self._horizons, 0.0, np.inf), world

    def _gaps(self, mean: Vector) -> Matrix:
        """Per node and axis, the distance to the box around its positions."""
        return np.maximum(np.abs(self._positions - mean[: self._axes]) - self._extents, 0.0)


def _longest_step(scenario: Scenario) -> Vector:
    """Per axis, the most that the position can change in one step, as far as box limits show."""
    dynamics, axes = scenario.dynamics, scenario.dynamics.axes
    bounds = scenario.state_limits.largest, scenario.input_limits.largest
    change = np.hstack((dynamics.A - np.eye(dynamics.state_dim), dynamics.B))[:axes]
    return np.abs(change) @ np.concatenate(bounds) + 1e-12
