"""Scans, clouds and grids in; layers of the world out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import InputError
from brt_planner.io.paths import PathLike
from brt_planner.mapping.edge_memory import EdgeMemory
from brt_planner.mapping.grid_memory import GridMemory
from brt_planner.mapping.map_filter import MapFilter
from brt_planner.mapping.mover_detector import MoverDetector
from brt_planner.mapping.mover_tracker import MoverTracker
from brt_planner.mapping.pixels import Neighbours, Pixels, polar
from brt_planner.mapping.range_image import RangeImage
from brt_planner.mapping.ray_clearing import RayClearing, shaded
from brt_planner.mapping.saved_map import save_map
from brt_planner.mapping.scan import (
    Scan,
    as_columns,
    checked_balls,
    checked_position,
    checked_stamp,
    outside,
    squared_distances,
)
from brt_planner.mapping.sensor_check import SensorCheck
from brt_planner.mapping.settings import SensingSettings
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.mapping.solids import Hits, Solids
from brt_planner.mapping.stray_filter import StrayFilter
from brt_planner.mapping.voxel_window import VoxelWindow
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Grid, Lattice
from brt_planner.world.mover import Mover
from brt_planner.world.scenario import Scenario

POSE_SIGMAS = 2.0


class Mapper:
    """Remembers what is solid; with `unseen`, what is free; and with `movers`, what moves.

    Positions are in the scenario's frame, and times in seconds on any one clock.
    """

    def __init__(self, scenario: Scenario, settings: SensingSettings | None = None) -> None:
        axes = scenario.dynamics.axes
        if axes not in (2, 3):
            raise InputError(f"sensed obstacles need 2 or 3 axes, but {scenario.name} has {axes}")
        self.scenario, self.settings = scenario, settings or SensingSettings()
        self._map_filter = MapFilter(scenario, self.settings.map_tolerance)
        self._cell = cell_size(scenario, self.settings)
        self._pose_error = POSE_SIGMAS * float(scenario.estimator.diagonal()[:axes].max()) ** 0.5
        self.clear()

    def clear(self) -> None:
        """Forgets everything, and the ball of `start_at` too."""
        scenario, cell, most = self.scenario, self._cell, self.settings.max_cells
        axes, radius = scenario.dynamics.axes, scenario.robot_radius
        # Near the goal, so that indices stay small in UTM coordinates too.
        origin = np.round(np.append(scenario.goal.means.center[:axes], 0.0)[:3] / cell) * cell
        self.lattice = Lattice(origin, cell)
        self._solids = Solids(self.lattice, axes, radius, most)
        self._grids = GridMemory(radius, most)
        self._edges = EdgeMemory(self.lattice, radius, self.settings.vertical_fov, most // 4)
        self._window = VoxelWindow(scenario, self.lattice) if scenario.unseen else None
        self._tracker = MoverTracker(scenario.mover_speed) if scenario.mover_speed else None
        self._detector: MoverDetector | None = None
        if self._tracker is not None:
            self._detector = MoverDetector(scenario, self._tracker, self._solids, self._window)
        tolerance = 2 * self._pose_error + cell / 2
        self._checks = {name: SensorCheck(tolerance) for name in scenario.sensors}
        self._strays = defaultdict[str, StrayFilter](StrayFilter)
        self._snapshot: Snapshot | None = None
        self.started = False
        """Whether `start_at` has freed a ball."""

    def start_at(self, position: ArrayLike) -> None:
        """Frees the ball of `unseen.clear_at_start`, for which the user vouches."""
        center = checked_position("vehicle", position)
        if self._window is not None and self.scenario.unseen is not None:
            self._follow(self._window, checked_position("vehicle", center, sizes=(3,)), 0.0)
            self._window.free_ball(center, self.scenario.unseen.clear_at_start)
            self._snapshot, self.started = None, True

    def add_scan(
        self,
        name: str,
        stamp: float,
        points: ArrayLike,
        position: ArrayLike,
        rotation: ArrayLike,
        ignore: ArrayLike | None = None,
    ) -> None:
        """Takes in a scan of one of the scenario's sensors, or raises `InputError` and takes none.

        `points` are rows in the sensor's frame, and the pose is the sensor's in the world. Returns
        within a row (x, y, z, radius) of `ignore` hide what is behind them, and mark nothing.
        """
        if not isinstance(name, str) or name not in self.scenario.sensors:
            known = ", ".join(self.scenario.sensors) or "none"
            raise InputError(f"the scenario has no sensor {name!r}; it has {known}")
        try:
            scan = Scan.checked(self.scenario.sensors[name], stamp, points, position, rotation)
            balls = np.vstack((checked_balls(ignore), [*scan.vehicle, self._body_radius]))
            image = RangeImage(scan, self._pose_error, self._blockers(scan), self._cell)
            self._checks[name].check(image)
        except InputError as error:
            raise InputError(f"a bad scan of {name}: {error}") from None
        self.expire(scan.stamp)
        if self._window is not None:
            self._follow(self._window, scan.vehicle, scan.stamp)
            if len(balls) > 1:
                # That was a teammate which had not been heard yet. Its cells stay unseen.
                self._solids.forget_within(balls[:-1])
        hits = self._hits(scan, image, balls)
        neighbours = image.neighbours(hits.returns)
        static, lone = self._sorted(name, hits.points, neighbours)
        if self._detector is not None:
            static &= ~self._detector.moving(name, image, hits, neighbours.wide())
        self._solids.look(image, scan.position, self._solids.add(hits.subset(static), scan.stamp))
        if self._window is not None:
            # Behind a lone return that is seen through later, the space is as free as it was.
            self._window.forget(hits.indices[static & ~lone])
            self._window.free_seen(image)
        else:
            self._solids.make_room()
        movers = self._tracker.movers if self._tracker else ()
        around = [[*mover.center, lengths(mover.half_size)] for mover in movers]
        self._checks[name].accept(image, np.vstack((balls, *around)))
        self._snapshot = None

    def add_points(
        self,
        points: Matrix,
        time: float,
        sensor: Vector | None = None,
        vehicle: Vector | None = None,
        ignore: Matrix | None = None,
    ) -> None:
        """Takes in a cloud of any sensor, one x, y, z per row. It shows no space to be free.

        Rows that are not finite are no returns. With the `sensor`'s position, what its rays now
        pass through is forgotten. With the `vehicle`'s, which may lack z, its body is left out.
        So is each ball of `ignore`, whose rows are such a position and a radius.
        """
        columns, settings = as_columns(points), self.settings
        wanted, far = np.ones(columns.shape[1], bool), np.zeros(columns.shape[1], bool)
        if self.scenario.dynamics.axes == 2:
            wanted &= (columns[2] >= settings.heights[0]) & (columns[2] <= settings.heights[1])
        if vehicle is not None:
            vehicle = checked_position("vehicle", vehicle)
            wanted &= squared_distances(columns, vehicle) >= self._body_radius**2
        if ignore is not None:
            wanted &= outside(columns, ignore)
        if sensor is not None:
            sensor = np.append(checked_position("sensor", sensor), 0.0)[:3]
            far = squared_distances(columns, sensor) > settings.max_range**2
        self.expire(time)
        hits = self._in_new_cells(columns, wanted & ~far)
        if sensor is None or not columns.size:
            self._solids.add(hits, time)
        else:
            hits = self._add_with_rays(hits, (columns - sensor[:, None]), far, sensor, time)
        if self._window is not None:
            self._window.forget(hits.indices)
        else:
            self._solids.make_room()

    def add_grid(self, grid: Grid, time: float) -> None:
        """Takes in a floor plan. Where it knows a cell, it overrules earlier grids."""
        if grid.lattice.dim != 2 or grid.states.ndim != 2:
            raise InputError("a sensed grid must have two dimensions")
        self.expire(time)
        self._grids.add(grid, time)

    def add_tracks(self, movers: Iterable[Mover]) -> None:
        """Takes tracks of the user's own detector. Each replaces the earlier one with its id."""
        if self._tracker is None:
            raise InputError("tracks need the scenario's key movers.max_speed")
        self._tracker.add(movers)

    def expire(self, time: float) -> None:
        """Forgets hidden movers, and what has outlived `lifetime`, at most a tenth of that late."""
        time = checked_stamp(time)
        self._edges.expire(time, self.settings.lifetime)
        if self._tracker is not None:
            self._tracker.expire(time)
        if self.settings.lifetime < np.inf:
            for table in (*self._solids.tables, *self._grids.tables):
                table.expire(time, self.settings.lifetime)

    def layers(self) -> tuple[Cells, ...]:
        """What was seen to be solid. A layer that has not changed is the same object as before."""
        return (*self._solids.layers(), *self._grids.layers(), *self._edges.layers())

    def snapshot(self) -> Snapshot:
        """All that is known now. It is the same object until something changes."""
        known, movers = self._snapshot, self._tracker.movers if self._tracker else ()
        if known is None or known.occupied != self.layers():
            known = Snapshot(self.layers(), movers)
            if (window := self._window) is not None:
                known = replace(
                    known,
                    grid=window.grid(self._solids.indices()),
                    lattice=self.lattice,
                    tiles=window.tiles,
                    radius=self.scenario.robot_radius,
                    floor_plans=self._grids.layers(),
                )
        self._snapshot = known if known.movers == movers else replace(known, movers=movers)
        return self._snapshot

    def save(self, path: PathLike) -> None:
        """Writes what is known as an OctoMap .bt, which a scenario's `map` can name."""
        save_map(self.scenario, self.snapshot(), path)

    def __len__(self) -> int:
        """The number of solid cells in memory."""
        return sum(map(len, (*self._solids.tables, *self._grids.tables)))

    @property
    def coarsened(self) -> float:
        """The size of the largest cells that were merged for lack of room; 0 if there are none."""
        return max(self._solids.coarsened, self._grids.coarsened)

    @property
    def _body_radius(self) -> float:
        given = self.settings.body_radius
        return self.scenario.robot_radius if given is None else given

    def _follow(self, window: VoxelWindow, vehicle: Vector, stamp: float) -> None:
        """Solids leave with the window, and come back with it."""
        solids = self._solids.indices()
        if (returned := window.follow(vehicle, solids)) is not None:
            self._solids.keep(window.holds(solids))
            self._solids.add(Hits.of(self.lattice, self.lattice.centers(returned).T), stamp)

    def _blockers(self, scan: Scan) -> Matrix:
        """Offsets to what may stand within the sensor's least range."""
        if self._window is not None:
            return self._window.not_free_near(scan.position, scan.sensor.min_range)
        return self._solids.near(scan.position, scan.sensor.min_range + self._cell)

    def _hits(self, scan: Scan, image: RangeImage, balls: Matrix) -> Hits:
        returns = image.returns()
        columns = scan.in_world(returns)
        hits = self._in_new_cells(columns, outside(columns, balls))
        return replace(hits, returns=returns[hits.returns])

    def _in_new_cells(self, columns: Matrix, wanted: Vector) -> Hits:
        """The cells of those wanted points that the scenario does not have already."""
        hits = Hits.of(self.lattice, columns, self._map_filter.new(columns, np.flatnonzero(wanted)))
        return hits if self._window is None else hits.subset(self._window.holds(hits.indices))

    def _sorted(self, source: str, points: Matrix, neighbours: Neighbours) -> tuple[Vector, Vector]:
        """Which returns count, and which of those are lone."""
        if self.settings.drop_strays:
            return self._strays[source].sort(points, neighbours)
        return np.ones(points.shape[1], bool), np.zeros(points.shape[1], bool)

    def _add_with_rays(
        self, hits: Hits, rays: Matrix, far: Vector, sensor: Vector, time: float
    ) -> Hits:
        """For a sensor that the scenario does not describe. Returns the hits that counted."""
        rays = rays.astype(np.float32)
        counted, lone = self._solids.firm(hits.keys), np.zeros(len(hits.keys), bool)
        if (new := ~counted).any():
            azimuths, elevations, ranges = polar(rays)
            pixels, asked = Pixels.fitted(azimuths, elevations), hits.returns[new]
            index = pixels.index(azimuths, elevations)
            image = pixels.least(index, ranges)
            neighbours = Neighbours(pixels, image, index[asked], ranges[asked], self._cell / 4)
            counted[new], lone[new] = self._sorted("", hits.points[:, new], neighbours)
        hits = hits.subset(counted)
        places = self._solids.add(hits, time, lone[counted])
        if far.any() and (blockers := self._solids.near(sensor, self.settings.min_range)).size:
            far[far] = shaded(rays[:, far], blockers, self._cell)
            rays = rays[:, ~far]
        if rays.size:
            self._solids.look(RayClearing(rays, self._cell), sensor, places)
        if self.settings.vertical_fov < 180 and self.scenario.dynamics.axes == 3:
            self._edges.add(hits.points, sensor, time)
        return hits


def cell_size(scenario: Scenario, settings: SensingSettings) -> float:
    """Free space and movers need cells in proportion to the vehicle, to be quick enough."""
    if scenario.unseen is None and scenario.mover_speed is None:
        return settings.resolution
    return max(settings.resolution, min(round(16 * scenario.robot_radius), 6) / 20)
