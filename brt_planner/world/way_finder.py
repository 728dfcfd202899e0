"""The cheapest way over a roadmap between two positions that are not on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.world.roadmap import Roadmap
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
        roadmap, ends = self._roadmap, np.array([start])
        room = space.room(ends, ends, self._limit)
        near, costs = self._attachments(ends, room, space, roadmap, _ATTACHMENTS[-1])
        points = roadmap.points[np.isin(roadmap.parts, roadmap.parts[near[np.isfinite(costs)]])]
        points = points[lengths(points - target) > beyond]
        points = points[lengths(points - target).argsort()[:50]]
        points = points[space.point_room(points, self._limit) >= 0.99 * self._limit]
        return points[0] if len(points) else None

    def joins(self, start: Vector, goal: Vector) -> bool:
        """Whether there is a way among the scenario's own obstacles."""
        request = Request(start, goal, np.zeros_like(start))
        return self._search(request, self._space, self._roadmap, self._roadmap.costs) is not None

    def _over(self, data: RoadmapData) -> Roadmap:
        return Roadmap(data, self._stride, self._needed, self._comfort, _BOXY)

    def _attachments(
        self, ends: Matrix, at_ends: Vector, space: Space, roadmap: Roadmap, count: int
    ) -> tuple[Indices, Matrix]:
        """Per end, given its clearance: the nearest points, and the cost of the way to each."""
        near = roadmap.nearest(ends, count)
        starts, heads = ends.repeat(near.shape[1], axis=0), roadmap.points[near.ravel()]
        room = space.room(starts, heads, self._limit)
        least = self._least(at_ends).repeat(near.shape[1])
        costs = np.where(room > least, roadmap.cost(starts, heads, room), np.inf)
        return near, costs.reshape(near.shape)

    def _least(self, room: Vector) -> Vector:
        """The clearance asked of a segment from an end that has so much."""
        return 0.9 * np.minimum(np.maximum(room, 1e-9), self._needed)

    def _search(
        self, request: Request, space: Space, roadmap: Roadmap, costs: Vector
    ) -> tuple[Route, float] | None:
        """The cheapest way and its cost, trusting the links."""
        ends = np.array([request.start, request.goal])
        room = space.room(ends[:1], ends[1:], self._limit)[0]
        at_ends = space.room(ends, ends, self._limit)
        direct = np.inf
        if room > self._least(min(at_ends)):
            direct = float(roadmap.cost(ends[0], ends[1], room))
            if room >= 0.95 * min(*at_ends, self._limit):
                return Route(ends, np.array([room])), direct
        for count in _ATTACHMENTS:
            near, first = self._attachments(ends, at_ends, space, roadmap, count)
            (entries, exits), usable = near, np.isfinite(first)
            if not set(roadmap.parts[entries[usable[0]]]) & set(roadmap.parts[exits[usable[1]]]):
                continue
            ways = roadmap.points[entries] - request.start
            against = lengths(request.drift) - ways @ request.drift / (lengths(ways) + 1e-9)
            first[0] += against / self._stride.max()
            seeds = exits[usable[1]], first[1, usable[1]]
            for distances, before in self._spreads(ends, roadmap, costs, seeds):
                totals = distances[entries] + first[0]
                if totals.min() < direct:
                    way = roadmap.points[roadmap.way_back(int(entries[totals.argmin()]), before)]
                    points = np.vstack((request.start, way, request.goal))
                    return Route(points, np.zeros(0)), float(totals.min())
            if usable.all() or costs is not roadmap.costs:
                break
        return (Route(ends, np.array([room])), direct) if direct < np.inf else None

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
