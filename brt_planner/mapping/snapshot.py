"""What the mapper knew at one moment."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brt_planner.mapping.solids import NAME
from brt_planner.mapping.voxel_window import TILE, Tiles, slices, tiles_in
from brt_planner.model.arrays import Indices, Stack, Vector
from brt_planner.world.cells import Cells
from brt_planner.world.grid import UNKNOWN, Grid, Lattice
from brt_planner.world.mover import Mover

UNSEEN = "unseen space"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """It never changes. It adds to the scenario's own world, whose solids it does not repeat."""

    occupied: tuple[Cells, ...]
    """What was seen to be solid. With `unseen`, only the part that is in the window."""
    movers: tuple[Mover, ...] = ()
    grid: Grid | None = None
    """With `unseen`, the window round the vehicle."""
    lattice: Lattice | None = None
    """The lattice of `states`, on which every window lies."""
    tiles: Tiles = field(default_factory=dict)
    """What was known of the space that has left the window."""
    radius: float = 0.0
    floor_plans: tuple[Cells, ...] = ()
    """The part of `occupied` that came from occupancy grids, and is not in `grid`."""

    @cached_property
    def not_free(self) -> tuple[Cells, ...]:
        """The boundary of all that is not known to be free. Empty without `unseen`."""
        return self.not_free_within(np.full(3, -np.inf), np.full(3, np.inf))

    @property
    def blocked(self) -> tuple[Cells, ...]:
        """What a committed plan keeps out of."""
        return self.not_free or self.occupied

    def not_free_within(self, low: Vector, high: Vector) -> tuple[Cells, ...]:
        """As `not_free`, with all outside a box blocked too. A small box is quicker to index."""
        if self.grid is None:
            return ()
        lattice, states = self.grid.lattice, self.grid.states
        first = np.clip(lattice.indices(low), 0, np.array(states.shape) - 1)
        end = np.maximum(lattice.indices(high), first) + 1
        part = Lattice(lattice.origin + first * lattice.cell, lattice.cell)
        grid = Grid(part, states[slices(first, end)], unknown_blocked=True)
        return Cells.of_map(grid, self.radius, NAME, UNSEEN), *self.floor_plans

    @property
    def first(self) -> Indices:
        """The index, on `lattice`, of the window's first cell."""
        assert self.grid is not None and self.lattice is not None
        return self.lattice.indices(self.grid.lattice.origin + self.lattice.cell / 2)

    def states(self, first: Indices, last: Indices) -> Stack:
        """The cells of `lattice` from one index to another, both included, however far away.

        What the scenario's map shows is in it only where the window has been.
        """
        assert self.grid is not None
        start, end = first // TILE * TILE, (last // TILE + 1) * TILE
        states = np.full(end - start, UNKNOWN, np.uint8)
        for key, part in tiles_in(start, states.shape) if self.tiles else ():
            if key in self.tiles:
                states[part] = self.tiles[key]
        own, window = self.first, self.grid.states
        low, high = np.maximum(start, own), np.minimum(end, own + window.shape)
        if (low < high).all():
            states[slices(low - start, high - start)] = window[slices(low - own, high - own)]
        return states[slices(first - start, last + 1 - start)]
