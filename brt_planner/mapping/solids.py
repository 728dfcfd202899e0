"""The cells in which clouds have had points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from brt_planner.mapping.cell_table import BITS, REACH, CellTable, packed, unpacked
from brt_planner.mapping.range_image import RangeImage
from brt_planner.mapping.ray_clearing import AT_OPENING, CROSSED, PASSED, STOPPED, RayClearing
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Lattice
from brt_planner.world.mover import Mover

NAME = "a sensed obstacle"

_GONE, _CROSSING = 12, 4
"""The doubt at which a cell goes, and what a cloud that sees through it adds: one alone may be
badly placed. At the rim of something wide that has gone, each cloud whose rays all pass adds 1,
or the rim would stay behind as a thin obstacle."""
_MOST_RECENT = 1500
"""Cells in the layer of newcomers, whose k-d tree then takes about half a millisecond."""
_MOST_LOOKED_AT = 20_000
"""Cells that one cloud is held against. It bounds the work; the others have their turn later."""
_KEPT_SHARE = 0.75
"""Of the bound, after making room: so that the next cloud need not do it again."""


@dataclass(frozen=True, eq=False)
class Hits:
    """The cells that a cloud has points in, sorted by key, and one point of each."""

    keys: Indices
    indices: Indices
    """One row per cell."""
    points: Matrix
    """One column per cell."""
    returns: Indices
    """Where those points stand in the cloud."""

    @classmethod
    def of(cls, lattice: Lattice, columns: Matrix, chosen: Indices | None = None) -> Hits:
        """From the chosen points of a cloud."""
        chosen = np.arange(columns.shape[1]) if chosen is None else chosen
        local = columns.take(chosen, axis=1) - lattice.origin[:, None]
        indices = np.floor(local / lattice.cell).astype(np.int64)
        if indices.size and np.abs(indices).max() >= REACH:
            near = np.logical_and.reduce(np.abs(indices) < REACH)
            chosen, indices = chosen[near], indices[:, near]
        keys = packed(indices)
        order = np.argsort(keys)
        order = order[np.diff(keys[order], prepend=-1) != 0]
        returns = chosen[order]
        return cls(
            keys[order], indices.take(order, axis=1).T, columns.take(returns, axis=1), returns
        )

    def subset(self, kept: Vector) -> Hits:
        """Those whose entry is true."""
        return Hits(self.keys[kept], self.indices[kept], self.points[:, kept], self.returns[kept])


class Solids(CellTable):
    """Each cell keeps one of its points, the witness, by which it can be seen through.

    Cells have three dimensions for a planar scenario too: a ray over a crate does not erase it.
    """

    def __init__(self, lattice: Lattice, axes: int, radius: float, most: int) -> None:
        super().__init__(lattice, radius, NAME)
        self._axes, self._most, self._turn = axes, most, 0
        self._flat = Lattice(lattice.origin[:axes], lattice.cell)
        self._witnesses: Matrix = np.empty((3, 0), np.float32)
        """One column per cell, from the lattice's origin."""
        self._seen_from: Vector = np.empty(0, np.float32)
        """The witness's distance from the sensor, where that was known."""
        self._since: Vector = np.empty(0)
        self._doubt: Stack = np.empty(0, np.uint8)
        self._at_rim: Stack = np.empty(0, bool)
        self._recent: Stack = np.empty(0, bool)
        self._settled: tuple[Cells, ...] | None = None
        self._overflow = CellTable(self._flat, radius, NAME)

    @property
    def tables(self) -> tuple[CellTable, ...]:
        """All that holds cells."""
        return self, self._overflow

    @property
    def coarsened(self) -> float:
        """The size of the merged cells, or 0."""
        return self._overflow.lattice.cell if len(self._overflow) else 0.0

    def add(self, hits: Hits, time: float, lone: Vector | bool = False) -> Indices:
        """Marks the cells, and returns where they are in the table.

        A `lone` cell wears away under rays that merely pass it.
        """
        places = np.searchsorted(self.keys, hits.keys)
        new = np.append(self.keys, -1)[places] != hits.keys
        if new.any():
            places = places + np.cumsum(new) - new
            self._insert(places[new], hits.keys[new], time)
        self.seen[places], self._seen_from[places] = time, 0.0
        self._doubt[places], self._at_rim[places] = 0, lone
        for row, values in zip(self._witnesses, self.lattice.local(hits.points.T).T, strict=True):
            row[places] = values
        return places

    def since(self, keys: Indices) -> Vector:
        """When each cell became solid; infinity if it is not."""
        return self._looked_up(keys, self._since, np.inf)

    def firm(self, keys: Indices) -> Vector:
        """Whether each cell is solid, and is not wearing away."""
        return ~self._looked_up(keys, self._at_rim, True)

    def _looked_up(self, keys: Indices, values: Vector, absent: float) -> Vector:
        if not len(self):
            return np.full(len(keys), absent)
        places = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        return np.where(self.keys[places] == keys, values[places], absent)

    def near(self, center: Vector, distance: float) -> Matrix:
        """Offsets, as columns, to the witnesses within a distance."""
        offsets = self._witnesses - self.lattice.local(center).astype(np.float32)[:, None]
        return offsets[:, np.einsum("ij,ij->j", offsets, offsets) < distance**2]

    def forget(self, boxes: Sequence[Mover], since: float) -> None:
        """Forgets the cells in the boxes that became solid after a time."""
        young, kept = np.flatnonzero(self._since > since), np.ones(len(self), bool)
        points = self._witnesses[:, young] + self.lattice.origin[:, None]
        for box in boxes:
            inside = np.abs(points - box.center[:, None]) <= box.half_size[:, None]
            kept[young[np.logical_and.reduce(inside)]] = False
        self.keep(kept)

    def forget_within(self, balls: Matrix) -> None:
        """Forgets the cells in balls, whose rows are a position and a radius."""
        centers, radii = balls[:, :-1] - self.lattice.origin[: balls.shape[1] - 1], balls[:, -1:]
        low = (centers - radii).min(axis=0, initial=np.inf)
        high = (centers + radii).max(axis=0, initial=-np.inf)
        points, kept = self._witnesses[: len(low)].T, np.ones(len(self), bool)
        near = np.flatnonzero(((points > low) & (points < high)).all(axis=1))
        kept[near] = (cdist(centers, points[near]) >= radii).all(axis=0)
        self.keep(kept)

    def look(self, sight: RayClearing | RangeImage, sensor: Vector, hit: Indices) -> None:
        """Counts a scan's rays against the cells that it did not hit."""
        eye = (sensor - self.lattice.origin).astype(np.float32)
        offsets = self._witnesses.take(hit, axis=1) - eye[:, None]
        self._seen_from[hit] = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        if len(hit) == len(self):
            return
        missed = np.ones(len(self), bool)
        missed[hit] = False
        for row, (low, high) in zip(self._witnesses, sight.bounds() + eye[:, None], strict=True):
            missed &= (row >= low) & (row <= high)
        cells = np.flatnonzero(missed)
        if len(cells) > _MOST_LOOKED_AT:
            # A run of keys is a slab of space, so its cells keep their neighbours.
            self._turn = (self._turn + _MOST_LOOKED_AT) % len(cells)
            cells = np.roll(cells, -self._turn)[:_MOST_LOOKED_AT]
        offsets = self._witnesses.take(cells, axis=1) - eye[:, None]
        verdicts = sight.judge(offsets, self._seen_from[cells])
        stopped = cells[verdicts == STOPPED]
        self._doubt[stopped], self._at_rim[stopped] = 0, False
        cells, verdicts = cells[verdicts >= PASSED], verdicts[verdicts >= PASSED]
        self._at_rim[cells[verdicts & AT_OPENING > 0]] = True
        added = np.where(verdicts & CROSSED, _CROSSING, self._at_rim[cells])
        self._doubt[cells] += added.astype(np.uint8)
        self.keep(self._doubt < _GONE)

    def make_room(self) -> None:
        """Past the bound, moves the oldest cells into larger ones, which no ray erases."""
        if len(self) <= self._most:
            return
        count = len(self) - int(_KEPT_SHARE * self._most)
        kept = np.ones(len(self), bool)
        kept[np.argpartition(self.seen, count)[:count]] = False
        if not len(self._overflow):
            self._overflow = CellTable(self._flat, self._radius, NAME)
            self._overflow.double()
        size = round(self._overflow.lattice.cell / self.lattice.cell)
        indices = unpacked(self.keys[~kept], 3)[:, : self._axes]
        self._overflow.include(indices // size, self.seen[~kept])
        self._overflow.shrink(self._most // 4)
        self.keep(kept)

    def keep(self, kept: Stack) -> None:
        if kept.all():
            return
        if not self._recent[~kept].all():
            self._settled = None
        self._witnesses = np.compress(kept, self._witnesses, axis=1)
        self._doubt, self._recent = self._doubt[kept], self._recent[kept]
        self._seen_from, self._at_rim = self._seen_from[kept], self._at_rim[kept]
        self._since = self._since[kept]
        super().keep(kept)

    def layers(self) -> tuple[Cells, ...]:
        """Newcomers have a small layer of their own, so that the large one seldom changes."""
        if self._layers is None:
            if self._settled is None or np.count_nonzero(self._recent) > _MOST_RECENT:
                self._settled, self._recent[:] = self._layer_of(self.keys), False
            self._layers = (*self._settled, *self._layer_of(self.keys[self._recent]))
        return (*self._layers, *self._overflow.layers())

    def _layer_of(self, keys: Indices) -> tuple[Cells, ...]:
        if self._axes == 2:
            keys = keys >> BITS
            keys = keys[np.diff(keys, prepend=-1) != 0]
        return self._as_layer(self._flat, unpacked(keys, self._axes))

    def _insert(self, places: Indices, keys: Indices, time: float) -> None:
        """`places` are where the keys will stand afterwards."""
        old = np.ones(len(self) + len(keys), bool)
        old[places] = False

        def widened(values: Stack, filling: object) -> Stack:
            wider = np.empty(len(old), values.dtype)
            wider[old], wider[places] = values, filling
            return wider

        self.keys, self.seen = widened(self.keys, keys), widened(self.seen, 0.0)
        self._since = widened(self._since, time)
        self._doubt, self._recent = widened(self._doubt, 0), widened(self._recent, True)
        self._seen_from, self._at_rim = widened(self._seen_from, 0.0), widened(self._at_rim, False)
        self._witnesses = np.array([widened(row, 0.0) for row in self._witnesses])
        self._layers = None
