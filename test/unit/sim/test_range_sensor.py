"""The simulated sensors of a scenario, and what moves in their scene."""

import numpy as np
import pytest

from brt_planner import parse_scenario
from brt_planner.sim.range_sensor import RangeSensor, Scene, SimulatedSensor, vehicle_body
from brt_planner.sim.simulator import Simulator
from brt_planner.sim.walker import Walker
from support.unmapped import CAMERA, RING, unmapped_document

EYE = np.array([0.0, 0, 1.5])


def sensor_of(description, **changes):
    return parse_scenario(unmapped_document(description | changes)).sensors["front"]


def test_a_vehicle_that_speeds_up_tips_its_sensor_down():
    simulator = Simulator(parse_scenario(unmapped_document(RING)), EYE, 0.0, rate=50, disturbance=0)
    simulator.command(0.0, np.array([0, 9.81 * np.tan(0.3), 0]), np.pi / 2)
    truth = simulator.truth(0.01)
    assert truth.attitude[:, 0] == pytest.approx([0, np.cos(0.3), -np.sin(0.3)])
    ray = RangeSensor(3, 20.0, horizontal=1, vertical=1)
    (point,) = ray.scan(Scene((), floor=0.0), EYE, truth.yaw, truth.thrust)
    assert point == pytest.approx([0, 1.5 / np.tan(0.3), 0])


@pytest.mark.parametrize("description", [RING, CAMERA])
def test_returns_are_in_the_mounted_sensors_frame_and_have_its_noise(description):
    sensor = sensor_of(description, mount={"position": [0.2, 0, -0.1], "rpy": [0, 80, 0]})
    points, position, rotation = SimulatedSensor(sensor).scan(Scene((), floor=0.0), EYE, np.eye(3))
    assert position == pytest.approx([0.2, 0, 1.4])
    rays = points @ rotation.T
    errors = np.linalg.norm(rays, axis=1) * (1 + 1.4 / rays[:, 2])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.02), abs=0.002)
    assert sensor.covers(2 * points / np.linalg.norm(points, axis=1)[:, None]).all()


def test_people_and_vehicles_are_seen_unless_they_are_too_near():
    walker = Walker(np.array([[3.0, -2], [3, 2]]), speed=2)
    assert walker.position(3.0) == pytest.approx([3, 0])
    bodies = [walker.body(1.0), vehicle_body([-2, 0, 1.5], 0.3), vehicle_body([0, 0.3, 1.5], 0.1)]
    scene = Scene(()).with_bodies(bodies)
    points = EYE + SimulatedSensor(sensor_of(RING, noise_std=0)).scan(scene, EYE, np.eye(3))[0]
    assert max(abs(scene.clearance(point)) for point in points) < 1e-9
    assert points[points[:, 0] > 2, 2].max() == pytest.approx(1.8, abs=0.06)
    assert ((points[:, 0] < -1).any(), (np.abs(points[:, 0]) < 1).any()) == (True, False)
