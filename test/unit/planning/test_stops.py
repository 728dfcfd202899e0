"""Stops beside obstacles that were seen too late to keep every margin."""

from itertools import product

import numpy as np
import pytest

from brt_planner import Belief
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.stopping import Stops
from support import scenario
from support.recheck import faults

COVARIANCE = np.diag(np.repeat([0.02, 0.04, 0.15], 3) ** 2)


def stop(problem, belief):
    optimizer = CorridorOptimizer(problem)
    return Stops(optimizer).find(Task(problem, optimizer.usual), belief, True, arrives=True)


def stop_among(obstacles, *velocity):
    """From (10, 10, 3). Also the mean's least clearance from each obstacle."""
    problem = scenario("warehouse_exact", obstacles=obstacles, robot_radius=0.25)
    belief = Belief(np.pad([10, 10, 3.0, *velocity], (0, 6 - len(velocity))), COVARIANCE)
    plan = stop(problem, belief)
    assert plan is not None
    assert faults(problem, belief, plan, goal=plan.goal) == []
    return plan, problem.world.shapes.clearances(plan.mean[:, :3]).min(axis=0)


@pytest.mark.parametrize(("ahead", "gap"), list(product((0.4, 0.7, 1.0), (0.04, 0.12))))
def test_it_does_not_swerve_from_what_it_passes_clear_of(ahead, gap):
    ball = {"type": "sphere", "center": [10 + ahead, 10.55 + gap, 3], "radius": 0.3}
    plan, clearances = stop_among([ball], 2.5)
    assert clearances[0] >= gap - 0.005
    # A swerve is worth it only if it keeps every margin.
    assert np.abs(plan.mean[:, 1] - 10).max() < 0.3 or not plan.uncertified_steps


@pytest.mark.parametrize("room", [1.2, 1.35])
def test_being_close_to_one_wall_is_no_reason_to_come_as_close_to_another(room):
    beside = {"type": "box", "min": [5, 10.28, 0], "max": [15, 11, 6]}
    ahead = {"type": "box", "min": [10.25 + room, 5, 0], "max": [15, 11, 6]}
    _, clearances = stop_among([beside, ahead], 2.5)
    assert clearances[0] >= 0.03 - 0.005
    assert clearances[1] > 0.12


def test_a_stop_lasts_until_a_wide_covariance_has_narrowed():
    problem = scenario("warehouse_exact", obstacles=None)
    belief = Belief(np.pad([10, 10, 3.0], (0, 6)), np.diag(np.repeat([0.5, 0.1, 0.3], 3) ** 2))
    plan = stop(problem, belief)
    assert faults(problem, belief, plan, goal=plan.goal) == []
    assert plan.steps > 20
