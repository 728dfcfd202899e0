"""What the certificate makes of cells, the estimator, the bow and the budget, by closed forms."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import norm

from brt_planner import Belief, CertificateError, Plan, Planner, certify_plan, load_tree, simulate
from brt_planner.certificate import certify_edge, step_risks
from brt_planner.planning.continuing import verdict
from brt_planner.world.grid import OCCUPIED, UNKNOWN, Grid, Lattice
from support import FIXTURES, at_rest, edges_to_goal, member, rolled_out, scenario
from support.recheck import faults

SIGMA, RADIUS, Q = 0.05, 0.1, norm.isf(0.005)


def plain(**changes):
    """No noise and no limits, so that a covariance of the position alone stays as it is."""
    free = {"limits": None, "obstacles": None, "model__noise_std": 0, "goal__radii": 100}
    return scenario("room_v1", **free | changes)


def mapped(states, cell=0.1, yaw=0.0, closed=False, **changes):
    return replace(plain(**changes), map=Grid(Lattice(np.zeros(2), cell, yaw), states, closed))


def coasting(world, position, velocity, steps=5, inputs=(0, 0), sigma=SIGMA):
    A, B = world.dynamics.A, world.dynamics.B
    means, spread = [np.array([*position, *velocity], float)], np.diag([sigma**2] * 2 + [0, 0])
    for _ in range(steps):
        means.append(A @ means[-1] + B @ inputs)
    law = np.zeros((steps, 2, 4)), np.tile(1.0 * np.array(inputs), (steps, 1))
    plan = Plan(0.1, *law, np.array(means), np.tile(spread, (steps + 1, 1, 1)), (0,))
    return Belief(means[0], spread), plan


def wall(cell=0.1):
    """Solid up to y = 1, from x = 0 to 4."""
    states = np.zeros((round(4 / cell), round(3 / cell)), np.uint8)
    states[:, : round(1 / cell)] = OCCUPIED
    return states


@pytest.mark.parametrize("yaw", [0.0, 1.0])
@pytest.mark.parametrize("cell", [0.2, 0.01])
def test_a_wall_is_one_plane_however_many_cells_it_has(cell, yaw):
    room = mapped(wall(cell), cell, yaw)
    R = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])

    def along(deviations):
        return coasting(room, R @ [1, 1 + RADIUS + deviations * SIGMA], R @ [2, 0])

    assert 1 <= certify_plan(room, *along(3.0)) / (10 * norm.sf(3.0)) < 1.15
    certify_plan(room, *along(Q + 1e-4))
    with pytest.raises(CertificateError, match="the map is only"):
        certify_plan(room, *along(Q - 1e-4))


def test_no_step_jumps_a_cell_or_runs_inside_a_solid_or_outside_the_known():
    post = np.zeros((40, 30), np.uint8)
    post[20, 15] = OCCUPIED
    with pytest.raises(CertificateError, match="the map is violated at step 1"):
        certify_plan(mapped(post), *coasting(plain(), [-0.95, 1.55], [20, 0], 3))
    solid = mapped(np.full((100, 100), OCCUPIED, np.uint8))
    with pytest.raises(CertificateError, match="violated at step 0"):
        certify_plan(solid, *coasting(solid, [5, 5], [1, 0]))
    unknown = np.full((40, 30), UNKNOWN, np.uint8)
    for position in [2, 1.5], [-50, 0]:
        certify_plan(mapped(unknown), *coasting(solid, position, [1, 0]))
        with pytest.raises(CertificateError, match="unknown space"):
            certify_plan(mapped(unknown, closed=True), *coasting(solid, position, [1, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_among_ragged_cells_the_risk_bounds_what_happens(seed):
    rng = np.random.default_rng(seed)
    states = (rng.random((40, 30)) < 0.5).astype(np.uint8)
    states[:, 12:17] = 0
    room = mapped(states, risk__state=0.02)
    belief, plan = coasting(room, [1, 1.45], [1.5, 0], 8, sigma=0.06)
    bound, runs = certify_plan(room, belief, plan), simulate(room, plan, runs=4000, seed=seed)
    assert 0.002 < runs.failure_rate <= bound < 0.4
    assert runs.violations[0].observed <= runs.violations[0].certified


@pytest.mark.parametrize("kind", ["limit", "box", "map"])
def test_the_estimators_error_and_the_bow_are_added_to_every_kind_of_face(kind):
    def floor(**changes):
        if kind == "map":
            return mapped(wall(), **changes)
        if kind == "box":
            return plain(obstacles=[{"type": "box", "min": [0, 0], "max": [4, 1]}], **changes)
        return plain(limits={"position": {"min": [0, 1 + RADIUS], "max": 9}}, **changes)

    # Thrown at the floor, so that the lowest point lies half way between two steps.
    thrown = {"velocity": [0, -0.4], "steps": 1, "inputs": (0, 8)}
    for changes, flight, needed in (
        ({"estimator": {"std": {"position": 0.03}}}, {"velocity": [1, 0]}, Q * (SIGMA + 0.03)),
        ({"model__discretization": "exact"}, thrown, Q * SIGMA + 8 * 0.1**2 / 8),
    ):
        room = floor(**changes)
        certify_plan(room, *coasting(room, [1, 1 + RADIUS + needed + 1e-5], **flight))
        with pytest.raises(CertificateError, match="is only"):
            certify_plan(room, *coasting(room, [1, 1 + RADIUS + needed - 1e-5], **flight))


def test_a_plan_over_its_budget_is_refused_though_every_step_holds():
    belief, plan = coasting(plain(), [1, 1 + RADIUS + 3 * SIGMA], [2, 0])
    certify_plan(mapped(wall(), risk__plan=0.02), belief, plan)
    with pytest.raises(CertificateError, match=r"risk\.plan allows 0\.01"):
        certify_plan(mapped(wall(), risk__plan=0.01), belief, plan)


def test_uncertified_steps_waive_the_state_alone_and_not_for_long():
    room = mapped(wall())
    belief, plan = coasting(room, [1, 1.1], [0, 0.5], 30)
    with pytest.raises(CertificateError, match="at step 2"):
        certify_plan(room, belief, replace(plan, uncertified_steps=2))
    certify_plan(room, belief, replace(plan, uncertified_steps=3))
    for steps in 21, -1, 2.5:
        with pytest.raises(CertificateError, match="at most 2 s"):
            certify_plan(room, belief, replace(plan, uncertified_steps=steps))
    limited = mapped(wall(), limits={"input": 1})
    with pytest.raises(CertificateError, match=r"limits\.input.* at step 0"):
        step_risks(
            limited, replace(coasting(room, [1, 2], [0, 0], inputs=(0, 2))[1], uncertified_steps=5)
        )


def test_an_edge_on_a_map_holds_for_its_whole_set_and_not_past_one_more_cell():
    tree, rng = load_tree(FIXTURES / "workshop_v2.npz"), np.random.default_rng(0)
    room, index = tree.scenario, len(tree.nodes) - 1
    node, grid = tree.nodes[index], tree.scenario.map
    for _ in range(5):
        belief = member(rng, node.beliefs)
        assert faults(room, belief, rolled_out(room, belief, edges_to_goal(tree, index))) == []
    means = node.beliefs.means
    rim = means.center[:2] + means.shape[:2, 0] / np.sqrt(means.shape[0, 0])
    states = grid.states.copy()
    states[tuple(grid.lattice.indices(rim))] = OCCUPIED
    changed = replace(room, map=replace(grid, states=states))
    with pytest.raises(CertificateError, match="the map"):
        certify_edge(changed, node.edge, tree.nodes[node.parent].beliefs)


def test_a_belief_made_of_lists_is_certified(room_tree):
    belief = at_rest(room_tree.scenario, [9, 1])
    plan, lists = (
        Planner(room_tree).plan(belief),
        (belief.mean.tolist(), belief.covariance.tolist()),
    )
    assert certify_plan(room_tree.scenario, Belief(*lists), plan) == plan.risk_bound


@pytest.mark.parametrize("order", list(permutations(["limits.position", "obstacles", "the map"])))
def test_a_check_names_whatever_a_plan_meets_first(order):
    at = dict(zip(order, (1.05, 2.05, 3.05), strict=True))
    states = np.zeros((40, 30), np.uint8)
    states[int(at["the map"] / 0.1) + 1] = OCCUPIED
    room = mapped(
        states,
        limits={"position": {"min": -9, "max": [at["limits.position"], 9]}},
        obstacles=[{"type": "sphere", "center": [at["obstacles"] + 0.3, 1.5], "radius": 0.2}],
    )
    # The steps are 0.2 m long, and the position at x = 1 is the first within 2.58 sigmas.
    found = verdict(room, coasting(room, [0.2, 1.5], [2, 0], 18)[1], 0)
    assert order[0] in found.reason
    assert found.failing_step == (4 if order[0] == "limits.position" else 3)
