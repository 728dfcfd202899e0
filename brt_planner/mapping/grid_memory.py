"""The cells that occupancy grids have shown to be solid."""

from __future__ import annotations

import numpy as np

from brt_planner.mapping.cell_table import REACH, CellTable
from brt_planner.model.arrays import Indices, Stack
from brt_planner.world.cells import Cells
from brt_planner.world.grid import UNKNOWN, Grid, Lattice

NAME = "an obstacle of the sensed grid"

_TOUCHING = 1e-3
"""Cells. An overlap below this is the round-off of a float32 resolution."""
_WIDEST = 4
"""Cells, along an axis, that one cell may turn into on another lattice."""


class GridMemory:
    """The latest grid on its own lattice, and what earlier ones saw where it knows nothing.

    Those are moved to one common lattice once, so that they do not grow with each grid.
    """

    def __init__(self, radius: float, most: int) -> None:
        self._radius, self._most = radius, most
        self._latest = self._table(Lattice(np.zeros(2), 1.0))
        self._earlier = self._table(self._latest.lattice)

    @property
    def tables(self) -> tuple[CellTable, ...]:
        """All that holds cells."""
        return self._latest, self._earlier

    @property
    def coarsened(self) -> float:
        """The size of the merged cells, or 0."""
        return max(table.lattice.cell * (table.merged and len(table) > 0) for table in self.tables)

    def layers(self) -> tuple[Cells, ...]:
        """What is remembered."""
        return (*self._latest.layers(), *self._earlier.layers())

    def add(self, grid: Grid, time: float) -> None:
        """Replaces what the grid knows, and keeps the rest."""
        before, latest = self._latest, self._solid_cells(grid, time)
        unknown = None
        if not grid.unknown_blocked and (grid.states == UNKNOWN).any():
            unknown = np.pad(grid.states == UNKNOWN, (1, 0)).cumsum(0, np.int32).cumsum(1, np.int32)
        if _same(before, latest):
            before.seen[:] = time
        else:
            self._latest = latest
            before.keep(~_known(before, grid, unknown))
            self._remember(before)
        self._earlier.keep(~_known(self._earlier, grid, unknown))

    def _table(self, lattice: Lattice) -> CellTable:
        return CellTable(lattice, self._radius, NAME)

    def _solid_cells(self, grid: Grid, time: float) -> CellTable:
        table, solid = self._table(grid.lattice), grid.blocked
        while np.count_nonzero(solid) > self._most or max(solid.shape) > REACH:
            solid = np.pad(solid, [(0, size % 2) for size in solid.shape])
            solid = solid[::2, ::2] | solid[1::2, ::2] | solid[::2, 1::2] | solid[1::2, 1::2]
            table.double()
            table.merged = True
        indices = np.argwhere(solid)
        table.include(indices, np.full(len(indices), time))
        return table

    def _remember(self, table: CellTable) -> None:
        if not len(table):
            return
        if not len(self._earlier):
            self._earlier = table
            return
        low, high = _covered(table, self._earlier.lattice)
        while (high - low).max() >= _WIDEST or max(-low.min(), high.max()) >= REACH:
            self._earlier.double()
            self._earlier.merged = True
            low, high = _covered(table, self._earlier.lattice)
        steps = np.argwhere(np.ones((high - low).max(axis=0) + 1))
        indices = np.minimum(low + steps[:, None], high).reshape(-1, 2)
        self._earlier.include(indices, np.tile(table.seen, len(steps)))
        self._earlier.shrink(self._most)


def _same(first: CellTable, second: CellTable) -> bool:
    a, b = first.lattice, second.lattice
    alike = (*a.origin, a.cell, a.yaw) == (*b.origin, b.cell, b.yaw)
    return alike and np.array_equal(first.keys, second.keys)


def _covered(table: CellTable, lattice: Lattice) -> tuple[Indices, Indices]:
    """For each cell of the table, the first and the last index of a block that holds it."""
    own, turn = table.lattice, table.lattice.yaw - lattice.yaw
    middles = lattice.local(own.centers(table.indices())) / lattice.cell
    half = (abs(np.cos(turn)) + abs(np.sin(turn))) * own.cell / lattice.cell / 2
    half -= min(_TOUCHING, half / 2)
    return np.floor(middles - half).astype(np.int64), np.floor(middles + half).astype(np.int64)


def _known(table: CellTable, grid: Grid, unknown: Stack | None) -> Stack:
    """Whether the grid knows all of each cell. `unknown` is its summed-area table, if needed."""
    low, high = _covered(table, grid.lattice)
    known: Stack = np.logical_and.reduce(((low >= 0) & (high < grid.states.shape)), axis=1)
    if unknown is not None:
        (a, b), (c, d) = low[known].T, high[known].T + 1
        known[known] = unknown[c, d] - unknown[a, d] - unknown[c, b] + unknown[a, b] == 0
    return known
