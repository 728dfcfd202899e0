"""Missions in simulated time, with the real planner and tracker and late, noisy estimates."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from brt_planner import InputError, Planner, Tracker, Tree, demo, load_scenario
from brt_planner.mission.local_clients import LocalClients
from brt_planner.mission.mission import Cause, MissionError, Settings
from brt_planner.mission.sensor_watchdog import SensorWatchdog
from brt_planner.mission.stopping_distance import REACTION, Braking, range_warning
from brt_planner.sim import example
from brt_planner.sim.mission_simulation import TICK, MissionSimulation
from brt_planner.sim.range_sensor import RangeSensor
from brt_planner.sim.simulator import Simulator
from brt_planner.tree.node import Node
from support import CONFIG, scenario
from support.hall import EAST, NORTH_DOOR, RADIUS, SOUTH_DOOR, WEST, clearance

LIDAR = RangeSensor(3, 6.0, vertical=50.0, spacing=2.5)
NORTH_EAST = [8.5, 4.5, 1.2]


@pytest.fixture(scope="module")
def planner(hall_tree):
    # The deadline is in real time, which these tests must not depend on.
    return Planner(hall_tree, deadline=60)


@pytest.fixture
def rehearse(planner):
    def start(position=WEST, lidar=None, obstacles=(), delay=0.1, heading="keep", **settings):
        hall = planner.tree.scenario
        simulator = Simulator(hall, np.array(position), 0.0, rate=50, lag=0.05, floor=0.2)
        simulator.delay, simulator.noise = delay, [0.01, 0.02, 0.1]
        crew = LocalClients(planner, Tracker(hall, heading=heading))
        return MissionSimulation(crew, simulator, lidar, Settings(**settings), obstacles)

    return start


def under_way(flight, goal=EAST, x=2.3):
    mission = flight.navigator.navigate([goal], flight.now)
    flight.run(lambda: flight.states[-1][0] > x, 10)
    assert speed(flight) > 0.8
    return mission


def finish(flight, mission):
    flight.run(lambda: mission.cause is not None, 60)
    return mission.cause


def speed(flight):
    return np.linalg.norm(flight.states[-1][3:6])


def distances(flight, place):
    return np.linalg.norm(np.array(flight.states)[:, :3] - place, axis=1)


def test_it_takes_off_and_passes_each_waypoint_with_no_sensor_at_all(rehearse):
    flight, waypoints = rehearse([1.5, 4.5, 0.2]), [[3, 4.5, 1.2], NORTH_EAST, EAST]
    mission, seen = flight.navigator.navigate(waypoints, flight.now), set()
    flight.run(lambda: seen.add((mission.state, mission.certified)) or mission.cause is not None)
    assert (mission.cause, mission.reached, mission.replans) == (Cause.NONE, 3, 0)
    assert {("recovering", False), ("flying", True)} <= seen
    assert not {("recovering", True), ("stopping", True), ("waiting", False)} & seen
    nearest = [distances(flight, place) for place in waypoints]
    assert max(each.min() for each in nearest) < 0.4
    assert nearest[0].argmin() < nearest[1].argmin() < nearest[2].argmin()
    assert clearance(flight.states) > 0


@pytest.mark.parametrize(("waived", "stops"), [(0, True), (5, True), (8, False)])
def test_a_long_recovery_is_flown_at_speed_only_if_a_stop_would_waive_more(rehearse, waived, stops):
    flight = rehearse()
    under_way(flight)
    crew = flight.crew

    def once_waiving(name, steps):
        def request(*arguments):
            delattr(crew, name)
            answer = getattr(crew, name)(*arguments)
            reply = crew._replies[-1][2]
            reply.value = replace(reply.value, uncertified_steps=steps)
            return answer

        setattr(crew, name, request)

    once_waiving("plan", 5)
    once_waiving("stop", waived)
    assert finish(flight, flight.navigator.navigate([NORTH_EAST], flight.now)) == Cause.NONE
    second = crew.legs[1]
    assert (second.goal is None, second.plan.uncertified_steps) == (stops, waived if stops else 5)
    assert (second.outcome, clearance(flight.states) > 0) == (0, True)


def gap_to_post(flight, post):
    offsets = np.array(flight.states)[:, :2] - post["center"]
    return np.linalg.norm(offsets, axis=1).min() - post["radius"] - RADIUS


def test_a_forward_sensor_is_turned_to_the_way_before_the_vehicle_sets_out(rehearse):
    post = {"type": "cylinder", "center": [3.1, 1.5], "radius": 0.3}
    camera = RangeSensor(3, 6.0, horizontal=90, spacing=3)
    flight = rehearse([4.0, 1.5, 1.2], camera, [post], heading="travel")
    assert not len(flight.memory)
    mission = flight.navigator.navigate([WEST], flight.now)
    flight.run(lambda: len(flight.memory), 5)
    assert distances(flight, [4.0, 1.5, 1.2]).max() < 0.15
    assert finish(flight, mission) == Cause.NONE
    assert gap_to_post(flight, post) > 0


def test_a_waypoint_is_not_passed_on_the_clock_alone(rehearse):
    flight = rehearse()
    mission = flight.navigator.navigate([[3, 1.5, 1.2], EAST], flight.now)
    flight.run(lambda: speed(flight) > 0.3, 5)
    flight.crew._flights.clear()
    assert (finish(flight, mission), mission.reached) == (Cause.TRACKER_LOST, 0)


def test_a_door_that_shuts_in_flight_is_flown_round(rehearse):
    flight = rehearse(lidar=LIDAR)
    mission = under_way(flight, x=2.0)
    flight.place([SOUTH_DOOR])
    assert finish(flight, mission) == Cause.NONE
    assert mission.replans >= 1
    assert clearance(flight.states, [SOUTH_DOOR]) > 0
    assert distances(flight, EAST)[-1] < 0.3


def test_it_waits_while_the_way_is_shut_and_goes_on_when_it_opens(rehearse):
    flight = rehearse([3, 3, 1.2], LIDAR, [SOUTH_DOOR, NORTH_DOOR])
    flight.sensor = RangeSensor(3, 9.0, vertical=70.0, spacing=2.0)
    mission = flight.navigator.navigate([EAST], flight.now)
    flight.run(lambda: mission.state == "waiting", 20)
    flight.run(seconds=1)
    assert (mission.state, mission.reason[:7], mission.certified) == ("waiting", "BLOCKED", False)
    assert speed(flight) < 0.3
    assert clearance(flight.states, [SOUTH_DOOR, NORTH_DOOR]) > 0
    flight.place([NORTH_DOOR])
    assert finish(flight, mission) == Cause.NONE


def test_a_way_that_stays_shut_ends_the_mission_after_its_patience(rehearse):
    flight = rehearse(lidar=LIDAR, patience=1.0)
    mission = under_way(flight, x=2.0)
    flight.place([SOUTH_DOOR, NORTH_DOOR])
    assert finish(flight, mission) == Cause.BLOCKED
    assert speed(flight) < 0.3
    assert clearance(flight.states, [SOUTH_DOOR, NORTH_DOOR]) > 0


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.3])
def test_a_new_goal_takes_over_in_motion_from_where_the_vehicle_then_is(rehearse, delay):
    flight = rehearse(delay=delay)
    first = under_way(flight, x=2.8)
    second = flight.navigator.navigate([NORTH_EAST], flight.now)
    assert (first.cause, finish(flight, second)) == (Cause.PREEMPTED, Cause.NONE)
    _, leg, *later = flight.crew.legs
    # Straying from a plan asks for another, which must cost no time.
    assert all(x.start + x.plan.duration < leg.start + leg.plan.duration + 0.15 for x in later)
    gap = np.abs(leg.plan.mean[0] - flight.states[round(leg.start / TICK) - 1])
    assert np.linalg.norm(leg.plan.mean[0, 3:6]) > 1.2
    assert gap[:3].max() < 0.1
    assert gap[3:6].max() < 0.25
    jerks = np.diff(np.array(flight.states)[:, 6:], axis=0) / TICK
    assert np.abs(jerks).max() < 21


def test_a_cancel_ends_at_rest_after_a_certified_stop(rehearse):
    flight = rehearse()
    mission = under_way(flight)
    flight.navigator.cancel()
    assert finish(flight, mission) == Cause.CANCELED
    assert speed(flight) < 0.3
    stop = flight.crew.legs[-1]
    assert (stop.goal, stop.outcome, stop.plan.uncertified_steps) == (None, 0, 0)


def test_a_silent_sensor_stops_the_vehicle_until_it_speaks_again(rehearse):
    flight = rehearse(lidar=RangeSensor(3, 1.0, spacing=20), sensor_timeout=0.4, patience=4)
    mission, sensor, flight.sensor = under_way(flight), flight.sensor, None
    flight.run(lambda: mission.state == "waiting", 5)
    assert mission.reason.startswith("SENSOR_SILENT")
    assert speed(flight) < 0.3
    flight.sensor = sensor
    flight.run(lambda: mission.state == "flying", 2)
    flight.sensor = None
    assert mission.state == "flying"
    assert finish(flight, mission) == Cause.SENSOR_SILENT


def test_a_required_sensor_that_never_spoke_keeps_the_vehicle_where_it_is(rehearse):
    flight = rehearse(sensor="required", patience=1)
    assert flight.fly([EAST]).cause == Cause.SENSOR_SILENT
    assert not flight.crew.legs


@pytest.mark.parametrize(
    ("mode", "period", "stops"), [("auto", 0.1, True), ("auto", 2.0, False), ("none", 0.1, False)]
)
def test_only_a_stream_counts_as_a_sensor(mode, period, stops):
    lookout = SensorWatchdog(Settings(sensor=mode))
    for i in range(10):
        lookout.hear(i * period)
    assert not lookout.silence(9 * period + 0.9)
    assert bool(lookout.silence(9 * period + 1.1)) == stops


def test_a_lost_estimate_is_waited_for(rehearse):
    flight = rehearse(patience=8)
    mission, flight.estimating = under_way(flight), False
    flight.run(lambda: mission.state == "waiting", 10)
    assert mission.reason.startswith("NO_ESTIMATE")
    flight.estimating = True
    assert finish(flight, mission) == Cause.NONE


def test_a_planner_that_stops_answering_is_named_and_the_tracker_brakes(rehearse):
    flight = rehearse(lidar=RangeSensor(3, 1.0, spacing=20))
    mission = under_way(flight)
    flight.crew.latency, flight.sensor = 1e9, None
    assert finish(flight, mission) == Cause.PLANNER_LOST
    assert speed(flight) < 0.3
    assert distances(flight, EAST)[-1] > 1.5
    assert clearance(flight.states) > 0


def test_a_slow_planner_is_asked_for_a_later_start(rehearse):
    flight = rehearse()
    flight.crew.latency = 0.3
    under_way(flight)
    assert finish(flight, flight.navigator.navigate([NORTH_EAST], flight.now)) == Cause.NONE
    assert len(flight.crew.legs) == 2


def test_a_tracker_that_stops_reporting_is_named(rehearse):
    flight = rehearse(node_timeout=0.5)
    mission = under_way(flight)
    flight.crew._flights.clear()
    assert finish(flight, mission) == Cause.TRACKER_LOST


def test_a_flight_that_another_client_ends_is_not_taken_up_again(rehearse):
    flight = rehearse()
    mission = under_way(flight)
    flight.crew.tracker.stop(flight.now)
    assert finish(flight, mission) == Cause.FLIGHT_ABORTED
    assert len(flight.crew.legs) == 1


def test_a_vehicle_that_does_not_follow_is_given_up(rehearse):
    flight = rehearse()
    flight.simulator.command = flight.simulator.input = lambda *_: None
    assert flight.fly([EAST], 60).cause == Cause.FLIGHT_ABORTED


@pytest.mark.parametrize("waiting", [False, True])
def test_nothing_resumes_after_the_pilot_has_had_control(rehearse, waiting):
    flight = rehearse()
    navigator, flight.estimating = flight.navigator, not waiting
    flight.run(seconds=0.6)
    mission = navigator.navigate([EAST], flight.now)
    flight.run(seconds=0.5)
    assert mission.state == ("waiting" if waiting else "flying")
    navigator.control(flight.now, False)
    assert mission.cause == Cause.CONTROL_LOST
    with pytest.raises(MissionError, match="pilot"):
        navigator.navigate([EAST], flight.now)
    navigator.control(flight.now, True)
    flight.estimating, flown = True, len(flight.crew.legs)
    flight.run(seconds=2)
    assert len(flight.crew.legs) == flown
    assert flight.fly([[2.5, 2, 1.2]]).cause == Cause.NONE


def test_a_bad_goal_is_refused_and_leaves_the_mission_alone(rehearse):
    flight = rehearse()
    mission = under_way(flight)
    for waypoints, cause, words in [
        ([], Cause.INVALID_GOAL, "1 to 1,000"),
        ([[1, 2]], Cause.INVALID_GOAL, "3 numbers"),
        ([[1, 2, 1], [1]], Cause.INVALID_GOAL, "3 numbers"),
        ([WEST, [np.nan, 1, 1]], Cause.INVALID_GOAL, "waypoint 1"),
        ([WEST, [5, 3, 1.2]], Cause.GOAL_UNSAFE, "waypoint 1"),
    ]:
        with pytest.raises(MissionError, match=words) as refusal:
            flight.navigator.navigate(waypoints, flight.now)
        assert refusal.value.cause == cause
    assert (finish(flight, mission), mission.replans) == (Cause.NONE, 0)


@pytest.mark.parametrize(("height", "kept"), [(1.7, 1.7), (0.2, 1.2)])
def test_a_click_keeps_the_height_unless_that_is_the_ground(rehearse, height, kept):
    place = rehearse([2, 2, height]).navigator.level_with(np.array([8.0, 4, 0]))
    assert place == pytest.approx([8, 4, kept], abs=0.04)


@pytest.mark.parametrize(
    "bad", [{"sensor": "on"}, {"patience": -1}, {"node_timeout": np.nan}, {"sensor_fov": 400}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)


def test_a_stop_from_top_speed_fits_the_range_that_is_asked_for(rehearse):
    flight = rehearse(lidar=RangeSensor(3, 1.0, spacing=20), sensor_timeout=0.3)
    mission = under_way(flight, x=3.6)
    blind_from, top, flight.sensor = flight.states[-1][0], speed(flight), None
    flight.run(lambda: mission.state == "waiting", 10)
    braking = Braking.of(flight.scenario)
    allowed = (braking.range_needed(top, 0.3) - braking.margin) / 2**0.5
    assert top > 1.5
    assert 0.5 * allowed < np.array(flight.states)[:, 0].max() - blind_from < allowed


def test_the_range_warning_follows_the_stopping_distance():
    room = scenario("room_v1")
    braking = Braking.of(room)
    # 3 m/s on both axes, braking at 60% of 6 m/s^2.
    needed = braking.margin + 2**0.5 * (3 * (1 + REACTION) + 3**2 / (2 * 3.6))
    assert not range_warning(room, needed + 0.01, 1.0)
    assert "allows 3 m/s" in range_warning(room, needed - 0.01, 1.0)
    assert braking.speed_allowed(needed, 1.0) == pytest.approx(3)
    assert "does not limit" in range_warning(scenario("room_v1", limits__velocity=None), 50, 1.0)


def test_without_ros_the_demo_flies_its_mission_and_draws_it(tmp_path, monkeypatch, capsys):
    workshop = load_scenario(example.write_scenario(CONFIG / "workshop.yaml", tmp_path))
    # Or else the nodes would warn that the estimates are worse than it allows.
    assert workshop.estimator.diagonal()[::3] ** 0.5 == pytest.approx([0.01, 0.02, 0.1])
    # A plan to a waypoint uses no edge, so none is grown.
    tree = Tree(workshop, (Node.root(workshop),), "maxellipsoid", 0, 0, "clarabel", False, None)
    monkeypatch.setattr(demo, "find_spec", lambda name: None)
    assert demo._navigate(tmp_path / "workshop.npz", tree, example.START, animate=False) == 0
    assert "round 3 obstacles" in capsys.readouterr().out
    assert Image.open(tmp_path / "flight.png").width > 500
