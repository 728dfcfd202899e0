"""The ways along the roadmap from a tree's nodes to the places that it does not serve yet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.search.roadmap import Roadmap
from brt_planner.search.roadmap_builder import COMFORT, LINKS
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space


@dataclass(frozen=True, eq=False)
class Approach:
    """A way from one of the sources to a position."""

    source: int
    points: Matrix
    vertices: Indices
    cost: float


class Approaches:
    """Costs are the roadmap's, and rise along ways that no edge could follow."""

    def __init__(self, scenario: Scenario, data: RoadmapData, needed: float) -> None:
        """`needed` is the least clearance at which the vehicle could pass."""
        self._space, self._stride, self._needed = Space(scenario), scenario.scales.stride, needed
        self._comfort = COMFORT * scenario.scales.margin_length
        self._roadmap = Roadmap(data, self._stride, needed, self._comfort)
        self._costs = self._roadmap.costs.copy()

    def find(self, sources: Matrix, head_starts: Vector, targets: Matrix) -> list[Approach | None]:
        """For each target, the way from the source whose head start plus distance is least."""
        roadmap = self._roadmap
        if not len(roadmap.points):
            return [None] * len(targets)
        near, costs = self._links(sources)
        costs = (costs + head_starts[:, None]).ravel()
        order = costs.argsort(kind="stable")[: np.isfinite(costs).sum()]
        seeds, first = np.unique(near.ravel()[order], return_index=True)
        source_of = dict(zip(seeds.tolist(), (order[first] // near.shape[1]).tolist(), strict=True))
        distances, before = roadmap.spread(seeds, costs[order[first]], costs=self._costs)
        near, costs = self._links(targets)
        found: list[Approach | None] = []
        for vertices, totals in zip(near, distances[near] + costs, strict=True):
            if not np.isfinite(totals.min()):
                found.append(None)
                continue
            way = roadmap.way_back(int(vertices[totals.argmin()]), before)[::-1]
            points = np.vstack((sources[source_of[way[0]]], roadmap.points[way]))
            found.append(Approach(source_of[way[0]], points, np.array(way), float(totals.min())))
        return found

    def open(self, points: Matrix) -> Vector:
        """Whether each point has clearly more clearance than is needed."""
        room = self._space.point_room(points, self._needed + self._comfort)
        return room > self._needed + 0.2 * self._comfort

    def discourage(self, vertices: Indices) -> None:
        """Makes a way that no edge could follow longer, so that another is tried."""
        roadmap = self._roadmap
        self._costs[np.isin(roadmap.tails, vertices) | np.isin(roadmap.heads, vertices)] *= 3

    def _links(self, points: Matrix) -> tuple[Indices, Matrix]:
        """Each point's nearest vertices, and how far they are if they are in sight."""
        near = self._roadmap.nearest(points, LINKS)
        starts, ends = np.repeat(points, near.shape[1], axis=0), self._roadmap.points[near.ravel()]
        in_sight = self._space.room(starts, ends, self._needed) > 0
        costs = np.where(in_sight, lengths((ends - starts) / self._stride), np.inf)
        return near, costs.reshape(near.shape)
