"""The simulated vehicle, its estimator and its range sensor, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.vehicle import Response
from brt_planner.sim.range_sensor import RangeSensor, Scene
from brt_planner.sim.simulator import Simulator
from brt_planner.sim.vehicle import PointMass
from brt_planner.world.grid import Grid, Lattice
from support import scenario


def room(discretization):
    return scenario("room_v1", model__discretization=discretization)


def shapes(*listed):
    return read_obstacles(Field([list(listed)], 0, "obstacles"), 3, 0.0)


def test_the_point_mass_solves_its_differential_equation():
    vehicle = PointMass([1.0], response=Response.lagging(0.2, 1))
    vehicle.accelerate([2.0])
    vehicle.jerk([-3.0])
    vehicle.advance(0.77)
    solved = solve_ivp(
        lambda t, x: [x[1], x[2], (2 - 3 * t - x[2]) / 0.2], (0, 0.77), [1, 0, 0], rtol=1e-10
    )
    assert vehicle.state == pytest.approx(solved.y[:, -1], abs=1e-5)


def test_the_floor_bears_the_vehicle_until_it_climbs():
    vehicle = PointMass([0, 0, 0.5], floor=0.5)
    vehicle.accelerate([1, 0, -1])
    vehicle.advance(1.0)
    assert vehicle.state == pytest.approx([0, 0, 0.5, 0, 0, 0, 0, 0, 0])
    vehicle.accelerate([0, 0, 2])
    vehicle.advance(2.0)
    assert vehicle.position == pytest.approx([0, 0, 1.5])


@pytest.mark.parametrize(
    ("discretization", "wired", "moved"),
    [
        ("exact", "command", 1.0),
        ("exact", "input", 0.5),
        ("exact", "command input", 1.0),
        ("euler", "command", 1.0),
        ("euler", "input", 0.45),
        ("euler", "command input", 0.45),
    ],
)
def test_what_the_vehicle_follows(discretization, wired, moved):
    simulator = Simulator(room(discretization), [0, 0], 0.0, rate=10, disturbance=0)
    if "command" in wired:
        simulator.command(0.0, np.array([2.0, 0]), 0.0)
    if "input" in wired:
        simulator.input(0.0, np.array([1.0, 0]))
    assert simulator.truth(1.0).belief.mean[0] == pytest.approx(moved)


def test_estimates_have_their_rate_delay_and_noise_and_a_true_stamp():
    simulator = Simulator(room("exact"), [0, 0], 0.0, rate=50, disturbance=0)
    simulator.delay, simulator.noise = 0.13, [0.03, 0.0, 0.0]
    simulator.command(0.0, np.array([1.0, 0]), 0.0)
    given = [(now, one) for now in np.arange(1, 501) / 50 for one in simulator.estimates(now)]
    assert len(given) == 494
    assert [now - one.stamp for now, one in given] == pytest.approx([0.13] * 494)
    errors = np.array([one.belief.mean - [one.stamp**2 / 2, 0, one.stamp, 0] for _, one in given])
    assert errors.std(axis=0) == pytest.approx([0.03, 0.03, 0, 0], abs=0.003)
    assert given[0][1].belief.covariance.diagonal() == pytest.approx([9e-4, 9e-4, 64e-4, 64e-4])


def test_gusts_spread_the_velocity_as_the_scenarios_noise_does():
    simulator = Simulator(room("exact"), [0, 0], 0.0, rate=10)
    simulator.command(0.0, np.zeros(2), 0.0)
    speeds = [simulator.truth(step / 10).belief.mean[2:] for step in range(500)]
    assert np.diff(speeds, axis=0).std() == pytest.approx(0.02, rel=0.1)


def test_returns_lie_on_the_near_side_of_each_kind_of_shape():
    there = shapes(
        {"type": "box", "min": [2, -1, 0], "max": [3, 1, 2]},
        {"type": "sphere", "center": [-3, 0, 1], "radius": 1},
        {"type": "cylinder", "center": [0, 3], "radius": 0.5},
        {"type": "sphere", "center": [0, -7, 1], "radius": 1},
    )
    origin = np.array([0.0, 0, 1])
    points = RangeSensor(3, 5.0).scan(Scene((there,)), origin, 0.0)
    clearances = there.clearances(points)
    assert np.abs(clearances.min(axis=1)).max() < 1e-9
    assert set(clearances.argmin(axis=1)) == {0, 1, 2}
    assert there.clearances(origin + 0.99 * (points - origin)).min() > 0


def test_the_sensor_looks_along_the_heading_and_sees_the_map_and_the_floor():
    states = np.zeros((100, 100), np.uint8)
    states[:, 80] = 1
    scene = Scene((), Grid(Lattice(np.zeros(2), 0.1), states, True), floor=0.0)
    sensor, origin = RangeSensor(3, 5.0, horizontal=60), np.array([5.0, 5, 1])
    ahead, behind = (sensor.scan(scene, origin, yaw) for yaw in (np.pi / 2, -np.pi / 2))
    assert np.abs(behind[:, 2]).max() < 1e-9
    wall = ahead[ahead[:, 2] > 1e-9]
    assert len(wall) > 500
    assert ((wall[:, 1] >= 8) & (wall[:, 1] <= 8.1)).all()
    assert np.abs(wall[:, 0] - 5).max() == pytest.approx(3 * np.tan(np.pi / 6), abs=0.1)


def test_the_px4_preset_answers_as_the_firmware_was_measured_to():
    """At 0.85 Hz, PX4's acceleration trails a command by 0.2 s, and gives 0.75 of it."""
    simulator = Simulator(room("exact"), [0, 0], 0.0, rate=50, preset="px4", disturbance=0)
    times, rate, seen = np.arange(0, 10 / 0.85, 0.02), 2 * np.pi * 0.85, []
    for now in times:
        seen.append(simulator.truth(now).belief.mean[2])
        simulator.command(now, np.array([np.cos(rate * now), 0]), 0.0)
    answer = 2j * rate * np.mean((seen * np.exp(-1j * rate * times))[len(times) // 2 :])
    assert (abs(answer), -np.angle(answer) / rate) == pytest.approx((0.75, 0.2), rel=0.15)
