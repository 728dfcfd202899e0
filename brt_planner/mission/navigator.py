"""One vehicle's mapper, planner and tracker, without ROS or threads, on the caller's clock."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.control.commands import Command
from brt_planner.control.tracker import Tracker
from brt_planner.errors import InputError
from brt_planner.io.paths import PathLike
from brt_planner.mapping.mapper import Mapper
from brt_planner.mapping.scan import as_columns, checked_position, checked_stamp
from brt_planner.mission.executor import MissionExecutor
from brt_planner.mission.items import load_items, parse_items
from brt_planner.mission.local_clients import LocalClients
from brt_planner.mission.mission import Cause, Mission, MissionError, MissionSettings
from brt_planner.mission.waypoints import waypoint_items
from brt_planner.planning.local_planner import LocalPlanner
from brt_planner.planning.planner import Planner
from brt_planner.planning.zones import Zones, with_zone, without_zone, zone_shapes
from brt_planner.team.roster import MOST_VEHICLES
from brt_planner.tree.tree import Tree
from brt_planner.world.mover import Mover


class Navigator:
    """Give it each estimate and each scan, and call `command` at a steady rate.

    A plan takes effect `latency` seconds after it is asked for, however long it takes to make, so a
    run repeats exactly. `vehicle_lag` and `heading` are the tracker's, and the other keywords are
    the navigator node's parameters. Times are in seconds.
    """

    def __init__(
        self,
        tree: Tree,
        *,
        name: str = "vehicle",
        team_size: int = 1,
        latency: float = 0.05,
        vehicle_lag: float = 0.0,
        heading: str = "keep",
        **settings: Any,
    ) -> None:
        if not 0 <= latency < math.inf:
            raise InputError(f"latency is {latency}; give seconds, from 0 up")
        if team_size not in range(1, MOST_VEHICLES + 1):
            raise InputError(f"team_size is {team_size!r}; give 1 to {MOST_VEHICLES} vehicles")
        self.scenario, self.name = tree.scenario, name
        self.mapper = Mapper(tree.scenario) if tree.scenario.dynamics.axes in (2, 3) else None
        self.planner = LocalPlanner(Planner(tree, deadline=math.inf), name)
        self.planner.team.roster.size = team_size
        self.tracker = Tracker(tree.scenario, vehicle_lag=vehicle_lag, heading=heading)
        self.clients = LocalClients(self.planner, self.tracker, latency)
        self.executor = MissionExecutor(tree.scenario, self.clients, MissionSettings(**settings))
        self._scanned: dict[str, float] = {}
        """The last stamp of each sensor that has given a reading since the last command."""

        self._zones: Zones = {}
        self._now, self._started = -math.inf, False

    def observe(self, stamp: float, state: ArrayLike, yaw: float | None = None) -> None:
        """Takes an estimate, stamped when it was measured."""
        self.clients.observe(stamp, np.array(state, dtype=float), yaw)
        if (position := self.clients.median) is not None:
            self.planner.team.locate(stamp, position)
            if not self._started and self.mapper is not None:
                self.mapper.start_at(position)
            self._started = True

    def sense(
        self, name: str, stamp: float, points: ArrayLike, position: ArrayLike, rotation: ArrayLike
    ) -> None:
        """Takes a scan in the sensor's frame, with that sensor's pose in the world at the stamp.

        A bad scan raises `InputError`, and changes nothing.
        """
        if self.mapper is None:
            raise InputError(f"a scan needs a model of 2 or 3 axes, unlike {self.scenario.name}'s")
        teammates = self.planner.team.bodies()
        if self.scenario.sensors:
            self.mapper.add_scan(name, stamp, points, position, rotation, teammates)
        else:
            origin = checked_position("sensor", position)
            points = origin + (np.asarray(rotation) @ as_columns(points)).T
            self.mapper.add_points(points, stamp, sensor=origin, vehicle=origin, ignore=teammates)
        self._scanned[name] = checked_stamp(stamp)

    def track(self, movers: Iterable[Mover], now: float) -> None:
        """Takes tracks of the user's own detector. Each replaces the earlier one with its id."""
        if self.mapper is None:
            raise InputError("tracks need a model of 2 or 3 axes")
        self.mapper.add_tracks(movers)
        self.mapper.expire(now)
        self._scanned["tracks"] = now

    def navigate(self, waypoints: ArrayLike, now: float) -> Mission:
        """Begins a mission in place of any other. A `MissionError` leaves that one alone."""
        self._catch_up(now)
        return self.executor.fly(waypoint_items(waypoints, self.scenario.dynamics.axes), now)

    def fly(self, mission: PathLike | Sequence[Mapping[str, Any]], now: float) -> Mission:
        """The same for a mission file, or for what such a file has under `items`."""
        try:
            if isinstance(mission, str | os.PathLike):
                items = load_items(mission)
            else:
                items = parse_items(mission)
        except InputError as error:
            raise MissionError(Cause.INVALID_GOAL, str(error)) from None
        self._catch_up(now)
        return self.executor.fly(items, now)

    def pause(self) -> None:
        """Stops until `resume`. Raises `MissionError` if there is no mission."""
        self.executor.pause(True)

    def resume(self) -> None:
        """Flies on from wherever the vehicle is. Raises `MissionError` if there is no mission."""
        self.executor.pause(False)

    def limit_speed(self, speed_limit: float | None) -> None:
        """In metres per second, for this mission and later ones. None lifts the limit."""
        self.executor.limit_speed(speed_limit)

    def add_zone(self, name: str, shape: Mapping[str, Any]) -> None:
        """A no-fly zone, written as a scenario's obstacle. It replaces any of the same name."""
        self._avoid(with_zone(self._zones, name, shape))

    def remove_zone(self, name: str) -> None:
        """Raises `InputError` if there is none of that name."""
        self._avoid(without_zone(self._zones, name))

    def cancel(self) -> None:
        """Stops, and ends the mission once the vehicle is at rest."""
        self.executor.cancel()

    def command(self, now: float) -> Command | None:
        """What to apply now; None before the first plan."""
        self._catch_up(now)
        self.executor.tick(now)
        return self.clients.command(now)

    def outgoing(self) -> list[bytes]:
        """What to broadcast to the team, as of the last `command`."""
        team, held = self.planner.team, self.tracker.committed
        team.follow(held.plan if held else None, held.start if held else 0.0)
        return team.outgoing(self._now) if self._now > -math.inf else []

    def receive(self, message: bytes, now: float) -> None:
        """Takes a teammate's message. A bad one is dropped, and `warnings` says why."""
        self.planner.team.receive(message, now)

    @property
    def warnings(self) -> list[str]:
        """What a user should know of: about the model, the hold, and the team."""
        texts = self.tracker.status.caveat, self.executor.hold_fault
        team = self.planner.team.roster.warnings(self.name, self._now)
        return [*self.tracker.warnings, *filter(None, texts), *team]

    def _avoid(self, zones: Zones) -> None:
        shapes, self._zones = zone_shapes(self.scenario, zones), zones
        self.planner.planner.avoid(shapes)
        self.tracker.avoid(shapes)

    def _catch_up(self, now: float) -> None:
        self._now = now
        self.clients.tick(now)
        self.tracker.keep_within(self.planner.team.granted)
        if self._scanned and self.mapper is not None:
            self.planner.sense(snapshot := self.mapper.snapshot())
            self.tracker.sense(snapshot.blocked)
        while self._scanned:
            name, stamp = self._scanned.popitem()
            # What comes so late says nothing of the way ahead.
            if abs(now - stamp) <= self.executor.settings.sensor_timeout:
                self.executor.watchdog.hear(name, stamp, now)
