"""Missions in simulated time, with the real planner and tracker and late, noisy estimates."""

from copy import deepcopy
from functools import partial

import numpy as np
import pytest
from PIL import Image

from brt_planner import InputError, MissionError, Planner, Tree, demo, load_scenario, parse_scenario
from brt_planner.mission.mission import Cause, MissionSettings
from brt_planner.mission.sensor_watchdog import SensorWatchdog
from brt_planner.mission.states import TRANSITIONS, Event, State
from brt_planner.mission.stopping_distance import REACTION, Braking, range_warning
from brt_planner.sim import example
from brt_planner.sim.mission_simulation import TICK
from brt_planner.sim.range_sensor import RangeSensor
from brt_planner.tree.node import Node
from support import CONFIG, scenario
from support.hall import EAST, NORTH_DOOR, RADIUS, SOUTH_DOOR, WEST, clearance
from support.hall_flight import distances, finish, hall_flight, speed, under_way
from support.teams import square, team_at

LIDAR = RangeSensor(3, 6.0, vertical=50.0, spacing=2.5)
BLIND = RangeSensor(3, 1.0, spacing=20)
NORTH_EAST = [8.5, 4.5, 1.2]


@pytest.fixture
def simulation(hall_tree):
    return partial(hall_flight, hall_tree)


@pytest.mark.parametrize(("sensed", "seconds"), [(False, 1.0), (True, 0.6)])
def test_less_is_committed_to_where_a_sensor_may_yet_find_something(sensed, seconds):
    (flight,) = team_at(square(sensors=None, movers=None), [[-6, 0, 1.5]]).flights
    flight.sensor = RangeSensor(3, 4.0, spacing=10) if sensed else None
    flight.navigator.navigate([[6, 0, 1.5]], flight.now)
    flight.run(seconds=2.5)
    speeds = flight.navigator.tracker.committed.plan.mean[:, 3]
    cruising = np.flatnonzero(speeds > speeds[0] - 0.05)[-1] * flight.scenario.dynamics.dt
    assert speeds[0] > 1.5 and cruising == pytest.approx(seconds, abs=0.15)


def test_it_takes_off_and_passes_each_waypoint_with_no_sensor_at_all(simulation):
    flight, waypoints = simulation([1.5, 4.5, 0.2]), [[3, 4.5, 1.2], NORTH_EAST, EAST]
    mission, seen = flight.navigator.navigate(waypoints, flight.now), set()
    flight.run(lambda: seen.add((mission.state, mission.certified)) or mission.outcome is not None)
    assert (mission.outcome, mission.reached, mission.replans) == (Cause.NONE, 3, 0)
    assert {("recovering", False), ("flying", True)} <= seen
    assert not {("recovering", True), ("stopping", True), ("waiting", False)} & seen
    nearest = [distances(flight, place) for place in waypoints]
    assert max(each.min() for each in nearest) < 0.4
    assert nearest[0].argmin() < nearest[1].argmin() < nearest[2].argmin()
    assert clearance(flight.states) > 0


def test_waypoints_on_a_line_are_flown_through_at_speed(simulation):
    flight, line = simulation(), [[3.5, 1.5, 1.2], [5, 1.5, 1.2], [6, 1.5, 1.2]]
    mission = flight.navigator.navigate([*line, EAST], flight.now)
    assert (finish(flight, mission), mission.reached) == (Cause.NONE, 4)
    for place in line:
        nearest = distances(flight, place).argmin()
        assert distances(flight, place)[nearest] < 0.3
        assert flight.states[nearest][3] > 1.5


def test_waypoints_are_passed_in_their_order_even_where_the_way_doubles_back(simulation):
    flight, there = simulation(), [3.5, 1.5, 1.2]
    mission = flight.navigator.navigate([there, [2.5, 1.5, 1.2], there, WEST], flight.now)
    assert (finish(flight, mission), mission.reached) == (Cause.NONE, 4)
    near = distances(flight, there) < 0.45
    assert np.count_nonzero(near[1:] & ~near[:-1]) == 2


def test_each_plan_that_the_tracker_holds_ends_at_rest_within_three_seconds(simulation):
    flight = simulation()
    assert finish(flight, under_way(flight)) == Cause.NONE
    assert len(flight.committed) > 10
    for held in flight.committed:
        assert np.abs(held.plan.mean[-1, 3:]).max() < 1e-5
        assert held.plan.duration < 3
    # No stop was begun on the way.
    middle = [state[3] for state in flight.states if 3.5 < state[0] < 6.5]
    assert min(middle) > 1.5


def test_a_run_repeats_exactly(simulation):
    first, second = simulation(lidar=LIDAR), simulation(lidar=LIDAR)
    for flight in first, second:
        flight.fly([EAST], 2)
    assert np.array_equal(first.states, second.states)


def test_every_state_of_flight_can_give_up_and_the_last_needs_only_rest():
    active = set(State) - {State.IDLE, State.AUTOPILOT, State.ENDING}
    assert {TRANSITIONS[state][Event.GIVE_UP] for state in active} == {State.ENDING}
    assert TRANSITIONS[State.ENDING] == {Event.AT_REST: State.IDLE}


def gap_to_post(flight, post):
    offsets = np.array(flight.states)[:, :2] - post["center"]
    return np.linalg.norm(offsets, axis=1).min() - post["radius"] - RADIUS


def test_a_forward_sensor_is_turned_to_the_way_before_the_vehicle_sets_out(simulation):
    post = {"type": "cylinder", "center": [3.1, 1.5], "radius": 0.3}
    camera = RangeSensor(3, 6.0, horizontal=90, spacing=3)
    flight = simulation([4.0, 1.5, 1.2], camera, [post], heading="travel")
    assert not len(flight.navigator.mapper)
    mission = flight.navigator.navigate([WEST], flight.now)
    flight.run(lambda: len(flight.navigator.mapper), 5)
    assert distances(flight, [4.0, 1.5, 1.2]).max() < 0.15
    assert finish(flight, mission) == Cause.NONE
    assert gap_to_post(flight, post) > 0


def kill_tracker(flight):
    """Its reports cease, and no plan reaches it."""
    flight.navigator.clients._flights.clear()
    flight.navigator.clients.follow = lambda submission: None


def test_a_waypoint_is_not_passed_on_the_clock_alone(simulation):
    flight = simulation()
    mission = flight.navigator.navigate([[3, 1.5, 1.2], EAST], flight.now)
    flight.run(lambda: speed(flight) > 0.3, 5)
    kill_tracker(flight)
    assert (finish(flight, mission), mission.reached) == (Cause.TRACKER_LOST, 0)


def test_a_door_that_shuts_in_flight_is_flown_round(simulation):
    flight = simulation(lidar=LIDAR)
    mission = under_way(flight, x=2.0)
    flight.place([SOUTH_DOOR])
    assert finish(flight, mission) == Cause.NONE
    assert mission.replans >= 1
    assert clearance(flight.states, [SOUTH_DOOR]) > 0
    assert distances(flight, EAST)[-1] < 0.3


def test_it_waits_while_the_way_is_shut_and_goes_on_when_it_opens(simulation):
    flight = simulation([3, 3, 1.2], LIDAR, [SOUTH_DOOR, NORTH_DOOR])
    flight.sensor = RangeSensor(3, 9.0, vertical=70.0, spacing=2.0)
    mission = flight.navigator.navigate([EAST], flight.now)
    flight.run(lambda: mission.state == "waiting", 20)
    flight.run(seconds=1)
    assert (mission.state, mission.reason[:7], mission.certified) == ("waiting", "BLOCKED", False)
    assert speed(flight) < 0.3
    assert clearance(flight.states, [SOUTH_DOOR, NORTH_DOOR]) > 0
    flight.place([NORTH_DOOR])
    assert finish(flight, mission) == Cause.NONE


def test_a_way_that_stays_shut_ends_the_mission_after_its_patience(simulation):
    flight = simulation(lidar=LIDAR, patience=1.0)
    mission = under_way(flight, x=2.0)
    flight.place([SOUTH_DOOR, NORTH_DOOR])
    assert finish(flight, mission, [SOUTH_DOOR, NORTH_DOOR]) == Cause.BLOCKED
    assert speed(flight) < 0.3
    assert clearance(flight.states, [SOUTH_DOOR, NORTH_DOOR]) > 0


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.3])
def test_a_new_goal_takes_over_in_motion_from_where_the_vehicle_then_is(simulation, delay):
    flight = simulation(delay=delay)
    first = under_way(flight, x=2.8)
    second = flight.navigator.navigate([NORTH_EAST], flight.now)
    assert (first.outcome, finish(flight, second)) == (Cause.PREEMPTED, Cause.NONE)
    # It neither stops nor starts again from its late estimate.
    path = np.array(flight.states)
    assert np.linalg.norm(path[(path[:, 0] > 2.8) & (path[:, 0] < 4), 3:6], axis=1).min() > 0.8
    for held in flight.committed:
        gap = np.abs(held.plan.mean[0] - flight.states[round(held.start / TICK) - 1])
        assert gap[:3].max() < 0.12
    jerks = np.diff(np.array(flight.states)[:, 6:], axis=0) / TICK
    assert np.abs(jerks).max() < 21


def test_a_cancel_ends_at_rest_after_a_certified_stop(simulation):
    flight = simulation()
    mission = under_way(flight)
    flight.navigator.cancel()
    assert finish(flight, mission) == Cause.CANCELED
    assert speed(flight) < 0.3
    assert flight.navigator.tracker.status.certified_stop
    assert flight.states[-1][0] < 3.6


def test_a_silent_sensor_stops_the_vehicle_until_it_speaks_again(simulation):
    flight = simulation(lidar=BLIND, sensor_timeout=0.4, patience=4)
    mission, sensor, flight.sensor = under_way(flight), flight.sensor, None
    flight.run(lambda: mission.state == "waiting", 5)
    assert mission.reason.startswith("SENSOR_SILENT")
    assert speed(flight) < 0.3
    flight.sensor = sensor
    flight.run(lambda: mission.state == "flying", 2)
    flight.sensor = None
    assert mission.state == "flying"
    assert finish(flight, mission) == Cause.SENSOR_SILENT


@pytest.mark.parametrize("timeout", [1.0, 3.0])
def test_a_dead_sensor_is_not_flown_on_until_its_time_out(simulation, timeout):
    flight = simulation(lidar=BLIND, sensor_timeout=timeout)
    mission = under_way(flight)
    flight.sensor, promised = None, flight.navigator.tracker.committed.at_rest
    flight.run(seconds=0.9)
    # One more request may have been due before the next scan was.
    assert flight.navigator.tracker.committed.at_rest < promised + 0.35
    assert mission.outcome is None


def test_a_required_sensor_that_never_spoke_keeps_the_vehicle_where_it_is(simulation):
    flight = simulation(sensor="required", patience=1)
    assert flight.fly([EAST]).outcome == Cause.SENSOR_SILENT
    assert not flight.committed


@pytest.mark.parametrize(
    ("mode", "period", "stops"), [("auto", 0.1, True), ("auto", 2.0, False), ("none", 0.1, False)]
)
def test_only_a_stream_counts_as_a_sensor(mode, period, stops):
    watchdog = SensorWatchdog(MissionSettings(sensor=mode))
    for i in range(10):
        watchdog.hear("cloud", i * period, i * period)
    assert not watchdog.silence(9 * period + 0.9)
    assert bool(watchdog.silence(9 * period + 1.1)) == stops


def test_a_lost_estimate_is_waited_for(simulation):
    flight = simulation(patience=8)
    mission, flight.estimating = under_way(flight), False
    flight.run(lambda: mission.state == "waiting", 10)
    assert mission.reason.startswith("NO_ESTIMATE")
    flight.estimating = True
    assert finish(flight, mission) == Cause.NONE


def test_a_sensor_that_lives_does_not_hide_one_that_has_died(simulation):
    flight = simulation(lidar=BLIND, sensor_timeout=0.4, patience=1)
    mission, flight.sensor = under_way(flight), None
    watchdog = flight.navigator.executor.watchdog
    flight.run(lambda: watchdog.hear("grid", flight.now, flight.now) or mission.outcome, 20)
    assert (mission.outcome, "'cloud'" in mission.message) == (Cause.SENSOR_SILENT, True)
    assert distances(flight, EAST)[-1] > 2


def test_a_reading_that_is_sent_again_is_no_sign_of_life():
    watchdog = SensorWatchdog(MissionSettings())
    for i in range(20):
        watchdog.hear("cloud", min(i, 5) / 10, i / 10)
    assert watchdog.overdue(0.7) and watchdog.silence(1.6)
    assert not (watchdog.overdue(0.6) or watchdog.silence(1.4))


def test_a_named_sensor_is_required_before_it_has_ever_spoken():
    watchdog = SensorWatchdog(MissionSettings(required_sensors=("cloud",)))
    watchdog.hear("grid", 0.0, 0.0)
    assert "'cloud'" in watchdog.silence(0.1)
    watchdog.hear("cloud", 0.1, 0.1)
    assert not watchdog.silence(0.2)


@pytest.mark.parametrize("patience", [1, 30])
def test_a_planner_that_dies_with_its_sensor_is_named_and_the_plan_runs_out(simulation, patience):
    flight = simulation(lidar=BLIND, patience=patience)
    mission = under_way(flight)
    flight.navigator.clients.latency, flight.sensor = 1e9, None
    assert finish(flight, mission) == Cause.PLANNER_LOST
    assert distances(flight, EAST)[-1] > 1.5
    assert flight.navigator.tracker.status.certified_stop


def test_when_the_navigator_dies_the_plan_runs_out(simulation):
    flight = simulation()
    under_way(flight)
    flight.navigator.executor.tick = lambda now: None
    flight.run(seconds=5)
    status = flight.navigator.tracker.status
    assert (status.mode, status.certified_stop) == ("hovering", True)
    assert (speed(flight) < 0.3, distances(flight, EAST)[-1] > 1.5) == (True, True)


def test_a_planner_that_runs_out_of_time_is_not_taken_for_a_blocked_way(simulation, hall_tree):
    flight = simulation(patience=1)
    flight.navigator.planner.planner = Planner(hall_tree, deadline=1e-9)
    assert flight.fly([EAST]).outcome == Cause.PLANNER_TIMEOUT


def test_a_slow_planner_is_asked_for_a_later_start(simulation):
    flight = simulation(latency=0.4)
    mission = under_way(flight)
    assert finish(flight, mission) == Cause.NONE
    assert min(state[3] for state in flight.states if 3.5 < state[0] < 6.5) > 1.5


def test_a_tracker_that_stops_reporting_is_named(simulation):
    flight = simulation(node_timeout=0.5)
    mission = under_way(flight)
    kill_tracker(flight)
    assert finish(flight, mission) == Cause.TRACKER_LOST


def test_a_tracker_that_is_restarted_is_named_though_the_new_one_answers(simulation):
    flight = simulation()
    mission, began = under_way(flight), flight.now
    flight.navigator.clients._flights.clear()
    flight.run(lambda: mission.outcome is not None, 60)
    assert (mission.outcome, flight.now - began < 3.5) == (Cause.TRACKER_LOST, True)


@pytest.mark.parametrize("seconds", [0.8, 5.0, 3600.0])
def test_a_clock_that_steps_forward_is_named_and_the_mission_goes_on(simulation, seconds):
    flight = simulation()
    mission, navigator, reasons = under_way(flight), flight.navigator, []
    observe, command = navigator.observe, navigator.command
    navigator.observe = lambda stamp, *rest: observe(stamp + seconds, *rest)
    navigator.command = lambda now: command(now + seconds)
    flight.run(lambda: reasons.append(mission.reason) or mission.outcome is not None, 60)
    assert next(filter(None, reasons)).startswith("TIMING_FAULT")
    assert finish(flight, mission) == Cause.NONE


def test_the_vehicle_moves_clear_of_what_appears_beside_its_hold(simulation):
    flight = simulation(lidar=LIDAR)
    assert finish(flight, flight.navigator.navigate([[2.5, 3, 1.2]], flight.now)) == Cause.NONE
    post, caveats = {"type": "cylinder", "center": [2.96, 3], "radius": 0.2}, set()
    flight.place([post])
    flight.run(lambda: caveats.add(flight.navigator.tracker.status.caveat[:25]), 6)
    assert caveats == {"", "the hold is not certified"}
    assert flight.navigator.tracker.status.certified_stop
    assert gap_to_post(flight, post) > 0
    assert np.mean(flight.states[-50:], axis=0)[0] < 2.45


def test_a_flight_that_another_client_ends_is_not_taken_up_again(simulation):
    flight = simulation()
    mission = under_way(flight)
    flight.navigator.tracker.stop(flight.now)
    assert finish(flight, mission) == Cause.FLIGHT_ABORTED
    assert flight.states[-1][0] < 3.6


def test_a_vehicle_that_does_not_follow_is_given_up(simulation):
    flight = simulation()
    flight.simulator.command = flight.simulator.input = lambda *_: None
    assert flight.fly([EAST], 60).outcome == Cause.FLIGHT_ABORTED


@pytest.mark.parametrize("waiting", [False, True])
def test_nothing_resumes_after_the_pilot_has_had_control(simulation, waiting):
    flight = simulation()
    navigator, flight.estimating = flight.navigator, not waiting
    flight.run(seconds=0.6)
    mission = navigator.navigate([EAST], flight.now)
    flight.run(seconds=0.5)
    assert mission.state == ("waiting" if waiting else "flying")
    navigator.executor.control(False)
    assert mission.outcome == Cause.CONTROL_LOST
    with pytest.raises(MissionError, match="pilot"):
        navigator.navigate([EAST], flight.now)
    navigator.executor.control(True)
    flight.estimating = True
    flight.run(seconds=3)
    assert (speed(flight) < 0.3, flight.states[-1][0] < 2.2) == (True, True)
    assert flight.fly([[2.5, 2, 1.2]]).outcome == Cause.NONE


def test_a_bad_goal_is_refused_and_leaves_the_mission_alone(simulation):
    flight = simulation()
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
def test_a_click_keeps_the_height_unless_that_is_the_ground(simulation, height, kept):
    place = simulation([2, 2, height]).navigator.executor.level_with(np.array([8.0, 4, 0]))
    assert place == pytest.approx([8, 4, kept], abs=0.04)


@pytest.mark.parametrize(
    "bad", [{"sensor": "on"}, {"patience": -1}, {"node_timeout": np.nan}, {"sensor_fov": 400}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        MissionSettings(**bad)


def test_a_stop_from_top_speed_fits_the_range_that_is_asked_for(simulation):
    flight = simulation(lidar=BLIND, sensor_timeout=0.3)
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
    assert (
        demo._navigate(tmp_path / "workshop.npz", tree, example.in_workshop(), animate=False) == 0
    )
    assert "round 3 obstacles" in capsys.readouterr().out
    assert Image.open(tmp_path / "flight.png").width > 500


def test_one_bad_estimate_beyond_a_wall_does_not_make_the_goal_unreachable():
    wall = {"type": "box", "min": [0, -50, -50], "max": [0.2, 50, 50]}
    values = deepcopy(square(sensors=None, movers=None, obstacles=[wall]).document)
    values["start"]["position"] = {"min": [-5, -4, 1.4], "max": [5, 4, 1.6]}
    values["goal"]["center"]["position"] = [-3, 0, 1.5]
    values["limits"]["position"] = {"min": [-6, -5, 0], "max": [6, 5, 3]}
    (flight,) = team_at(parse_scenario(values), [[-4, 0, 1.5]]).flights
    for goal in [-2, 0, 1.5], [-4, 0, 1.5]:
        flight.run(seconds=2)
        flight.navigator.observe(flight.now, flight.states[-1] + 6 * np.eye(9)[0])
        mission = flight.fly([goal], 20)
        assert (mission.outcome, mission.message) == (Cause.NONE, "")
