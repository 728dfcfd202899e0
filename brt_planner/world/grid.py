"""A map as a dense array of cells."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, cube_indices

FREE, OCCUPIED, UNKNOWN = 0, 1, 2

_MOST_LOOKS = 60
"""Along one line of sight. A thin wall that they miss only costs a query another try."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cell i is the box from i * cell to (i + 1) * cell, turned by `yaw` and moved to `origin`.

    With two dimensions in a world of three, a cell reaches from floor to ceiling.
    """

    origin: Vector
    cell: float
    yaw: float = 0.0

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self.origin)

    @cached_property
    def turn(self) -> Matrix:
        """The lattice's axes, as columns."""
        turn, cos, sin = np.eye(self.dim), np.cos(self.yaw), np.sin(self.yaw)
        turn[:2, :2] = [[cos, -sin], [sin, cos]]
        return turn

    def local(self, points: Stack) -> Stack:
        """World positions in the lattice's frame, in metres."""
        offsets = points[..., : self.dim] - self.origin
        return offsets @ self.turn if self.yaw else offsets

    def centers(self, indices: Indices) -> Stack:
        """The world positions of the cells' centres."""
        return ((indices + 0.5) * self.cell) @ self.turn.T + self.origin

    def indices(self, points: Stack) -> Indices:
        """The cells that hold world positions."""
        return np.floor(np.fmin(np.fmax(self.local(points) / self.cell, -1e15), 1e15)).astype(
            np.int64
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """What is known of each cell. Everything outside the array is unknown."""

    lattice: Lattice
    states: Stack
    """`FREE`, `OCCUPIED` or `UNKNOWN` as uint8, indexed [x, y] or [x, y, z]."""
    unknown_blocked: bool
    warnings: tuple[str, ...] = ()
    """Ways in which the cells may show less than is there, for the user to read."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A build sends its map along with every task, so that must be small and quick."""
        lattice = tuple(self.lattice.origin.tolist()), self.lattice.cell, self.lattice.yaw
        cells = self.states.shape, self._packed
        return _unpacked, (*lattice, *cells, self.unknown_blocked, self.warnings)

    @cached_property
    def _packed(self) -> bytes:
        return zlib.compress(self.states.tobytes(), 1)

    @cached_property
    def blocked(self) -> Stack:
        """Whether each cell is solid."""
        return self.states != FREE if self.unknown_blocked else self.states == OCCUPIED

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of the world's box around the array."""
        dim = self.lattice.dim
        corners = cube_indices(2, dim) * self.states.shape - 0.5
        points = self.lattice.centers(corners)
        return points.min(axis=0), points.max(axis=0)

    def states_at(self, points: Stack) -> Stack:
        """The state of the cell that holds each world position."""
        indices = self.lattice.indices(points)
        if indices.size == self.lattice.dim:
            index = tuple(indices.ravel().tolist())
            within = all(0 <= i < size for i, size in zip(index, self.states.shape, strict=True))
            return np.full(indices.shape[:-1], self.states[index] if within else UNKNOWN)
        inside = np.minimum(np.maximum(indices, 0), np.array(self.states.shape) - 1)
        states = self.states[tuple(inside[..., axis] for axis in range(self.lattice.dim))]
        return np.where((inside == indices).all(axis=-1), states, UNKNOWN)

    def crossed(self, point: Vector, targets: Matrix) -> Vector:
        """Whether the segment to each target meets a blocked cell, looking about once per cell."""
        ends = self.lattice.local(np.vstack((point, targets))).T / self.lattice.cell
        along = ends[:, 1:] - ends[:, :1]
        count = int(min(np.abs(along).max(initial=0.0), _MOST_LOOKS)) + 2
        shares = np.arange(1, count + 1) / count
        cells = (ends[:, :1, None] + along[:, :, None] * shares).astype(np.intp)
        flat = np.ravel_multi_index(tuple(cells), self.states.shape, mode="clip")
        return self._flat_blocked.take(flat).any(axis=1)

    @cached_property
    def _flat_blocked(self) -> Vector:
        return self.blocked.ravel()


@lru_cache(maxsize=1)
def _unpacked(
    origin: tuple[float, ...],
    cell: float,
    yaw: float,
    shape: tuple[int, ...],
    packed: bytes,
    closed: bool,
    warnings: tuple[str, ...],
) -> Grid:
    states = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(shape)
    return Grid(Lattice(np.array(origin), cell, yaw), states, closed, warnings)
