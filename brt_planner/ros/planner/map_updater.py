"""The sensed obstacles of a node's trees, and how a cloud or a grid gets into them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from brt_planner.errors import InputError, PlanningError
from brt_planner.io.sensor_data import OCCUPIED_FROM, cloud_points, moved, occupancy_grid
from brt_planner.mapping.sensed import SensedObstacles, SensingSettings
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.ros.common.conversion import SECOND, nanoseconds, same_frame
from brt_planner.ros.common.estimates import Estimates
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.transforms import Transforms
from brt_planner.world.cells import Cells
from brt_planner.world.scenario import Scenario

_DEFAULT = SensingSettings()
PARAMETERS = {
    "sensing.resolution": (_DEFAULT.resolution, "Metres: the size of a cloud's cells."),
    "sensing.lifetime": (0.0, "Seconds after which what is not seen again goes; 0 is never."),
    "sensing.max_cells": (_DEFAULT.max_cells, "Past this many, old cells merge into larger ones."),
    "sensing.max_range": (0.0, "Metres past which a return marks nothing; 0 is no limit."),
    "sensing.min_height": (-1e6, "The lowest z at which a planar tree takes points."),
    "sensing.max_height": (1e6, "The highest z at which a planar tree takes points."),
    "sensing.body_radius": (-1.0, "Metres round the vehicle left out; below 0, robot_radius."),
    "sensing.body_frame": ("base_link", "The vehicle's frame, for clouds that come through tf."),
    "sensing.map_tolerance": (_DEFAULT.map_tolerance, "Metres within which a point is the map's."),
    "sensing.vertical_fov": (_DEFAULT.vertical_fov, "Degrees that a level sensor sees, in all."),
    "sensing.rays_from_vehicle": (True, "A cloud in the tree's frame was seen from the vehicle."),
    "sensing.grid_threshold": (OCCUPIED_FROM, "The value from which a grid's cell is occupied."),
    "sensing.grid_unknown": ("free", "A grid's -1: free, or blocked."),
}

_LONGEST_GUESS = 0.5
"""Seconds over which the vehicle's position is carried from an estimate to a cloud's stamp."""
_AT_REST = 0.05
"""Metres per second. The estimate of a slower vehicle serves until it is stale."""


class MapUpdater:
    """One memory for each set of trees that have the same frame, limits, obstacles and map."""

    def __init__(
        self,
        node: ManagedNode,
        scenarios: Iterable[Scenario],
        estimates: Estimates,
        transforms: Transforms,
    ) -> None:
        self._node, self._estimates, self._transforms = node, estimates, transforms
        settings, sensing = node.settings, _read_settings(node)
        self._max_belief_age = settings.positive("max_belief_age")
        self._body_frame = settings["sensing.body_frame"].text()
        self._rays_from_vehicle = settings.flag("sensing.rays_from_vehicle")
        self._threshold = settings["sensing.grid_threshold"].integer(1, 100)
        self._unknown = settings["sensing.grid_unknown"].choice(("free", "blocked"))
        self.memories: list[SensedObstacles] = []
        self.blind: list[str] = []
        """The trees whose positions are neither planar nor spatial, so that no cell fits them."""
        self._by_name: dict[str, SensedObstacles] = {}
        for scenario in scenarios:
            if scenario.dynamics.axes not in (2, 3):
                self.blind.append(scenario.name)
                continue
            shared = [each for each in self.memories if _same_world(each.scenario, scenario)]
            if not shared:
                self.memories.append(SensedObstacles(scenario, sensing))
            self._by_name[scenario.name] = (shared or self.memories)[-1]
        self._tracks = {memory: deque[tuple[int, Vector]](maxlen=32) for memory in self.memories}

    def layers(self, name: str) -> tuple[Cells, ...]:
        """What is remembered now, for the tree of that name."""
        if name not in self._by_name:
            return ()
        self._by_name[name].expire(self._node.now() / SECOND)
        return self._by_name[name].layers()

    def add(
        self, memory: SensedObstacles, message: PointCloud2 | OccupancyGrid, stamp: int
    ) -> None:
        """Raises `InputError`, and then has changed nothing."""
        frame, now = memory.scenario.frame_id, self._node.now() / SECOND
        source, motion = message.header.frame_id, None
        if not same_frame(source, frame):
            motion = self._transforms.motion(frame, source, nanoseconds(message.header.stamp))
        if isinstance(message, OccupancyGrid):
            blocked = self._unknown == "blocked"
            memory.add_grid(occupancy_grid(message, motion, self._threshold, blocked), now)
            return
        points, vehicle = cloud_points(message), self._estimated_position(memory, stamp)
        sensor = vehicle if self._rays_from_vehicle else None
        if motion is not None:
            points, sensor = moved(points, motion), motion[:3, 3]
            with suppress(InputError):
                body: Matrix = self._transforms.motion(
                    frame, self._body_frame, nanoseconds(message.header.stamp)
                )
                vehicle = body[:3, 3]
        memory.add_points(points, now, sensor, vehicle)

    def _estimated_position(self, memory: SensedObstacles, stamp: int) -> Vector | None:
        """Where the vehicle was, between the estimates that were the latest at earlier clouds."""
        scenario, track = memory.scenario, self._tracks[memory]
        try:
            estimate = self._estimates.latest(scenario, np.inf)
        except PlanningError:
            return None
        axes, mean = scenario.dynamics.axes, estimate.belief.mean
        if not (np.abs(mean) < 1e8).all():
            return None
        position, velocity, _ = scenario.dynamics.motion(
            mean, np.zeros(scenario.dynamics.input_dim)
        )
        if axes == 2 and estimate.height:
            position, velocity = np.append(position, estimate.height), np.append(velocity, 0.0)
        if track and (estimate.stamp < track[-1][0] or len(position) != len(track[-1][1])):
            track.clear()
        track.append((estimate.stamp, position))
        times = np.array([(time - stamp) / SECOND for time, _ in track])
        after = int(np.searchsorted(times, 0.0))
        if 0 < after < len(times) and times[after] - times[after - 1] <= _LONGEST_GUESS:
            share = times[after] / (times[after] - times[after - 1])
            return share * track[after - 1][1] + (1 - share) * track[after][1]
        resting = np.abs(velocity).max() < _AT_REST
        longest = max(_LONGEST_GUESS, self._max_belief_age * resting)
        return position - times[-1] * velocity if abs(times[-1]) <= longest else None


def _read_settings(node: ManagedNode) -> SensingSettings:
    def number(name: str, least: float = -np.inf) -> float:
        return node.settings[f"sensing.{name}"].number(least)

    body = number("body_radius")
    return SensingSettings(
        resolution=number("resolution"),
        lifetime=number("lifetime", 0.0) or np.inf,
        max_cells=node.settings["sensing.max_cells"].integer(100, 10**7),
        max_range=number("max_range", 0.0) or np.inf,
        heights=(number("min_height"), number("max_height")),
        body_radius=None if body < 0 else body,
        map_tolerance=number("map_tolerance"),
        vertical_fov=number("vertical_fov"),
    )


def _same_world(first: Scenario, second: Scenario) -> bool:
    keys = "frame_id", "robot_radius", "limits", "obstacles"
    if first.dynamics.axes != second.dynamics.axes or any(
        first.document.get(key) != second.document.get(key) for key in keys
    ):
        return False
    if first.map is None or second.map is None:
        return first.map is second.map
    a, b = first.map.lattice, second.map.lattice
    return (
        (*a.origin, a.cell, a.yaw) == (*b.origin, b.cell, b.yaw)
        and first.map.unknown_blocked == second.map.unknown_blocked
        and np.array_equal(first.map.states, second.map.states)
    )
