"""The cells round the vehicle that are known to be free, and tiles of those that it has left."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from brt_planner.mapping.range_image import RangeImage
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.scenario import Scenario
from brt_planner.world.sensor import Sensor
from brt_planner.world.space import Space

TILE = np.array([16, 16, 8])
"""Cells. The window is made of whole tiles."""
Tiles = Mapping[tuple[int, ...], Stack]

_REACH = np.array([4, 4, 3])
"""Tiles on each side of the vehicle's."""
_SLACK = 2
"""Cells by which the vehicle leaves its tile before the window follows, and that are kept beyond
its body at the position limits."""
REACH_IN_CELLS = int(_REACH[0] * TILE[0]) - _SLACK
"""The least that the window reaches on the level."""
_NEAR = 44
"""Cells. Those farther off are most of the work, and are judged in every other scan."""
_MOST_TILES = 16_000
"""32 MB. Those that were left longest ago become unseen again."""
_FACES = np.vstack((np.zeros(3, int), np.eye(3, dtype=int), -np.eye(3, dtype=int)))


class VoxelWindow:
    """`states` holds `FREE` or `UNKNOWN`, from the lattice's index `first` on.

    Solids are kept elsewhere while they are in the window, and as `OCCUPIED` in the tiles after.
    """

    def __init__(self, scenario: Scenario, lattice: Lattice) -> None:
        self.lattice, self._map, self._limits = lattice, scenario.map, Space(scenario).box()
        self._margin = scenario.robot_radius + _SLACK * lattice.cell
        self.first: Indices = np.zeros(3, np.int64)
        self.states: Stack = np.empty((0, 0, 0), np.uint8)
        self.tiles: Tiles = {}
        """Never changed in place, so that a snapshot can share it."""
        self._scans = Counter[Sensor]()
        self._tile: Indices | None = None
        self._needed = self.first, self.first

    def follow(self, vehicle: Vector, solids: Indices) -> Indices | None:
        """Moves with the vehicle. If it did, returns the solid cells that have come back."""
        index, (low, high) = self.lattice.indices(vehicle), self._limits
        if self._tile is None or (abs(index - (self._tile + 0.5) * TILE) > TILE / 2 + _SLACK).any():
            self._tile = index // TILE
        low, high = (
            np.minimum(low, vehicle) - self._margin,
            np.maximum(high, vehicle) + self._margin,
        )
        self._needed = (
            np.maximum(self.lattice.indices(low), (self._tile - _REACH) * TILE),
            np.minimum(self.lattice.indices(high) + 1, (self._tile + _REACH + 1) * TILE),
        )
        first, end = self._needed[0] // TILE * TILE, -(-self._needed[1] // TILE) * TILE
        if (first == self.first).all() and (end - first == self.states.shape).all():
            return None
        return self._move(first, end, solids)

    def holds(self, indices: Indices) -> Vector:
        """Whether each cell, one per row, is in the window."""
        inside = np.ones(len(indices), bool)
        for column, first, size in zip(indices.T, self.first, self.states.shape, strict=True):
            inside &= (column >= first) & (column < first + size)
        return inside

    def grid(self, solids: Indices) -> Grid:
        """A copy of the window, with its solids."""
        states = self._painted(solids) if self.states.size else np.full(TILE, UNKNOWN, np.uint8)
        states.flags.writeable = False
        corner = self.lattice.origin + self.first * self.lattice.cell
        return Grid(Lattice(corner, self.lattice.cell), states, unknown_blocked=True)

    def _painted(self, solids: Indices) -> Stack:
        states = self.states.copy()
        states[tuple((solids - self.first).T)] = OCCUPIED
        return states

    def free_ball(self, center: Vector, radius: float) -> None:
        """Frees the cells that lie wholly within a ball."""
        box, (x, y, z) = self._around(center, radius)
        half = self.lattice.cell / 2
        corners = (abs(x) + half) ** 2 + (abs(y) + half) ** 2 + (abs(z) + half) ** 2
        self.states[box][corners <= radius**2] = FREE

    def free_seen(self, image: RangeImage) -> None:
        """Frees the cells that a scan shows to be empty."""
        scan, reach = image.scan, image.scan.sensor.vouched_range
        self._scans[scan.sensor] += 1
        if self._scans[scan.sensor] % 2 == 0:
            reach = min(reach, _NEAR * self.lattice.cell)
        box, (x, y, z) = self._around(scan.position, reach)
        states, squares = self.states[box], (x * x + y * y) + z * z
        asked = (states != FREE) & (squares < reach**2)
        for axis, (least, most) in scan.sensor.view_bounds.items():
            a, b, c = scan.rotation[:, axis].tolist()
            along = (a * x + b * y) + c * z
            along *= np.abs(along)
            asked &= (along >= least * abs(least) * squares) & (along <= most * abs(most) * squares)
        flat = np.flatnonzero(asked)
        column = flat // states.shape[2]
        offsets = np.empty((3, len(flat)), np.float32)
        for row, values in zip(offsets[:2], np.broadcast_arrays(x, y), strict=True):
            values.ravel().take(column, out=row, mode="clip")
        z.ravel().take(flat - column * states.shape[2], out=offsets[2], mode="clip")
        clear = image.clear(offsets, self.lattice.cell / 2, reach)
        states[np.unravel_index(flat[clear], states.shape)] = FREE

    def forget(self, indices: Indices) -> None:
        """Makes these cells of the window unseen."""
        self.states[tuple((indices - self.first).T)] = UNKNOWN

    def forget_box(self, low: Vector, high: Vector) -> None:
        """Makes the cells that meet a box unseen."""
        first, last = self.lattice.indices(np.array([low, high])) - self.first
        self.states[slices(first, last + 1)] = UNKNOWN

    def amid_free(self, indices: Indices) -> Vector:
        """Whether each cell is free, and its six neighbours too."""
        around = (indices - self.first).T[:, None] + _FACES.T[:, :, None]
        flat = np.ravel_multi_index(tuple(around), self.states.shape, mode="clip")
        return (self.states.ravel().take(flat) == FREE).all(axis=0)

    def not_free_near(self, center: Vector, distance: float) -> Matrix:
        """Offsets, as columns, to the cells that are not free and come within a distance."""
        first, last = self.lattice.indices(np.array([center - distance, center + distance]))
        indices = np.argwhere(np.ones(last + 1 - first, bool)) + first
        free = self.holds(indices)
        free[free] = self.states[tuple((indices[free] - self.first).T)] == FREE
        offsets = self.lattice.centers(indices[~free]) - center
        return offsets[lengths(np.maximum(abs(offsets) - self.lattice.cell / 2, 0)) < distance].T

    def _around(self, center: Vector, reach: float) -> tuple[tuple[slice, ...], tuple[Stack, ...]]:
        """The part of `states` within reach, and its cells' offsets along each axis."""
        first = np.maximum(self.lattice.indices(center - reach), self._needed[0])
        end = np.maximum(
            np.minimum(self.lattice.indices(center + reach) + 1, self._needed[1]), first
        )
        offsets = (
            ((np.arange(a, b) + 0.5) * self.lattice.cell - at).astype(np.float32)
            for a, b, at in zip(first, end, self.lattice.local(center), strict=True)
        )
        return slices(first - self.first, end - self.first), np.ix_(*offsets)

    def _move(self, first: Indices, end: Indices, solids: Indices) -> Indices:
        tiles, painted = dict(self.tiles), self._painted(solids)
        held = {key: painted[part] for key, part in tiles_in(self.first, painted.shape)}
        self.first, self.states = first, np.full(end - first, UNKNOWN, np.uint8)
        returned = np.zeros(self.states.shape, bool)
        for key, part in tiles_in(first, self.states.shape):
            if key in held:
                self.states[part] = held.pop(key)
            elif key in tiles:
                self.states[part] = tiles.pop(key)
                returned[part] = self.states[part] == OCCUPIED
            elif self._map is not None:
                self.states[part] = tile_from_map(self._map, self.lattice, key)
        tiles.update({key: tile.copy() for key, tile in held.items() if tile.min() < UNKNOWN})
        self.tiles = dict(list(tiles.items())[-_MOST_TILES:])
        self.states[self.states == OCCUPIED] = UNKNOWN
        return np.column_stack(np.unravel_index(np.flatnonzero(returned), returned.shape)) + first


def slices(first: Indices, end: Indices) -> tuple[slice, ...]:
    """The block from one index up to another, without what lies below zero."""
    return tuple(slice(max(a, 0), max(b, 0)) for a, b in zip(first, end, strict=True))


def tiles_in(
    first: Indices, shape: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The key of each tile of an array of whole tiles, and its part of that array."""
    (x, y, z), (a, b, c) = (first // TILE).tolist(), TILE.tolist()
    for i, j, k in np.ndindex(*(shape // TILE)):
        yield (x + i, y + j, z + k), np.s_[i * a : i * a + a, j * b : j * b + b, k * c : k * c + c]


def tile_from_map(grid: Grid, lattice: Lattice, key: tuple[int, ...]) -> Stack:
    """Free wherever the map knows all of a cell. Its solids are checked on its own lattice."""
    unseen = overlaps(grid, UNKNOWN, lattice, np.array(key) * TILE, TILE)
    return np.where(unseen, UNKNOWN, FREE).astype(np.uint8)


def overlaps(grid: Grid, state: int, lattice: Lattice, first: Indices, shape: Indices) -> Stack:
    """Whether each cell of a block of an upright lattice meets a map's cell in that state."""
    own, dim = grid.lattice, grid.lattice.dim
    indices = np.moveaxis(np.indices((*shape[:2], shape[2] if dim == 3 else 1)), 0, -1) + first
    middles = own.local(lattice.centers(indices)) / own.cell
    half = np.abs(own.turn).sum(axis=0) * lattice.cell / own.cell / 2 * (1 - 1e-4)
    low, end = np.floor(middles - half).astype(int), np.floor(middles + half).astype(int) + 1
    cut = np.clip([low, end], 0, grid.states.shape)
    least, most = cut[0].reshape(-1, dim).min(axis=0), cut[1].reshape(-1, dim).max(axis=0)
    marked = grid.states[slices(least, most)] == state
    found = (cut != [low, end]).any(axis=(0, -1)) & (state == UNKNOWN)
    if marked.any():
        # A summed-area table counts the marked cells in each box from its corners.
        sums = np.pad(marked, (1, 0)).astype(np.int32)
        for axis in range(dim):
            sums.cumsum(axis, out=sums)
        count = sum(
            math.prod(2 * side - 1 for side in sides)
            * sums[tuple(cut[side, ..., axis] - least[axis] for axis, side in enumerate(sides))]
            for sides in np.ndindex((2,) * dim)
        )
        found |= count > 0
    return np.broadcast_to(found, shape)
