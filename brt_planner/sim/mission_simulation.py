"""Missions in simulated time: what the nodes do together, without ROS and without waiting."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.mapping.sensed import SensedObstacles, SensingSettings
from brt_planner.mission.local_clients import LocalClients
from brt_planner.mission.mission import Mission, Settings
from brt_planner.mission.navigator import Navigator
from brt_planner.model.arrays import Vector, lengths
from brt_planner.sim.mission_log import MissionLog
from brt_planner.sim.range_sensor import RangeSensor, Scene
from brt_planner.sim.simulator import Simulator
from brt_planner.world.obstacles import Obstacles

TICK = 0.02
"""Seconds between commands, as in the tracker node by default."""
_TICKS_PER_SCAN = 5
_WARM_UP = 0.6
"""Seconds before a mission, in which the first estimates and clouds come."""


def unmapped_obstacles(listed: Sequence[Mapping[str, Any]], axes: int) -> Obstacles:
    """Obstacles in the scenario's form, at their true size."""
    return read_obstacles(Field([plain_copy(listed)], 0, "obstacles"), axes, 0.0)


class MissionSimulation:
    """A simulator, a sensor with its memory, a crew and a navigator, all stepped together.

    Set `sensor` to None to silence it, and `estimating` to false to lose the estimator. With a
    `range_noise`, in metres, each cloud is also misplaced by the noise of the estimated position.
    """

    def __init__(
        self,
        crew: LocalClients,
        simulator: Simulator,
        sensor: RangeSensor | None = None,
        settings: Settings | None = None,
        obstacles: Sequence[Mapping[str, Any]] = (),
        *,
        sensing: SensingSettings | None = None,
        range_noise: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.crew, self.simulator, self.sensor, self.estimating = crew, simulator, sensor, True
        self.scenario = scenario = crew.planner.tree.scenario
        self.navigator = Navigator(scenario, crew, settings)
        self.memory = SensedObstacles(scenario, sensing) if sensor else None
        self._range_noise, self._rng = range_noise, np.random.default_rng(seed)
        self.states: list[Vector] = []
        """The true state at each tick."""
        crew.sense(())
        self.place(obstacles)
        self.run(seconds=_WARM_UP)

    @property
    def now(self) -> float:
        """Seconds since the start."""
        return len(self.states) * TICK

    def place(self, obstacles: Sequence[Mapping[str, Any]]) -> None:
        """Sets the obstacles that the map lacks, in the scenario's form."""
        unmapped = unmapped_obstacles(obstacles, self.scenario.dynamics.axes)
        self._scene = Scene.of(self.scenario, unmapped)

    def fly(self, waypoints: ArrayLike, seconds: float = 300.0) -> Mission:
        """A whole mission, or as much of it as fits the time."""
        mission = self.navigator.navigate(waypoints, self.now)
        self.run(lambda: mission.cause is not None, seconds)
        return mission

    def run(self, until: Callable[[], Any] = lambda: False, seconds: float = 300.0) -> None:
        """Steps until the condition holds, or the time is up."""
        for _ in range(math.ceil(seconds / TICK)):
            if until():
                return
            self._step()

    def log(self, mission: Mission) -> MissionLog:
        """All that has been flown."""
        axes = self.scenario.dynamics.axes
        layers = self.memory.layers() if self.memory is not None else ()
        return MissionLog(
            mission.waypoints,
            TICK * np.arange(1, len(self.states) + 1),
            np.array(self.states)[:, :axes],
            [(leg.start, leg.plan.mean[:, :axes]) for leg in self.crew.legs],
            np.vstack([np.zeros((0, axes)), *(layer.centers() for layer in layers)]),
        )

    def _step(self) -> None:
        now, crew, simulator = self.now + TICK, self.crew, self.simulator
        self.states.append(simulator.truth(now).belief.mean)
        for sample in simulator.estimates(now):
            if self.estimating:
                crew.observe(*sample)
        if len(self.states) % _TICKS_PER_SCAN == 0:
            self._scan(now)
        crew.tick(now)
        self.navigator.tick(now)
        if (command := crew.command(now)) is not None:
            simulator.command(now, command.acceleration, command.yaw)
            simulator.input(now, command.input)

    def _scan(self, now: float) -> None:
        if self.sensor is None or self.memory is None:
            return
        position = self.states[-1][: self.sensor.axes]
        points = self.sensor.scan(self._scene, position, self.simulator.yaw)
        if self._range_noise:
            rays = points - position
            rays *= (
                1 + self._rng.normal(0, self._range_noise, (len(rays), 1)) / lengths(rays)[:, None]
            )
            position = position + self._rng.normal(0, self.simulator.noise[0], len(position))
            points = position + rays
        self.memory.add_points(points, now, sensor=position, vehicle=position)
        self.crew.sense(self.memory.layers())
        self.navigator.lookout.hear(now)
