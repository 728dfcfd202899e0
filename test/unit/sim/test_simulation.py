import numpy as np
import pytest

from brt_planner import Belief, InputError, Planner, simulate
from brt_planner.sim.monte_carlo import _collisions
from support import at_rest, scenario

RUNS = 40_000


@pytest.fixture(scope="module")
def flown(room_tree):
    """A plan that brakes hard before the wall, so that its constraints bind."""
    belief = Belief(np.array([5.9, 1.0, -2.2, 0]), room_tree.scenario.start.covariance)
    plan = Planner(room_tree).plan(belief)
    return plan, simulate(room_tree.scenario, plan, runs=RUNS)


def test_observed_violation_rates_are_the_certified_ones(flown):
    plan, result = flown
    assert max(row.certified for row in result.violations) > 0.005
    for row in result.violations:
        noise = 4 * np.sqrt(row.certified / RUNS) + 2 / RUNS
        assert row.observed <= row.certified + noise
        assert row.certified <= row.allowed
        if row.label.startswith("limits"):
            assert row.observed >= row.certified - noise
    assert 0 < result.failure_rate <= plan.risk_bound < 1


def test_the_last_moments_are_the_plans(flown):
    plan, result = flown
    W = np.linalg.inv(np.linalg.cholesky(plan.covariance[-1]))
    whitened = (result.states[:, -1] - plan.mean[-1]) @ W.T
    assert np.abs(whitened.mean(axis=0)).max() < 4 / np.sqrt(RUNS)
    assert np.allclose(np.cov(whitened.T), np.eye(4), atol=6 / np.sqrt(RUNS))
    assert result.inputs[7, 3] == pytest.approx(plan.control(3, result.states[7, 3]))


def test_a_run_that_crosses_a_wall_between_steps_is_a_collision():
    wall = scenario("room_v1", robot_radius=0.01).obstacles.subset(np.array([0]))
    runs = np.array([[[4.8, 2], [5.3, 2]], [[4.8, 3.95], [5.3, 4.3]]])
    assert _collisions(wall, runs).tolist() == [[True], [False]]


def test_a_plan_of_no_steps_can_be_simulated_but_not_with_no_runs(room_tree):
    plan = Planner(room_tree).plan(at_rest(room_tree.scenario, [1, 1]))
    assert simulate(room_tree.scenario, plan, runs=10).states.shape == (10, 1, 4)
    with pytest.raises(InputError, match="runs"):
        simulate(room_tree.scenario, plan, runs=0)
