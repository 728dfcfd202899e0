"""A graph of free positions, which tells growth the way through doors and around walls.

It only steers where edges are attempted. Nothing is certified by it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.world.scenario import Scenario

_POINTS_PER_STRIDE = 2.5
_FEWEST, _MOST = 1500, 60_000
_PER_OBSTACLE = 60
_LINKS = 14
_CHUNK = 1000


@dataclass(frozen=True, eq=False)
class Route:
    """A way from one of the sources to a position."""

    source: int
    points: Matrix
    vertices: Indices
    cost: float


class Roadmap:
    """Lengths are in strides, and count extra where the clearance is barely enough."""

    def __init__(self, scenario: Scenario, needed: float, rng: np.random.Generator) -> None:
        """`needed` is the least clearance at which the vehicle could pass."""
        self._scenario, self._stride = scenario, scenario.scales.stride
        self._comfort = comfort = 0.25 * scenario.scales.elbow
        limits, axes = scenario.state_limits, scenario.dynamics.axes
        walls = limits.walls(axes)
        sizes = lengths(limits.normals[walls])
        self._normals = limits.normals[walls, :axes] / sizes[:, None]
        self._offsets, self._needed = limits.offsets[walls] / sizes, needed
        points = self._sample(rng)
        room = self._room(points, points)
        self._points, room = points[room > 0], room[room > 0]
        self._index = cKDTree(self._points / self._stride)
        near = self._nearest(self._points, _LINKS + 1)
        pairs = np.sort([np.repeat(np.arange(len(near)), near.shape[1]), near.ravel()], axis=0)
        keys = np.unique(pairs[0] * len(near) + pairs[1])
        first, second = np.divmod(keys, max(len(near), 1))
        room = self._room(self._points[first], self._points[second])
        kept = (room > 0) & (first != second)
        self._ends = np.array([first[kept], second[kept]])
        squeeze = 1 - np.minimum(room[kept] / comfort, 1.0)
        self._weights = self._length(*self._points[self._ends]) * (1 + 3 * squeeze**2) + 1e-9

    def routes(self, sources: Matrix, head_starts: Vector, targets: Matrix) -> list[Route | None]:
        """For each target, the way from the source whose head start plus distance is least."""
        count = len(self._points)
        if not count:
            return [None] * len(targets)
        near, weights = self._links(sources)
        source, link = np.nonzero(np.isfinite(weights))
        origin, own = count + len(sources), count + np.arange(len(sources))
        tails = np.concatenate((*self._ends, count + source, np.full(len(sources), origin)))
        heads = np.concatenate((*self._ends[::-1], near[source, link], own))
        costs = np.concatenate((self._weights, self._weights, weights[source, link], head_starts))
        graph = sparse.csr_matrix((costs + 1e-9, (tails, heads)), (origin + 1, origin + 1))
        distances, previous = dijkstra(graph, indices=origin, return_predecessors=True)
        near, weights = self._links(targets)
        found: list[Route | None] = []
        for vertices, totals in zip(near, distances[near] + weights, strict=True):
            if not np.isfinite(totals.min()):
                found.append(None)
                continue
            path = [vertices[totals.argmin()]]
            while path[-1] < count:
                path.append(previous[path[-1]])
            way, start = np.array(path[-2::-1]), int(path[-1] - count)
            points = np.vstack((sources[start], self._points[way]))
            found.append(Route(start, points, way, float(totals.min())))
        return found

    def open(self, points: Matrix) -> Vector:
        """Whether each point has clearly more clearance than is needed."""
        return self._room(points, points) > 0.2 * self._comfort

    def discourage(self, vertices: Indices) -> None:
        """Makes a way that no edge could follow longer, so that another is tried."""
        self._weights[np.isin(self._ends, vertices).any(axis=0)] *= 3

    def _length(self, starts: Matrix, ends: Matrix) -> Vector:
        return lengths((ends - starts) / self._stride)

    def _nearest(self, points: Matrix, count: int) -> Indices:
        count = min(count, len(self._points))
        if not count:
            return np.zeros((len(points), 0), int)
        return self._index.query(points / self._stride, count)[1].reshape(len(points), count)

    def _links(self, points: Matrix) -> tuple[Indices, Matrix]:
        """Each point's nearest vertices, and how far they are if they are in sight."""
        near = self._nearest(points, _LINKS)
        starts, ends = np.repeat(points, near.shape[1], axis=0), self._points[near.ravel()]
        in_sight = self._room(starts, ends) > -self._needed
        return near, np.where(in_sight, self._length(starts, ends), np.inf).reshape(near.shape)

    def _room(self, starts: Matrix, ends: Matrix) -> Vector:
        """A lower bound on each segment's clearance beyond what is needed, up to the comfort."""
        enough = self._needed + self._comfort
        reach = np.maximum(starts @ self._normals.T, ends @ self._normals.T)
        room = (self._offsets - reach).min(axis=1, initial=enough)
        low, high, obstacles = (
            np.minimum(starts, ends),
            np.maximum(starts, ends),
            self._scenario.obstacles,
        )
        order = np.argsort(starts[:, 0], kind="stable")
        for chunk in np.array_split(order, len(order) // _CHUNK + 1) if len(order) else ():
            around = obstacles.box_clearances(low[chunk].min(axis=0), high[chunk].max(axis=0))
            near = obstacles.subset(np.nonzero(around < enough)[0])
            row, index = np.nonzero(near.box_clearances(low[chunk], high[chunk]) < enough)
            both = np.array([starts[chunk[row]], ends[chunk[row]]])
            heights = near.heights(both, near.normals(both[0], both[1], index), index).min(axis=0)
            np.minimum.at(room, chunk[row], heights)
        return room - self._needed

    def _sample(self, rng: np.random.Generator) -> Matrix:
        """Uniform points, and more at the obstacles' corners, where doors and passages are."""
        obstacles, axes = self._scenario.obstacles, len(self._stride)
        low, high = self._region()
        wanted = np.prod(np.maximum((high - low) / self._stride * _POINTS_PER_STRIDE, 1.0))
        points = [rng.uniform(low, high, (int(np.clip(wanted, _FEWEST, _MOST)), axes))]
        around_goal = rng.normal(size=(_PER_OBSTACLE, axes)) * self._stride / 4
        points.append(self._scenario.goal.means.center[:axes] + around_goal)
        each = min(_PER_OBSTACLE, _MOST // max(len(obstacles), 1))
        index = np.repeat(np.nonzero(obstacles.box_clearances(low, high) <= 0)[0], each)
        cores = np.clip([obstacles.low[index], obstacles.high[index]], low, high)
        shares = rng.integers(2, size=cores[0].shape).astype(float)
        shares[np.arange(len(index)), rng.integers(axes, size=len(index))] = rng.random(len(index))
        away = rng.normal(size=shares.shape)
        distances = obstacles.radius[index] + self._needed + self._comfort * rng.random(len(index))
        corners = cores[0] + shares * (cores[1] - cores[0])
        points.append(self._centred(corners + away * (distances / lengths(away))[:, None], rng))
        return np.vstack(points)

    def _centred(self, points: Matrix, rng: np.random.Generator) -> Matrix:
        """The points after a random climb toward the middle of whatever gap they are in."""
        room = self._room(points, points)
        for step in self._comfort * np.geomspace(0.4, 0.03, 12):
            moved = points + step * rng.normal(size=points.shape)
            gained = self._room(moved, moved)
            points, room = (
                np.where((gained > room)[:, None], moved, points),
                np.maximum(gained, room),
            )
        return points

    def _region(self) -> tuple[Vector, Vector]:
        """The start region and the goal, with space to pass around the obstacles among them."""
        scenario, axes = self._scenario, len(self._stride)
        corners = np.array([scenario.start.low, scenario.start.high, scenario.goal.means.center])
        low, high = corners[:, :axes].min(axis=0), corners[:, :axes].max(axis=0)
        obstacles, size = scenario.obstacles, lengths(high - low) + lengths(self._stride)
        margin, farthest = 2 * self._needed + 2 * self._comfort, (low - 2 * size, high + 2 * size)
        for _ in range(3):
            met = obstacles.subset(np.nonzero(obstacles.box_clearances(low, high) <= margin)[0])
            ends = np.vstack((met.low - met.radius[:, None], met.high + met.radius[:, None]))
            # An obstacle that runs on much farther than that is taken to be endless.
            ends = np.vstack(
                (np.where((farthest[0] < ends) & (ends < farthest[1]), ends, low), low, high)
            )
            low, high = ends.min(axis=0), ends.max(axis=0)
        low, high = low - margin, high + margin
        for normal, offset in zip(self._normals, self._offsets, strict=True):
            high = np.where(normal == 1, np.minimum(high, offset - self._needed), high)
            low = np.where(normal == -1, np.maximum(low, self._needed - offset), low)
        return low, np.maximum(low, high)
