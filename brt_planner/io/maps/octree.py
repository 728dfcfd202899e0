"""From an octree's leaves to cells."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from brt_planner.io.maps.window import Window
from brt_planner.model.arrays import Indices, Stack, Vector
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice

_SMALL_EDGE = 4
"""Cells. Leaves up to this size are many, and are drawn together; larger ones, one by one."""


@dataclass(frozen=True, eq=False)
class Leaves:
    """Cubes of one size and one state."""

    corners: Indices
    """The lowest cell of each, counted from 0 m."""
    edge: int
    state: int


@dataclass(frozen=True, eq=False)
class Octree:
    """Leaves that do not overlap. What none of them covers is unknown."""

    leaves: list[Leaves]
    cell: float

    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of the box around the known space."""
        first, end = _extent(self.leaves)
        return first * self.cell, end * self.cell

    def tops(self, first: Indices, end: Indices) -> Stack:
        """The top of what is occupied in each column from `first` up to `end`; else -inf."""
        tops = np.full(end - first, -np.inf, np.float32)
        for group in (group for group in self.leaves if group.state == OCCUPIED):
            # Of leaves above one another, `unique` keeps the first, which is the highest.
            corners = group.corners[np.argsort(-group.corners[:, 2])]
            squares, highest = np.unique(corners[:, :2], axis=0, return_index=True)
            heights = (corners[highest, 2] + group.edge) * self.cell
            _draw(tops, squares - first, group.edge, heights, np.maximum)
        return tops

    def grid(self, window: Window, unknown_blocked: bool) -> Grid:
        """A projected column is occupied if any cell of it is, and free only if all are."""
        low, high = window.cells(self.cell)
        kept = []
        for group in self.leaves:
            inside = ((group.corners + group.edge > low) & (group.corners < high)).all(axis=1)
            if inside.any():
                kept.append(Leaves(group.corners[inside], group.edge, group.state))
        if not kept:
            raise window.missed(*self.bounds())
        first, end = _extent(kept)
        first, end = np.maximum(first, low).astype(int), np.minimum(end, high).astype(int)
        window.check_size(first, end, self.cell)
        if window.heights:
            states = _projected(kept, first, end, high[2] - low[2])
        else:
            states = np.full(end - first, UNKNOWN, np.uint8)
            for group in kept:
                _draw(states, group.corners - first, group.edge, group.state)
        return Grid(Lattice(first[: window.dim] * self.cell, self.cell), states, unknown_blocked)


def _extent(leaves: list[Leaves]) -> tuple[Indices, Indices]:
    first = np.min([group.corners.min(axis=0) for group in leaves], axis=0)
    return first, np.max([group.corners.max(axis=0) + group.edge for group in leaves], axis=0)


def _projected(leaves: list[Leaves], first: Indices, end: Indices, layers: float) -> Stack:
    free = np.zeros((end - first)[:2], np.int32)
    for group in leaves:
        if group.state == FREE:
            bottoms = group.corners[:, 2]
            heights = np.minimum(bottoms + group.edge, end[2]) - np.maximum(bottoms, first[2])
            # Leaves above one another are summed first, so that no square is drawn twice.
            squares, which = np.unique(group.corners[:, :2], axis=0, return_inverse=True)
            totals = np.bincount(which.ravel(), heights).astype(np.int32)
            _draw(free, squares - first[:2], group.edge, totals, np.add)
    states = np.where(free == layers, np.uint8(FREE), np.uint8(UNKNOWN))
    for group in leaves:
        if group.state == OCCUPIED:
            _draw(states, np.unique(group.corners[:, :2], axis=0) - first[:2], group.edge, OCCUPIED)
    return states


def _draw(
    array: Stack, corners: Indices, edge: int, value: int | Indices, combine: np.ufunc | None = None
) -> None:
    """Sets, or combines with a value, what lies within the array of cubes that do not overlap."""
    values = np.broadcast_to(np.asarray(value, array.dtype), len(corners))
    if edge <= _SMALL_EDGE:
        for offset in product(range(edge), repeat=array.ndim):
            cells = corners + offset
            inside = ((cells >= 0) & (cells < array.shape)).all(axis=1)
            where = tuple(cells[inside].T)
            array[where] = combine(array[where], values[inside]) if combine else values[inside]
        return
    for corner, own in zip(corners.tolist(), values, strict=True):
        cube = array[tuple(slice(max(start, 0), start + edge) for start in corner)]
        cube[...] = combine(cube, own) if combine else own
