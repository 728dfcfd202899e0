"""Several vehicles in simulated time, judged on their true paths."""

import numpy as np
import pytest

from brt_planner import parse_scenario
from brt_planner.planning.arguments import checked_obstacles
from brt_planner.world.tube import Tube
from support.teams import ended, send, team_at
from support.unmapped import unmapped_document

WEST, EAST = [-3, 0, 1.5], [3, 0, 1.5]


def level_site(obstacles=()):
    """Too low for one vehicle to pass over another."""
    values = unmapped_document(None, sensors=None, unseen=None, obstacles=list(obstacles))
    values["limits"]["position"] = {"min": [-6, -4, 1.1], "max": [6, 4, 1.9]}
    values["goal"]["center"]["position"] = WEST
    values["start"]["position"] = {"min": [-5, -3, 1.4], "max": [5, 3, 1.6]}
    return parse_scenario(values)


DOOR = [
    {"type": "box", "min": [-0.1, low, 0], "max": [0.1, high, 3]}
    for low, high in ((-4, -0.7), (0.7, 4))
]


@pytest.mark.parametrize(
    ("obstacles", "half", "loss"),
    [([], 3, 0.3), ([], 0.7, 0.0), (DOOR, 2, 0.1)],
    ids=["head-on", "side by side", "through a door"],
)
def test_two_vehicles_swap_places(obstacles, half, loss):
    site, places = level_site(obstacles), [[-half, 0, 1.5], [half, 0, 1.5]]
    team = team_at(site, places, loss=loss)
    missions = send(team, places[::-1])
    team.run(lambda: ended(missions), 30)
    assert [mission.outcome for mission in missions] == [0, 0]
    assert team.least_distance() > 2 * site.robot_radius
    for flight, goal in zip(team.flights, places[::-1], strict=True):
        assert np.linalg.norm(flight.states[-1][:3] - goal) < 0.3
        assert site.world.clearance(np.array(flight.states)[:, :3]).min() > 0


def test_the_others_fly_round_one_whose_radio_fails_in_flight():
    team = team_at(level_site(), [WEST, [0, -3, 1.5], [4, 3, 1.5]])
    missions = send(team, [EAST, [0, 3, 1.5], None])
    team.run(seconds=0.7)
    team.silent.add(team.flights[1])
    team.run(lambda: ended(missions[:1]), 20)
    assert missions[0].outcome == 0
    assert team.least_distance() > 0.5
    assert "'v01' is silent, and keeps its reservation" in team.flights[0].navigator.warnings
    assert missions[1].outcome is None


def test_a_teammate_that_stands_on_the_goal_blocks_it():
    team = team_at(level_site(), [WEST, [0, 0, 1.5]], patience=1)
    (mission,) = send(team, [[0, 0, 1.5], None])
    team.run(lambda: ended([mission]), 20)
    assert (mission.outcome.name, team.least_distance() > 0.5) == ("BLOCKED", True)


@pytest.mark.parametrize(("radius", "sooner"), [(1.0, True), (0.3, False)])
def test_a_cancel_stops_within_the_granted_space_or_else_as_was_committed(radius, sooner):
    (flight,) = team_at(level_site(), [WEST]).flights
    flight.navigator.navigate([EAST], flight.now)
    flight.run(lambda: flight.states[-1][3] > 1)
    tracker = flight.navigator.tracker
    committed = tracker.committed.plan.mean[-1, 0]
    tracker.keep_within(Tube.round(np.array([WEST, EAST]), radius))
    tracker.stop(flight.now)
    assert (tracker.committed.plan.mean[-1, 0] < committed - 0.01) == sooner


@pytest.mark.parametrize("cause", ["a gust", "a wall"])
@pytest.mark.parametrize(("radius", "certified"), [(2.0, True), (0.3, False)])
def test_a_forced_stop_is_certified_only_within_the_granted_space(cause, radius, certified):
    (flight,) = team_at(site := level_site(), [WEST]).flights
    flight.navigator.navigate([EAST], flight.now)
    flight.run(lambda: flight.states[-1][3] > 1)
    tracker, state = flight.navigator.tracker, flight.states[-1]
    tracker.keep_within(Tube.round(np.array([WEST, EAST]), radius))
    if cause == "a wall":
        x = tracker.committed.plan.mean[-1, 0] + 0.2
        wall = {"type": "box", "min": [x, -9, 0], "max": [x + 1, 9, 9]}
        tracker.sense((), checked_obstacles(site, [wall]))
    now, state = flight.now, state.copy()
    while cause == "a gust" and tracker.status.mode == "flying":
        now, state[7] = now + 0.02, min(state[7] + 0.2, 2.0)
        state[:6] += 0.02 * state[3:]
        tracker.observe(now, state)
        tracker.command(now)
    caveat = tracker.status.caveat
    assert caveat == "" if certified else "the least bad stop" in caveat and "granted" in caveat
