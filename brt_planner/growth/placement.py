"""Where the default method tries its next nodes, and under which parents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brt_planner.growth.approaches import Approach, Approaches
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.tree.node import Node, depths
from brt_planner.world.scenario import Scenario

_USUAL_EDGE = 1.6
"""In strides, like the three below."""
_HEAD_START = 1.15
_APART = 1.1
_SAME = 0.25


@dataclass(frozen=True, eq=False)
class Site:
    """A parent, and a route from it along which to put a node."""

    parent: int
    route: Matrix
    whole: bool = False
    """The node must lie at the route's end."""


class Placement:
    """Follows the roadmap from the node with the best time to the goal toward each target."""

    def __init__(self, scenario: Scenario, approaches: Approaches) -> None:
        self._approaches, self._stride, self._axes = (
            approaches,
            scenario.scales.stride,
            scenario.dynamics.axes,
        )
        self._tried: dict[int, list[Vector]] = {}
        self._rewired: set[tuple[int, int]] = set()

    def toward(
        self, nodes: Sequence[Node], targets: Matrix, most: int
    ) -> tuple[list[Site], Vector]:
        """Sites well apart, for the most targets first; and which targets have used up a try.

        A try is used up by a route that was tried before, or by a node right at the target.
        """
        routes = self._routes(nodes, targets)
        spent = np.array([route is None for route in routes], bool)
        fresh: list[tuple[int, Approach]] = []
        spots, arrives, blocked = [], [], []
        for i, route in enumerate(routes):
            if route is None:
                continue
            reached = int(np.searchsorted(self._marks(route), self._reach(nodes[route.source])))
            spot = route.points[min(reached, len(route.points) - 1)] / self._stride
            earlier = np.reshape(self._tried.get(route.source, []), (-1, self._axes))
            if (lengths(earlier - spot) < _SAME).any():
                spent[i] = True
                blocked.append(route.vertices[:reached])
            else:
                fresh.append((i, route))
                spots.append(spot)
                arrives.append(reached == len(route.points))
        if blocked:
            self._approaches.discourage(np.concatenate(blocked))
        places = np.reshape(spots, (-1, self._axes))
        close, sites = lengths(places[:, None] - places) < _APART, list[Site]()
        while close.any() and len(sites) < most:
            i, route = fresh[best := int(close.sum(axis=1).argmax())]
            sites.append(Site(route.source, route.points))
            self._tried.setdefault(route.source, []).append(spots[best])
            spent[i], served = arrives[best], close[best].copy()
            close[served], close[:, served] = False, False
        return sites, spent

    def shortcuts(self, nodes: Sequence[Node]) -> list[Site]:
        """Rewiring: twins of nodes, under parents that save them an edge or more.

        A twin takes over its original's queries and children, and pruning drops the original.
        """
        depth, positions, sites = np.array(depths(nodes)), self._positions(nodes), []
        for level in range(2, depth.max() + 1):
            parents, shallower = np.nonzero(depth <= level - 2)[0], positions[depth < level]
            children = [
                int(index)
                for index in np.nonzero(depth == level)[0]
                if lengths((shallower - positions[index]) / self._stride).min() > 1e-6
            ]
            routes = self._approaches.find(
                positions[parents], np.zeros(len(parents)), positions[children]
            )
            for child, route in zip(children, routes, strict=True):
                if route is None or route.cost > 1.5 * _USUAL_EDGE:
                    continue
                if (pair := (child, int(parents[route.source]))) not in self._rewired:
                    self._rewired.add(pair)
                    sites.append(Site(pair[1], np.vstack((route.points, positions[child])), True))
        return sites

    def sealed(self, nodes: Sequence[Node], targets: Matrix) -> Vector:
        """Whether the roadmap knows no way from each target to the tree."""
        return np.array([route is None for route in self._routes(nodes, targets)], bool)

    def _routes(self, nodes: Sequence[Node], targets: Matrix) -> list[Approach | None]:
        """An edge counts for less than its length, so a node beats its parent beyond itself."""
        positions, head_starts = self._positions(nodes), np.zeros(len(nodes))
        for i, node in enumerate(nodes[1:], start=1):
            length = lengths((positions[i] - positions[node.parent]) / self._stride)
            head_starts[i] = head_starts[node.parent] + min(_HEAD_START, 0.85 * length)
        return self._approaches.find(positions, head_starts, targets)

    def _positions(self, nodes: Sequence[Node]) -> Matrix:
        return np.array([node.beliefs.means.center[: self._axes] for node in nodes])

    def _marks(self, route: Approach) -> Vector:
        return np.cumsum(
            lengths(np.diff(route.points, axis=0, prepend=route.points[:1]) / self._stride)
        )

    def _reach(self, node: Node) -> float:
        extent = lengths(node.beliefs.means.factor[: self._axes]) / self._stride
        return max(_USUAL_EDGE, float(extent.min()))
