"""Whether a cloud's rays show that remembered points are gone.

A ray through a cell proves little: it may pass beside a cable, or just over a floor. So a point
counts as seen through only if no ray near it stops at it or before, and one ray crosses the very
patch that it and its neighbours span. A wall's patch is wide; a cable's is a line.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths

_BINS = 180
"""Of direction, in half a turn. A point is guarded by the rays in its own and the adjacent bins."""
_BEYOND = 3.0
"""Cells. How far past a point a ray must end: more than range noise, and than a patch's depth."""
_PATCH = 2.5
"""Cells. The reach of a point's neighbours, enough to join those of a sparse sensor."""
_NEIGHBOURS, _RAYS = 9, 4
"""A point and the ring round it on a surface; the corners of a mesh of rays."""
_SAME_RAY = 0.002
"""Metres. A ray this near to a point is the one that saw it, but for round-off."""
_DENSE = 0.01
"""Metres. Between `_RAYS` rays this near to a point there is no room for an obstacle."""
_MOST_JUDGED = 4000
"""Points for one cloud, which bounds its work when much has gone at once."""


class Sight:
    """Rays from a sensor at the origin. Vectors are columns."""

    def __init__(self, rays: Matrix, cell: float) -> None:
        self._rays, self._cell = rays, cell
        self._ranges, self._bins = _polar(rays)

    def bounds(self) -> Matrix:
        """The least and the largest value of each axis that a ray comes near, one row per axis."""
        low, high = self._rays.min(axis=1, initial=0.0), self._rays.max(axis=1, initial=0.0)
        return np.column_stack((low - self._cell, high + self._cell))

    def judge(self, points: Matrix) -> tuple[Stack, Indices]:
        """Whether a ray near each point stops at it or before; and the points seen through."""
        ranges, bins = _polar(points)
        shortest = np.full((_BINS + 3) * 2 * _BINS, np.inf, np.float32)
        np.minimum.at(shortest, self._bins, self._ranges)
        shortest = _least_around(shortest)[bins]
        stopped = shortest < ranges + _BEYOND * self._cell
        lit = np.flatnonzero(~stopped & (shortest < np.inf) & (ranges > 0))[:_MOST_JUDGED]
        if not len(lit):
            return stopped, lit
        witnesses = points.T[lit].astype(float)
        gaps, short = self._nearest_rays(witnesses, ranges[lit], bins[lit])
        stopped[lit[short]] = True
        # Points that are not lit lend a patch their shape, so that the edge of the view is no line.
        around = points.T[~stopped & _near(points, witnesses, _PATCH * self._cell)].astype(float)
        passed = np.zeros(len(lit), bool)
        if not short.all():
            passed[~short] = self._crossed(witnesses[~short], gaps[~short], around)
        return stopped, lit[passed]

    def _nearest_rays(self, points: Matrix, ranges: Vector, bins: Indices) -> tuple[Stack, Stack]:
        """From each point (a row) to the rays nearest to it; and whether one of those is short."""
        elsewhere = np.ones((_BINS + 3) * 2 * _BINS, np.uint8)
        elsewhere[bins] = 0
        # Three bins out, since a sparse sensor's next ray is far.
        elsewhere = _least_around(_least_around(_least_around(elsewhere)))
        rays = np.flatnonzero(elsewhere[self._bins] == 0)
        directions = self._rays.T[rays] / np.maximum(self._ranges[rays, None], 1e-9).astype(float)
        tree = cKDTree(directions, balanced_tree=False, compact_nodes=False)
        nearest = tree.query(points / ranges[:, None], np.arange(min(_RAYS, len(rays))) + 1)[1]
        short = self._ranges[rays][nearest].min(axis=1) < ranges + _BEYOND * self._cell
        return directions[nearest] * ranges[:, None, None] - points[:, None], short

    def _crossed(self, points: Matrix, gaps: Stack, around: Matrix) -> Stack:
        """Whether a ray crosses each point's patch, or the patch of one that it is part of."""
        tree = cKDTree(around, balanced_tree=False, compact_nodes=False)
        distances, members = tree.query(
            points, _NEIGHBOURS, distance_upper_bound=_PATCH * self._cell
        )
        own = members[:, :1]
        members = np.where(np.isfinite(distances), members, own)
        across = _across(points)
        offsets = (around[members] - points[:, None]) @ across
        middle = offsets.mean(axis=1, keepdims=True)
        spread = (offsets - middle).swapaxes(1, 2) @ (offsets - middle) / _NEIGHBOURS
        misses = gaps @ across - middle
        # Inside the ellipse of one standard deviation, which lies within the patch.
        weighted = misses @ np.linalg.inv(spread + _SAME_RAY**2 * np.eye(2))
        crossed = np.zeros(len(around), bool)
        crossed[members[((weighted * misses).sum(axis=2) <= 1).any(axis=1)]] = True
        apart = lengths(gaps)
        dense = (apart[:, -1] <= _DENSE) & (apart.shape[1] == _RAYS)
        return crossed[own[:, 0]] | (apart[:, 0] <= _SAME_RAY) | dense


def _polar(vectors: Matrix) -> tuple[Vector, Indices]:
    """Each vector's length, and its direction's place in an image with a spare row at each end."""
    x, y, z = vectors
    level = x * x + y * y
    scale = np.float32(_BINS / np.pi)
    rows = (np.arctan2(np.sqrt(level), z) * scale).astype(np.intp) + 1
    columns = np.minimum((np.arctan2(y, x) * scale + _BINS).astype(np.intp), 2 * _BINS - 1)
    return np.sqrt(level + z * z), rows * (2 * _BINS) + columns


def _least_around(bins: Stack) -> Stack:
    """The least value among each bin and its eight neighbours; the image closes round the sides."""
    image = bins.reshape(-1, 2 * _BINS)
    for axis in 0, 1:
        image = np.minimum(image, np.minimum(np.roll(image, 1, axis), np.roll(image, -1, axis)))
    return image.ravel()


def _near(columns: Matrix, rows: Matrix, reach: float) -> Stack:
    """Whether each column lies in the box round the rows, widened by `reach`."""
    low, high = rows.min(axis=0)[:, None] - reach, rows.max(axis=0)[:, None] + reach
    return np.logical_and.reduce((columns >= low) & (columns <= high))


def _across(points: Matrix) -> Stack:
    """For each row, two unit columns at right angles to it and to each other."""
    first = np.cross(points, np.eye(3)[np.argmin(np.abs(points), axis=1)])
    second = np.cross(points, first)
    return np.stack([axis / lengths(axis)[:, None] for axis in (first, second)], axis=2)
