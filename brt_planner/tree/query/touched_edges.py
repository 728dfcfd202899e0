"""Which of a tree's ways to the goal are left alone by obstacles that it was not grown for."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World


class TouchedEdges:
    """A screen on the middle of each edge. Only the ways that are asked for are looked at."""

    def __init__(self, scenario: Scenario, nodes: Sequence[Node]) -> None:
        self._scenario, self._nodes = scenario, nodes
        self._paths: dict[int, Matrix] = {}
        self._new = World.empty(scenario.dynamics.axes)
        self._clear = {0: True}

    def by(self, new: World) -> TouchedEdges:
        """The same edges, among other obstacles."""
        other = copy.copy(self)
        other._new, other._clear = new, {0: True}
        return other

    def clear(self, nodes: Indices) -> Vector:
        """Per node, whether no edge from there to the goal is touched."""
        unknown = set[int]()
        for node in nodes.tolist():
            while node not in self._clear and node not in unknown:
                unknown.add(node)
                node = self._nodes[node].parent
        if unknown:
            # A parent comes before its children.
            order, needed = sorted(unknown), self._scenario.start_clearance / 2
            paths = [self._path(node) for node in order]
            starts = np.concatenate([path[:-1] for path in paths])
            kept = self._new.kept(starts, np.concatenate([path[1:] for path in paths]), needed)
            firsts = np.cumsum([0] + [len(path) - 1 for path in paths[:-1]])
            for node, free in zip(order, np.logical_and.reduceat(kept, firsts), strict=True):
                self._clear[node] = bool(free) and self._clear[self._nodes[node].parent]
        return np.array([self._clear[node] for node in nodes.tolist()], bool)

    def _path(self, node: int) -> Matrix:
        if node not in self._paths:
            dynamics = self._scenario.dynamics
            self._paths[node] = self._nodes[node].edge.centers(dynamics)[:, : dynamics.axes]
        return self._paths[node]
