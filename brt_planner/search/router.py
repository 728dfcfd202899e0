"""A short, clear polyline between any two positions."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.search.graph_search import Access, Request, Route, WayFinder
from brt_planner.search.roadmap_builder import distinct, nearest_links
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.space import Space, directions
from brt_planner.world.world import World

_SKIPS = (2, 4)
"""A round of shortening tries to go straight past so many points, less one."""
_CORNER = 0.03
"""What a corner costs, in strides."""
_COASTS = np.array([[0.7], [0.5], [0.3], [0.15], [0.0]])
"""The shares of its drift after which a fast vehicle's route may begin; the last is its start."""
_ONWARD = 0.9
"""The cosine within which that route's first leg must follow its velocity."""
_BOXES = np.array([0.5, 1.2])
"""In strides: how far round an end it is looked whether new obstacles shut it in."""
_PATCHES = 5
"""How often the roadmap is mended for new obstacles before a route is given up."""
_PATCH_POINTS = 60
"""New points per axis, round the places where new obstacles cut the best route."""


class Router(WayFinder):
    """Shortens the ways that it finds, and mends the roadmap where new obstacles cut them."""

    def route(self, request: Request, space: Space, new: World) -> Route | None:
        """`space` is the scenario's, with the `new` obstacles in it."""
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
        if new and found is not None:
            found = self._around(access, new, *found)
        elif new and not self._shut(request, space, new, None):
            found = self._patched(request, space, new, np.array([request.start, request.goal]), 1)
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

    def _around(
        self, access: Access, new: World, route: Route, cost: float
    ) -> tuple[Route, float] | None:
        """A way that the new obstacles leave. Only links near those that they cut are looked at."""
        roadmap, costs, cuts = self._roadmap, self._roadmap.costs, np.zeros((0, len(self._stride)))
        request, space, unseen = access.request, access.space, np.ones(len(roadmap.points), bool)
        found: tuple[Route, float] | None = route, cost
        for attempt in range(_PATCHES):
            if found is None or not len(places := self._cuts(found[0], new)):
                break
            if attempt == 2 and self._shut(request, space, new, places):
                return None
            cuts, costs = np.vstack((cuts, places)), costs.copy()
            near = np.zeros_like(unseen)
            near[roadmap.nearest(places, 16 * 4**attempt) if attempt < _PATCHES - 1 else ...] = True
            links = np.nonzero((near & unseen)[roadmap.tails] | (near & unseen)[roadmap.heads])[0]
            unseen &= ~near
            ends = roadmap.points[roadmap.tails[links]], roadmap.points[roadmap.heads[links]]
            room = new.room(*ends, self._limit)
            dearer = np.maximum(costs[links], roadmap.cost(*ends, room))
            costs[links] = np.where(room > self._needed, dearer, np.inf)
            found = self._search(access, costs)
        if not len(cuts) or (found is not None and found[1] < 1.3 * cost + 1):
            return found
        if found is None and self._shut(request, space, new, cuts):
            return None
        patched = self._patched(request, space, new, cuts, 1 if found else 3)
        return patched if patched and (found is None or patched[1] < found[1]) else found

    def _shut(self, request: Request, space: Space, new: World, cuts: Matrix | None) -> bool:
        """Whether an end is boxed in where the routes were cut, so that looking on is no use."""
        for end in request.goal, request.start:
            nearest = 0.0 if cuts is None else lengths(cuts - end).min()
            if (
                nearest < _BOXES[-1] * self._stride.max()
                and self.boxed_in(end, space, new) > nearest
            ):
                return True
        return False

    def _cuts(self, route: Route, new: World) -> Matrix:
        """The middles of the route's links that the new obstacles come too close to."""
        starts, ends = route.points[1:-2], route.points[2:-1]
        cut = new.room(starts, ends, self._limit) <= self._needed
        return (starts[cut] + ends[cut]) / 2

    def _patched(
        self, request: Request, space: Space, new: World, places: Matrix, tries: int
    ) -> tuple[Route, float] | None:
        """Searches again with more points round the given places, where a gap may be left."""
        data, rng, axes = self._roadmap.data, np.random.default_rng(0), len(self._stride)
        points, links, room = data.points, data.links, data.room.astype(float)
        reach = lengths(points[links[:, 0]] - points[links[:, 1]]).max(initial=0.0) + self._limit
        near = np.nonzero((new.room(points, points, reach) < reach)[links].all(axis=1))[0]
        starts, ends = points[links[near].T]
        room[near] = np.minimum(room[near], new.room(starts, ends, self._limit))
        for attempt in range(tries):
            count = _PATCH_POINTS * axes * 2**attempt
            spread = 0.5 * self._stride.max() * 1.6**attempt * rng.random((count, 1))
            added = rng.choice(places, count) + spread * rng.normal(size=(count, axes))
            added = space.centred(added, self._limit * np.geomspace(1, 0.1, 6), self._limit, rng)
            added = added[space.point_room(added, self._limit) > self._needed]
            points = np.vstack((points, added))
            offset = np.array([len(points) - len(added), 0])
            more = distinct(nearest_links(added, points, self._stride) + offset)
            links = np.vstack((links, more))
            room = np.append(room, space.room(points[more[:, 0]], points[more[:, 1]], self._limit))
            roadmap = self._over(RoadmapData(points, links, room))
            if found := self._search(Access(request, space, roadmap), roadmap.costs):
                return found
        return None

    def _shortened(self, route: Route, space: Space, drift: Vector | None) -> Route:
        """Goes straight past points wherever that is clear, cheaper, and with any `drift`."""
        points, room = route.points, route.room
        for _ in range(2):
            if (count := len(points)) < 3:
                break
            pairs = [(i, i + s) for i in range(count) for s in (1, *_SKIPS) if i + s < count]
            starts, ends = points[np.array(pairs).T]
            found = space.room(starts, ends, self._limit)
            costs = self._roadmap.cost(starts, ends, found).tolist()
            best: list[tuple[float, list[int]]] = [(np.inf if i else 0, []) for i in range(count)]
            clear = (found > self._needed).tolist()
            if drift is not None:
                legs = ends[: len(_SKIPS) + 1] - points[0]
                for k, cosine in enumerate(legs @ drift / (lengths(legs) * lengths(drift) + 1e-12)):
                    clear[k] &= pairs[k][0] > 0 or cosine > _ONWARD
            for k, (i, j) in enumerate(pairs):
                total = best[i][0] + costs[k] + _CORNER
                if total < best[j][0] and (clear[k] or j == i + 1):
                    best[j] = total, [*best[i][1], k]
            chosen = best[-1][1]
            points, room = np.vstack((points[:1], ends[chosen])), found[chosen]
            if len(points) > count - 2:
                break
        return self._levelled(Route(points, room), space)

    def _levelled(self, route: Route, space: Space) -> Route:
        """The route with one steady climb, if that has as much room."""
        points = route.points.copy()
        if len(points) < 3 or points.shape[1] != 3:
            return route
        marks = np.append(0.0, lengths(np.diff(points[:, :2], axis=0)).cumsum())
        points[1:-1, 2] = np.interp(marks[1:-1], marks[[0, -1]], points[[0, -1], 2])
        if np.abs(points - route.points).max() < self._needed:
            return route
        room = space.room(points[:-1], points[1:], self._limit)
        return Route(points, room) if (room >= 0.9 * route.room).all() else route
