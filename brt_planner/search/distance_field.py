"""Short distances to solids at the points of a block of an upright lattice, as small integers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, cube_indices, lengths
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Lattice
from brt_planner.world.space import Space


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of a lattice from `first` on. Each has one point: its centre, or its low corner.

    Distances are kept squared, in half cells, and at most `cap`. Within `reach` cells of the
    block's faces they mean nothing.
    """

    lattice: Lattice
    first: Indices
    shape: tuple[int, ...]
    reach: int
    corners: bool

    @cached_property
    def cap(self) -> int:
        """Stands for all that is beyond reach."""
        return (2 * self.reach) ** 2

    @cached_property
    def metres(self) -> Vector:
        """The distance that each value stands for."""
        return np.sqrt(np.arange(self.cap + 1)) * self.lattice.cell / 2

    @cached_property
    def _origin(self) -> Vector:
        return self.lattice.centers(self.first - self.corners / 2)

    def points(self, indices: Stack) -> Stack:
        """The positions of the points with these indices in the block."""
        return self._origin + indices * self.lattice.cell

    def places(self, points: Stack) -> Stack:
        """The reverse of `points`, with fractions."""
        return (points - self._origin) / self.lattice.cell

    def at(self, values: Stack, points: Stack) -> Stack:
        """The value at the nearest point of the block to each position."""
        indices = np.moveaxis((self.places(points) + 0.5).astype(np.intp), -1, 0)
        return values.ravel().take(np.ravel_multi_index(tuple(indices), self.shape, mode="clip"))

    def mark(self, mask: Stack, points: Matrix) -> None:
        """Sets the cells that hold these positions."""
        cells = self.lattice.indices(points) - self.first
        mask[tuple(cells[((cells >= 0) & (cells < self.shape)).all(axis=1)].T)] = True

    def distances(self, solid: Stack) -> Stack:
        """From each point to the boxes of the solid cells, one axis after the other."""
        kind = np.min_scalar_type(2 * self.cap).type
        found = (~solid).ravel().astype(kind) * kind(self.cap)
        for step in self.shape[1] * self.shape[2], self.shape[2], 1:
            if self.corners:
                found[step:] = np.minimum(found[step:], found[:-step])
            before = found.copy()
            for cells in range(1, self.reach + 1):
                shift, through = cells * step, before + kind((2 * cells - (not self.corners)) ** 2)
                np.minimum(found[shift:], through[:-shift], out=found[shift:])
                np.minimum(found[:-shift], through[shift:], out=found[:-shift])
        return found.reshape(self.shape)

    def distances_in(self, solid: Stack, space: Space, radius: float) -> Stack:
        """The same, with all of a space as well, which is grown by the vehicle's `radius`."""
        solid, shapes = solid.copy(), space.world.shapes
        low, high = self.points(np.array([(0, 0, 0), self.shape]))
        for cells in space.world.layers:
            self._add_cells(solid, cells, low, high)
        found, beyond = self.distances(solid), self.metres[-1] - radius
        along = [self._origin[i] + np.arange(self.shape[i]) * self.lattice.cell for i in range(3)]
        for normal, offset in zip(space.normals, space.offsets, strict=True):
            room = offset - sum(a * x for a, x in zip(normal, np.ix_(*along), strict=True) if a)
            if np.min(room) < beyond:
                self._lower(found, room + radius)
        for i in np.flatnonzero(shapes.box_clearances(low, high) < beyond):
            gaps = [
                np.maximum(np.maximum(a - x, x - b), 0.0)
                for x, a, b in zip(along, shapes.low[i], shapes.high[i], strict=True)
            ]
            near = [np.flatnonzero(gap <= shapes.radius[i] + beyond) for gap in gaps]
            if all(map(len, near)):
                part = tuple(slice(index[0], index[-1] + 1) for index in near)
                x, y, z = np.ix_(*(gap[own] for gap, own in zip(gaps, part, strict=True)))
                self._lower(found[part], np.sqrt(x * x + y * y + z * z) - shapes.radius[i] + radius)
        return found

    def _lower(self, values: Stack, metres: Stack) -> None:
        squares = (2 * metres.clip(0.0, self.metres[-1]) / self.lattice.cell) ** 2 + 1e-6
        np.minimum(values, squares.astype(values.dtype), out=values)

    def _add_cells(self, solid: Stack, cells: Cells, low: Vector, high: Vector) -> None:
        """Cells of any lattice. Those of a floor plan fill their columns."""
        own, dim = cells.lattice, cells.lattice.dim
        centers = cells.centers()
        centers = centers[lengths(centers - centers.clip(low[:dim], high[:dim])) <= own.cell]
        count = math.ceil(own.cell / self.lattice.cell - 1e-6)
        inside = (cube_indices(count, dim) + 0.5) / count - 0.5
        points = (centers[:, None] + own.cell * inside @ own.turn.T).reshape(-1, dim)
        if dim == 3:
            self.mark(solid, points)
            return
        layer = np.zeros_like(solid)
        self.mark(layer, np.column_stack((points, np.full(len(points), (low[2] + high[2]) / 2))))
        solid |= layer.any(axis=2, keepdims=True)
