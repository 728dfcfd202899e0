"""A sparse set of cells, each with the time when it was last seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brt_planner.model.arrays import Indices, Stack, Vector
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Lattice

BITS = 21
"""Per axis, so that three indices make one int64."""
REACH = 2 ** (BITS - 1)
"""Indices run from -REACH to REACH - 1."""

_OVERDUE = 1.1
"""Lifetimes. Cells expire in batches, because each change costs the planner a new k-d tree."""


def packed(indices: Indices) -> Indices:
    """One key for each column of indices."""
    keys = indices[0].astype(np.int64) + REACH
    for row in indices[1:]:
        keys = (keys << BITS) | (row + REACH)
    return keys


def unpacked(keys: Indices, dim: int) -> Indices:
    """The indices, one row per key."""
    indices = np.empty((len(keys), dim), np.int32)
    for axis in range(dim):
        indices[:, axis] = ((keys >> BITS * (dim - 1 - axis)) & (2 * REACH - 1)) - REACH
    return indices


class CellTable:
    """Sorted keys, and further arrays with one entry per key."""

    def __init__(self, lattice: Lattice, radius: float, name: str) -> None:
        self.lattice, self._radius, self._name = lattice, radius, name
        self.keys: Indices = np.empty(0, np.int64)
        self.seen: Vector = np.empty(0)
        self.merged = False
        """Whether `shrink` has made the cells larger."""
        self._layers: tuple[Cells, ...] | None = ()

    def __len__(self) -> int:
        return len(self.keys)

    def indices(self) -> Indices:
        """One row per cell."""
        return unpacked(self.keys, self.lattice.dim)

    def include(self, indices: Indices, seen: Vector) -> None:
        """Adds cells, one per row. A cell that comes twice keeps its later time."""
        keys, seen = np.append(self.keys, packed(indices.T)), np.append(self.seen, seen)
        order = np.lexsort((-seen, keys))
        order = order[np.diff(keys[order], prepend=-1) != 0]
        if len(order) != len(self):
            self._layers = None
        self.keys, self.seen = keys[order], seen[order]

    def keep(self, kept: Stack) -> None:
        """Forgets every cell whose entry is false."""
        if not kept.all():
            self.keys, self.seen, self._layers = self.keys[kept], self.seen[kept], None

    def expire(self, now: float, lifetime: float) -> None:
        """After a jump back of the clock, a cell's life begins anew."""
        np.minimum(self.seen, now, out=self.seen)
        if len(self) and now - self.seen.min() > _OVERDUE * lifetime:
            self.keep(now - self.seen <= lifetime)

    def double(self) -> None:
        """Makes the cells twice as large. Whatever was solid stays so."""
        indices, seen = self.indices(), self.seen
        self.keep(np.zeros(len(self), bool))
        self.lattice = replace(self.lattice, cell=2 * self.lattice.cell)
        self.include(indices >> 1, seen)

    def shrink(self, most: int) -> None:
        """Doubles the cells until there are no more than `most`, which is at least 8."""
        while len(self) > most:
            self.double()
            self.merged = True

    def layers(self) -> tuple[Cells, ...]:
        """The cells as one layer of a world, or none."""
        if self._layers is None:
            self._layers = self._as_layer(self.lattice, self.indices())
        return self._layers

    def _as_layer(self, lattice: Lattice, indices: Indices) -> tuple[Cells, ...]:
        return (Cells(lattice, indices, self._radius, self._name),) if len(indices) else ()
