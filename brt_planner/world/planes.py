"""The planes that bound the free space round segments.

Each is found greedily: the nearest obstacle gets a plane, and what hides behind it gets none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.world.cells import Cells
from brt_planner.world.obstacles import Obstacles

_SHARE_GIVEN_UP = 0.3
"""The share of a segment's spare clearance that a plane may give up to cover a ragged wall."""


class Planes(NamedTuple):
    """Plane i leaves segment `segment[i]` the x with normal . (x - its start) >= -height."""

    segment: Indices
    normals: Matrix
    heights: Vector

    @classmethod
    def joined(cls, parts: list[Planes], axes: int) -> Planes:
        """All of the parts' planes."""
        if len(parts) == 1:
            return parts[0]
        none = cls(np.zeros(0, int), np.zeros((0, axes)), np.zeros(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


def shape_planes(shapes: Obstacles, starts: Matrix, ends: Matrix, reach: float) -> Planes:
    """For the shapes that meet each segment's box, widened by `reach`."""
    low, high = np.minimum(starts, ends) - reach, np.maximum(starts, ends) + reach
    open_pairs = shapes.box_clearances(low, high) <= 0
    near = np.nonzero(open_pairs.any(axis=0))[0]
    open_pairs, first, second = open_pairs[:, near], starts[:, None], ends[:, None]
    normals = shapes.normals(first, second, near)
    for step, column in np.argwhere(lengths(normals) < 0.5):
        normals[step, column] = shapes.outward((starts[step] + ends[step]) / 2, near[column])
    heights = shapes.heights(first, normals, near)
    chosen = np.zeros_like(open_pairs)
    rows = np.arange(len(starts))
    while open_pairs.any():
        nearest = np.where(open_pairs, heights, np.inf).argmin(axis=1)
        chosen[rows, nearest] |= open_pairs[rows, nearest]
        behind = shapes.heights(first, normals[rows, nearest, None], near)
        open_pairs &= behind < heights[rows, nearest, None]
        open_pairs[rows, nearest] = False
    return Planes(np.nonzero(chosen)[0], normals[chosen], heights[chosen])


def cell_planes(cells: Cells, starts: Matrix, ends: Matrix, reach: float, needed: float) -> Planes:
    """For the cells within `reach` of each segment. Planes leave it `needed`, where it has that."""
    lattice, axes = cells.lattice, starts.shape[1]
    first = lattice.local(starts)
    along = lattice.local(ends) - first
    sizes = lengths(along)
    segment, cell = cells.within(first + along / 2, sizes / 2 + reach + cells.extent)
    # One column per pair from here on: numpy is slow over a last dimension of 2 or 3.
    along = along.T.copy()
    offsets = (cells.index.data.take(cell, axis=0) - first.take(segment, axis=0)).T.copy()
    spans = along.take(segment, axis=1)
    shares = np.einsum("ij,ij->j", offsets, spans) / (sizes**2 + 1e-30)[segment]
    gaps = np.maximum(np.abs(offsets - spans * shares.clip(0.0, 1.0)) - cells.half, 0.0)
    distances = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
    near = np.nonzero(distances <= reach + cells.radius)[0]
    order = near[(distances[near] + segment[near] * (2 * distances.max(initial=0) + 1)).argsort()]
    segment, offsets, rounds = segment[order], offsets.take(order, axis=1), []
    while len(segment):
        counts = np.bincount(segment)
        owners = counts.nonzero()[0]
        counts = counts[owners]
        heads, spans = counts.cumsum() - counts, along.take(owners, axis=1)
        normals = cells.normals(nearest := offsets.take(heads, axis=1), spans)
        if not normals.any(axis=0).all():
            normals = _through(normals, nearest, spans)
        values = np.einsum("ij,ij->j", offsets, normals.repeat(counts, axis=1))
        supports, levels = cells.supports(normals), values[heads]
        lowest = np.minimum(np.einsum("ij,ij->j", normals, spans), 0.0)
        levels += _SHARE_GIVEN_UP * np.maximum(lowest - levels - supports - needed, 0.0) + 1e-9
        left = values > levels.repeat(counts)
        values[left] = -np.inf
        rounds.append((owners, normals.T, -np.maximum.reduceat(values, heads) - supports))
        segment, offsets = segment[left], offsets.compress(left, axis=1)
    found = Planes.joined([Planes(*parts) for parts in rounds], lattice.dim)
    normals = np.zeros((len(found.segment), axes))
    normals[:, : lattice.dim] = found.normals @ lattice.turn.T
    return found._replace(normals=normals)


def _through(normals: Matrix, offsets: Matrix, along: Matrix) -> Matrix:
    """Where a segment runs through its cell, it is sent back the way that it came."""
    back = -offsets - 1e-6 * along - 1e-9
    return np.where(normals.any(axis=0), normals, back / lengths(back.T))
