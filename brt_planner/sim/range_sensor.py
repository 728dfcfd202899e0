"""A simulated depth camera or lidar: rays cast at the true world."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.grid import OCCUPIED, Grid
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

_MARCH = 24
"""Samples along each ray between looks at which rays have ended."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What is really there, at its true size."""

    shapes: tuple[Obstacles, ...]
    grid: Grid | None = None
    floor: float = -math.inf

    @classmethod
    def of(cls, scenario: Scenario, unmapped: Obstacles, floor: float = -math.inf) -> Scene:
        """A scenario's world and more obstacles, which have not been grown by any radius."""
        known = scenario.obstacles
        bare = Obstacles(known.low, known.high, known.radius - scenario.robot_radius, known.kinds)
        return cls((bare, unmapped), scenario.map, floor)

    def distances(self, origin: Vector, rays: Matrix, reach: float) -> Vector:
        """How far each unit ray goes before it meets something; infinite beyond `reach`."""
        found = np.full(len(rays), np.inf)
        for shapes in self.shapes:
            for i in np.flatnonzero(shapes.clearances(origin) < reach) if len(shapes) else ():
                low, high = shapes.low[i] - origin, shapes.high[i] - origin
                if shapes.kinds[i] == "box":
                    np.minimum(found, _to_box(low, high, rays), out=found)
                else:
                    flat = low == high
                    np.minimum(
                        found, _to_ball(low[flat], shapes.radius[i], rays[:, flat]), out=found
                    )
        if len(origin) == 3 and -math.inf < self.floor < origin[2]:
            down = rays[:, 2] < 0
            found[down] = np.minimum(found[down], (self.floor - origin[2]) / rays[down, 2])
        if self.grid is not None:
            np.minimum(found, _to_cells(self.grid, origin, rays, reach), out=found)
        return np.where(found <= reach, found, np.inf)


@dataclass(frozen=True, eq=False)
class RangeSensor:
    """Level, at the vehicle's centre, and looking along its heading. Angles are in degrees."""

    axes: int
    range: float
    horizontal: float = 360.0
    vertical: float = 60.0
    spacing: float = 2.0
    """Between neighbouring rays."""

    @cached_property
    def rays(self) -> Matrix:
        """Unit vectors, for a heading along x."""
        around = self._fan(self.horizontal)
        up = self._fan(self.vertical)[:, None] if self.axes == 3 else np.zeros((1, 1))
        parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up) + 0 * around
        return np.stack(parts[: self.axes], axis=-1).reshape(-1, self.axes)

    def scan(self, scene: Scene, position: Vector, yaw: float) -> Matrix:
        """The world positions of the returns."""
        turn = np.eye(self.axes)
        turn[:2, :2] = [[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]]
        rays = self.rays @ turn
        distances = scene.distances(position, rays, self.range)
        hit = np.isfinite(distances)
        return position + distances[hit, None] * rays[hit]

    def _fan(self, width: float) -> Vector:
        count = max(round(width / self.spacing), 1)
        return np.radians(width * ((np.arange(count) + 0.5) / count - 0.5))


def _to_box(low: Vector, high: Vector, rays: Matrix) -> Vector:
    along = np.where(rays == 0, 1e-100, rays).T
    first, second = low[:, None] / along, high[:, None] / along
    enters, leaves = np.minimum(first, second).max(axis=0), np.maximum(first, second).min(axis=0)
    return np.where((enters > 0) & (enters <= leaves), enters, np.inf)


def _to_ball(center: Vector, radius: float, rays: Matrix) -> Vector:
    """The first t with |t ray - center| = radius. Seen from above, a cylinder is a ball."""
    a, b = np.einsum("ij,ij->i", rays, rays) + 1e-100, rays @ center
    square = b**2 - a * (center @ center - radius**2)
    t = (b - np.sqrt(np.maximum(square, 0.0))) / a
    return np.where((square >= 0) & (t > 0), t, np.inf)


def _to_cells(grid: Grid, origin: Vector, rays: Matrix, reach: float) -> Vector:
    """Marches in half cells. The return lies inside the cell that was met."""
    dim, step = grid.lattice.dim, grid.lattice.cell / 2
    flat, scale, which = rays[:, :dim], np.ones(len(rays)), np.arange(len(rays))
    if dim < rays.shape[1]:
        # Above each other, rays meet the same cell of a floor plan.
        scale = np.linalg.norm(flat, axis=1)
        bearings, which = np.unique(np.arctan2(*flat.T[::-1]).round(9), return_inverse=True)
        flat = np.column_stack((np.cos(bearings), np.sin(bearings)))
    found, going = np.full(len(flat), np.inf), np.arange(len(flat))
    for first in np.arange(step, reach, _MARCH * step):
        along = first + step * np.arange(_MARCH)
        solid = grid.states_at(origin[:dim] + along[:, None] * flat[going, None]) == OCCUPIED
        ended = solid.any(axis=1)
        found[going[ended]] = along[solid[ended].argmax(axis=1)]
        going = going[~ended]
    return found[which] / (scale + 1e-100)
