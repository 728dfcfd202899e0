"""A limit on the speed, and an end at the goal itself."""

import numpy as np
import pytest

from brt_planner import Belief, Planner, certify_plan
from brt_planner.planning.restrictions import Restrictions
from brt_planner.world.world import World
from support.hall import WEST

NORTH_EAST = [8.5, 4.5, 1.7]


def planned(tree, state, goal, **restrictions):
    belief = Belief(np.pad(state, (0, 9 - len(state))), tree.scenario.start.covariance)
    planner = Planner(tree, deadline=np.inf).among(World.empty(3), Restrictions(**restrictions))
    plan = planner.plan(belief, goal=goal)
    certify_plan(tree.scenario, belief, plan)
    return plan


@pytest.mark.parametrize("limit", [0.1, 0.4, 1.0, 1.9])
@pytest.mark.parametrize(
    ("start", "goal"), [(WEST, NORTH_EAST), (NORTH_EAST, WEST), (WEST, [1.9, 1.9, 1.5])]
)
def test_the_speed_itself_is_limited_and_the_flight_is_not_much_slower(
    hall_tree, limit, start, goal
):
    plan = planned(hall_tree, start, goal, speed_limit=limit)
    assert np.linalg.norm(plan.mean[:, 3:6], axis=1).max() <= limit
    length = np.linalg.norm(np.diff(plan.mean[:, :3], axis=0), axis=1).sum()
    assert plan.duration < 1.3 * (length + 0.3) / limit + 2


@pytest.mark.parametrize("limit", [0.2, 0.5, 1.2])
def test_a_start_that_is_too_fast_brakes_to_the_limit_and_flies_on(hall_tree, limit):
    plan = planned(hall_tree, [2, 1.5, 1.2, 1.6, 0, 0], [8.5, 1.5, 1.2], speed_limit=limit)
    speeds = np.linalg.norm(plan.mean[:, 3:6], axis=1)
    # With half of the 4 m/s^2, after 0.3 s in which that builds up.
    slow = int(np.ceil((0.3 + (1.6 - limit) / 2) / plan.dt))
    assert speeds[slow:].max() <= limit
    assert speeds[slow + 10] > 0.6 * limit


def test_an_exact_flight_moves_even_within_the_goal_set(hall_tree):
    near = np.add(WEST, [0.15, 0, 0])
    assert planned(hall_tree, near, WEST).steps == 0
    assert planned(hall_tree, near, WEST, exact=True).mean[-1, :3] == pytest.approx(WEST)
    assert planned(hall_tree, WEST, WEST, exact=True).steps == 0
