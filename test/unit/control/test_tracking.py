from dataclasses import replace

import numpy as np
import pytest

from brt_planner import Planner, Tracker
from brt_planner.control.tracker import Outcome, TrackingError
from support import at_rest

START = 1_800_000_000.0


class Vehicle:
    """The warehouse's own model, with a tracker that has begun a plan."""

    def __init__(self, tree, noise=1.0):
        self.scenario, self.noise, self.rng = tree.scenario, noise, np.random.default_rng(0)
        self.plan = Planner(tree).plan(at_rest(tree.scenario, [27, 3, 2]))
        self.tracker, self.state, self.steps = Tracker(tree.scenario), self.plan.mean[0], 0
        self.tracker.observe(START, self.state)
        self.flight, self.path = self.tracker.follow(self.plan, START, START), []

    @property
    def now(self):
        return START + 0.1 * self.steps

    def fly(self, steps, seen=True):
        dynamics = self.scenario.dynamics
        for _ in range(steps):
            if seen:
                self.tracker.observe(self.now, self.state)
            command = self.tracker.command(self.now)
            noise = self.noise * dynamics.D @ self.rng.normal(size=9)
            self.state = dynamics.A @ self.state + dynamics.B @ command.input + noise
            self.steps += 1
            self.path.append(self.state[:3])
        return command

    def assert_hovers_unharmed(self):
        assert np.linalg.norm(self.state[3:6]) < 0.3
        assert self.scenario.obstacles.clearances(np.array(self.path)).min() > 0


def test_at_each_step_the_input_is_the_plans_law_and_afterwards_the_goal_is_held(warehouse_tree):
    vehicle = Vehicle(warehouse_tree)
    plan = vehicle.plan
    for k in range(plan.steps):
        expected = plan.feedforward[k] + plan.feedback[k] @ (vehicle.state - plan.mean[k])
        assert vehicle.fly(1).input == pytest.approx(expected, abs=1e-3)
        assert (vehicle.flight.step, vehicle.flight.outcome) == (k, None)
    vehicle.fly(100)
    assert vehicle.flight.outcome is Outcome.NONE
    assert np.linalg.norm(vehicle.state[:3] - [2.5, 2.5, 1.5]) < 0.25
    vehicle.assert_hovers_unharmed()


def test_a_plan_of_no_steps_is_held_where_it_ends(room_tree):
    plan = Planner(room_tree).plan(at_rest(room_tree.scenario, [1.1, 1]))
    tracker = Tracker(room_tree.scenario)
    tracker.observe(5.0, plan.mean[0])
    flight = tracker.follow(plan, 5.1, 5.0)
    assert tracker.command(5.0).input == pytest.approx([0, 0])
    assert flight.outcome is Outcome.NONE


def test_a_late_estimate_is_carried_forward_with_the_inputs_that_were_sent(warehouse_tree):
    vehicle, states = Vehicle(warehouse_tree, noise=0.0), []
    vehicle.state = vehicle.state + 0.05
    for k in range(40):
        states.append(vehicle.state)
        if k >= 3:
            vehicle.tracker.observe(START + 0.1 * (k - 3), states[k - 3])
        expected, command = vehicle.plan.control(k, vehicle.state), vehicle.fly(1, seen=False)
        if k >= 4:
            assert command.position == pytest.approx(states[k][:3], abs=1e-4)
            assert command.input == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("step", [15, 30, 45, 60, 75])
def test_a_cancel_brakes_to_a_hover(warehouse_tree, step):
    vehicle = Vehicle(warehouse_tree)
    vehicle.fly(step)
    vehicle.tracker.stop(vehicle.now)
    vehicle.fly(50)
    assert vehicle.flight.outcome == Outcome.CANCELED
    vehicle.assert_hovers_unharmed()


def test_without_estimates_it_brakes_blind(warehouse_tree):
    vehicle = Vehicle(warehouse_tree, noise=0.0)
    vehicle.fly(35)
    assert np.linalg.norm(vehicle.state[3:6]) > 2
    vehicle.state[3:6] += 0.1
    vehicle.fly(1)
    last = vehicle.fly(50, seen=False)
    assert np.abs(vehicle.state[3:]).max() < 0.01
    assert vehicle.flight.outcome == Outcome.STALE_ESTIMATE
    assert np.abs([last.velocity, last.acceleration]).max() < 1e-3
    vehicle.assert_hovers_unharmed()


def test_leaving_the_tube_aborts(warehouse_tree):
    vehicle = Vehicle(warehouse_tree)
    vehicle.fly(20)
    vehicle.state[2] += 0.6
    vehicle.fly(50)
    assert (vehicle.flight.outcome, vehicle.flight.step) == (Outcome.LEFT_TUBE, 22)
    vehicle.assert_hovers_unharmed()


def test_a_clock_that_jumps_back_aborts(warehouse_tree):
    vehicle = Vehicle(warehouse_tree)
    vehicle.fly(20)
    vehicle.steps = -500
    vehicle.fly(50)
    assert vehicle.flight.outcome == Outcome.STALE_ESTIMATE
    vehicle.assert_hovers_unharmed()


def test_a_refused_plan_leaves_the_flight_alone_and_a_good_one_replaces_it(warehouse_tree):
    vehicle = Vehicle(warehouse_tree)
    vehicle.fly(20)
    plan, now = vehicle.plan, vehicle.now
    for bad, start, code in [
        (replace(plan, feedback=plan.feedback * np.nan), now, Outcome.INVALID_PLAN),
        (replace(plan, feedforward=plan.feedforward + 1), now, Outcome.INVALID_PLAN),
        (replace(plan, dt=0.2), now, Outcome.INVALID_PLAN),
        (plan, START, Outcome.OUTDATED_PLAN),
        (plan, now + 5, Outcome.OUTDATED_PLAN),
        (plan, now, Outcome.LEFT_TUBE),
    ]:
        with pytest.raises(TrackingError) as refusal:
            vehicle.tracker.follow(bad, start, now)
        assert (refusal.value.code, vehicle.flight.outcome) == (code, None)
    vehicle.tracker.observe(now, vehicle.state)
    belief = replace(at_rest(vehicle.scenario, [0, 0, 0]), mean=vehicle.state)
    second = vehicle.tracker.follow(Planner(warehouse_tree).plan(belief), now, now)
    vehicle.fly(120)
    assert (vehicle.flight.outcome, second.outcome) == (Outcome.REPLACED, Outcome.NONE)
