"""The cheapest way over a roadmap between two positions that are not on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.search.roadmap import Roadmap
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_ATTACHMENTS = (8, 48)
"""How many of the roadmap's points an end is tried against, at first and then."""
_LARGE = 1000
"""On a roadmap of more points, a search first looks only a little past the straight line."""
_DETOUR = 0.25
"""How far past, as a share of that line, beside one stride."""
_BOXY = 0.6
"""Limits are per axis, so a flight's time mostly follows its longest axis: a diagonal is cheap."""
_KEPT_GOALS = 4


@dataclass(frozen=True, eq=False)
class Route:
    """Positions from start to goal, and the least clearance between each and the next."""

    points: Matrix
    room: Vector


@dataclass(frozen=True, eq=False)
class Request:
    """Where a route is to go."""

    start: Vector
    goal: Vector
    drift: Vector
    """Where braking would carry the vehicle, from the start. Turning against it costs time."""


class Access:
    """How a request's ends join each other and a roadmap. Searches with other costs share it."""

    def __init__(self, request: Request, space: Space, roadmap: Roadmap) -> None:
        self.request, self.space, self.roadmap = request, space, roadmap
        self.ends = ends = np.array([request.start, request.goal])
        self._at_ends = space.room(ends, ends, roadmap.limit)
        room = space.room(ends[:1], ends[1:], roadmap.limit)
        self.straight, self.straight_cost = Route(ends, room), np.inf
        self.least = float(self._least(min(self._at_ends)))
        """No part of any way has less clearance."""
        if room[0] > self.least:
            self.straight_cost = float(roadmap.cost(ends[0], ends[1], room[0]))
        self.is_open = self.straight_cost < np.inf and room[0] >= 0.95 * min(self._at_ends)
        """Whether the straight line has as much room as any way could."""
        self._attached: dict[int, tuple[Indices, Matrix]] = {}

    def attachments(self, count: int) -> tuple[Indices, Matrix]:
        """Per end: the nearest points, and the cost of the way to each."""
        if count not in self._attached:
            roadmap, near = self.roadmap, self.roadmap.nearest(self.ends, count)
            starts, heads = self.ends.repeat(near.shape[1], axis=0), roadmap.points[near.ravel()]
            room = self.space.room(starts, heads, roadmap.limit)
            least = self._least(self._at_ends).repeat(near.shape[1])
            costs = np.where(room > least, roadmap.cost(starts, heads, room), np.inf)
            self._attached[count] = near, costs.reshape(near.shape)
        return self._attached[count]

    def _least(self, room: Vector) -> Vector:
        """The clearance asked of a segment from an end that has so much."""
        return 0.9 * np.minimum(np.maximum(room, 1e-9), self.roadmap.needed)


class WayFinder:
    """Attaches both ends to the roadmap, and searches from the goal."""

    def __init__(
        self, scenario: Scenario, data: RoadmapData, needed: float, comfort: float
    ) -> None:
        """Routes keep the clearance `needed`, and `comfort` more where that costs little."""
        self._stride, self._needed, self._comfort = scenario.scales.stride, needed, comfort
        self._limit, self._space = needed + comfort, Space(scenario)
        self._roadmap = self._over(data)
        self._searches: dict[bytes, tuple[Vector, Indices]] = {}
        self._last_key = b""

    def nearest_joined(
        self, start: Vector, target: Vector, space: Space, beyond: float
    ) -> Vector | None:
        """Of the points that the start can reach, the nearest to the target past `beyond`."""
        roadmap = self._roadmap
        access = Access(Request(start, start, 0 * start), space, roadmap)
        near, costs = access.attachments(_ATTACHMENTS[-1])
        points = roadmap.points[np.isin(roadmap.parts, roadmap.parts[near[np.isfinite(costs)]])]
        points = points[lengths(points - target) > beyond]
        points = points[lengths(points - target).argsort()[:50]]
        points = points[space.point_room(points, self._limit) >= 0.99 * self._limit]
        return points[0] if len(points) else None

    def joins(self, start: Vector, goal: Vector) -> bool:
        """Whether there is a way among the scenario's own obstacles."""
        access = Access(Request(start, goal, 0 * start), self._space, self._roadmap)
        return self._search(access, self._roadmap.costs) is not None

    def _over(self, data: RoadmapData) -> Roadmap:
        return Roadmap(data, self._stride, self._needed, self._comfort, _BOXY)

    def _search(self, access: Access, costs: Vector) -> tuple[Route, float] | None:
        """The cheapest way and its cost, trusting the links."""
        request, roadmap, direct = access.request, access.roadmap, access.straight_cost
        for count in () if access.is_open else _ATTACHMENTS:
            near, first = access.attachments(count)
            (entries, exits), usable = near, np.isfinite(first)
            if not set(roadmap.parts[entries[usable[0]]]) & set(roadmap.parts[exits[usable[1]]]):
                continue
            ways = roadmap.points[entries] - request.start
            against = lengths(request.drift) - ways @ request.drift / (lengths(ways) + 1e-9)
            entering = first[0] + against / self._stride.max()
            seeds = exits[usable[1]], first[1, usable[1]]
            for distances, before in self._spreads(access.ends, roadmap, costs, seeds):
                totals = distances[entries] + entering
                if totals.min() < direct:
                    way = roadmap.points[roadmap.way_back(int(entries[totals.argmin()]), before)]
                    points = np.vstack((request.start, way, request.goal))
                    return Route(points, np.zeros(0)), float(totals.min())
            if usable.all() or costs is not roadmap.costs:
                break
        return (access.straight, direct) if direct < np.inf else None

    def _spreads(
        self, ends: Matrix, roadmap: Roadmap, costs: Vector, seeds: tuple[Indices, Vector]
    ) -> Iterator[tuple[Vector, Indices]]:
        """Searches from the goal, ever wider. Whole ones are kept, since goals come again."""
        key, own = seeds[0].tobytes() + seeds[1].tobytes(), costs is self._roadmap.costs
        if own and (kept := self._searches.pop(key, None)):
            self._searches[key] = kept
            yield kept
            return
        if own and len(roadmap.points) > _LARGE and key != self._last_key:
            self._last_key = key
            detour = _DETOUR * float(lengths((ends[1] - ends[0]) / self._stride)) + 1
            yield roadmap.spread_toward(*seeds, ends[0], detour, costs)
        found = roadmap.spread(*seeds, costs=costs)
        if own:
            self._searches = dict([*self._searches.items(), (key, found)][-_KEPT_GOALS:])
        yield found
