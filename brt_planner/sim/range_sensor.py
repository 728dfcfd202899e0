"""A simulated depth camera or lidar: rays cast at the true world."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.sim.vehicle import attitude_of
from brt_planner.world.grid import OCCUPIED, Grid
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.sensor import Sensor

_MARCH = 24
"""Samples along each ray between looks at which rays have ended."""
_OVERREACH = 3.0
"""Times its range, out to which a sensor returns what it cannot vouch for, as depth cameras do."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What is really there, at its true size."""

    shapes: tuple[Obstacles, ...]
    grid: Grid | None = None
    floor: float = -math.inf
    bodies: Matrix = field(default_factory=lambda: np.empty((0, 5)))
    """People and vehicles, as upright capsules: x, y, the axis's lower and upper z, and radius."""

    @classmethod
    def of(cls, scenario: Scenario, unmapped: Obstacles, floor: float = -math.inf) -> Scene:
        """A scenario's world and more obstacles, which have not been grown by any radius."""
        known = scenario.obstacles
        bare = Obstacles(known.low, known.high, known.radius - scenario.robot_radius, known.kinds)
        return cls((bare, unmapped), scenario.map, floor)

    def with_bodies(self, bodies: ArrayLike) -> Scene:
        """The same place, with these people and vehicles in it."""
        return replace(self, bodies=np.reshape(bodies, (-1, 5)))

    def clearance(self, position: Vector) -> float:
        """From a position to the nearest body's surface."""
        x, y, low, high, radius = self.bodies.T
        nearest = np.column_stack((x, y, np.clip(position[2], low, high)))
        return float((lengths(nearest - position) - radius).min(initial=np.inf))

    def distances(self, origin: Vector, rays: Matrix, reach: float) -> Vector:
        """How far each unit ray goes before it meets something; infinite beyond `reach`."""
        found, facing = np.full(len(rays), np.inf), _Bearings(rays).facing
        for shapes in self.shapes:
            for i in np.flatnonzero(shapes.clearances(origin) < reach) if len(shapes) else ():
                low, high, radius = (
                    shapes.low[i] - origin,
                    shapes.high[i] - origin,
                    shapes.radius[i],
                )
                some, flat = facing(low, high, radius), low == high
                if shapes.kinds[i] == "box":
                    met = _to_box(low, high, rays[some])
                else:
                    met = _to_ball(low[flat], radius, rays[some][:, flat])
                found[some] = np.minimum(found[some], met)
        for x, y, bottom, top, radius in self.bodies:
            low, high = np.array([[x, y, bottom], [x, y, top]]) - origin
            some = facing(low, high, radius)
            found[some] = np.minimum(found[some], _to_body(low, high, radius, rays[some]))
        if len(origin) == 3 and -math.inf < self.floor < origin[2]:
            down = rays[:, 2] < 0
            found[down] = np.minimum(found[down], (self.floor - origin[2]) / rays[down, 2])
        if self.grid is not None:
            np.minimum(found, _to_cells(self.grid, origin, rays, reach), out=found)
        return np.where(found <= reach, found, np.inf)


def vehicle_body(position: Vector, radius: float) -> Vector:
    """A vehicle's row of `Scene.bodies`."""
    return np.array([*position, position[2], radius])


class SimulatedSensor:
    """One of a scenario's sensors, on its mount, with its noise and its least range."""

    def __init__(self, sensor: Sensor, seed: int | Sequence[int] = 0) -> None:
        self.sensor, self._rng = sensor, np.random.default_rng(seed)

    def scan(
        self, scene: Scene, position: Vector, attitude: Matrix
    ) -> tuple[Matrix, Vector, Matrix]:
        """From the body's pose: the returns in the sensor's frame, and the sensor's own pose."""
        sensor, rays = self.sensor, self._rays()
        origin, rotation = sensor.pose(position, attitude)
        reach = sensor.max_range * (1.0 if sensor.no_return_is_free else _OVERREACH)
        distances = scene.distances(origin, rays @ rotation.T, reach)
        hit = np.flatnonzero((distances >= sensor.min_range) & (distances < np.inf))
        measured = distances[hit] + self._rng.normal(0.0, sensor.noise_std, len(hit))
        return rays[hit] * measured[:, None], origin, rotation

    def _rays(self) -> Matrix:
        """A camera's pixels stay as they are. A lidar's rays fall elsewhere in each scan."""
        sensor, half = self.sensor, self.sensor.horizontal_fov / 2
        camera = sensor.type == "camera"
        spans = np.array([(-half, half), sensor.vertical_fov])
        phases = np.full(2, 0.5) if camera else self._rng.random(2)
        ticks = []
        for (low, high), phase in zip(np.tan(spans) if camera else spans, phases, strict=True):
            count = math.ceil((high - low) / sensor.spacing - 1e-9)
            ticks.append(low + (np.arange(count) + phase) * (high - low) / count)
        across, up = ticks[0][:, None], ticks[1]
        if camera:
            parts = np.ones(1), across, up
        else:
            parts = np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)
        rays = np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(-1, 3)
        return rays / lengths(rays)[:, None]


@dataclass(frozen=True, eq=False)
class RangeSensor:
    """An exact sensor at the vehicle's centre, that looks along its nose. Angles are in degrees."""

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

    def scan(
        self, scene: Scene, position: Vector, yaw: float, thrust: Vector | None = None
    ) -> Matrix:
        """The world positions of the returns. It tilts with the `thrust` of `attitude_of`."""
        attitude = attitude_of(yaw, thrust if self.axes == 3 else None)
        rays = self.rays @ attitude[: self.axes, : self.axes].T
        distances = scene.distances(position, rays, self.range)
        hit = np.isfinite(distances)
        return position + distances[hit, None] * rays[hit]

    def _fan(self, width: float) -> Vector:
        count = max(round(width / self.spacing), 1)
        return np.radians(width * ((np.arange(count) + 0.5) / count - 0.5))


class _Bearings:
    """Picks the rays that pass a shape's outline as seen from above, since most do not."""

    def __init__(self, rays: Matrix) -> None:
        self._level = (rays[:, :2] / (lengths(rays[:, :2])[:, None] + 1e-100)).T.copy()

    def facing(self, low: Vector, high: Vector, radius: float) -> Indices:
        """For a box, given from the rays' origin, and grown by a radius."""
        middle = (low[:2] + high[:2]) / 2
        tangent = middle @ middle - (lengths(high[:2] - middle) + radius + 1e-9) ** 2
        if not tangent > 0:
            return np.arange(self._level.shape[1])
        return np.flatnonzero(middle @ self._level >= math.sqrt(tangent))


def _to_body(low: Vector, high: Vector, radius: float, rays: Matrix) -> Vector:
    side = _to_ball(low[:2], radius, rays[:, :2])
    height = np.where(side < np.inf, side, 0.0) * rays[:, 2]
    side[(height < low[2]) | (height > high[2])] = np.inf
    return np.minimum(side, np.minimum(_to_ball(low, radius, rays), _to_ball(high, radius, rays)))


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
    """Marches in half cells. The return lies inside the cell that was met, or just beside it."""
    dim, step = grid.lattice.dim, grid.lattice.cell / 2
    flat, scale, which = rays[:, :dim], np.ones(len(rays)), np.arange(len(rays))
    if dim < rays.shape[1]:
        # Rays that are never a quarter cell apart, seen from above, share a march on a floor plan.
        scale = np.linalg.norm(flat, axis=1)
        bins = np.round(np.arctan2(*flat.T[::-1]) * (2 * reach / step))
        _, firsts, which = np.unique(bins, return_index=True, return_inverse=True)
        flat = flat[firsts] / (scale[firsts, None] + 1e-100)
    found, going = np.full(len(flat), np.inf), np.arange(len(flat))
    for first in np.arange(step, reach, _MARCH * step):
        along = first + step * np.arange(_MARCH)
        solid = grid.states_at(origin[:dim] + along[:, None] * flat[going, None]) == OCCUPIED
        ended = solid.any(axis=1)
        found[going[ended]] = along[solid[ended].argmax(axis=1)]
        going = going[~ended]
    return found[which] / (scale + 1e-100)
