"""Whole missions in simulated time, judged on the true path."""

import math
from functools import partial

import numpy as np
import pytest

from brt_planner import MissionError
from brt_planner.mission.clients import Reply
from brt_planner.mission.mission import Cause
from brt_planner.sim.mission_simulation import TICK
from brt_planner.sim.range_sensor import RangeSensor
from support.hall import EAST, NORTH_DOOR, SOUTH_DOOR, WEST
from support.hall_flight import distances, finish, hall_flight, under_way

PAD, SHELF, IN_THE_WALL = [1.5, 4.5, 0.2], [3.5, 3.0, 1.5], [5, 3, 1.2]
TAKE_OFF, RETURN, LAND = {"type": "take_off"}, {"type": "return"}, {"type": "land"}


@pytest.fixture
def simulation(hall_tree):
    return partial(hall_flight, hall_tree)


def go_to(position, **keys):
    return {"type": "go_to", "position": position, **keys}


def statuses(mission):
    return [each.status for each in mission.items]


def dwells(flight, mission):
    """For each item, the true position and yaw at each tick of its dwell."""
    rows = {}

    def note():
        if mission.state == "dwelling" and mission.outcome is None:
            row = [*flight.states[-1][:3], flight.simulator.yaw]
            rows.setdefault(mission.reached, []).append(row)
        return mission.outcome is not None

    flight.run(note, 90)
    return {number: np.array(each) for number, each in rows.items()}


def test_an_inspection_dwells_on_each_point_comes_home_and_descends(simulation):
    flight, beside = simulation(PAD), [3.5, 3.15, 1.5]
    items = [
        TAKE_OFF | {"height": 1.0},
        go_to(SHELF, look_at=[4.5, 4.0], dwell=3),
        go_to(beside, heading=-170, dwell=2),
        RETURN,
        LAND,
    ]
    mission = flight.navigator.fly(items, flight.now)
    found = dwells(flight, mission)
    assert (finish(flight, mission), statuses(mission)) == (Cause.NONE, ["done"] * 5)
    for number, place, degrees, seconds in (1, SHELF, 45, 3), (2, beside, -170, 2):
        assert len(rows := found[number]) * TICK == pytest.approx(seconds, abs=0.05)
        assert np.linalg.norm(rows[:, :3] - place, axis=1).max() < 0.2
        assert np.linalg.norm(rows[:, :3].mean(axis=0) - place) < 0.07
        assert np.abs(np.degrees(rows[:, 3]) - degrees).max() < 5
    # The scenario's floor is at 0.3 m, and a plan keeps its margin from that.
    assert np.mean(flight.states[-50:], axis=0)[:3] == pytest.approx([1.5, 4.5, 0.5], abs=0.1)
    assert "no bridge" in mission.items[-1].message


@pytest.mark.parametrize("error", [[1.5, -1, 0], [1e4, 0, 0], [np.nan, 0, 0]])
def test_one_bad_estimate_moves_neither_the_take_off_nor_the_home(simulation, error):
    flight = simulation(PAD)
    flight.run(lambda: False, 0.5)
    flight.navigator.observe(flight.now, flight.states[-1] + np.pad(error, (0, 6)))
    mission = flight.navigator.fly([TAKE_OFF | {"height": 1.0}, go_to(SHELF), RETURN], flight.now)
    assert mission.waypoints[[0, 2]] == pytest.approx(np.array([[1.5, 4.5, 1.0]] * 2), abs=0.15)
    assert finish(flight, mission) == Cause.NONE


def test_a_dwell_begins_again_after_the_vehicle_has_had_to_leave(simulation):
    flight = simulation()
    navigator = flight.navigator
    mission = navigator.fly([go_to([2.5, 2.5, 1.2], dwell=3)], flight.now)
    flight.run(lambda: mission.state == "dwelling" and mission.time_remaining < 2, 10)
    navigator.add_zone("crane", {"type": "cylinder", "center": [2.6, 2.5], "radius": 0.3})
    flight.run(seconds=4)
    assert (mission.outcome, distances(flight, [2.5, 2.5, 1.2])[-1] > 0.4) == (None, True)
    navigator.remove_zone("crane")
    assert len(dwells(flight, mission)[0]) * TICK == pytest.approx(3, abs=0.05)


def test_a_heading_that_the_vehicle_does_not_take_ends_the_mission(simulation):
    flight = simulation(patience=0.5)
    command = flight.simulator.command
    flight.simulator.command = lambda now, acceleration, _: command(now, acceleration, 0.0)
    mission = flight.navigator.fly([go_to(WEST, heading=90)], flight.now)
    assert finish(flight, mission) == Cause.BLOCKED
    assert "90 degrees off" in mission.items[0].message


@pytest.mark.parametrize(("field", "turned"), [(90, 0), (360, math.pi / 2)])
def test_only_a_sensor_that_sees_all_round_lets_the_nose_turn_on_the_way(simulation, field, turned):
    flight = simulation(lidar=RangeSensor(3, 1.0, spacing=20), heading="travel", sensor_fov=field)
    mission = flight.navigator.fly([go_to([4, 1.5, 1.2], heading=90)], flight.now)
    flight.run(lambda: flight.states[-1][0] > 3.2, 10)
    assert flight.simulator.yaw == pytest.approx(turned, abs=0.2)
    assert finish(flight, mission) == Cause.NONE
    assert flight.simulator.yaw == pytest.approx(math.pi / 2, abs=0.05)


@pytest.mark.parametrize(
    ("choice", "outcome", "after"),
    [("skip", Cause.NONE, ["skipped", "done"]), ("end", Cause.BLOCKED, ["failed", "pending"])],
)
def test_an_item_that_cannot_be_reached_is_skipped_or_ends_the_mission(
    simulation, choice, outcome, after
):
    flight = simulation(patience=1)
    for name, door in ("south", SOUTH_DOOR), ("north", NORTH_DOOR):
        flight.navigator.add_zone(name, door)
    walled = go_to(IN_THE_WALL, if_unreachable="skip")
    items = [walled, go_to([2.5, 2, 1.2]), go_to(EAST, if_unreachable=choice), go_to(SHELF)]
    mission = flight.navigator.fly(items, flight.now)
    assert finish(flight, mission, [SOUTH_DOOR, NORTH_DOOR]) == outcome
    assert statuses(mission) == ["skipped", "done", *after]
    assert [each.cause for each in mission.items[::2]] == [Cause.GOAL_UNSAFE, Cause.BLOCKED]
    assert (distances(flight, SHELF)[-1] < 0.35) == (choice == "skip")


def test_a_landing_after_a_skip_is_where_the_vehicle_is(simulation):
    flight = simulation(patience=0.5)
    flight.navigator.add_zone("east", {"type": "sphere", "center": EAST, "radius": 1})
    mission = flight.navigator.fly([go_to(EAST, if_unreachable="skip"), LAND], flight.now)
    assert (finish(flight, mission), statuses(mission)) == (Cause.NONE, ["skipped", "done"])
    assert flight.states[-1][:3] == pytest.approx([1.5, 1.5, 0.5], abs=0.15)


def test_an_items_speed_limit_holds_on_the_way_to_it_and_no_longer(simulation):
    flight = simulation()
    items = [go_to([3, 1.5, 1.2]), go_to([5, 1.5, 1.2], speed_limit=0.6), go_to(EAST)]
    assert finish(flight, flight.navigator.fly(items, flight.now)) == Cause.NONE
    x, v = np.array(flight.states)[:, [0, 3]].T
    assert v[(x > 3.1) & (x < 4.6)].max() < 0.6 + 0.2
    assert (v[(x > 4.6) & (x < 5.4)].min() > 0.3, v[x > 5].max() > 1.4) == (True, True)


def test_a_malformed_mission_is_refused_whole_and_leaves_the_current_one_alone(simulation):
    flight = simulation()
    mission = under_way(flight)
    for last, cause, words in [
        (go_to(SHELF, dwell=-1, name="a"), Cause.INVALID_GOAL, r"items\[1\] 'a'.dwell"),
        (go_to([3, 3]), Cause.INVALID_GOAL, r"items\[1\].position has 2 numbers"),
        (go_to(SHELF, look_at=[3.5, 3, 0]), Cause.INVALID_GOAL, r"items\[1\].look_at"),
        (go_to(IN_THE_WALL), Cause.GOAL_UNSAFE, r"items\[1\]: .* nearest place"),
        (go_to([4.65, 3, 1.2], dwell=1), Cause.GOAL_UNSAFE, "for a dwell"),
    ]:
        with pytest.raises(MissionError, match=words) as refusal:
            flight.navigator.fly([go_to(WEST), last], flight.now)
        assert refusal.value.cause == cause
    assert (finish(flight, mission), mission.replans) == (Cause.NONE, 0)


class Bridge:
    """Stands in for a bridge's services. The test decides when and how they end."""

    def __init__(self, flight):
        self.calls, self._navigator = [], flight.navigator
        clients = flight.navigator.clients
        clients.has_autopilot, clients.call_autopilot = lambda: True, self._call
        self._navigator.executor.control(False, "it is on the ground")

    def _call(self, task):
        self.calls.append(task)
        self.reply = Reply()
        return self.reply

    def end(self, flight, control, failure=""):
        self._navigator.executor.control(False, "a task is under way")
        self.reply.failure = failure
        flight.run(seconds=0.2)
        self._navigator.executor.control(control, "it is on the ground")
        flight.run(seconds=0.2)


def test_a_bridge_takes_off_and_lands_while_the_tracker_has_no_control(simulation):
    flight = simulation()
    bridge, navigator = Bridge(flight), flight.navigator
    with pytest.raises(MissionError, match="on the ground"):
        navigator.fly([go_to(SHELF)], flight.now)
    mission = navigator.fly([TAKE_OFF | {"height": 1.7}, LAND], flight.now)
    flight.run(seconds=1)
    assert (mission.state, bridge.calls, flight.committed) == ("taking off", ["take_off"], [])
    with pytest.raises(MissionError, match="taking off"):
        navigator.fly([TAKE_OFF], flight.now)
    bridge.end(flight, control=True)
    flight.run(lambda: mission.state == "landing", 10)
    assert flight.states[-1][:3] == pytest.approx([1.5, 1.5, 1.7], abs=0.15)
    bridge.end(flight, control=False)
    assert (mission.outcome, statuses(mission)) == (Cause.NONE, ["done", "done"])
    assert bridge.calls == ["take_off", "land"]


@pytest.mark.parametrize(
    ("failure", "control", "cancel", "outcome"),
    [
        ("it does not arm", False, False, Cause.AUTOPILOT_FAILED),
        ("", False, False, Cause.CONTROL_LOST),
        ("", True, True, Cause.CANCELED),
    ],
)
def test_nothing_flies_on_after_a_take_off_that_failed_or_was_canceled(
    simulation, failure, control, cancel, outcome
):
    flight = simulation()
    bridge = Bridge(flight)
    mission = flight.navigator.fly([TAKE_OFF, go_to(SHELF)], flight.now)
    if cancel:
        flight.navigator.cancel()
    bridge.end(flight, control, failure)
    flight.run(seconds=4)
    assert (mission.outcome, statuses(mission)) == (outcome, ["failed", "pending"])
    assert (failure in mission.message, flight.committed, len(bridge.calls)) == (True, [], 1)
