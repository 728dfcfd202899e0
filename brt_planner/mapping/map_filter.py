"""Which sensed points the scenario does not have already.

A point fills a whole cell, so the points on a mapped wall would thicken it and close its doors.
The test is on each point, not on its cell: a cell beside a wall may hold something new as well.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, lengths
from brt_planner.world.grid import Grid
from brt_planner.world.scenario import Scenario

_SLICES = 1024
"""Along x. Few enough for a radix sort, after which each shape tests only the points near it."""
_UNREACHABLE = 1e-4
"""Metres, for the round-off of a float32 point on a floor that the limits just keep clear of."""


class MapFilter:
    """Points are columns of x, y and z."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self._axes, self._tolerance = scenario.dynamics.axes, tolerance
        self._map, self._shapes = scenario.map, scenario.obstacles
        self._reach = self._shapes.radius - scenario.robot_radius + tolerance
        limits = scenario.state_limits
        walls = limits.walls(self._axes)
        self._normals = limits.normals[walls, : self._axes]
        beyond = scenario.robot_radius - _UNREACHABLE
        self._offsets = limits.offsets[walls] + beyond * lengths(self._normals)
        if scenario.robot_radius > tolerance:
            self._offsets -= tolerance * lengths(self._normals)

    def new(self, columns: Matrix, chosen: Indices) -> Indices:
        """Those chosen that are not in or at a shape or a solid cell, nor out of reach."""
        if len(self._offsets):
            inside = self._normals @ columns[: self._axes] < self._offsets[:, None]
            chosen = chosen[np.logical_and.reduce(inside)[chosen]]
        if self._map is not None and len(chosen):
            chosen = chosen[~self._mapped(self._map, columns.take(chosen, axis=1))]
        if len(self._shapes) and len(chosen):
            chosen = chosen[self._off_shapes(columns.take(chosen, axis=1))]
        return chosen

    def _mapped(self, grid: Grid, columns: Matrix) -> Stack:
        """Whether a solid cell is within the tolerance: along an axis, or at a cell's corner."""
        lattice, shape = grid.lattice, np.array(grid.states.shape)[:, None]
        local = lattice.turn.T @ (columns[: lattice.dim] - lattice.origin[:, None]) / lattice.cell
        inside = np.logical_and.reduce((local >= 0) & (local < shape))
        mapped = np.full(len(inside), grid.unknown_blocked)
        local = np.compress(inside, local, axis=1)
        indices = local.astype(np.intp)
        # In the array's own order, so that it is not copied.
        blocked = grid.blocked if grid.blocked.flags.forc else np.ascontiguousarray(grid.blocked)
        flat, strides = blocked.ravel("K"), blocked.strides
        places = np.array(strides) @ indices
        solid, reach = flat[places], self._tolerance / lattice.cell
        steps = np.linspace(0, reach, int(np.ceil(reach)) + 1)[1:]
        for row, index, size, stride in zip(local, indices, shape[:, 0], strides, strict=True):
            start = places - index * stride
            for step in (*steps, *-steps):
                solid |= flat[start + np.clip(row + step, 0, size - 1).astype(np.intp) * stride]
        rest = np.flatnonzero(~solid)
        indices, places = indices.take(rest, axis=1), places[rest]
        shares = local.take(rest, axis=1) - indices
        gaps = np.minimum(shares, 1 - shares) ** 2
        beside = np.clip(indices + np.where(shares < 0.5, -1, 1), 0, shape - 1)
        jumps = (beside - indices) * np.array(strides)[:, None]
        for axes in (*combinations(range(lattice.dim), 2), *combinations(range(lattice.dim), 3)):
            near = sum(gaps[axis] for axis in axes) <= reach**2
            solid[rest] |= near & flat[places + sum(jumps[axis] for axis in axes)]
        mapped[inside] = solid
        return mapped

    def _off_shapes(self, columns: Matrix) -> Stack:
        shapes, reach = self._shapes, self._reach[:, None]
        low, high = shapes.low - reach, shapes.high + reach
        least, most = columns[: self._axes].min(axis=1), columns[: self._axes].max(axis=1)
        near = np.flatnonzero(((low <= most) & (high >= least)).all(axis=1))
        if not len(near):
            return np.ones(columns.shape[1], bool)
        scale = (_SLICES - 1) / max(most[0] - least[0], 1e-9)

        def slices(x: Stack) -> Stack:
            return ((np.clip(x, least[0], most[0]) - least[0]) * scale).astype(np.uint16)

        own = slices(columns[0])
        order = np.argsort(own, kind="stable")
        own, y = own[order], columns[1][order]
        firsts = np.searchsorted(own, slices(low[near, 0]))
        lasts = np.searchsorted(own, slices(high[near, 0]), "right")
        new = np.ones(len(order), bool)
        for i, first, last in zip(near, firsts, lasts, strict=True):
            run = y[first:last]
            chosen = order[first:last][(run >= low[i, 1]) & (run <= high[i, 1])]
            points = columns[: self._axes].take(chosen, axis=1)
            gaps = points - np.clip(points, shapes.low[i, :, None], shapes.high[i, :, None])
            new[chosen[np.einsum("ij,ij->j", gaps, gaps) <= self._reach[i] ** 2]] = False
        return new
