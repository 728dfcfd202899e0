"""Flights on vehicles that are not the model: within the stated ranges, and beyond them."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from brt_planner import (
    Belief,
    CertificateError,
    ErrorCode,
    Planner,
    PlanningError,
    ScenarioError,
    Tracker,
    build_tree,
    certify_plan,
    parse_scenario,
)
from brt_planner.growth.remedy import check_buildable
from brt_planner.io.vehicle_block import vehicle_block
from brt_planner.model.outcome import Outcome
from brt_planner.model.presets import PRESETS, TYPICAL
from brt_planner.model.vehicle import Response
from brt_planner.sim.vehicle import PointMass
from support import document
from support.conditions import routing_planner
from support.slow_vehicle import TICK, SlowVehicle, track

START = np.array([2.0, 2.0, 1.5])
HALL = """
model:
  {type: triple_integrator, axes: 3, dt: 0.1, discretization: exact,
   noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}}
horizon: 20
goal:
  center: {position: [7, 5, 2]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.1, velocity: 0.15, acceleration: 0.5}
start:
  position: {min: [1, 1, 1], max: [8, 6, 2]}
  std: {position: 0.04, velocity: 0.06, acceleration: 0.3}
limits: {velocity: [2, 2, 1], acceleration: 4, input: 20}
risk: {state: 0.001, input: 0.01}
"""


def hall(stated=True, order=3):
    values = yaml.safe_load(HALL)
    if stated:
        values["vehicle"] = vehicle_block(PRESETS["px4"].vehicle(3))
    if order == 2:
        values["model"]["type"], values["limits"]["input"] = "double_integrator", 4
        values["goal"]["std"]["position"], goal = 0.2, values["goal"]
        for block in values["model"]["noise_std"], goal["radii"], goal["std"], values["limits"]:
            del block["acceleration"]
        del values["start"]["std"]["acceleration"]
    return values


def planned(values):
    scenario = parse_scenario(values)
    mean = np.pad(START, (0, scenario.dynamics.state_dim - 3))
    planner = Planner(build_tree(scenario, method="maxcovar", iterations=0), deadline=60)
    return scenario, planner.plan(Belief(mean, scenario.start.covariance))


@pytest.fixture(scope="module")
def stated():
    return planned(hall())


@pytest.fixture(scope="module")
def unstated():
    return planned(hall(stated=False))


def fly(tracker, plan, response, hover=1.0, **options):
    vehicle, n = PointMass(START, response=response), plan.mean.shape[1]

    def step(command):
        vehicle.accelerate(command)
        vehicle.advance(vehicle.time + TICK)

    return track(tracker, plan, step, lambda: vehicle.state[:n], plan.duration + hover, **options)


def strays(flight, states):
    plan, ticks = flight.plan, TICK * np.arange(len(states))
    times = flight.start + plan.dt * np.arange(plan.steps + 1)
    flown = np.column_stack([np.interp(times, ticks, path) for path in states.T[:3]])
    return np.linalg.norm(flown - plan.mean[:, :3], axis=1)


def speed(states):
    return np.sqrt(np.square(states[-100:, 3:6]).sum(axis=1).mean())


@pytest.mark.parametrize("drag", [0.2, 1.0])
def test_a_stated_vehicle_arrives_and_hovers_calmly(stated, drag):
    (scenario, plan), vehicle = stated, SlowVehicle(START, drag)
    tracker = Tracker(scenario)
    flight, states = track(tracker, plan, vehicle.step, lambda: vehicle.state, plan.duration + 6)
    assert (flight.outcome, tracker.status.caveat, tracker.warnings) == (Outcome.NONE, "", [])
    assert speed(states) < 0.06


@pytest.mark.parametrize("order", [2, 3])
def test_the_corners_stray_as_far_as_the_certificate_allows_and_no_further(stated, order):
    scenario, plan = stated if order == 3 else planned(hall(order=2))
    low, high, found = scenario.loop.vehicle.low, scenario.loop.vehicle.high, []
    for slow, draggy in (high, high), (high, low), (low, low), (low, high):
        # Half of the time between commands is part of the delay.
        corner = replace(slow, delay=slow.delay - TICK / 2, drag=draggy.drag)
        corner = replace(corner, gain=(low if draggy is high else high).gain)
        flown = fly(Tracker(scenario), plan, corner, age=0.04, noise=(0, 0, 0))
        found.append(strays(*flown).max())
    assert 0.6 < max(found) / scenario.loop.stray(plan.mean[:, 3:]) <= 1


def test_noise_spreads_the_slowest_corner_as_far_as_the_certificate_allows(stated):
    (scenario, plan), rng = stated, np.random.default_rng(0)
    ranges = scenario.loop.vehicle
    corner = replace(ranges.high, delay=ranges.high.delay - TICK / 2, drag=ranges.low.drag)
    vehicle, push = PointMass(START, response=corner), np.zeros(3)
    kicks = np.sqrt(scenario.dynamics.noise.diagonal() * TICK / plan.dt).reshape(3, 3)

    def step(command):
        vehicle.accelerate(command)
        vehicle.advance(vehicle.time + TICK)
        shift, kick, gust = rng.normal(0, kicks)
        vehicle.position, vehicle.velocity = vehicle.position + shift, vehicle.velocity + kick
        vehicle.velocity += TICK * push
        # A wind that grew for ever would use up the acceleration limit.
        push[:] = 0.998 * push + gust

    def state():
        return vehicle.state + np.pad(push, (6, 0))

    states = track(Tracker(scenario), plan, step, state, 60, age=0.06, noise=(0, 0, 0))[1]
    seen = np.sqrt(np.square(states[500:, :2] - plan.mean[-1, :2]).mean())
    modelled = np.sqrt(plan.covariance[-1, 0, 0])
    assert 1.2 * modelled < seen < modelled + scenario.loop.blur, (seen, modelled)


def test_the_gain_does_not_depend_on_the_size_of_the_start_region():
    near, far = (
        document("px4_sih", start__position={"min": [-size, -size, 3], "max": [size, size, 5]})
        for size in (1, 5)
    )
    assert np.array_equal(parse_scenario(near).loop.gain, parse_scenario(far).loop.gain)


def test_the_certificate_keeps_that_far_from_a_wall_and_refuses_other_gains(stated, unstated):
    (scenario, plan), values = stated, hall()
    belief = Belief(plan.mean[0], plan.covariance[0])
    tube = plan.mean[:, 0] + 3.1 * np.sqrt(plan.covariance[:, 0, 0])
    values["limits"]["position"] = {"min": -9, "max": [float(tube.max()) + 0.1, 20, 20]}
    with pytest.raises(CertificateError, match=r"limits\.position"):
        certify_plan(parse_scenario(values), belief, plan)
    del values["vehicle"]
    certify_plan(parse_scenario(values), belief, plan)
    with pytest.raises(CertificateError, match="gains are not those"):
        certify_plan(scenario, belief, unstated[1])


def test_the_loop_bears_the_delay_that_is_reported_and_not_much_more():
    values = hall()
    values["vehicle"] = {"lag": {"min": 0.1, "max": 0.1}, "delay": {"min": 0.01, "max": 0.01}}
    values["vehicle"]["estimate_age"] = 0
    loop = parse_scenario(values).loop
    for share, stable in (0.8, True), (1.2, False):
        late = replace(Response.lagging(0.1, 1), delay=np.array([share * loop.delay_margin]))
        vehicle, wanted, errors, h = PointMass([0.01], response=late), 0.0, [], 0.005
        for _ in range(1600):
            u = loop.gain[0, ::3] @ vehicle.state
            vehicle.accelerate(np.array([wanted + 0.1 * u]))
            vehicle.advance(vehicle.time + h)
            wanted += h * u
            errors.append(abs(vehicle.velocity[0]))
        assert (max(errors[-300:]) < max(errors[:300])) == stable


@pytest.mark.parametrize("lag", [0.08, 0.2])
def test_vehicle_lag_alone_keeps_a_lagging_vehicle_in_the_tube(unstated, lag):
    scenario, plan = unstated
    tracker = Tracker(scenario, vehicle_lag=lag)
    flight, states = fly(tracker, plan, Response.lagging(lag, 3), hover=4)
    assert (flight.outcome, tracker.status.caveat, tracker.warnings) == (Outcome.NONE, "", [])
    assert (strays(flight, states) < 3 * np.sqrt(plan.covariance[:, 0, 0])).all()
    assert speed(states) < 0.06


def test_gains_for_an_ideal_vehicle_are_warned_of_and_their_swing_is_calmed(unstated):
    scenario, plan = unstated
    tracker = Tracker(scenario)
    assert "add a vehicle block" in tracker.warnings[0]
    states = fly(tracker, plan, PRESETS["px4"].response(TYPICAL, 3), hover=15)[1]
    assert "swung along x" in tracker.status.caveat
    assert speed(states) < 0.1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"vehicle": {"lag": 200}}, "vehicle.lag must lie between 0 and 2; it is in seconds"),
        ({"vehicle": {"lag": {"min": 0.3, "max": 0.1}}}, "swap them"),
        ({"vehicle": {"drag": 0.1}}, "lacks the key 'lag'"),
        ({"vehicle": {"lag": 0.1, "drag": {"min": 0, "max": 5}}}, "narrow the ranges"),
        ({"model": {"type": "triple_integrator", "axes": 3, "dt": 0.1, "noise_std": 0}}, "exact"),
    ],
)
def test_a_vehicle_that_cannot_be_used_is_refused_with_its_cause(change, words):
    with pytest.raises(ScenarioError, match=words):
        build_tree(parse_scenario(hall() | change), iterations=0)


def test_a_goal_too_tight_for_the_vehicle_gets_a_remedy_that_works():
    values = hall()
    values["goal"]["std"]["position"] = 0.03
    with pytest.raises(ScenarioError, match=r"raise goal\.std\.position to") as refusal:
        build_tree(parse_scenario(values), iterations=0)
    values["goal"]["std"]["position"] = float(str(refusal.value).split(" to ")[1].split(",")[0])
    check_buildable(parse_scenario(values))
    assert planned(values)[1].steps


def test_a_short_flight_from_just_below_the_ceiling_is_made_gentle_enough():
    """A brisk one strays by more than the room that the start has."""
    values = hall()
    room = {"position": {"min": [0, 0, 0], "max": [9, 9, 3]}, "velocity": 1, "acceleration": 2.5}
    problem = parse_scenario(values | {"limits": values["limits"] | room})
    planner, rng, planned = routing_planner(problem), np.random.default_rng(0), 0
    for _ in range(60):
        place = [*rng.uniform(4, 6, 2), 3 - problem.start_clearance - rng.uniform(0, 0.06)]
        belief = Belief(np.append(place, rng.uniform(-0.25, 0.25, 6)), problem.start.covariance)
        try:
            planned += bool(planner.plan(belief, goal=[5, 5, 2]).steps)
        except PlanningError as refusal:
            assert refusal.code == ErrorCode.START_UNSAFE, refusal
    assert planned > 30
