"""The simulator's range sensors, and the people and vehicles that they see."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.errors import InputError
from brt_planner.io.document import parse_document
from brt_planner.io.fields import Field
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.ros.common import map_markers, markers
from brt_planner.ros.common.conversion import coordinates
from brt_planner.ros.common.parameters import Parameters
from brt_planner.ros.simulator import messages
from brt_planner.sim.range_sensor import RangeSensor, Scene, SimulatedSensor, vehicle_body
from brt_planner.sim.simulator import Sample
from brt_planner.sim.walker import read_walkers
from brt_planner.world.scenario import Scenario

PARAMETERS = {
    "sensor.range": (0.0, "Metres; 0 for only the scenario's sensors, if it has any."),
    "sensor.rate": (10.0, "Clouds per second."),
    "sensor.horizontal_fov": (360.0, "Degrees, centred on the heading."),
    "sensor.vertical_fov": (60.0, "Degrees, centred on the body's level."),
    "sensor.spacing": (2.0, "Degrees between neighbouring rays."),
    "walkers": ("[]", "People, as text: [{path: [[x, y], ...], speed, radius, height}]."),
    "vehicles": ("", "The ~/truth topics of other simulators, whose vehicles this one sees."),
}


class Sensors:
    """Each of the scenario's sensors on `~/sensors/NAME/points`, in its own frame.

    The sensor of the parameters publishes on `~/cloud`, in the world's frame.
    """

    def __init__(
        self, node: Node, settings: Parameters, scenario: Scenario, ground: float, seed: int
    ) -> None:
        self._scenario, self._generic = scenario, _generic_sensor(settings, scenario.dynamics.axes)
        self._cloud = node.create_publisher(PointCloud2, "~/cloud", 1)
        self._markers = node.create_publisher(MarkerArray, "~/walker_markers", 1)
        self._described = {
            name: (
                SimulatedSensor(sensor, [seed, i]),
                node.create_publisher(PointCloud2, f"~/sensors/{name}/points", 1),
            )
            for i, (name, sensor) in enumerate(scenario.sensors.items())
        }
        level = ground if ground > -math.inf else 0.0
        self._walkers = read_walkers(listed(settings["walkers"], "[{path: [[0, 0]]}]"), level)
        self._vehicles: dict[str, Vector] = {}
        for topic in settings.names("vehicles"):
            node.create_subscription(Odometry, topic, partial(self._meet, topic), 1)
        if scenario.dynamics.axes != 3 and (self._walkers or settings.names("vehicles")):
            raise InputError("the parameters walkers and vehicles need a model with 3 axes")

    def __bool__(self) -> bool:
        return bool(self._generic or self._described)

    def bodies(self, clock: float) -> list[Vector]:
        """The walkers, who keep to the `clock` that all simulators share; then the vehicles."""
        return [*(walker.body(clock) for walker in self._walkers), *self._vehicles.values()]

    def scan(self, scene: Scene, truth: Sample, clock: float, header: Header) -> None:
        """Publishes a cloud of each sensor."""
        scene = scene.with_bodies(self.bodies(clock))
        people = scene.bodies[: len(self._walkers)]
        position = truth.belief.mean[: self._scenario.dynamics.axes]
        if self._generic is not None:
            points = self._generic.scan(scene, position, truth.yaw, truth.thrust)
            self._cloud.publish(messages.cloud(points, header))
        for name, (sensor, publisher) in self._described.items():
            points = sensor.scan(scene, position, truth.attitude)[0]
            cloud = messages.cloud(points, Header(stamp=header.stamp, frame_id=name))
            publisher.publish(cloud)
        if len(people) and self._markers.get_subscription_count():
            self._markers.publish(markers.replacing_all(self._drawn(people)))

    def _meet(self, topic: str, message: Odometry) -> None:
        if np.isfinite(position := coordinates(message.pose.pose.position)).all():
            self._vehicles[topic] = vehicle_body(position, self._scenario.robot_radius)

    def _drawn(self, people: Matrix) -> list[Marker]:
        return [
            map_markers.box(
                self._scenario,
                "walkers",
                i,
                np.array([x, y, (low + high) / 2]),
                np.array([radius, radius, (high - low) / 2 + radius]),
                Marker.CYLINDER,
            )
            for i, (x, y, low, high, radius) in enumerate(people)
        ]


def listed(field: Field, example: str) -> Field:
    """The list that a parameter's text holds."""
    if not isinstance(field.value, str):
        raise field.error(f"must be text, such as '{example}'")
    try:
        return Field([parse_document(field.value) if field.value.strip() else []], 0, field.path)
    except InputError as error:
        raise field.error(f"cannot be read: {error}") from None


def between(field: Field, least: float, most: float) -> float:
    """A number within bounds."""
    if field.number(least) > most:
        raise field.error(f"must be at most {most:g}, but is {field.value:g}")
    return field.value


def _generic_sensor(settings: Parameters, axes: int) -> RangeSensor | None:
    if not (reach := between(settings["sensor.range"], 0.0, 200.0)):
        return None
    if axes not in (2, 3):
        raise settings["sensor.range"].error("needs a model with 2 or 3 axes")
    return RangeSensor(
        axes,
        reach,
        between(settings["sensor.horizontal_fov"], 0.0, 360.0),
        between(settings["sensor.vertical_fov"], 0.0, 180.0),
        between(settings["sensor.spacing"], 0.25, 90.0),
    )
