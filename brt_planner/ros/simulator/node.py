"""A simulated vehicle, with its estimator and a range sensor."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.errors import BrtError, InputError
from brt_planner.io.document import parse_document
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.model.dynamics import BLOCKS
from brt_planner.ros.common.conversion import SECOND, belief_to_message, coordinates, header
from brt_planner.ros.common.parameters import Parameters
from brt_planner.ros.simulator import messages as simulated_messages
from brt_planner.sim.range_sensor import RangeSensor, Scene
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
    "lag": (0.0, "The time constant, in seconds, with which the acceleration follows its command."),
    "disturbance": (1.0, "The share of the scenario's process noise that acts on the vehicle."),
    "floor": ("", "The height of the vehicle's centre when it stands; by default, no floor."),
    "obstacles": ("[]", "Obstacles that the map lacks: a list in the scenario's form, as text."),
    "sensor.enabled": (True, "Set it false in flight to rehearse losing the range sensor."),
    "sensor.range": (0.0, "Metres; 0 for no range sensor."),
    "sensor.rate": (10.0, "Clouds per second."),
    "sensor.horizontal_fov": (360.0, "Degrees, centred on the heading."),
    "sensor.vertical_fov": (60.0, "Degrees, centred on the horizon."),
    "sensor.spacing": (2.0, "Degrees between neighbouring rays."),
}
_FASTEST = 1000.0
"""Messages per second that a timer in Python can still keep up."""


class SimulatorNode(Node):
    """Stands still until the first `~/command` or `~/input`, and then follows them."""

    def __init__(self) -> None:
        super().__init__("brt_simulator")
        self._settings = Parameters(self, _PARAMETERS)
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self._acceleration = self.create_publisher(AccelWithCovarianceStamped, "~/acceleration", 10)
        self._belief = self.create_publisher(msg.Belief, "~/belief", 10)
        self._truth = self.create_publisher(Odometry, "~/truth", 10)
        self._cloud = self.create_publisher(PointCloud2, "~/cloud", 1)
        self._live: dict[str, Callable[[Field], Any]] = {
            "publish": _flag,
            "sensor.enabled": _flag,
            "delay": lambda field: _between(field, 0.0, 60.0),
            "obstacles": self._obstacles,
            **{f"noise.{block}": lambda field: field.number(0.0) for block in BLOCKS},
        }
        self._values: dict[str, Any] = {}

    def start(self) -> None:
        """Loads the model, or ends the process with the reason."""
        try:
            self._load()
        except BrtError as error:
            self.get_logger().error(f"cannot start: {error}")
            raise SystemExit(2) from None
        self.add_on_set_parameters_callback(self._change)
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
        rate = _between(settings["rate"], 0.0, _FASTEST) or 1 / scenario.dynamics.dt
        self._values = {name: read(settings[name]) for name, read in self._live.items()}
        self._epoch = self.get_clock().now().nanoseconds
        self._simulator = Simulator(
            scenario,
            place,
            0.0,
            rate=rate,
            lag=settings["lag"].number(0.0),
            floor=self._floor,
            disturbance=settings["disturbance"].number(0.0),
            yaw=settings["yaw"].number(),
            seed=settings["seed"].integer(0, 10**11),
        )
        self.create_timer(1 / rate, self._estimate)
        self._apply()
        if reach := _between(settings["sensor.range"], 0.0, 200.0):
            if axes not in (2, 3):
                raise settings["sensor.range"].error("needs a model with 2 or 3 axes")
            self._sensor = RangeSensor(
                axes,
                reach,
                _between(settings["sensor.horizontal_fov"], 0.0, 360.0),
                _between(settings["sensor.vertical_fov"], 0.0, 180.0),
                _between(settings["sensor.spacing"], 0.25, 90.0),
            )
            self.create_timer(1 / _between(settings["sensor.rate"], 0.01, _FASTEST), self._scan)

    def _obstacles(self, field: Field) -> Obstacles:
        if not isinstance(field.value, str):
            raise field.error("must be text, such as '[{type: sphere, center: [1, 2], radius: 1}]'")
        try:
            listed = parse_document(field.value) if field.value.strip() else []
        except InputError as error:
            raise field.error(f"cannot be read: {error}") from None
        return read_obstacles(Field([listed], 0, field.path), self._scenario.dynamics.axes, 0.0)

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        """A value that cannot be used is refused, and the old one stays."""
        values = {}
        try:
            for parameter in parameters:
                field = Field([parameter.value], 0, f"the parameter {parameter.name}")
                if parameter.name in self._live:
                    values[parameter.name] = self._live[parameter.name](field)
                elif parameter.name in _PARAMETERS:
                    raise field.error("is read only when the node starts")
        except InputError as error:
            self.get_logger().error(str(error))
            return SetParametersResult(successful=False, reason=str(error))
        self._values |= values
        self._apply()
        return SetParametersResult(successful=True)

    def _apply(self) -> None:
        self._simulator.delay = self._values["delay"]
        self._simulator.noise = [self._values[f"noise.{block}"] for block in BLOCKS]
        # The ground lies one radius below the centre of a vehicle that stands on it.
        ground = self._floor - self._scenario.robot_radius
        self._scene = Scene.of(self._scenario, self._values["obstacles"], ground)

    def _now(self) -> float:
        """Counted from the start, since a double cannot hold a date to the nanosecond."""
        return (self.get_clock().now().nanoseconds - self._epoch) / SECOND

    def _header(self, time: float) -> Header:
        return header(self._scenario.frame_id, max(self._epoch + round(time * SECOND), 0))

    def _receive_input(self, message: Float64MultiArray) -> None:
        u = np.array(message.data)
        if len(u) == self._scenario.dynamics.input_dim and np.abs(u).max() < LARGEST_VALUE:
            self._simulator.input(self._now(), u)

    def _receive_command(self, message: MultiDOFJointTrajectory) -> None:
        axes = self._scenario.dynamics.axes
        if not message.points or axes > 3:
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
        due = list(self._simulator.estimates(now))
        if due and self._values["publish"]:
            sample, stamped = due[-1], self._header(due[-1].stamp)
            self._acceleration.publish(simulated_messages.acceleration(sample, dynamics, stamped))
            self._odometry.publish(simulated_messages.odometry(sample, dynamics, stamped))
            self._belief.publish(belief_to_message(sample.belief, stamped))
        if self._truth.get_subscription_count():
            truth = self._simulator.truth(now)
            self._truth.publish(
                simulated_messages.odometry(truth, dynamics, self._header(truth.stamp))
            )

    def _scan(self) -> None:
        if self._values["sensor.enabled"]:
            truth = self._simulator.truth(self._now())
            position = truth.belief.mean[: self._sensor.axes]
            points = self._sensor.scan(self._scene, position, truth.yaw)
            self._cloud.publish(simulated_messages.cloud(points, self._header(truth.stamp)))


def _flag(field: Field) -> bool:
    spelt = Field([str(field.value)], 0, field.path)
    return spelt.choice(("true", "false", "1", "0")) in ("true", "1")


def _between(field: Field, least: float, most: float) -> float:
    if field.number(least) > most:
        raise field.error(f"must be at most {most:g}, but is {field.value:g}")
    return field.value
