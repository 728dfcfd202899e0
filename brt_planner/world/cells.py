"""Solid cells, of a map or from a sensor, indexed so that work follows what is near."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice

MAP, MAP_UNKNOWN = "the map", "the map's unknown space"

_CHUNK = 2000
"""Points whose neighbouring cells are listed at once, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes of a lattice, each grown by `radius`.

    Methods whose points are `local` work in the lattice's frame, where the boxes are upright.
    """

    lattice: Lattice
    indices: Indices
    """One row per cell."""
    radius: float
    name: str
    grid: Grid | None = None
    """For a map, whose listed cells are only its surface: what lies behind them."""
    unknown_name: str = MAP_UNKNOWN

    @classmethod
    def of_map(
        cls, grid: Grid, radius: float, name: str = MAP, unknown_name: str = MAP_UNKNOWN
    ) -> Cells:
        """The blocked cells that share a face with a free one. No path gets past them."""
        blocked = np.pad(grid.blocked, 1, constant_values=grid.unknown_blocked)
        buried = blocked.copy()
        for axis in range(blocked.ndim):
            along, result = np.moveaxis(blocked, axis, 0), np.moveaxis(buried, axis, 0)
            result[1:] &= along[:-1]
            result[:-1] &= along[1:]
        blocked ^= buried
        indices = np.array(np.unravel_index(np.flatnonzero(blocked), blocked.shape), np.int32).T - 1
        return cls(grid.lattice, indices, radius, name, grid, unknown_name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker finds a map's surface once, and never has it sent."""
        if self.grid is None:
            return Cells, (self.lattice, self.indices, self.radius, self.name)
        return _of_last_map, (self.grid, self.radius, self.name, self.unknown_name)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def half(self) -> float:
        """Half of a cell's edge."""
        return self.lattice.cell / 2

    @cached_property
    def extent(self) -> float:
        """How far a grown cell reaches from its centre, at the most."""
        return self.radius + self.half * self.lattice.dim**0.5

    @cached_property
    def index(self) -> cKDTree:
        """The cells' local centres."""
        centers = (np.reshape(self.indices, (-1, self.lattice.dim)) + 0.5) * self.lattice.cell
        return cKDTree(centers, 24, compact_nodes=True, balanced_tree=False)

    def centers(self) -> Matrix:
        """The cells' centres in the world."""
        return self.lattice.centers(self.indices)

    def buried(self, points: Stack) -> Stack:
        """Whether each world position is in a map's solid, or in space that counts as such."""
        if self.grid is None:
            return np.zeros(points.shape[:-1], bool)
        states = self.grid.states_at(points)
        return states != FREE if self.grid.unknown_blocked else states == OCCUPIED

    def label(self, point: Vector) -> str:
        """What a position is in or near, for messages."""
        if self.grid is None or not self.grid.unknown_blocked:
            return self.name
        if not self.buried(point) and len(self):
            point = self.lattice.centers(
                self.indices[self.index.query(self.lattice.local(point))[1]]
            )
        return self.unknown_name if self.grid.states_at(point) == UNKNOWN else self.name

    def within(self, local: Matrix, distances: Vector | float) -> tuple[Indices, Indices]:
        """Pairs of a point's row and a cell whose centre is within its distance, sorted by row."""
        lists = self.index.query_ball_point(local, distances, return_sorted=False).tolist()
        counts = list(map(len, lists))
        cells = np.fromiter(chain.from_iterable(lists), np.intp, sum(counts))
        return np.arange(len(local)).repeat(counts), cells

    def rough_clearance(self, points: Matrix, limit: float) -> Vector:
        """The clearance from the cell with the nearest centre: at most 0.4 cells too much.

        It does not look behind a map's surface.
        """
        if not len(self):
            return np.full(len(points), limit)
        local = self.lattice.local(points)
        found, nearest = self.index.query(local, distance_upper_bound=limit + self.extent)
        gaps = np.abs(local - self.index.data.take(nearest, axis=0, mode="clip")) - self.half
        clearance = lengths(np.maximum(gaps, 0.0, out=gaps)) - self.radius
        return np.where(found < np.inf, np.minimum(clearance, limit), limit)

    def clearance(self, points: Matrix, limit: float) -> Vector:
        """The exact distance from each position to the grown cells, up to `limit`."""
        found = self.rough_clearance(points, limit + self.half)
        unsure = np.nonzero(found < limit + self.half)[0]
        for first in range(0, len(unsure), _CHUNK):
            rows = unsure[first : first + _CHUNK]
            local = self.lattice.local(points[rows])
            row, cell = self.within(local, found[rows] + self.extent)
            gaps = np.maximum(np.abs(local[row] - self.index.data[cell]) - self.half, 0.0)
            np.minimum.at(found, rows[row], lengths(gaps) - self.radius)
        return np.where(self.buried(points), -self.radius, np.minimum(found, limit))

    def normals(self, offsets: Matrix, along: Matrix) -> Matrix:
        """Unit vectors from cells toward the nearest point of segments; zero where they meet.

        Each column is a pair: the cell's centre and the segment's end, both from its start.
        """
        scaled, nearest = along / (np.einsum("ij,ij->j", along, along) + 1e-30), offsets
        low, high = offsets - self.half, offsets + self.half
        for _ in range(2):
            point = along * np.einsum("ij,ij->j", nearest, scaled).clip(0.0, 1.0)
            nearest = np.minimum(np.maximum(point, low), high)
        away = along * np.einsum("ij,ij->j", nearest, scaled).clip(0.0, 1.0) - nearest
        sizes = np.sqrt(np.einsum("ij,ij->j", away, away))
        return away * ((sizes > 1e-9) / (sizes + 1e-300))

    def supports(self, normals: Matrix) -> Vector:
        """How far a grown cell reaches from its centre along each unit column."""
        return self.half * np.add.reduce(np.abs(normals)) + self.radius


@lru_cache(maxsize=1)
def _of_last_map(grid: Grid, radius: float, name: str, unknown_name: str) -> Cells:
    return Cells.of_map(grid, radius, name, unknown_name)
