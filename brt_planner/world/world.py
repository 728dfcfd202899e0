"""One world of shapes and cells. Nothing that steers needs to know which kind it has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.world.cells import Cells
from brt_planner.world.mover import Mover
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.planes import Planes, cell_planes, shape_planes
from brt_planner.world.tube import Tube

FEW_SHAPES = 32
"""Up to so many shapes, testing all is quicker than picking the near ones."""

_CHUNK = 1000
"""Segments that are tested against the shapes at once, which bounds the memory."""
_MOST_SAMPLES = 2000
"""Along one segment. They only steer, so a longer one may be sampled more thinly."""


@dataclass(frozen=True, eq=False)
class World:
    """All that a vehicle's centre must keep out of. It is false if there is nothing."""

    shapes: Obstacles
    layers: tuple[Cells, ...] = ()
    movers: tuple[Mover, ...] = ()
    """With stamps that count from a plan's start. They bind only what is committed to."""

    granted: Tube | None = None
    """In a team, the space outside which nothing is committed to."""

    @classmethod
    def empty(cls, axes: int) -> World:
        """Nothing at all."""
        return cls(Obstacles(np.zeros((0, axes)), np.zeros((0, axes)), np.zeros(0), ()))

    def __bool__(self) -> bool:
        return bool(len(self.shapes) or self.layers)

    def plus(self, shapes: Obstacles | None = None, layers: Sequence[Cells] = ()) -> World:
        """This world, with more in it."""
        both = self.shapes if shapes is None else self.shapes.joined(shapes)
        more = (cells for cells in layers if len(cells) or cells.grid)
        return replace(self, shapes=both, layers=(*self.layers, *more))

    def near(self, low: Vector, high: Vector) -> World:
        """A world that is the same within a box, and may be quicker to ask."""
        if len(self.shapes) <= FEW_SHAPES:
            return self
        met = np.nonzero(self.shapes.box_clearances(low, high) <= 0)[0]
        return replace(self, shapes=self.shapes.subset(met))

    def clearance(self, points: Stack, limit: float = np.inf) -> Stack:
        """The distance from each position to the nearest thing, up to `limit`; at most 0 inside."""
        points = np.asarray(points, dtype=float)
        flat = points.reshape(-1, points.shape[-1])
        found = np.full(len(flat), float(limit))
        size = _CHUNK * FEW_SHAPES * 8 // (len(self.shapes) + 1) + 1
        for first in range(0, len(flat), size) if len(self.shapes) else ():
            gaps = self.shapes.clearances(flat[first : first + size])
            found[first : first + size] = gaps.min(axis=1, initial=limit)
        for cells in self.layers:
            np.minimum(found, cells.clearance(flat, limit), out=found)
        return found.reshape(points.shape[:-1])

    def buried(self, points: Matrix) -> Vector:
        """Whether each position lies behind a map's surface, where `room` does not look."""
        found = np.zeros(len(points), bool)
        for cells in self.layers:
            found |= cells.buried(points)
        return found

    def room(self, starts: Matrix, ends: Matrix, limit: float) -> Vector:
        """About each segment's least clearance, up to `limit`. It steers; it certifies nothing."""
        room = np.full(len(starts), float(limit))
        if not len(starts):
            return room
        if starts is ends and 0 < len(self.shapes) * len(starts) <= _CHUNK * FEW_SHAPES:
            room = self.shapes.clearances(starts).min(axis=1, initial=limit)
        elif len(self.shapes):
            self._shape_room(starts, ends, room, limit)
        for cells in self.layers:
            if starts is ends:
                np.minimum(room, cells.rough_clearance(starts, limit), out=room)
                continue
            # A large cell's corner is as sharp as a small one's.
            extent = min(cells.extent, cells.radius + max(limit / 2, cells.half / 20))
            along, spacing = ends - starts, max(extent, 0.3 * limit) * 1.2
            counts = np.minimum(lengths(along) / spacing, _MOST_SAMPLES).astype(int) + 2
            heads = counts.cumsum() - counts
            shares = np.arange(heads[-1] + counts[-1]) - heads.repeat(counts)
            points = (along / (counts - 1)[:, None]).repeat(counts, axis=0) * shares[:, None]
            found = cells.rough_clearance(points + starts.repeat(counts, axis=0), limit)
            np.minimum(room, np.minimum.reduceat(found, heads), out=room)
        return room

    def kept(self, starts: Matrix, ends: Matrix, needed: Vector | float) -> Vector:
        """Whether each short step seems to keep its needed distance. A quick screen only."""
        if len(self.shapes):
            gaps = self.shapes.box_clearances(np.minimum(starts, ends), np.maximum(starts, ends))
            kept = gaps.min(axis=1) >= needed
        else:
            kept = np.ones(len(starts), bool)
        for cells in self.layers:
            kept &= cells.rough_clearance(ends, float(np.max(needed))) >= needed
        return kept

    def hides(self, point: Vector, targets: Matrix) -> Vector:
        """Whether the segment to each target surely cuts something."""
        hidden = self.shapes.hides(point, targets) if len(self.shapes) else None
        for cells in self.layers:
            if cells.grid is not None:
                crossed = cells.grid.crossed(point, targets)
                hidden = crossed if hidden is None else hidden | crossed
        return np.zeros(len(targets), bool) if hidden is None else hidden

    def planes(self, starts: Matrix, ends: Matrix, reach: float, needed: float = 0.0) -> Planes:
        """What bounds the free space within `reach` of each segment.

        To do with fewer planes, they may cut off some free space, but not within `needed`.
        """
        parts = [cell_planes(cells, starts, ends, reach, needed) for cells in self.layers]
        if len(self.shapes):
            parts.append(shape_planes(self.shapes, starts, ends, reach))
        return Planes.joined(parts, starts.shape[1])

    def nearest_label(self, point: Vector) -> str:
        """The name of the nearest thing."""
        named = [(c.clearance(point[None], np.inf)[0], c.label(point)) for c in self.layers]
        if len(self.shapes):
            gaps = self.shapes.clearances(point)
            named.append((gaps.min(), self.shapes.label(int(gaps.argmin()))))
        return min(named)[1]

    def _shape_room(self, starts: Matrix, ends: Matrix, room: Vector, limit: float) -> None:
        low, high = np.minimum(starts, ends), np.maximum(starts, ends)
        chunks = [np.arange(len(starts))]
        if len(starts) > _CHUNK:
            order = np.argsort(starts[:, 0], kind="stable")
            chunks = np.array_split(order, len(order) // _CHUNK + 1)
        for chunk in chunks:
            near = self.shapes
            if len(near) > FEW_SHAPES:
                near = self.near(low[chunk].min(0) - limit, high[chunk].max(0) + limit).shapes
            row, index = np.nonzero(near.box_clearances(low[chunk], high[chunk]) < limit)
            if not len(row := chunk[row]):
                continue
            both = np.array([starts[row], ends[row]])
            normals = near.normals(both[0], both[1], index)
            heights = near.heights(both, normals, index).min(axis=0)
            # Where a segment meets the core, there is no normal.
            heights -= near.radius[index] * (1 - lengths(normals))
            np.minimum.at(room, row, heights)
