"""Missions in simulated time: what the nodes do together, without ROS and without waiting."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.control.reference import Reference
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.mission.mission import Mission
from brt_planner.mission.navigator import Navigator
from brt_planner.model.arrays import Vector, lengths
from brt_planner.sim.mission_log import MissionLog
from brt_planner.sim.range_sensor import RangeSensor, Scene, SimulatedSensor
from brt_planner.sim.simulator import Sample, Simulator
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
    """A navigator, a simulator and a sensor, all stepped together.

    Set `sensor` to None to silence it, and `estimating` to false to lose the estimator. With a
    `range_noise`, in metres, each cloud is also misplaced by the noise of the estimated position.
    """

    def __init__(
        self,
        navigator: Navigator,
        simulator: Simulator,
        sensor: RangeSensor | None = None,
        obstacles: Sequence[Mapping[str, Any]] = (),
        *,
        range_noise: float = 0.0,
        seed: int = 0,
        ground: float = -math.inf,
    ) -> None:
        self.navigator, self.simulator, self.scenario = navigator, simulator, navigator.scenario
        self.sensor, self.estimating, self._ground = sensor, True, ground
        self.sensors = {
            name: SimulatedSensor(described, [seed, i])
            for i, (name, described) in enumerate(self.scenario.sensors.items())
        }
        """The scenario's own. Remove one to silence it."""
        self.bodies: Callable[[float], ArrayLike] = lambda _: ()
        """From a time to the rows of `Scene.bodies`: walkers, and other vehicles."""
        self._range_noise, self._rng = range_noise, np.random.default_rng(seed)
        self.states: list[Vector] = []
        """The true state at each tick."""

        self.committed: list[Reference] = []
        """Each plan that the tracker has held."""

        self.place(obstacles)
        self.run(seconds=_WARM_UP)

    @property
    def now(self) -> float:
        """Seconds since the start."""
        return len(self.states) * TICK

    def place(self, obstacles: Sequence[Mapping[str, Any]]) -> None:
        """Sets the obstacles that the map lacks, in the scenario's form."""
        unmapped = unmapped_obstacles(obstacles, self.scenario.dynamics.axes)
        self._scene = Scene.of(self.scenario, unmapped, self._ground)

    def fly(self, waypoints: ArrayLike, seconds: float = 300.0) -> Mission:
        """A whole mission, or as much of it as fits the time."""
        mission = self.navigator.navigate(waypoints, self.now)
        self.run(lambda: mission.outcome is not None, seconds)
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
        layers = self.navigator.mapper.layers() if self.navigator.mapper is not None else ()
        return MissionLog(
            mission.waypoints,
            TICK * np.arange(1, len(self.states) + 1),
            np.array(self.states)[:, :axes],
            [(each.start, each.plan.mean[:, :axes]) for each in self.committed],
            np.vstack([np.zeros((0, axes)), *(layer.centers() for layer in layers)]),
        )

    def _step(self) -> None:
        now, navigator, simulator = self.now + TICK, self.navigator, self.simulator
        self.states.append(simulator.truth(now).belief.mean)
        for sample in simulator.estimates(now):
            if self.estimating:
                navigator.observe(sample.stamp, sample.belief.mean, sample.yaw)
        if len(self.states) % _TICKS_PER_SCAN == 0:
            self._scan(now)
        if (command := navigator.command(now)) is not None:
            simulator.command(now, command.acceleration, command.yaw)
            simulator.input(now, command.input)
        if (held := navigator.tracker.committed) and held not in self.committed[-1:]:
            self.committed.append(held)

    def _scan(self, now: float) -> None:
        truth, scene = self.simulator.truth(now), self._scene.with_bodies(self.bodies(now))
        for name, sensor in self.sensors.items():
            points, position, rotation = sensor.scan(scene, truth.belief.mean[:3], truth.attitude)
            position = position + self._rng.normal(0, self.simulator.noise[0], 3)
            self.navigator.sense(name, now, points, position, rotation)
        if self.sensor is not None:
            self._cloud(self.sensor, scene, truth, now)

    def _cloud(self, sensor: RangeSensor, scene: Scene, truth: Sample, now: float) -> None:
        position = truth.belief.mean[: sensor.axes]
        rays = sensor.scan(scene, position, truth.yaw, truth.thrust) - position
        if self._range_noise:
            errors = self._rng.normal(0, self._range_noise, (len(rays), 1))
            rays *= 1 + errors / lengths(rays)[:, None]
            position = position + self._rng.normal(0, self.simulator.noise[0], len(position))
        missing = 3 - sensor.axes
        rays, position = np.pad(rays, ((0, 0), (0, missing))), np.pad(position, (0, missing))
        self.navigator.sense("cloud", now, rays, position, np.eye(3))
