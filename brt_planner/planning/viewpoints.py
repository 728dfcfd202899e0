"""Where to go, and which way to face, in order to see the cells that block a route."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, cube_indices, lengths
from brt_planner.search.cost_grid import CostGrid
from brt_planner.world.grid import UNKNOWN
from brt_planner.world.sensor import Sensor

_CANDIDATES = 250
_MOST_CELLS = 48
_PAUSE = 3.0
"""The metres of flight that stopping for a look takes as long as."""
_APART = 0.7
"""Metres from a place where a look has failed, within which no other is tried."""


@dataclass(frozen=True, eq=False)
class View:
    """A pose, and the centres of the unseen cells that it should show."""

    position: Vector
    yaw: float
    cells: Matrix


class Viewpoints:
    """Predicts what a level vehicle sees. Unseen space is taken to hide nothing."""

    def __init__(self, sensors: Iterable[Sensor], pose_error: float) -> None:
        self._sensors, self._pose_error = tuple(sensors), pose_error
        self.reach = max(sensor.vouched_range for sensor in self._sensors)
        turned = [s for s in self._sensors if not s.all_round or s.mount_rotation[2, 2] < 0.999]
        self.turns = bool(turned)
        """Whether the heading matters."""
        axes = [sensor.mount_rotation[:, 0] for sensor in turned]
        ahead = max(axes, key=lambda axis: axis[0], default=(1.0, 0.0))
        self._mount_yaw = math.atan2(ahead[1], ahead[0])
        # What one sensor or another covers of the upright plane through the line of sight.
        angles = np.radians(np.arange(-89.5, 90))
        rays = np.column_stack((np.cos(angles), 0 * angles, np.sin(angles)))
        rays = rays @ _turns(np.array([self._mount_yaw]))[0].T
        covered = [
            s.covers(rays @ s.mount_rotation * 0.99 * s.vouched_range) for s in self._sensors
        ]
        seen = angles[np.any(covered, axis=0)]
        self.elevations = (float(seen.min(initial=0.0)), float(seen.max(initial=0.0)))
        """The lowest and the highest that are in view ahead."""

    def facing(self, offsets: Stack) -> Stack:
        """The yaws that turn the sensor along these offsets."""
        return np.arctan2(offsets[..., 1], offsets[..., 0]) - self._mount_yaw

    def visible(self, grid: CostGrid, positions: Matrix, yaws: Vector, cells: Matrix) -> Stack:
        """Whether all of each cell is in view from each pose, with no known solid before it."""
        cell, attitudes = grid.block.lattice.cell, _turns(yaws)
        found = np.zeros((len(positions), len(cells)), bool)
        for sensor in self._sensors:
            origins, rotations = sensor.pose(positions, attitudes)
            local = (cells - origins[:, None]) @ rotations
            ranges = lengths(local)[..., None] + 1e-9
            size = cell / 2 + self._pose_error + 1.5 * sensor.spacing * ranges
            covered = sensor.covers(local * (1 + cell / ranges))
            for corner in (0, 1, 1), (0, 1, -1), (0, -1, 1), (0, -1, -1):
                covered &= sensor.covers(local * np.maximum(1 - cell / ranges, 0) + size * corner)
            pose, which = np.nonzero(covered & ~found)
            found[pose, which] = _in_sight(grid, origins[pose], cells[which])
        return found

    def best(
        self, grid: CostGrid, start: Vector, cells: Matrix, weights: Vector, failed: Matrix
    ) -> tuple[View | None, Vector]:
        """The view that shows most for its time, and which cells any view shows.

        The first cell is the nearest. No view is near the `failed` places.
        """
        costs = grid.spread_seen(start)[0]
        nodes = np.flatnonzero(costs < np.inf)
        distances = lengths(grid.centers(nodes) - cells[0])
        # Near places differ most, so a larger share of them is tried.
        draws = np.random.default_rng(len(failed)).random(len(nodes))
        draws *= (distances + 0.5) ** 2 * np.where(distances < self.reach, 1.0, np.inf)
        nodes = nodes[draws.argsort()[:_CANDIDATES]]
        positions = grid.positions(nodes)
        fresh = lengths(positions[:, None] - failed).min(axis=1, initial=np.inf) > _APART
        nodes, positions = nodes[fresh], positions[fresh]
        yaws = self.facing(np.average(cells, axis=0, weights=weights**3) - positions)
        visible = self.visible(grid, positions, yaws, cells)
        if not visible.any():
            return None, np.zeros(len(cells), bool)
        back = grid.mobility.seen_lengths(cells[0] - positions)
        best = (visible @ weights / (_PAUSE + costs[nodes] + back)).argmax()
        return View(positions[best], float(yaws[best]), cells[visible[best]]), np.asarray(
            visible.any(axis=0)
        )


def blocking_cells(grid: CostGrid, points: Matrix) -> tuple[Matrix, Indices]:
    """Some of the unseen cells that a flight along the points needs, and the first to need each."""
    block, width = grid.block, grid.mobility.radius + grid.mobility.needed
    around = cube_indices(2 * block.reach + 1, 3) - block.reach
    around = around[lengths(np.maximum(np.abs(around) - 1.0, 0)) * block.lattice.cell < width]
    indices = block.lattice.indices(points)[:, None] + around
    at = np.moveaxis(indices - block.first, -1, 0)
    flat = np.ravel_multi_index(tuple(at), block.shape, mode="clip")
    row, column = np.nonzero(grid.states.ravel()[flat] == UNKNOWN)
    centers = block.lattice.centers(indices[row, column])
    near = lengths(np.maximum(np.abs(centers - points[row]) - block.lattice.cell / 2, 0)) < width
    firsts = np.sort(np.unique(flat[row, column][near], return_index=True)[1])
    # All of the nearest, and ever fewer of the later ones.
    spread = np.geomspace(1, max(len(firsts), 1), _MOST_CELLS).astype(int) - 1
    chosen = np.maximum(spread, np.arange(_MOST_CELLS))
    firsts = firsts[chosen[chosen < len(firsts)]]
    return centers[near][firsts], row[near][firsts]


def unseen(grid: CostGrid, cells: Matrix) -> Vector:
    """Whether the cells with these centres are still unseen."""
    indices = grid.block.lattice.indices(cells) - grid.block.first
    flat = np.ravel_multi_index(tuple(indices.T), grid.block.shape, mode="clip")
    return grid.states.ravel()[flat] == UNKNOWN


def _in_sight(grid: CostGrid, origins: Matrix, cells: Matrix) -> Vector:
    along, cell = cells - origins, grid.block.lattice.cell
    counts = np.maximum(lengths(along) / cell - 1, 1).astype(int)
    heads, owner = counts.cumsum() - counts, np.arange(len(along)).repeat(counts)
    steps = (along * (cell / lengths(along))[:, None])[owner]
    points = origins[owner] + steps * (np.arange(len(owner)) - heads[owner])[:, None]
    return np.bincount(owner, grid.block.at(grid.room, points) < 2, len(along)) == 0


def _turns(yaws: Vector) -> Stack:
    turns, cos, sin = np.zeros((len(yaws), 3, 3)), np.cos(yaws), np.sin(yaws)
    turns[:, 0, 0], turns[:, 0, 1], turns[:, 1, 0], turns[:, 1, 1] = cos, -sin, sin, cos
    turns[:, 2, 2] = 1.0
    return turns
