"""From points to cells."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.maps.rounding import rounding_errors
from brt_planner.io.maps.window import Window, cell_count, listed, position_limits
from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.world.grid import OCCUPIED, Grid, Lattice

RESOLUTION = 0.1
"""Metres: the cell size where the scenario gives none."""
NO_PADDING = np.zeros(3)

_BATCH = 500_000
"""Points held in double precision at one time."""
_SAMPLE = 200_000
"""Points that are enough to tell where the bulk of a cloud lies."""
_PROBES = 2000
"""Points that are enough to tell a cloud's spacing."""
_STRAY_SHARE = 0.001
"""The share of the points, at each end of each axis, that may be strays."""
_STRAY_GROWTH, _HARMLESS_CELLS = 10, 10_000_000
"""Strays are refused once they multiply the cells by this much, and to more than this many."""


def check_count(points: int) -> None:
    """Refuses a header's number of points before any is read."""
    if not points:
        raise InputError("the cloud is empty: its header counts 0 points")
    if points > limits.MAP_POINTS:
        raise InputError(
            f"its header counts {points:,} points; the limit is {limits.MAP_POINTS:,}. "
            "Thin it with a voxel filter, to about one point for each cell of map.resolution"
        )


def coordinate_fields(names: Sequence[str]) -> list[int]:
    """Where x, y and z stand among a point's fields."""
    folded = [name.lower() for name in names]
    if any(folded.count(axis) != 1 for axis in "xyz"):
        found = repr(" ".join(names)[:80]) if names else "none"
        raise InputError(f"its points need the fields x, y and z, once each, but have {found}")
    return [folded.index(axis) for axis in "xyz"]


@dataclass(frozen=True, eq=False)
class Cloud:
    """The x, y and z of every point, each in the file's own type."""

    coordinates: Sequence[Vector]

    def grid(self, window: Window, cell: float, padding: Vector = NO_PADDING) -> Grid:
        """A point p fills the cell floor(p / cell), and all other space is free.

        `padding` fills the cells around that one too: so many metres along x, y and z.
        """
        window, reach = window.widened(padding), cells_in(padding, cell)
        low, high = _extent(self.within(window, cell))
        if (low > high).any():
            raise window.missed(*self.bounds())
        first, end = np.floor(low / cell) - reach, np.floor(high / cell) + 1 + reach
        self._check_size(window, cell, first, end)
        dim = window.dim
        states = np.zeros((end - first)[:dim].astype(int), np.uint8)
        for points in self.within(window, cell):
            indices = np.floor(points[:dim] / cell) - first[:dim, None]
            states[tuple(indices.astype(int))] = OCCUPIED
        return Grid(Lattice(first[:dim] * cell, cell), dilated(states, reach[:dim]), False)

    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of the box around the points."""
        return _extent(self._batches())

    def bulk(self, window: Window, cell: float) -> tuple[Vector, Vector]:
        """The corners of the box around the window's points, but for the outermost few."""
        stride = 1 + len(self.coordinates[0]) // _SAMPLE
        sample = np.hstack([points[:, ::stride] for points in self.within(window, cell)])
        last = sample.shape[1] - 1
        strays = min(math.ceil(_STRAY_SHARE * last), last // 4)
        sample.sort(axis=1)
        return sample[:, strays], sample[:, last - strays]

    @cached_property
    def gap(self) -> float:
        """The width of the usual hole in a surface, in the middle of the cloud."""
        points = self._middle[:, np.lexsort(self._middle)]
        points = points[:, np.diff(points, prepend=np.nan).any(axis=0)].T
        probes = points[:: 1 + len(points) // _PROBES]
        # The fourth neighbour, since the nearest two may lie on the same scan line.
        distances = cKDTree(points, balanced_tree=False).query(probes, min(5, len(points)))[0]
        # Among scattered points, many holes are twice as wide as that neighbour is far.
        return 2 * float(np.median(distances.reshape(len(probes), -1)[:, -1]))

    @cached_property
    def rounding(self) -> Vector:
        """How far rounding may have moved a point along x, y and z; 0 where it is negligible."""
        points = self._middle
        low, high = np.quantile(points, [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=1)[..., None]
        inner = points[:, ((low <= points) & (points <= high)).all(axis=0)]
        types = [axis.dtype for axis in self.coordinates]
        return rounding_errors(inner if inner.size else points, types)

    @cached_property
    def _middle(self) -> Matrix:
        """All the points of a slice through the cloud, which unlike a sample has its density."""
        x = self.coordinates[0]
        with np.errstate(invalid="ignore"):
            sample = np.array(x[:: 1 + len(x) // _SAMPLE], float)
            # Some drivers mark a missing return with zeros.
            sample = np.sort(sample[(np.abs(sample) < LARGEST_VALUE) & (sample != 0)])
            if len(x) <= _SAMPLE or not len(sample):
                return next(batch for batch in self._batches() if batch.size)
            middle, half = len(sample) // 2, len(sample) * _SAMPLE // (4 * len(x))
            rows = np.flatnonzero((x >= sample[middle - half]) & (x <= sample[middle + half]))
        return next(Cloud([axis[rows[:_BATCH]] for axis in self.coordinates])._batches())

    def _batches(self) -> Iterator[Matrix]:
        """The points that are numbers, one in each column."""
        found = False
        for start in range(0, len(self.coordinates[0]), _BATCH):
            with np.errstate(invalid="ignore"):  # A signalling NaN.
                points = np.array(
                    [axis[start : start + _BATCH] for axis in self.coordinates], float
                )
            # Some drivers mark a missing return with the largest float instead of NaN.
            points = points[:, (np.abs(points) < LARGEST_VALUE).all(axis=0)]
            found = found or bool(points.size)
            yield points
        if not found:
            raise InputError("the cloud is empty: every point is NaN or out of range")

    def within(self, window: Window, cell: float) -> Iterator[Matrix]:
        """The points in the window's cells, a batch at a time, one in each column."""
        first, end = window.cells(cell)
        for points in self._batches():
            indices = np.floor(points / cell)
            inside = (indices >= first[:, None]) & (indices < end[:, None])
            if window.heights:
                inside[2] |= (points[2] >= window.heights[0]) & (points[2] <= window.heights[1])
            yield points[:, inside.all(axis=0)]

    def _check_size(self, window: Window, cell: float, first: Vector, end: Vector) -> None:
        dim = window.dim
        cells = cell_count((end - first)[:dim])
        if cells <= min(_HARMLESS_CELLS, limits.MAP_CELLS):
            return
        low, high = (corner[:dim] for corner in self.bulk(window, cell))
        padded = cell_count(
            np.minimum((high - low + 2 * window.margin[:dim]) / cell + 3, (end - first)[:dim])
        )
        if padded <= min(cells / _STRAY_GROWTH, limits.MAP_CELLS):
            raise InputError(
                f"a few stray points stretch it from {listed(first[:dim] * cell)} to "
                f"{listed(end[:dim] * cell)}, which is {cells:.3g} cells of {cell:g} m. "
                f"To leave them out, set {position_limits(low, high)}"
            )
        span = (end - first)[:dim] * cell + 2 * window.margin[:dim] * np.isfinite(window.low[:dim])
        coarser = fitting_resolution(span, limits.MAP_CELLS, cell)
        window.check_size(first, end, cell, f"set map.resolution: {coarser:g}, or ")


def cells_in(lengths: Vector, cell: float) -> Vector:
    """Rounded up to whole cells."""
    return np.ceil(lengths / cell - 1e-6).clip(0.0)


def dilated(values: Stack, reach: Vector) -> Stack:
    """The largest value within so many cells along each axis."""
    if not reach.any():
        return values
    from scipy import ndimage  # Slow to import, and few maps need it.

    sizes = 2 * np.minimum(reach, values.shape).astype(int) + 1
    return ndimage.maximum_filter(values, tuple(sizes), mode="nearest")


def fitting_resolution(span: Vector, cells: float, least: float) -> float:
    """The smallest round cell size, from `least` up, at which a box has at most that many cells."""
    sizes = (
        float(f"{digits}e{power}")
        for power in range(math.floor(math.log10(least)), 100)
        for digits in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    )
    return next(size for size in sizes if size >= least and cell_count(span / size + 2) <= cells)


def _extent(batches: Iterator[Matrix]) -> tuple[Vector, Vector]:
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for points in batches:
        low = np.minimum(low, points.min(axis=1, initial=np.inf))
        high = np.maximum(high, points.max(axis=1, initial=-np.inf))
    return low, high
