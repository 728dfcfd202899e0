"""The memory of obstacles that sensors have seen and the scenario lacks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.errors import InputError
from brt_planner.mapping.map_filter import MapFilter
from brt_planner.mapping.sensed_edges import EdgeMemory
from brt_planner.mapping.sensed_grids import GridMemory
from brt_planner.mapping.sensed_points import PointMemory
from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Grid, Lattice
from brt_planner.world.scenario import Scenario

_FARTHEST = 1e9
"""Metres. A coordinate beyond this is no measurement, and its square could overflow."""


@dataclass(frozen=True)
class SensingSettings:
    """Lengths are in metres."""

    resolution: float = 0.1
    """The size of a cloud's cells."""
    lifetime: float = np.inf
    """Seconds after which what was not seen again is forgotten."""
    max_cells: int = 200_000
    """Past this many, the cells seen longest ago are merged into larger ones."""
    max_range: float = np.inf
    """A return from farther away only shows that the way to it is free."""
    heights: tuple[float, float] = (-np.inf, np.inf)
    """The band of z in which a planar scenario takes points."""
    body_radius: float | None = None
    """Points this near the vehicle are its own body. By default the scenario's `robot_radius`."""
    map_tolerance: float = 0.05
    """A point this near to something that the scenario has is taken for that thing."""
    vertical_fov: float = 180.0
    """Degrees about the horizon. What this field cuts off is taken to go on beyond it."""

    def __post_init__(self) -> None:
        for name, valid, expected in (
            ("resolution", 0.01 <= self.resolution <= 10, "from 0.01 to 10 m"),
            ("lifetime", self.lifetime > 0, "above 0 s"),
            ("max_cells", self.max_cells >= 100, "at least 100"),
            ("max_range", self.max_range > 0, "above 0 m"),
            ("heights", self.heights[0] <= self.heights[1], "a lower and then an upper height"),
            ("body_radius", (self.body_radius or 0.0) >= 0, "at least 0 m"),
            ("map_tolerance", 0 <= self.map_tolerance <= 0.5, "from 0 to 0.5 m"),
            ("vertical_fov", 0 < self.vertical_fov <= 180, "above 0 and at most 180 degrees"),
        ):
            if not valid:
                raise InputError(f"{name} must be {expected}, not {getattr(self, name)}")


class SensedObstacles:
    """Clouds and grids in, layers for `Planner.sense` out.

    Positions are in the scenario's frame, and times in seconds on any one clock.
    """

    def __init__(self, scenario: Scenario, settings: SensingSettings | None = None) -> None:
        axes = scenario.dynamics.axes
        if axes not in (2, 3):
            raise InputError(f"sensed obstacles need 2 or 3 axes, but {scenario.name} has {axes}")
        self.scenario, self.settings = scenario, settings or SensingSettings()
        self._map_filter = MapFilter(scenario, self.settings.map_tolerance)
        self.clear()

    def clear(self) -> None:
        """Forgets everything."""
        scenario, cell, most = self.scenario, self.settings.resolution, self.settings.max_cells
        axes, radius = scenario.dynamics.axes, scenario.robot_radius
        # Near the goal, so that indices stay small in UTM coordinates too.
        origin = np.round(np.append(scenario.goal.means.center[:axes], 0.0)[:3] / cell) * cell
        self._points = PointMemory(Lattice(origin, cell), axes, radius, most)
        self._grids = GridMemory(radius, most)
        field = self.settings.vertical_fov
        self._edges = EdgeMemory(Lattice(origin, cell), radius, field, most // 4)

    def add_points(
        self,
        points: Matrix,
        time: float,
        sensor: Vector | None = None,
        vehicle: Vector | None = None,
    ) -> None:
        """Takes in a cloud, one x, y, z per row. Rows that are not finite are no returns.

        With the `sensor`'s position, what its rays now pass through is forgotten. With the
        `vehicle`'s, which may lack z, its own body is left out.
        """
        columns, settings = _columns(points), self.settings
        wanted = np.ones(columns.shape[1], bool)
        if self.scenario.dynamics.axes == 2:
            wanted &= (columns[2] >= settings.heights[0]) & (columns[2] <= settings.heights[1])
        if vehicle is not None:
            body = settings.body_radius
            body = self.scenario.robot_radius if body is None else body
            wanted &= _squared_distances(columns, _position("vehicle", vehicle)) >= body**2
        if sensor is not None:
            sensor = np.append(_position("sensor", sensor), 0.0)[:3]
            if settings.max_range < np.inf:
                wanted &= _squared_distances(columns, sensor) <= settings.max_range**2
        self.expire(time)
        new = self._map_filter.new(np.compress(wanted, columns, axis=1))
        hit = self._points.add(new, time)
        if sensor is not None:
            self._points.look(sensor, columns, hit)
            if settings.vertical_fov < 180 and self.scenario.dynamics.axes == 3:
                self._edges.add(new, sensor, time)
        self._points.make_room()

    def add_grid(self, grid: Grid, time: float) -> None:
        """Takes in a floor plan. Where it knows a cell, it overrules earlier grids."""
        if grid.lattice.dim != 2 or grid.states.ndim != 2:
            raise InputError("a sensed grid must have two dimensions")
        self.expire(time)
        self._grids.add(grid, time)

    def expire(self, time: float) -> None:
        """Forgets what has outlived `lifetime`, at most a tenth of that late."""
        self._edges.expire(time, self.settings.lifetime)
        if self.settings.lifetime < np.inf:
            for table in (*self._points.tables, *self._grids.tables):
                table.expire(time, self.settings.lifetime)

    def layers(self) -> tuple[Cells, ...]:
        """What is remembered. A layer that has not changed is the same object as before."""
        return (*self._points.layers(), *self._grids.layers(), *self._edges.layers())

    def __len__(self) -> int:
        """The number of cells in memory."""
        return sum(map(len, (*self._points.tables, *self._grids.tables)))

    @property
    def coarsened(self) -> float:
        """The size of the largest cells that were merged for lack of room; 0 if there are none."""
        return max(self._points.coarsened, self._grids.coarsened)


def _columns(points: Matrix) -> Matrix:
    """One row per axis, since numpy is slow over a last dimension of 3."""
    array = np.asarray(points, dtype=float)
    if not array.size:
        return np.empty((3, 0))
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"points must have one x, y, z per row, not the shape {array.shape}")
    columns = np.ascontiguousarray(array.T)
    if len(columns) == 2:
        columns = np.vstack((columns, np.zeros(len(array))))
    usable = np.logical_and.reduce(np.abs(columns) < _FARTHEST)
    return columns if usable.all() else np.compress(usable, columns, axis=1)


def _position(name: str, value: Vector) -> Vector:
    position = np.asarray(value, dtype=float)
    if position.shape not in ((2,), (3,)) or not (np.abs(position) < _FARTHEST).all():
        raise InputError(f"the {name}'s position must be 2 or 3 finite numbers, not {value}")
    return position


def _squared_distances(columns: Matrix, position: Vector) -> Stack:
    offsets = columns[: len(position)] - position[:, None]
    return np.einsum("ij,ij->j", offsets, offsets)
