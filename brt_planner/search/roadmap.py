"""Shortest ways over a roadmap. They only steer: nothing is certified by them."""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.world.roadmap_data import RoadmapData

_SQUEEZE = 3.0
"""How much longer a link counts that has no clearance to spare."""


class Roadmap:
    """Costs are lengths in strides, which count extra where the clearance is barely enough."""

    def __init__(
        self, data: RoadmapData, stride: Vector, needed: float, comfort: float, boxy: float = 0.0
    ) -> None:
        """Links need the clearance `needed`, and count extra until they have `comfort` more.

        The share `boxy` of a length is that of its longest axis alone.
        """
        self._boxy = boxy
        self.data, self.points = data, data.points
        self._stride, self.needed, self._comfort = stride, needed, comfort
        self.limit = needed + comfort
        """The clearance past which more makes no difference."""
        self._index = cKDTree(self.points / stride)
        links, count = data.links[data.room > needed], len(self.points)
        starts, ends = self.points[links.T]
        costs = self.cost(starts, ends, data.room[data.room > needed])
        tails, heads = np.concatenate((links, links[:, ::-1])).T
        order = tails.argsort(kind="stable")
        self.tails, self.heads = tails[order], heads[order].astype(np.int32)
        self.costs: Vector = np.tile(costs, 2)[order]
        """Of each link in each direction, from `tails` to `heads`."""
        self._first = np.searchsorted(self.tails, np.arange(count + 1)).astype(np.int32)
        graph = sparse.csr_matrix((self.costs, self.heads, self._first), (count, count))
        self._graph = sparse.csr_matrix((count + 1, count + 1))
        self.parts: Indices = connected_components(graph)[1] if count else np.zeros(0, int)
        """Points with the same number are joined."""

    def cost(self, starts: Matrix, ends: Matrix, room: Vector) -> Vector:
        """Of segments with the given clearances."""
        squeeze = np.maximum(1 - (room - self.needed) / self._comfort, 0.0)
        return self._length((ends - starts) / self._stride) * (1 + _SQUEEZE * squeeze**2) + 1e-9

    def _length(self, strides: Matrix) -> Vector:
        if not self._boxy:
            return lengths(strides)
        longest = np.maximum.reduce(np.abs(strides.T, order="C"))
        return (1 - self._boxy) * lengths(strides) + self._boxy * longest

    def nearest(self, points: Matrix, count: int) -> Indices:
        """Per row, the nearest of the roadmap's points."""
        count = min(count, len(self.points))
        if not count:
            return np.zeros((len(points), 0), int)
        return self._index.query(points / self._stride, count)[1].reshape(len(points), count)

    def spread(
        self,
        seeds: Indices,
        head_starts: Vector,
        limit: float = np.inf,
        costs: Vector | None = None,
    ) -> tuple[Vector, Indices]:
        """Per point, the least cost from any seed, and the point before it on that way.

        Seeds must differ. Costs above `limit` are infinite. `costs` stands in for the links' own.
        """
        count = len(self.points)
        # The graph's last point leads to the seeds. Its arrays are set, since scipy would take as
        # long to check new ones as to search them.
        graph = copy.copy(self._graph)
        graph.data = np.concatenate((self.costs if costs is None else costs, head_starts + 1e-9))
        graph.indices = np.concatenate((self.heads, seeds.astype(np.int32)))
        graph.indptr = np.append(self._first, np.int32(len(graph.data)))
        return dijkstra(graph, indices=count, return_predecessors=True, limit=limit)

    def spread_toward(
        self, seeds: Indices, head_starts: Vector, place: Vector, detour: float, costs: Vector
    ) -> tuple[Vector, Indices]:
        """`spread` as A* does it: only to points on ways to the place with at most that detour."""
        left = self._length(self._index.data - place / self._stride)
        reduced = left.take(self.heads)
        reduced -= left.take(self.tails)
        reduced += costs
        totals = head_starts + left[seeds]
        found, before = self.spread(
            seeds, totals - totals.min(), detour, np.abs(reduced, out=reduced)
        )
        found[:-1] += totals.min() - left
        return found, before

    def way_back(self, point: int, before: Indices) -> list[int]:
        """The points from this one to its seed."""
        way, count = [point], len(self.points)
        while (point := before.item(point)) != count:
            way.append(point)
        return way
