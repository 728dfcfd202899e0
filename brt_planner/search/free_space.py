"""The free space as a dense array, by one distance transform. For builds and pictures only."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, cube_indices, lengths
from brt_planner.world.grid import Lattice
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_MOST_CELLS = 24_000_000
"""The transform takes about 30 bytes a cell. A larger map is looked at more coarsely."""
_FINE_CELLS = 3_000_000
"""Up to so many, a coarse map is looked at more finely, to find the middles of its doors."""
_AROUND = 6.0
"""In needed clearances: the space kept round an open map, and the most clearance worked out."""


class FreeSpace:
    """Which cells of a lattice are clear by `needed` at their centres, and which join the goal.

    The lattice is the map's, or a multiple or fraction of it. On a floor plan it has two
    dimensions, and only the obstacles that reach from floor to ceiling count.
    """

    def __init__(self, scenario: Scenario, needed: float | None = None) -> None:
        self._scenario, self._space = scenario, Space(scenario)
        self.needed = scenario.start_clearance if needed is None else needed
        self._far = _AROUND * self.needed
        self.lattice, self.clearance = self._from_map() if scenario.map else self._empty()
        self._add_walls()
        self._add_shapes()
        self.passable: Stack = self.clearance >= self.needed

    @cached_property
    def joined(self) -> Stack:
        """The passable cells from which there is a way to the goal."""
        from scipy import ndimage  # Slow to import, and few commands need it.

        labels, home = ndimage.label(self.passable)[0], self._scenario.goal.means
        # A goal on the floor is not itself passable, so it joins what is nearest.
        reach = int(np.ceil((2 * self.needed + lengths(home.factor)[0]) / self.lattice.cell)) + 1
        index = self.lattice.indices(home.center)
        low = np.maximum(index - reach, 0)
        near = labels[tuple(map(slice, low, np.maximum(index + reach + 1, 0)))]
        cells = np.argwhere(near)
        if not len(cells):
            return np.zeros_like(self.passable)
        return labels == near[tuple(cells[lengths(1.0 * (cells + low - index)).argmin()])]

    @property
    def sealed_share(self) -> float:
        """The share of the passable cells that do not join the goal."""
        return 1 - int(self.joined.sum()) / max(int(self.passable.sum()), 1)

    def joins(self, points: Matrix) -> Vector:
        """Whether each position lies in a cell that joins the goal, or next to one."""
        dim, shape = self.lattice.dim, np.array(self.joined.shape)
        around = cube_indices(3, dim) - 1
        cells = np.clip(self.lattice.indices(points)[:, None] + around, 0, shape - 1)
        return self.joined[tuple(np.moveaxis(cells, -1, 0))].any(axis=1)

    def passes(self, points: Matrix) -> Vector:
        """Whether each position lies in a passable cell."""
        cells = np.clip(self.lattice.indices(points), 0, np.array(self.passable.shape) - 1)
        return self.passable[tuple(cells.T)]

    def _region(self, low: Vector, high: Vector, closed: bool) -> tuple[Vector, Vector]:
        """The box worth looking at, given that of the obstacles."""
        scenario, dim = self._scenario, len(low)
        if not closed:
            points = np.array([scenario.start.low, scenario.start.high, scenario.goal.means.center])
            margin = self._far + scenario.robot_radius
            low = np.minimum(low, points[:, :dim].min(axis=0)) - margin
            high = np.maximum(high, points[:, :dim].max(axis=0)) + margin
        least, most = (corner[:dim] for corner in self._space.box())
        margin = scenario.robot_radius + self.needed
        low, high = np.maximum(low, least - margin), np.minimum(high, most + margin)
        return low, np.maximum(low, high)

    def _empty(self) -> tuple[Lattice, Stack]:
        center = self._scenario.goal.means.center[: min(self._scenario.dynamics.axes, 3)]
        low, high = self._region(center, center, closed=False)
        cell = max(self.needed / 2, (np.prod(high - low) / _FINE_CELLS) ** (1 / len(low)))
        shape = np.ceil((high - low) / cell).astype(int) + 1
        return Lattice(low, float(cell)), np.full(shape, self._far, np.float32)

    def _from_map(self) -> tuple[Lattice, Stack]:
        grid = self._scenario.map
        assert grid is not None
        own, dim = grid.lattice, grid.lattice.dim
        low, high = self._region(*grid.bounds, grid.unknown_blocked)
        corners = own.indices(np.where(cube_indices(2, dim), high, low))
        first, last = corners.min(axis=0) - 1, corners.max(axis=0) + 2
        if grid.unknown_blocked:
            first, last = np.maximum(first, -1), np.minimum(last, np.add(grid.states.shape, 1))
            last = np.maximum(last, first + 1)
        count, coarser, finer = np.prod(1.0 * (last - first)), 1, 1
        if count > _MOST_CELLS:
            coarser = int(np.ceil((count / _MOST_CELLS) ** (1 / dim)))
        while own.cell / finer > self.needed / 2 and count * (finer + 1) ** dim <= _FINE_CELLS:
            finer += 1
        blocked = _window(grid.blocked, first, last, coarser, grid.unknown_blocked)
        for axis in range(dim if finer > 1 else 0):
            blocked = blocked.repeat(finer, axis=axis)
        lattice = Lattice(own.centers(first - 0.5), own.cell * coarser / finer, own.yaw)
        if not blocked.any():
            return lattice, np.full(blocked.shape, self._far, np.float32)
        from scipy import ndimage

        clearance = ndimage.distance_transform_edt(~blocked).astype(np.float32)
        clearance -= 0.5
        clearance *= lattice.cell
        clearance -= self._scenario.robot_radius
        return lattice, np.minimum(clearance, self._far, out=clearance)

    def _add_walls(self) -> None:
        lattice, dim = self.lattice, self.lattice.dim
        places = np.ix_(*((np.arange(size) + 0.5) * lattice.cell for size in self.clearance.shape))
        for normal, offset in zip(self._space.normals, self._space.offsets, strict=True):
            if not normal[dim:].any():
                parts = zip(normal[:dim] @ lattice.turn, places, strict=True)
                room = offset - normal[:dim] @ lattice.origin - sum(a * x for a, x in parts if a)
                np.minimum(self.clearance, room, out=self.clearance, casting="unsafe")

    def _add_shapes(self) -> None:
        shapes, lattice, dim = self._scenario.obstacles, self.lattice, self.lattice.dim
        floor, ceiling = (corner[dim:] for corner in self._space.box())
        picks = cube_indices(2, dim)
        for low, high, radius in zip(shapes.low, shapes.high, shapes.radius, strict=True):
            tall = (low[dim:] <= np.maximum(floor + self.needed, -1e99)).all()
            if not (tall and (high[dim:] >= np.minimum(ceiling - self.needed, 1e99)).all()):
                continue
            low, high, reach = low[:dim], high[:dim], radius + self._far
            corners = lattice.indices(np.where(picks, high + reach, low - reach))
            first = np.clip(corners.min(axis=0), 0, self.clearance.shape)
            last = np.clip(corners.max(axis=0) + 1, first, self.clearance.shape)
            points = lattice.centers(np.moveaxis(np.indices(last - first), 0, -1) + first)
            part = self.clearance[tuple(map(slice, first, last))]
            room = lengths(points - np.clip(points, low, high)) - radius
            np.minimum(part, room, out=part, casting="unsafe")


def _window(blocked: Stack, first: Vector, last: Vector, coarser: int, outside: bool) -> Stack:
    """The cells from `first` up to `last`, in blocks that are blocked if any of their cells is."""
    window = np.full(-((first - last) // coarser), outside)
    low = np.clip(first, 0, blocked.shape)
    high = np.clip(last, low, blocked.shape)
    if (high == low).any():
        return window
    part = blocked[tuple(map(slice, low, high))]
    for axis, lead in enumerate((low - first) % coarser if coarser > 1 else ()):
        heads = np.maximum(np.arange(-lead, part.shape[axis], coarser), 0)
        part = np.logical_or.reduceat(part, heads, axis=axis)
    corner = (low - first) // coarser
    window[tuple(map(slice, corner, corner + part.shape))] = part
    return window
