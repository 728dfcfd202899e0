"""A short, clear polyline between any two positions."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import Indices, Matrix, Vector, arc_lengths, lengths
from brt_planner.search.flood_fill import is_shut_in
from brt_planner.search.graph_search import Access, Request, Route, WayFinder
from brt_planner.search.shortening import shortened
from brt_planner.search.subdivision import Subdivision
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.space import Space, directions
from brt_planner.world.world import World

_CORNER = 0.03
"""What a corner costs, in strides."""
_COASTS = np.array([[0.7], [0.5], [0.3], [0.15], [0.0]])
"""The shares of its drift after which a fast vehicle's route may begin; the last is its start."""
_ONWARD = 0.9
"""The cosine within which that route's first leg must follow its velocity."""
_BOXES = np.array([0.5, 1.2])
"""In strides: how far round an end it is looked whether new obstacles shut it in."""
_NEAR_CUTS = (16, 64, 256, 1024)
"""How many of the roadmap's points round each cut have their links checked, round by round."""
_MOST_BOXES = 400_000
"""The bound on the work of one search."""


class Router(WayFinder):
    """Searches the tree's roadmap, and where that has no way, the world as it is now."""

    def route(self, request: Request, space: Space, new: World) -> Route | None:
        """`space` is the scenario's, with the `new` obstacles in it.

        None means that no way is wide enough. Raises `PlanningError` if the search gives up.
        """
        if (ahead := self._coasted(request, space)) is not None:
            onward = Request(ahead, request.goal, request.drift - (ahead - request.start))
            if found := self._way(onward, space, new):
                points = np.vstack((request.start, found.points))
                return self._shortened(Route(points, np.zeros(0)), space, request.drift)
        found = self._way(request, space, new)
        return found and self._shortened(found, space, None)

    def _way(self, request: Request, space: Space, new: World) -> Route | None:
        access = Access(request, space, self._roadmap)
        found = self._search(access, self._roadmap.costs)
        cuts = self._cuts(found[0], new) if found and new else access.ends[:0]
        if found and len(cuts):
            (route, cost), found = found, self._around(access, new, found[0])
            if found and found[1] > 1.3 * cost + 1:
                found = min(found, self._shortcut(access, route, cuts) or found, key=itemgetter(1))
        found = found or self._anywhere(access, new, cuts)
        return found and found[0]

    def _coasted(self, request: Request, space: Space) -> Vector | None:
        """For a fast vehicle, a clear place ahead that it will pass whichever way it then goes."""
        if lengths(request.drift) < self._limit:
            return None
        ends = np.vstack((request.start + _COASTS * request.drift, request.goal))
        room = space.room(np.tile(request.start, (len(ends), 1)), ends, self._limit)
        clear = room[:-2] >= 0.8 * room[-2]
        if room[-1] >= 0.95 * room[-2] or not clear.any():
            return None
        return ends[clear.argmax()]

    def boxed_in(self, point: Vector, space: Space, new: World) -> float:
        """The size of a box, partly of new obstacles, that shows no way out from a point; or 0."""
        rays = directions(len(point), dense=True)
        for size in _BOXES * self._stride.max():
            starts, ends = np.tile(point, (len(rays), 1)), point + size * rays
            left = new.room(starts, ends, self._needed) > 0
            # A few rays first, since one that gets out settles it.
            parts = np.split(left.nonzero()[0], [8])
            if not left.all() and all(
                (space.room(starts[part], ends[part], self._needed) <= 0).all() for part in parts
            ):
                return float(size)
        return 0.0

    def _around(self, access: Access, new: World, route: Route) -> tuple[Route, float] | None:
        """A way over the links that new obstacles leave. Only those near a cut are looked at."""
        roadmap, costs = self._roadmap, self._roadmap.costs.copy()
        unchecked = np.ones(len(roadmap.points), bool)
        for count in _NEAR_CUTS:
            near = np.zeros_like(unchecked)
            near[roadmap.nearest(self._cuts(route, new), count)] = True
            near &= unchecked
            unchecked &= ~near
            links = np.nonzero(near[roadmap.tails] | near[roadmap.heads])[0]
            ends = roadmap.points[roadmap.tails[links]], roadmap.points[roadmap.heads[links]]
            room = new.room(*ends, self._limit)
            dearer = np.maximum(costs[links], roadmap.cost(*ends, room))
            costs[links] = np.where(room > self._needed, dearer, np.inf)
            found = self._search(access, costs)
            if found is None or not len(self._cuts(route := found[0], new)):
                return found
        return None

    def _cuts(self, route: Route, new: World) -> Matrix:
        """The middles of the route's links that the new obstacles come too close to."""
        starts, ends = route.points[1:-2], route.points[2:-1]
        cut = new.room(starts, ends, self._limit) <= self._needed
        return (starts[cut] + ends[cut]) / 2

    def _shortcut(self, access: Access, route: Route, cuts: Matrix) -> tuple[Route, float] | None:
        """The way that was cut, if a short look finds a gap beside what cuts it."""
        points = route.points[1:-1]
        links = np.arange(len(points) - 1)[:, None] + np.arange(2)
        known = RoadmapData(points, links, access.space.room(points[:-1], points[1:], self._limit))
        boxes = Subdivision(access.ends, known, access.space, self._needed, self._limit)
        laid = boxes.roadmap(cuts, _MOST_BOXES // 100)
        return None if laid is None else self._across(laid)

    def _anywhere(self, access: Access, new: World, cuts: Matrix) -> tuple[Route, float] | None:
        """Any way that is wide enough. Raises `PlanningError` if it can tell neither way."""
        for end, other in access.ends[::-1], access.ends:
            reach = self.boxed_in(end, access.space, new)
            if reach and is_shut_in(end, other, access.space, access.least, reach):
                return None
        data = self._roadmap.data
        points, links, room = data.points, data.links, data.room.astype(float)
        reach = lengths(points[links[:, 0]] - points[links[:, 1]]).max(initial=0.0) + self._limit
        near = np.nonzero((new.room(points, points, reach) < reach)[links].all(axis=1))[0]
        starts, ends = points[links[near].T]
        room[near] = np.minimum(room[near], new.room(starts, ends, self._limit))
        known = RoadmapData(points, links, room)
        boxes = Subdivision(access.ends, known, access.space, self._needed, self._limit)
        laid = boxes.roadmap(np.vstack((access.ends, cuts)), _MOST_BOXES)
        if boxes.gave_up:
            start, goal = access.ends.round(2).tolist()
            raise PlanningError(
                ErrorCode.NO_PLAN,
                f"the search for a way from position {start} to {goal} gave up at its bound on "
                "work. There may be one: try a waypoint on it",
            )
        return None if laid is None else self._across(laid)

    def _across(self, laid: RoadmapData) -> tuple[Route, float]:
        """The cheapest way from point 0 to point 1, whose own links may be short of room."""
        roadmap = self._over(replace(laid, room=np.maximum(laid.room, 1.001 * self._needed)))
        costs, before = roadmap.spread(np.array([1]), np.zeros(1))
        return Route(roadmap.points[roadmap.way_back(0, before)], np.zeros(0)), float(costs[0])

    def _shortened(self, route: Route, space: Space, drift: Vector | None) -> Route:
        """Goes straight past points wherever that is clear, cheaper, and with any `drift`."""
        points, rooms = route.points, dict[tuple[int, int], float]()
        if len(points) == len(route.room) + 1:
            return route

        def costs(tails: Indices, heads: Indices) -> Vector:
            starts, ends = points[tails], points[heads]
            room = space.room(starts, ends, self._limit)
            rooms.update(zip(zip(tails.tolist(), heads.tolist(), strict=True), room, strict=True))
            clear = room > self._needed
            if drift is not None:
                legs = ends - starts
                clear &= (tails > 0) | (legs @ drift > _ONWARD * lengths(legs) * lengths(drift))
            prices = self._roadmap.cost(starts, ends, room) + _CORNER
            return np.where(clear | (heads == tails + 1), prices, np.inf)

        kept = shortened(len(points), costs)
        room = np.array([rooms[pair] for pair in pairwise(kept)])
        return self._levelled(Route(points[kept], room), space)

    def _levelled(self, route: Route, space: Space) -> Route:
        """The route with one steady climb, if that has as much room."""
        points = route.points.copy()
        if len(points) < 3 or points.shape[1] != 3:
            return route
        marks = arc_lengths(points[:, :2])
        points[1:-1, 2] = np.interp(marks[1:-1], marks[[0, -1]], points[[0, -1], 2])
        if np.abs(points - route.points).max() < self._needed:
            return route
        room = space.room(points[:-1], points[1:], self._limit)
        return Route(points, room) if (room >= 0.9 * route.room).all() else route
