"""Whether a cloud's rays show that remembered points are gone.

A ray through a cell proves little: it may pass beside a cable, or just over a floor. So a point
counts as seen through only if no ray near it stops at it or before, and one ray crosses the very
patch that it and its neighbours span. A wall's patch is wide; a cable's is a line.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths

STOPPED, PASSED, CROSSED, AT_OPENING = 1, 2, 4, 8
"""The bits of a verdict on a point: a ray near it ends at it or before; all of them end beyond it;
one crosses its patch; one crosses a wide patch that it is in or next to."""

_BINS = 90
"""Of direction, in a right angle. The rays in a point's bin and those round it guard the point."""
_IMAGE = 2 * _BINS + 3, 4 * _BINS + 2
"""Rows and columns of bins, with a border by which the image closes behind the sensor."""
_BEYOND = 3.0
"""Cells. How far past a point a ray must end: more than range noise, and than a patch's depth."""
_PATCH = 2.5
"""Cells. The least reach of a point's neighbours: any two points of adjacent cells, nearly."""
_WIDEST_PATCH = 1.0
"""Metres. Points farther apart than this are never taken for one surface."""
_SPARSEST = 5
"""Bins within which a point's nearest rays are looked for."""
_NEIGHBOURS, _RAYS = 9, 4
"""A point and the ring round it on a surface; the corners of a mesh of rays."""
_SAME_RAY = 0.002
"""Metres. A ray this near to a point is the one that saw it, but for round-off."""
_WIDE = 0.02
"""Metres. A patch with a smaller standard deviation may be a pole's or a cable's."""
_DENSE = 0.01
"""Metres. Between `_RAYS` rays this near to a point there is no room for an obstacle."""
_MOST_JUDGED = 4000
"""Points for one cloud, which bounds its work when much has gone at once."""


class RayClearing:
    """Rays from a sensor at the origin. Vectors are columns."""

    def __init__(self, rays: Matrix, cell: float) -> None:
        self._rays, self._cell = rays, cell
        self._ranges, self._bins = _polar(rays)

    def bounds(self) -> Matrix:
        """The least and the largest value of each axis that a ray comes near, one row per axis."""
        low, high = self._rays.min(axis=1, initial=0.0), self._rays.max(axis=1, initial=0.0)
        return np.column_stack((low - self._cell, high + self._cell))

    def judge(self, points: Matrix, seen_from: Vector) -> Stack:
        """For each point, a verdict: 0 if no ray is near it.

        `seen_from` is the range at which each point was last measured.
        """
        ranges, bins = _polar(points)
        shortest = np.full(_IMAGE, np.inf, np.float32).ravel()
        np.minimum.at(shortest, self._bins, self._ranges)
        _spread_least(shortest)
        shortest = shortest[bins]
        stopped = shortest < ranges + _BEYOND * self._cell
        verdicts = np.where(stopped, STOPPED, 0)
        lit = np.flatnonzero(~stopped & (shortest < np.inf) & (ranges > 0))[:_MOST_JUDGED]
        if not len(lit):
            return verdicts
        witnesses, ranges = points.T[lit].astype(float), ranges[lit]
        gaps, ends = self._nearest_rays(witnesses, ranges, bins[lit])
        # What a sparse sensor saw from afar left points as far apart as its rays were there.
        reach = np.minimum(2 * lengths(gaps[:, -1]) * seen_from[lit] / ranges, _WIDEST_PATCH)
        reach = np.maximum(reach, _PATCH * self._cell)
        short = ends < ranges + reach * (_BEYOND / _PATCH)
        verdicts[lit[short]], clear = STOPPED, ~short
        if clear.any():
            # Points out of view lend a patch their shape, so that the edge of the view is no line.
            near = (verdicts != STOPPED) & _near(points, witnesses, reach.max())
            around = points.T[near].astype(float)
            verdicts[lit[clear]] = _crossings(witnesses[clear], gaps[clear], reach[clear], around)
        return verdicts

    def _nearest_rays(self, points: Matrix, ranges: Vector, bins: Indices) -> tuple[Stack, Vector]:
        """From each point (a row) to the rays nearest to it; and the shortest of those."""
        elsewhere = np.ones(_IMAGE, np.uint8).ravel()
        elsewhere[bins] = 0
        for _ in range(_SPARSEST):
            _spread_least(elsewhere)
        rays = np.flatnonzero(elsewhere[self._bins] == 0)
        directions = self._rays.T[rays] / np.maximum(self._ranges[rays, None], 1e-9).astype(float)
        tree = cKDTree(directions, balanced_tree=False, compact_nodes=False)
        nearest = tree.query(points / ranges[:, None], np.arange(min(_RAYS, len(rays))) + 1)[1]
        gaps = directions[nearest] * ranges[:, None, None] - points[:, None]
        return gaps, self._ranges[rays][nearest].min(axis=1)


def shaded(rays: Matrix, blockers: Matrix, radius: float) -> Vector:
    """Whether each ray from the origin meets a ball round one of the blockers."""
    directions, hidden = rays / (lengths(rays.T) + 1e-9), np.zeros(rays.shape[1], bool)
    for blocker in blockers.T.astype(np.float32):
        hidden |= blocker @ directions >= max(blocker @ blocker - radius**2, 0.0) ** 0.5
    return hidden


def _crossings(points: Matrix, gaps: Stack, reach: Vector, around: Matrix) -> Stack:
    """The verdicts on points near which no ray stops. A crossed patch counts for all its points."""
    tree = cKDTree(around, balanced_tree=False, compact_nodes=False)
    distances, members = tree.query(points, _NEIGHBOURS, distance_upper_bound=reach.max())
    own = members[:, :1]
    members = np.where(distances <= reach[:, None], members, own)
    across = _across(points)
    offsets = (around[members] - points[:, None]) @ across
    middle = offsets.mean(axis=1, keepdims=True)
    spread = (offsets - middle).swapaxes(1, 2) @ (offsets - middle) / _NEIGHBOURS
    misses, narrowness = gaps @ across - middle, np.linalg.inv(spread + _SAME_RAY**2 * np.eye(2))
    # Inside the ellipse of one standard deviation, which lies within the patch.
    inside = (((misses @ narrowness) * misses).sum(axis=2) <= 1).any(axis=1)
    # Only the ways in which the rays fan out count: to a planar scanner, a level line is a wall.
    fan = misses - misses.mean(axis=1, keepdims=True)
    fan /= lengths(fan)[..., None] + 1e-12
    wide = ((fan @ narrowness) * fan).sum(axis=2).max(axis=1) * _WIDE**2 < 1
    crossed, opened = np.zeros((2, len(around)), bool)
    crossed[members[inside]], opened[members[inside & wide & fan.any(axis=(1, 2))]] = True, True
    apart = lengths(gaps)
    dense = (apart[:, -1] <= _DENSE) & (apart.shape[1] == _RAYS)
    through = crossed[own[:, 0]] | (apart[:, 0] <= _SAME_RAY) | dense
    return PASSED + CROSSED * through + AT_OPENING * opened[members].any(axis=1)


def _polar(vectors: Matrix) -> tuple[Vector, Indices]:
    """Each vector's length, and its direction's place in the image.

    A ratio stands in for each angle, since arctan2 would take longer than all the rest.
    """
    x, y, z = vectors
    level, tiny = x * x + y * y, np.float32(1e-20)
    climb = z / (np.sqrt(level) + np.abs(z) + tiny)
    turn = np.copysign(1 - x / (np.abs(x) + np.abs(y) + tiny), y)
    rows = (climb * _BINS + (_BINS + 1)).astype(np.int32)
    columns = np.minimum(turn * _BINS + (2 * _BINS + 1), 4 * _BINS).astype(np.int32)
    return np.sqrt(level + z * z), (rows * _IMAGE[1] + columns).astype(np.intp)


def _spread_least(bins: Stack) -> None:
    """Gives each bin the least value among itself and its eight neighbours."""
    image = bins.reshape(_IMAGE)
    image[:, 0], image[:, -1] = image[:, -2], image[:, 1]
    for step in 1, _IMAGE[1]:
        pairs = np.minimum(bins[:-step], bins[step:])
        np.minimum(pairs[:-step], pairs[step:], out=bins[step:-step])


def _near(columns: Matrix, rows: Matrix, reach: float) -> Stack:
    """Whether each column lies in the box round the rows, widened by `reach`."""
    low, high = rows.min(axis=0)[:, None] - reach, rows.max(axis=0)[:, None] + reach
    return np.logical_and.reduce((columns >= low) & (columns <= high))


def _across(points: Matrix) -> Stack:
    """For each row, two unit columns at right angles to it and to each other."""
    first = np.cross(points, np.eye(3)[np.argmin(np.abs(points), axis=1)])
    second = np.cross(points, first)
    return np.stack([axis / lengths(axis)[:, None] for axis in (first, second)], axis=2)
