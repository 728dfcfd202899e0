"""The sensed obstacles of a node's trees, and how a cloud or a grid gets into them."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from brt_planner import msg
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io.maps.rounding import field_errors, rounding_warning
from brt_planner.io.sensor_data import (
    OCCUPIED_FROM,
    cloud_fields,
    cloud_points,
    moved,
    occupancy_grid,
)
from brt_planner.mapping.mapper import Mapper
from brt_planner.mapping.settings import SensingSettings
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.ros.common.conversion import SECOND, coordinates, nanoseconds, same_frame
from brt_planner.ros.common.estimates import Estimates
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.transforms import Transforms
from brt_planner.ros.planner.body_poses import BodyPoses
from brt_planner.ros.planner.scan_reader import ScanReader
from brt_planner.world.mover import Mover
from brt_planner.world.scenario import Scenario

_DEFAULT = SensingSettings()
PARAMETERS = {
    "sensing.resolution": (_DEFAULT.resolution, "Metres: the size of a cloud's cells."),
    "sensing.lifetime": (0.0, "Seconds after which what is not seen again goes; 0 is never."),
    "sensing.max_cells": (_DEFAULT.max_cells, "Past this many, old cells merge into larger ones."),
    "sensing.max_range": (0.0, "Metres past which a return marks nothing; 0 is no limit."),
    "sensing.min_range": (
        _DEFAULT.min_range,
        "Metres within which such a far point erases nothing.",
    ),
    "sensing.drop_strays": (True, "A lone return counts only once the next cloud has it too."),
    "sensing.fixed_frames": ("odom camera_init map world", "The frames of registered clouds."),
    "sensing.map_file": ("flight_map.bt", "Where ~/save_map writes."),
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
_ABOARD = 1.0
"""Metres from the vehicle's centre within which a frame's origin may be one of its sensors."""
_NOTHING = Snapshot(())


class MapUpdater:
    """One memory for each set of trees that have the same frame, limits, obstacles and map."""

    def __init__(
        self,
        node: ManagedNode,
        scenarios: Iterable[Scenario],
        estimates: Estimates,
        transforms: Transforms,
        poses: BodyPoses,
    ) -> None:
        self._node, self._estimates, self._transforms = node, estimates, transforms
        settings, sensing = node.settings, _read_settings(node)
        self._max_belief_age = settings.positive("max_belief_age")
        self._body_frame = settings["sensing.body_frame"].text()
        self._rays_from_vehicle = settings.flag("sensing.rays_from_vehicle")
        self._threshold = settings["sensing.grid_threshold"].integer(1, 100)
        self._unknown = settings["sensing.grid_unknown"].choice(("free", "blocked"))
        self.memories: list[Mapper] = []
        self.blind: list[str] = []
        """The trees whose positions are neither planar nor spatial, so that no cell fits them."""
        self._by_name: dict[str, Mapper] = {}
        for scenario in scenarios:
            if scenario.dynamics.axes not in (2, 3):
                self.blind.append(scenario.name)
                continue
            shared = [each for each in self.memories if _same_world(each.scenario, scenario)]
            if not shared:
                self.memories.append(Mapper(scenario, sensing))
            self._by_name[scenario.name] = (shared or self.memories)[-1]
        self._tracks = {memory: deque[tuple[int, Vector]](maxlen=32) for memory in self.memories}
        self.sensors = sorted({name for each in self.memories for name in each.scenario.sensors})
        only = len(self.sensors) == 1 and all(each.scenario.sensors for each in self.memories)
        self.cloud_source = self.sensors[0] if only and self._rays_from_vehicle else "cloud"
        """Whose clouds those on `~/obstacle_cloud` are: the scenario's sensor, if it has one."""
        fixed = settings.names("sensing.fixed_frames")
        self.scans = ScanReader(poses, transforms, self._body_frame, fixed)
        self.ignore: Callable[[float], Matrix | None] = lambda _: None
        """From a time in seconds to the balls, as rows of x, y, z and radius, of teammates."""
        self.warning = ""
        """What is amiss with the last cloud, which was taken in all the same."""

    def snapshot(self, name: str) -> Snapshot:
        """What is known now, for the tree of that name."""
        if name not in self._by_name:
            return _NOTHING
        self._by_name[name].expire(self._node.now() / SECOND)
        return self._by_name[name].snapshot()

    def vehicle(self, name: str) -> Vector | None:
        """The vehicle's position, if there is a fresh estimate of it."""
        memory = self._by_name.get(name)
        return None if memory is None else self._estimated_position(memory, self._node.now())

    def started(self, name: str) -> bool:
        """Whether the tree keeps out of unseen space, and its flight has begun."""
        return name in self._by_name and self._by_name[name].started

    def start(self, name: str, vouched: bool) -> None:
        """Frees the ball round the start, for all trees at once, if that is `vouched` for.

        Otherwise it raises `PlanningError`, if the named tree still needs its ball.
        """
        waiting = {k: m for k, m in self._by_name.items() if m.scenario.unseen and not m.started}
        if name in waiting and not vouched:
            raise PlanningError(
                ErrorCode.START_UNSAFE,
                "the planner was configured in flight, and knows no free space; if the ball of "
                "unseen.clear_at_start round the vehicle is empty, call ~/clear_obstacles",
            )
        for key, memory in waiting.items() if vouched else ():
            if self.vehicle(key) is not None:
                memory.start_at(self._estimates.median_position(memory.scenario))

    def save(self, path: Path) -> Path:
        """Saves the flight's map, under a numbered name if that one is taken."""
        memory = next((each for each in self.memories if each.scenario.unseen), None)
        if memory is None:
            raise InputError("only a tree whose scenario has the key `unseen` maps free space")
        names = chain([path], (path.with_stem(f"{path.stem}_{i}") for i in count(2)))
        memory.save(free := next(name for name in names if not os.path.lexists(name)))
        return free

    def add(self, memory: Mapper, source: str, message: Any, stamp: int) -> None:
        """Raises `InputError`, and then has changed nothing."""
        if source in memory.scenario.sensors:
            points, pose = self.scans.read(memory.scenario, source, message, stamp)
            seconds = stamp / SECOND
            memory.add_scan(
                source, seconds, points, pose[:3, 3], pose[:3, :3], self.ignore(seconds)
            )
        elif source == "tracks":
            memory.add_tracks(self._movers(memory.scenario, message, stamp))
        elif source == "grid":
            motion, blocked = self._motion(memory.scenario, message), self._unknown == "blocked"
            grid = occupancy_grid(message, motion, self._threshold, blocked)
            memory.add_grid(grid, self._node.now() / SECOND)
        elif source == "cloud":
            self._add_cloud(memory, message, stamp)
        else:
            raise InputError(f"the tree {memory.scenario.name} has no sensor {source!r}")

    def _motion(self, scenario: Scenario, message: Any) -> Matrix | None:
        """From a message's frame to the tree's, unless they are the same."""
        if same_frame(source := message.header.frame_id, scenario.frame_id):
            return None
        return self._transforms.motion(scenario.frame_id, source, nanoseconds(message.header.stamp))

    def _add_cloud(self, memory: Mapper, message: PointCloud2, stamp: int) -> None:
        frame, motion = message.header.frame_id, self._motion(memory.scenario, message)
        points, vehicle = cloud_points(message), self._estimated_position(memory, stamp)
        errors = field_errors(cloud_fields(message, ("x", "y", "z")))
        self.warning = rounding_warning(errors) if errors.any() else ""
        if motion is not None:
            points = moved(points, motion)
            with suppress(InputError):
                when = nanoseconds(message.header.stamp)
                body = self._transforms.motion(memory.scenario.frame_id, self._body_frame, when)
                vehicle = body[:3, 3]
        sensor = vehicle if self._rays_from_vehicle else None
        if motion is not None and not self.scans.is_fixed(frame):
            sensor = self._origin_as_sensor(frame, motion[:3, 3], vehicle)
        teammates = self.ignore(stamp / SECOND)
        memory.add_points(points, self._node.now() / SECOND, sensor, vehicle, teammates)

    def _origin_as_sensor(
        self, frame: str, origin: Vector, vehicle: Vector | None
    ) -> Vector | None:
        """Rays from a place where no sensor is would erase what is still there."""
        aboard = vehicle is None or np.linalg.norm(origin[: len(vehicle)] - vehicle) < _ABOARD
        if aboard or not self._rays_from_vehicle:
            return origin
        self.warning = (
            f"the frame {frame[:100]!r} is not on the vehicle, so its clouds erase nothing; add it "
            "to sensing.fixed_frames, or for a fixed sensor set sensing.rays_from_vehicle false"
        )
        return None

    def _movers(self, scenario: Scenario, message: msg.Tracks, stamp: int) -> Iterator[Mover]:
        motion = self._motion(scenario, message) if message.header.frame_id else None
        R, shift = (np.eye(3), 0.0) if motion is None else (motion[:3, :3], motion[:3, 3])
        for track in message.tracks:
            center, size, velocity = map(coordinates, (track.center, track.size, track.velocity))
            if not (size >= 0).all():
                raise InputError(f"the size of track {track.id} is {size.tolist()}")
            yield Mover(
                track.id, stamp / SECOND, R @ center + shift, abs(R) @ size / 2, R @ velocity
            )

    def _estimated_position(self, memory: Mapper, stamp: int) -> Vector | None:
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
        min_range=number("min_range"),
        drop_strays=node.settings.flag("sensing.drop_strays"),
    )


def _same_world(first: Scenario, second: Scenario) -> bool:
    keys = "frame_id", "robot_radius", "limits", "obstacles", "sensors", "unseen", "movers"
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
