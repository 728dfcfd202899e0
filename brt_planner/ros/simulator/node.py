"""A simulated vehicle, with its estimator and a range sensor."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, PointStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.errors import BrtError
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.model.dynamics import BLOCKS
from brt_planner.model.presets import PRESETS
from brt_planner.ros.common.conversion import SECOND, belief_to_message, coordinates, header, xyz
from brt_planner.ros.common.parameters import Parameters, flag
from brt_planner.ros.simulator import messages as simulated_messages
from brt_planner.ros.simulator import sensors
from brt_planner.ros.simulator.autopilot import SimulatedAutopilot
from brt_planner.ros.simulator.sensors import between
from brt_planner.sim.contacts import ContactDetector
from brt_planner.sim.range_sensor import Scene
from brt_planner.sim.simulator import Simulator
from brt_planner.tree.goals import load_goals
from brt_planner.world.obstacles import Obstacles

_PARAMETERS = {
    "tree_path": ("", "A tree file, or a folder of them; the first one's model is simulated."),
    "position": ("", "Where to start, at rest; by default, at the goal."),
    "yaw": (0.0, "The heading at the start, in radians."),
    "seed": (0, "For the noise."),
    "publish": (True, "Set it false in flight to rehearse losing the estimator."),
    "rate": (0.0, "Estimates per second; 0 gives one for each step of the model."),
    "delay": (0.0, "Seconds by which estimates are late. They are stamped correctly."),
    **{f"noise.{block}": (0.0, "The estimates' standard deviation.") for block in BLOCKS},
    "preset": ("", "px4, ardupilot or crazyflie: a vehicle as slow as that autopilot's."),
    "lag": (0.0, "The time constant, in seconds, with which the acceleration follows its command."),
    "disturbance": (1.0, "The share of the scenario's process noise that acts on the vehicle."),
    "floor": ("", "The height of the vehicle's centre when it stands; by default, no floor."),
    "autopilot": (False, "Stand in for a bridge's take_off and land, with three axes."),
    "obstacles": ("[]", "Obstacles that the map lacks: a list in the scenario's form, as text."),
    "sensor.enabled": (True, "Set it false in flight to rehearse losing the range sensor."),
    **sensors.PARAMETERS,
}
_CONTACTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_FASTEST = 1000.0
"""Messages per second that a timer in Python can still keep up."""
_DEEPEST = 150.0
"""Metres below the vehicle, to which it is looked for the ground."""


class SimulatorNode(Node):
    """Stands still until the first `~/command` or `~/input`, and then follows them."""

    def __init__(self) -> None:
        super().__init__("brt_simulator")
        self._settings = Parameters(self, _PARAMETERS)
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self._acceleration = self.create_publisher(AccelWithCovarianceStamped, "~/acceleration", 10)
        self._belief = self.create_publisher(msg.Belief, "~/belief", 10)
        self._truth = self.create_publisher(Odometry, "~/truth", 10)
        self._contacts = self.create_publisher(PointStamped, "~/contacts", _CONTACTS)
        self._values: dict[str, Any] = {}
        self._autopilot: SimulatedAutopilot | None = None

    def start(self) -> None:
        """Loads the model, or ends the process with the reason."""
        try:
            self._load()
        except BrtError as error:
            self.get_logger().error(f"cannot start: {error}")
            raise SystemExit(2) from None
        self.create_subscription(Float64MultiArray, "~/input", self._receive_input, 10)
        self.create_subscription(MultiDOFJointTrajectory, "~/command", self._receive_command, 10)

    def stop(self) -> None:
        """There is nothing to release."""

    def _load(self) -> None:
        settings = self._settings
        self._scenario = scenario = next(
            iter(load_goals(settings.path("tree_path")).values())
        ).scenario
        axes, position, floor = scenario.dynamics.axes, settings["position"], settings["floor"]
        place = (
            scenario.goal.means.center[:axes] if position.value == "" else position.numbers(axes)
        )
        self._floor = -math.inf if floor.value == "" else floor.number()
        if floor.value != "" and (axes != 3 or place[2] < self._floor):
            raise floor.error("needs a model with 3 axes, and a position that is not below it")
        rate = between(settings["rate"], 0.0, _FASTEST) or 1 / scenario.dynamics.dt
        self._epoch = self.get_clock().now().nanoseconds
        self._simulator = Simulator(
            scenario,
            place,
            0.0,
            rate=rate,
            lag=settings["lag"].number(0.0),
            preset=settings["preset"].choice(tuple(PRESETS)) if settings["preset"].value else "",
            floor=self._floor,
            disturbance=settings["disturbance"].number(0.0),
            yaw=settings["yaw"].number(),
            seed=settings["seed"].integer(0, 10**11),
        )
        if settings.flag("autopilot") and axes == 3 and scenario.dynamics.state_dim >= 6:
            self._autopilot = SimulatedAutopilot(self, self._simulator, self._now, self._ground)
        self.create_timer(1 / rate, self._estimate)
        self._detector = ContactDetector(scenario, self._floor)
        for name in "publish", "sensor.enabled":
            self._follow(name, flag)
        delay = partial(setattr, self._simulator, "delay")
        settings.follow("delay", partial(between, least=0.0, most=60.0), delay)
        settings.follow("obstacles", self._obstacles, self._set_obstacles)
        for i, block in enumerate(BLOCKS):
            std = partial(Field.number, least=0.0)
            settings.follow(f"noise.{block}", std, partial(self._set_noise, i))
        ground, seed = self._floor - scenario.robot_radius, settings["seed"].integer(0, 10**11)
        self._sensors = sensors.Sensors(self, settings, scenario, ground, seed)
        if self._sensors:
            self.create_timer(1 / between(settings["sensor.rate"], 0.01, _FASTEST), self._scan)

    def _obstacles(self, field: Field) -> Obstacles:
        shapes = sensors.listed(field, "[{type: sphere, center: [1, 2], radius: 1}]")
        return read_obstacles(shapes, self._scenario.dynamics.axes, 0.0)

    def _follow(self, name: str, read: Callable[[Field], Any]) -> None:
        self._settings.follow(name, read, partial(self._values.__setitem__, name))

    def _set_noise(self, block: int, std: float) -> None:
        self._simulator.noise[block] = std

    def _set_obstacles(self, unmapped: Obstacles) -> None:
        # The ground lies one radius below the centre of a vehicle that stands on it.
        ground = self._floor - self._scenario.robot_radius
        self._scene = Scene.of(self._scenario, unmapped, ground)
        self._detector.unmapped = unmapped

    def _ground(self, position: Vector) -> float:
        """On what is below. A floor plan and a scenario's shapes stand on z = 0."""
        depth = float(self._scene.distances(position, -np.eye(3)[2:], _DEEPEST)[0])
        if depth == np.inf and position[2] <= 0:
            return -np.inf
        level = position[2] - depth if depth < np.inf else 0.0
        cell = self._scenario.map.lattice.cell if self._scenario.map and level else 0.0
        return min(max(level + cell + self._scenario.robot_radius + 1e-6, self._floor), position[2])

    @property
    def _obeys(self) -> bool:
        return self._autopilot is None or not self._autopilot.has_control

    def _now(self) -> float:
        """Counted from the start, since a double cannot hold a date to the nanosecond."""
        return (self.get_clock().now().nanoseconds - self._epoch) / SECOND

    def _header(self, time: float) -> Header:
        return header(self._scenario.frame_id, max(self._epoch + round(time * SECOND), 0))

    def _receive_input(self, message: Float64MultiArray) -> None:
        u = np.array(message.data)
        fits = len(u) == self._scenario.dynamics.input_dim
        if self._obeys and fits and np.abs(u).max() < LARGEST_VALUE:
            self._simulator.input(self._now(), u)

    def _receive_command(self, message: MultiDOFJointTrajectory) -> None:
        axes = self._scenario.dynamics.axes
        if not (message.points and self._obeys) or axes > 3:
            return
        point, acceleration, yaw = message.points[0], None, self._simulator.yaw
        if point.accelerations:
            wanted = coordinates(point.accelerations[0].linear)[:axes]
            acceleration = wanted if np.abs(wanted).max() < LARGEST_VALUE else None
        if point.transforms:
            turn = point.transforms[0].rotation
            yaw = 2 * math.atan2(turn.z, turn.w) if math.isfinite(turn.z + turn.w) else yaw
        self._simulator.command(self._now(), acceleration, yaw)

    def _estimate(self) -> None:
        now, dynamics = self._now(), self._scenario.dynamics
        if self._autopilot is not None:
            self._autopilot.fly()
        due = list(self._simulator.estimates(now))
        if due and self._values["publish"]:
            sample, stamped = due[-1], self._header(due[-1].stamp)
            self._acceleration.publish(simulated_messages.acceleration(sample, dynamics, stamped))
            self._odometry.publish(simulated_messages.odometry(sample, dynamics, stamped))
            if self._belief.get_subscription_count():
                self._belief.publish(belief_to_message(sample.belief, stamped))
        truth = self._simulator.truth(now)
        stamped = self._header(truth.stamp)
        if self._truth.get_subscription_count():
            self._truth.publish(simulated_messages.odometry(truth, dynamics, stamped))
        position, velocity, _ = dynamics.motion(truth.belief.mean, np.zeros(dynamics.input_dim))
        bodies = self._sensors.bodies(self._epoch / SECOND + truth.stamp)
        for contact in self._detector.move(position, velocity, bodies):
            self.get_logger().error(str(contact))
            self._contacts.publish(PointStamped(header=stamped, point=xyz(Point, contact.position)))

    def _scan(self) -> None:
        if self._values["sensor.enabled"]:
            truth = self._simulator.truth(self._now())
            clock = self._epoch / SECOND + truth.stamp
            self._sensors.scan(self._scene, truth, clock, self._header(truth.stamp))
