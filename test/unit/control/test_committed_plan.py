"""What the tracker takes, and what it makes of its plan when the world changes."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from brt_planner import Outcome, Tracker, TrackingError
from brt_planner.planning.arguments import checked_obstacles
from support import at_rest, scenario
from support.conditions import routing_planner

OPEN = scenario("warehouse_exact", obstacles=[])
START, GOAL = [5, 10, 3], [15, 10, 3]


def wall(x):
    return {"type": "box", "min": [x, 0, 0], "max": [x + 0.2, 20, 6]}


@pytest.fixture(scope="module")
def plan():
    return routing_planner(OPEN).plan(at_rest(OPEN, START), goal=GOAL)


class Flight:
    """The model itself, without noise."""

    def __init__(self, plan, problem=OPEN):
        self.tracker, self.states = Tracker(problem), [plan.mean[0]]
        self.tracker.observe(0.0, plan.mean[0])
        self.result = self.tracker.follow(plan, 0.0, 0.0)

    def fly(self, steps):
        for _ in range(steps):
            now, state = 0.1 * (len(self.states) - 1), self.states[-1]
            self.tracker.observe(now, state)
            u = self.tracker.command(now).input
            self.states.append(OPEN.dynamics.A @ state + OPEN.dynamics.B @ u)
        return np.array(self.states)

    def sense(self, *obstacles):
        self.tracker.sense((), checked_obstacles(OPEN, list(obstacles)))


@pytest.mark.parametrize(
    "change",
    [
        {"obstacles": [wall(10)]},
        {"obstacles": [wall(15.3)]},
        {"limits__velocity": 1.0},
        {"limits__input": 2.0},
    ],
    ids=["a wall on the way", "a wall at the hold", "a lower speed", "a weaker input"],
)
def test_a_plan_is_certified_in_the_trackers_own_scenario(plan, change):
    with pytest.raises(TrackingError) as refusal:
        Flight(plan, scenario("warehouse_exact", **{"obstacles": []} | change))
    assert refusal.value.code == Outcome.INVALID_PLAN


def test_a_claimed_waiver_is_not_taken_on_trust(plan):
    with pytest.raises(TrackingError, match="box"):
        Flight(
            replace(plan, uncertified_steps=20), scenario("warehouse_exact", obstacles=[wall(6)])
        )


@pytest.mark.parametrize(("state", "size"), [(0, 1.0), (4, -1.5), (5, 1.0), (6, 4.0)])
@pytest.mark.parametrize("ahead", [0.0, 0.3])
def test_a_plan_is_refused_if_any_part_of_the_state_is_elsewhere(plan, state, size, ahead):
    tracker = Tracker(OPEN)
    tracker.observe(0.0, plan.mean[0] + size * np.eye(9)[state])
    with pytest.raises(TrackingError, match=OPEN.dynamics.state_name(state)) as refusal:
        tracker.follow(plan, ahead, 0.0)
    assert (refusal.value.code, tracker.command(0.0)) == (Outcome.LEFT_TUBE, None)


def test_the_hold_is_where_the_plan_ends(plan):
    flight = Flight(plan)
    states = flight.fly(plan.steps + 50)
    assert np.abs(states[plan.steps :] - plan.mean[-1]).max() < 1e-6
    assert (flight.result.outcome, flight.tracker.status.certified_stop) == (Outcome.NONE, True)
    assert flight.tracker.status.hold_risk < 1e-3


def test_with_nobody_to_plan_it_stops_short_of_a_new_wall(plan):
    flight = Flight(plan)
    flight.fly(10)
    flight.sense(wall(12))
    assert flight.result.outcome is None
    states = flight.fly(80)
    assert (flight.result.outcome, "box" in flight.result.message) == (Outcome.BLOCKED, True)
    assert 10 < states[:, 0].max() < 12 - OPEN.robot_radius - 0.05
    assert flight.tracker.status.certified_stop
    assert np.abs(states[-1, 3:]).max() < 1e-3


def test_a_wall_that_has_gone_again_costs_nothing(plan):
    flight = Flight(plan)
    flight.fly(10)
    flight.sense(wall(12))
    flight.fly(3)
    flight.sense()
    assert flight.fly(plan.steps)[: plan.steps] == pytest.approx(plan.mean[:-1], abs=1e-6)
    assert flight.result.outcome == Outcome.NONE


def test_a_wall_too_near_to_stop_for_is_braked_for_fully_and_named(plan):
    flight = Flight(plan)
    here = flight.fly(20)[-1]
    flight.sense(wall(here[0] + 0.6))
    assert (flight.result.outcome, "least bad" in flight.result.message) == (Outcome.BLOCKED, True)
    assert flight.fly(30)[20:, 6].min() < -0.85 * OPEN.state_limits.largest[6]
    assert flight.tracker.status.certified_stop is False


def test_what_comes_near_the_hold_is_reported_until_it_has_gone(plan):
    flight = Flight(plan)
    flight.fly(plan.steps + 5)
    flight.sense(wall(15.3))
    assert flight.tracker.status.caveat.startswith("the hold is not certified")
    assert np.abs(flight.fly(10)[-1] - plan.mean[-1]).max() < 1e-6
    flight.sense()
    assert (flight.tracker.status.caveat, flight.tracker.status.certified_stop) == ("", True)


def test_the_tracker_imports_no_solver():
    program = (
        "import sys, brt_planner.control.tracker;"
        "print({'cvxpy', 'clarabel', 'daqp', 'scs'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
