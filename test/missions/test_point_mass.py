"""Whole flights of a continuous point mass, which shares no code with the tracker."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from brt_planner import Belief, InputError, Outcome, Tracker, parse_scenario
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Lattice
from support import at_rest, document, scenario
from support.conditions import LATE, NOISY, as_linear, for_rough_air, routing_planner
from support.plant import TICK, Conditions, fly, from_time, restamped, scaled, shifted

CASES = {
    "hall": (document("warehouse_exact"), [12, 6.5, 2]),
    "hall, with an estimator": (for_rough_air(document("warehouse_exact")), [12, 6.5, 2]),
    "linear": (as_linear(document("starter")), [3, 4, 2]),
    "slow": (document("starter", limits__velocity=1.0, start__velocity=0.2), [2.5, 3, 1.5]),
    "double, in UTM": (document("forest"), [326555, 4692118, 44]),
    "damped and coupled": (document("offices"), [6, 2.5]),
}


@cache
def case(name):
    """The planner, a start, and a plan from there."""
    values, start = CASES[name]
    problem = parse_scenario(values)
    planner = routing_planner(problem)
    return planner, np.array(start, float), planner.plan(at_rest(problem, start))


def flown(name, conditions, **options):
    planner, start, plan = case(name)
    return fly(planner, start, conditions, **{"plan": plan, "hover": 3} | options)


def assert_unharmed(name, record, last_speed=0.1):
    assert record.last_speed < last_speed
    assert case(name)[0].tree.scenario.world.clearance(record.motion[:, 0], 1.0).min() > 0


@pytest.mark.parametrize(
    ("name", "row"),
    [("hall", row) for row in LATE]
    + [(name, row) for name in list(CASES)[2:] for row in list(LATE)[3:5]],
)
def test_it_arrives_touches_nothing_and_stands_still(name, row):
    record = flown(name, LATE[row]())
    assert (record.outcome, record.message) == (Outcome.NONE, "")
    goal = record.tracker.scenario.goal.means.center[: record.motion.shape[2]]
    assert np.linalg.norm(record.motion[-1, 0] - goal) < 0.1
    assert_unharmed(name, record)


@pytest.mark.parametrize(("rate", "memory"), [(50, 0.0), (10, 0.0), (20, 1.0)])
def test_honest_noise_in_wind_raises_no_alarm(rate, memory):
    (make,) = NOISY.values()
    record = flown("hall, with an estimator", replace(make(), rate=rate, memory=memory), hover=8)
    assert (record.outcome, record.tracker.status.fault) == (Outcome.NONE, None), record.message
    assert_unharmed("hall", record, last_speed=0.5)


def test_a_slow_vehicle_on_late_estimates_does_not_oscillate():
    record = flown("hall", Conditions(delay=0.1, lag=0.2), hover=6)
    assert record.last_speed < 0.05


def test_it_takes_off_from_the_ground_and_lands_on_it():
    room = scenario(
        "starter", limits__position={"min": [0, 0, 0], "max": [10, 8, 3]}, goal__std__position=0.05
    )
    planner, ground = routing_planner(room), np.array([2.0, 3, 0])
    conditions, above = Conditions(delay=0.2, floor=0.0), np.array([2.0, 3, 1.2])
    up = planner.plan(at_rest(room, ground), goal=above, recover=True)
    down = planner.plan(at_rest(room, above), goal=[2, 3, 0.2])
    assert up.uncertified_steps > 0
    for start, plan in (ground, up), (above, down):
        record = fly(planner, start, conditions, plan=plan, hover=3)
        assert record.outcome == Outcome.NONE
        assert np.linalg.norm(record.motion[-1, 0] - plan.goal) < 0.05


def at_two_seconds(action):
    """Acts once, in full flight."""
    return lambda now, tracker, motion: round(now / TICK) == 200 and action(now, tracker, motion)


def wall(motion, distance):
    """Sensed cells across the way, grown by the vehicle's radius."""
    along = motion[1, :2] / np.linalg.norm(motion[1, :2])
    points = (
        motion[0, :2] + distance * along + np.outer(np.arange(-3, 3, 0.03), along[::-1] * [1, -1])
    )
    lattice = Lattice(np.zeros(2), 0.1, 0.0)
    return Cells(lattice, np.unique(lattice.indices(points), axis=0), 0.25, "a sensed wall")


@pytest.mark.parametrize(("share", "certified"), [(1.3, True), (0.3, False)])
def test_a_cancel_stops_short_of_what_was_sensed_or_says_that_it_cannot(share, certified):
    conditions, walls = Conditions(delay=0.1), []
    free = flown("hall", conditions, meddle=at_two_seconds(lambda now, t, _: t.stop(now)))
    assert (free.message, free.tracker.status.certified_stop) == ("canceled", True)
    distance = np.linalg.norm(free.motion[-1, 0] - free.motion[200, 0])

    def sense_and_stop(now, tracker, motion):
        walls.append(wall(motion, share * distance + 0.3))
        tracker.sense(walls)
        tracker.stop(now)

    record = flown("hall", conditions, meddle=at_two_seconds(sense_and_stop), hover=4)
    assert record.tracker.status.certified_stop == certified
    assert (record.message == "canceled") == certified
    gaps = np.linalg.norm(record.motion[:, 0, None, :2] - walls[0].centers(), axis=2)
    assert (gaps.min() > 0.3) == certified
    assert_unharmed("hall", record)


@pytest.mark.parametrize("ahead", [0.0, 0.3])
def test_a_plan_is_replaced_in_motion_without_a_jolt(ahead):
    (planner, _, first), flights = case("hall"), []
    step, goal = round((2 + ahead) / first.dt), np.array([3.0, 9, 3])
    second = planner.plan(Belief(first.mean[step], first.covariance[step]), goal=goal)
    swap = at_two_seconds(lambda now, t, _: flights.append(t.follow(second, now + ahead, now)))
    record = flown("hall", Conditions(delay=0.2), meddle=swap, hover=second.duration + 3)
    assert (record.outcome, flights[0].outcome) == (Outcome.REPLACED, Outcome.NONE)
    assert np.linalg.norm(record.motion[-1, 0] - goal) < 0.1
    accelerations = np.array([command.acceleration for command in record.commands])
    assert np.abs(np.diff(accelerations[90:130], axis=0)).max() <= 20 * 2 * TICK
    same = flown("hall", Conditions(delay=0.2), hover=0).commands
    until = round((2 + ahead) / (2 * TICK)) - 1
    assert record.commands[until].input == pytest.approx(same[until].input)


def test_a_plan_as_old_as_its_estimate_is_flown_from_its_beginning():
    planner, _, plan = case("hall")
    tracker = Tracker(planner.tree.scenario)
    tracker.observe(10.0, plan.mean[0])
    assert tracker.follow(plan, 10.0, 10.3).start == 10.3
    assert tracker.command(10.3).input == pytest.approx(plan.feedforward[0])


def test_another_goals_tracker_takes_over_the_commands_that_were_sent():
    planner, _, plan = case("hall")
    first, second = Tracker(planner.tree.scenario), Tracker(planner.tree.scenario)
    first.observe(0.0, plan.mean[0])
    first.follow(plan, 0.0, 0.0)
    for step in range(10):
        first.observe(0.1 * max(step - 3, 0), plan.mean[max(step - 3, 0)])
        first.command(0.1 * step)
    rest = planner.plan(Belief(plan.mean[10], plan.covariance[10]), goal=[3, 9, 3])
    second.inherit(first)
    second.follow(rest, 1.0, 1.0)
    assert second.command(1.0).velocity == pytest.approx(plan.mean[10, 3:6], abs=1e-3)


@pytest.mark.parametrize("heading", ["keep", "travel"])
def test_the_nose_keeps_its_heading_or_turns_along_the_way_at_a_limited_rate(heading):
    planner, _, plan = case("hall")
    tracker = Tracker(planner.tree.scenario, heading=heading, max_yaw_rate=2.0)
    tracker.observe(-0.1, plan.mean[0], yaw=-0.5)
    record = flown("hall", Conditions(), tracker=tracker, hover=0)
    yaws = np.unwrap([command.yaw for command in record.commands])
    assert np.abs(np.diff(yaws)).max() <= 2.0 * 2 * TICK + 1e-9
    assert np.diff(yaws) / (2 * TICK) == pytest.approx([c.yaw_rate for c in record.commands[1:]])
    vx, vy, _ = record.motion[200, 1]
    expected = -0.5 if heading == "keep" else np.arctan2(vy, vx)
    assert (yaws[0], np.cos(yaws[100] - expected) > 0.9) == (-0.5, True)
    with pytest.raises(InputError, match="keep or travel"):
        Tracker(planner.tree.scenario, heading="north")


@pytest.mark.parametrize("jump", [-3.0, 1.5])
def test_after_a_reset_the_vehicle_stops_as_it_would_have_without_it(jump):
    canceled = flown("hall", Conditions(), meddle=at_two_seconds(lambda now, t, _: t.stop(now)))
    # The third estimate tells a reset from an outlier, and comes at the time of that cancel.
    record = flown("hall", Conditions(spoil=from_time(1.955, shifted(0, jump))))
    assert (record.outcome, record.tracker.status.certified_stop) == (Outcome.LEFT_TUBE, False)
    assert record.motion[-1, 0] == pytest.approx(canceled.motion[-1, 0], abs=0.05)


def largest_error(name, record):
    plan = case(name)[2]
    stride = round(plan.dt / TICK)
    path = record.motion[stride - 1 :: stride, 0][: plan.steps]
    return np.linalg.norm(path - plan.mean[1:, : path.shape[1]], axis=1).max()


def knowing(name, lag):
    return Tracker(case(name)[0].tree.scenario, vehicle_lag=lag)


def test_a_stated_lag_takes_away_most_of_the_error_that_it_causes():
    conditions = Conditions(delay=0.1, lag=0.08)
    blind, told = (flown("hall", conditions, tracker=knowing("hall", lag)) for lag in (0, 0.08))
    assert largest_error("hall", told) < largest_error("hall", blind) / 2


@pytest.mark.parametrize("name", ["hall", "double, in UTM"])
def test_with_its_lag_stated_a_slow_vehicle_arrives_on_sparse_late_estimates(name):
    record = flown(name, Conditions(10, 0.3, lag=0.15), tracker=knowing(name, 0.15), hover=6)
    assert (record.outcome, record.message) == (Outcome.NONE, "")
    assert_unharmed(name, record)


@pytest.mark.parametrize("lag", [-0.1, 0.31, np.nan])
def test_an_impossible_lag_is_refused(lag):
    with pytest.raises(InputError, match="vehicle_lag"):
        knowing("hall", lag)


def test_drag_that_is_measured_at_the_start_is_not_commanded_as_well():
    problem = case("hall")[0].tree.scenario
    coasting = np.array([22, 8, 2, 1.0, 0, 0, -1.2, 0, 0])
    tracker = Tracker(problem)
    tracker.observe(0.0, coasting)
    tracker.follow(case("hall")[0].plan(Belief(coasting, problem.start.covariance)), 0.0, 0.0)
    assert tracker.command(0.0).acceleration == pytest.approx([0, 0, 0])


@pytest.mark.parametrize(
    "conditions",
    [Conditions(10, 0.2, spoil=scaled(-1, -1)), Conditions(delay=0.3, spoil=restamped(0.3))],
    ids=["reversed twist", "hidden delay"],
)
def test_a_wrong_estimate_winds_the_command_no_further_than_an_attitude_loops_input(conditions):
    record = fly(case("damped and coupled")[0], np.array([1.44, 8.88]), conditions, hover=4)
    assert record.outcome in (Outcome.INCONSISTENT_ESTIMATE, Outcome.LEFT_TUBE)
    assert np.abs(record.motion[:, 1]).max() < 2.5
