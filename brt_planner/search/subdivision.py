"""A roadmap between two positions, laid by halving boxes until it joins them or nothing can.

This is approximate cell decomposition. Clearance changes no faster than position, so the clearance
at a box's centre shows whether all of the box is too close to something. Only boxes that may hide
a way from what one end reaches to what the other reaches are halved.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from brt_planner.model.arrays import Indices, Matrix, Vector, cube_indices, lengths
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.space import Space

_FINEST = 0.25
"""The half diagonal, in needed clearances, of a box that is not halved again."""
_FIRST_BOXES = 64
_BATCH = 150
"""Boxes that are halved in one round, beside a share of those that there are."""
_ENDLESS = 1e6
"""Metres from the ends past which an obstacle is taken to have no far side."""


class Subdivision:
    """Points 0 and 1 are the ends. Then come the known points, and the centres of all boxes.

    `_touching` pairs each box that is not yet halved with its neighbours and the points in it:
    a way may lead there. `_links` are the pairs between which one is known to.
    """

    def __init__(
        self, ends: Matrix, known: RoadmapData, space: Space, needed: float, limit: float
    ) -> None:
        """Links keep the clearance `needed`, and their room is worked out up to `limit`."""
        self._space, self._needed, self._limit = space, needed, limit
        low, high = _region(ends, space, needed, limit)
        self._points = np.vstack((ends, known.points))
        self._given = given = len(self._points)
        self._halves = np.zeros_like(self._points)
        # An end may itself be too close to something, so it is tried against the boxes round it.
        self._halves[:2] = 2 * needed
        self._halves[:, low == high] = np.inf
        self._room = np.append(space.room(ends, ends, limit), np.full(given - 2, limit))
        clear = known.room > needed
        self._links, self._link_room = known.links[clear] + 2, known.room[clear]
        inside = np.union1d([0, 1], self._links)
        self._touching = np.column_stack((inside, np.full(len(inside), given)))
        root = self._add((low + high)[None] / 2, (high - low)[None] / 2)
        self._halve(root, int(np.log2(_FIRST_BOXES)))
        self.gave_up = False
        """Whether `roadmap` stopped for its bound on work, so that there may yet be a way."""

    def roadmap(self, focus: Matrix, most_boxes: int) -> RoadmapData | None:
        """One that joins the ends, or None. Boxes near the `focus` points are halved first."""
        parts, linked = np.zeros(0, int), 0
        while True:
            parts = np.append(parts, np.arange(len(parts), len(self._points)))
            parts = _components(parts[self._links[linked:]], len(parts))[parts]
            linked = len(self._links)
            if parts[0] == parts[1]:
                kept = parts == parts[0]
                used = kept[self._links[:, 0]]
                links = (kept.cumsum() - 1)[self._links[used]]
                return RoadmapData(self._points[kept], links, self._link_room[used])
            boxes = self._doubtful(parts, int(np.bincount(parts)[parts[:2]].argmin()))
            count = len(self._points) - self._given
            self.gave_up = len(boxes) > 0 and count > most_boxes
            if self.gave_up or not len(boxes):
                return None
            sizes = lengths(self._halves[boxes])
            distances = lengths(self._points[boxes, None] - focus).min(axis=1)
            urgent = (-(sizes**2) / (distances + sizes)).argsort()[: _BATCH + count // 16]
            self._halve(boxes[urgent], int(np.count_nonzero(self._halves[-1])))

    def _doubtful(self, parts: Indices, end: int) -> Indices:
        """The boxes at the rim of what an end reaches, through which the other might be reached."""
        own, other = parts == parts[end], parts == parts[1 - end]
        # What touches within one part tells nothing.
        pairs = self._touching[np.not_equal(*parts[self._touching.T])]
        tails, heads = np.hstack((pairs.T, pairs.T[::-1]))
        near = own.copy()
        near[heads[own[tails]]] = True
        # The boxes that line a wall all touch. Without them, those that lead nowhere fall away.
        near &= ~other
        groups = _components(parts[pairs[~_either(near, pairs)]], len(parts))[parts]
        beyond = ~near & (groups == groups[1 - end])
        chosen, crossing = np.zeros(len(parts), bool), near[tails] & beyond[heads]
        chosen[tails[crossing]] = chosen[heads[crossing]] = True
        chosen[tails[own[tails] & (chosen & ~own)[heads]]] = True
        boxes = self._given + np.flatnonzero(chosen[self._given :])
        sizes = lengths(self._halves[boxes])
        return boxes[(sizes > _FINEST * self._needed) & (self._room[boxes] - sizes < self._needed)]

    def _halve(self, boxes: Indices, times: int) -> None:
        """Cuts each box across its longest side, so many times over, and links what results."""
        changed = _either(np.isin(np.arange(len(self._points)), boxes), self._touching)
        pairs = self._touching[changed]
        for _ in range(times):
            boxes, pairs = self._cut(boxes, pairs)
        centers, sizes = self._points[boxes], lengths(self._halves[boxes])
        room = self._space.room(centers, centers, self._limit + float(sizes.max()))
        self._room[boxes] = room
        solid = np.zeros(len(self._points), bool)
        solid[boxes] = room + sizes < self._needed
        pairs = pairs[~_either(solid, pairs)]
        self._touching = np.vstack((self._touching[~changed], pairs))
        self._link(pairs)

    def _cut(self, boxes: Indices, pairs: Indices) -> tuple[Indices, Indices]:
        """The halves, and what becomes of the touching pairs that the boxes are in."""
        halves, count = self._halves[boxes], len(boxes)
        shifts = halves / 2 * np.eye(halves.shape[1])[halves.argmax(axis=1)]
        centers = np.vstack((self._points[boxes] - shifts, self._points[boxes] + shifts))
        pieces = self._add(centers, np.tile(halves - shifts, (2, 1)))
        lower = np.full(len(self._points), -1)
        lower[boxes] = pieces[:count]
        for side in 0, 1:
            cut = lower[pairs[:, side]] >= 0
            pairs[cut, side] = lower[pairs[cut, side]]
            upper = pairs[cut]
            upper[:, side] += count
            pairs = np.vstack((pairs, upper))
        return pieces, np.vstack((pairs[self._touch(pairs)], pieces.reshape(2, -1).T))

    def _touch(self, pairs: Indices) -> Vector:
        """Whether two boxes share part of a face, or a point lies in a box."""
        points, halves = self._points.take(pairs.T, axis=0), self._halves.take(pairs.T, axis=0)
        gaps = np.abs(points[0] - points[1]) - halves[0] - halves[1]
        gaps, hair = gaps.T[self._halves[-1] > 0], 1e-4 * self._needed
        faces = (gaps > -hair).sum(axis=0) < 2
        return (gaps.max(axis=0) < hair) & (faces | (pairs[:, 0] < self._given))

    def _link(self, pairs: Indices) -> None:
        least = np.full(len(self._points), self._needed)
        least[:2] = 0.9 * self._room[:2].clip(1e-9, self._needed)
        pairs = pairs[~_either(self._room <= least, pairs)]
        starts, ends = self._points[pairs.T]
        room = np.minimum((self._room[pairs].sum(axis=1) - lengths(ends - starts)) / 2, self._limit)
        unsure = room < self._limit
        room[unsure] = self._space.room(starts[unsure], ends[unsure], self._limit)
        clear = room > least[pairs].min(axis=1)
        self._links = np.vstack((self._links, pairs[clear]))
        self._link_room = np.append(self._link_room, room[clear])

    def _add(self, centers: Matrix, halves: Matrix) -> Indices:
        self._points = np.vstack((self._points, centers))
        self._halves = np.vstack((self._halves, halves))
        self._room = np.append(self._room, np.full(len(centers), -np.inf))
        return np.arange(len(self._points) - len(centers), len(self._points))


def _either(flags: Vector, pairs: Indices) -> Vector:
    return flags[pairs[:, 0]] | flags[pairs[:, 1]]


def _components(pairs: Indices, count: int) -> Indices:
    graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def _region(ends: Matrix, space: Space, needed: float, limit: float) -> tuple[Vector, Vector]:
    """A box that holds a way, if there is any. It is flat along axes on which nothing changes."""
    shapes, corners = space.world.shapes, [ends]
    least, most = space.box()
    least, most = least + needed, most - needed
    for corner in shapes.low - shapes.radius[:, None], shapes.high + shapes.radius[:, None]:
        corners.append(np.where(np.abs(corner - ends[0]) < _ENDLESS, corner, ends[0]))
    flat = ((shapes.low <= least.clip(-_ENDLESS)) & (shapes.high >= most.clip(max=_ENDLESS))).all(0)
    flat &= ~space.normals[np.count_nonzero(space.normals, axis=1) > 1].any(axis=0)
    flat[:2] = False
    for cells in filter(len, space.world.layers):
        dim = cells.lattice.dim
        picks = cube_indices(2, dim)
        outer = cells.lattice.centers(np.where(picks, cells.indices.max(0), cells.indices.min(0)))
        corners.append(np.tile(ends[0], (2, 1)))
        corners[-1][:, :dim] = outer.min(axis=0) - cells.extent, outer.max(axis=0) + cells.extent
        flat[:dim] = False
    points = np.vstack(corners)
    low = np.maximum(points.min(axis=0) - 4 * limit, least)
    high = np.maximum(np.minimum(points.max(axis=0) + 4 * limit, most), low + needed)
    spare = np.minimum(limit, (high - low) / 2)
    level = ends.mean(axis=0).clip(low + spare, high - spare)
    return np.where(flat, level, low), np.where(flat, level, high)
