"""Stops by lookup, against the plain recursions and the least distance that physics allows."""

import numpy as np
import pytest

from brt_planner import Belief, parse_scenario
from brt_planner.steering.stop_table import StopTable
from support import document, scenario
from support.recheck import faults


@pytest.mark.parametrize("name", ["warehouse_exact", "room_v1", "forest", "offices"])
def test_any_state_within_half_the_limits_is_brought_to_rest_within_the_limits(name):
    values = document(name, obstacles=[])
    values["limits"].pop("position", None)
    problem = parse_scenario(values)
    tops = np.minimum(problem.state_limits.largest, 2.0)
    table, rng, axes = StopTable(problem), np.random.default_rng(0), problem.dynamics.axes
    for _ in range(20):
        mean = problem.goal.means.center.copy()
        mean[axes:] = tops[axes:] * rng.uniform(-0.5, 0.5, len(mean) - axes)
        belief = Belief(mean, problem.start.covariance / 4)
        stop = table.stop(belief, table.hold_gains[-1])
        assert np.abs(stop.mean[-1, axes:]).max() < 1e-6
        found = faults(problem, belief, stop, goal=stop.goal)
        assert [fault for fault in found if "goal" not in fault and "risk" not in fault] == []


@pytest.mark.parametrize("speed", [0.5, 1.5, 2.9])
def test_full_braking_takes_little_more_room_than_the_limits_force(speed):
    problem = scenario("warehouse_exact", limits__acceleration=5, limits__input=20)
    table = StopTable(problem)
    belief = Belief(np.array([0, 0, 0, speed, 0, 0, 0, 0, 0]), problem.start.covariance)
    stop = table.stop(belief, table.hold_gains[0], margins=False)
    peak = min(5, (20 * speed) ** 0.5)
    least = speed / 2 * (speed / peak + peak / 20)
    assert least <= stop.mean[:, 0].max() < 1.25 * least + 0.05
    assert np.abs(stop.mean[:, 1:3]).max() < 1e-9
