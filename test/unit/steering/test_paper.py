"""The paper's programs against closed forms, and its claims on small cases."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from brt_planner import Belief, BeliefSet, Ellipsoid, InputError, Planner, Tree, build_tree, paper
from brt_planner.certificate import holds
from brt_planner.growth.published import Expansion, random_eigenvalues
from brt_planner.steering.faces import Faces
from brt_planner.steering.program import Program
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver
from brt_planner.tree.node import Node
from support import at_rest, line, member, rolled_out, scenario
from support.queries import draw_beliefs, timed_plans
from support.recheck import faults

LINE, FREE = line(), line(limits=None)
NEAR = Belief(np.array([2.0, 0, 0]), 0.1 * np.eye(3))


def test_the_defaults_are_the_papers_references():
    relaxation = Relaxation.published(scenario("planar_benchmark"))
    assert np.allclose(relaxation.states, 1.2 * np.eye(6))
    assert np.allclose(relaxation.inputs, 15 * np.eye(2))


def test_with_a_reachable_centre_maxellipsoid_is_the_goal_flown_backwards():
    planar = scenario("planar_benchmark")
    edge = paper.maxellipsoid(planar, at_rest(planar, [1, -2], 0.5), planar.goal, published=True)
    back = np.linalg.matrix_power(np.linalg.inv(planar.dynamics.A), 20)
    assert np.allclose(
        edge.start.means.shape, back @ (0.5 * np.eye(6)) @ back.T, rtol=5e-3, atol=1e-3
    )
    assert not edge.mean_feedback.any()


def test_mean_feedback_admits_far_more_volume():
    volumes = [
        abs(
            np.linalg.det(
                paper.maxellipsoid(LINE, NEAR, LINE.goal, mean_feedback=flag).start.means.factor
            )
        )
        for flag in (False, True)
    ]
    assert volumes[0] <= 0.5**1.5 < volumes[1] / 100


def test_maxellipsoid_keeps_its_whole_set_within_state_limits():
    slow = line(limits__velocity=2.2)
    edge = paper.maxellipsoid(slow, NEAR, slow.goal)
    assert np.linalg.det(edge.start.means.shape) < 0.9 * 0.5**3
    belief = member(np.random.default_rng(0), edge.start)
    assert faults(slow, belief, rolled_out(slow, belief, [edge])) == []


def test_without_limits_optsteers_feedforward_is_the_least_energy_one():
    edge = paper.optsteer(FREE, NEAR, Belief(np.zeros(3), 0.1 * np.eye(3)))
    A, B = FREE.dynamics.A, FREE.dynamics.B
    reach = np.hstack([np.linalg.matrix_power(A, 19 - k) @ B for k in range(20)])
    expected = -np.linalg.pinv(reach) @ np.linalg.matrix_power(A, 20) @ NEAR.mean
    assert edge.feedforward[:, 0] == pytest.approx(expected, abs=1e-3)


def test_with_a_loose_target_edgesteer_is_the_linear_quadratic_regulator():
    Q, R, P, gains = np.diag([3.0, 1, 0.1]), np.array([[0.2]]), np.zeros((3, 3)), []
    A, B = FREE.dynamics.A, FREE.dynamics.B
    for _ in range(20):
        gains.insert(0, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A + B @ gains[0])
    start = BeliefSet(Ellipsoid(NEAR.mean, 0.1 * np.eye(3)), NEAR.covariance)
    loose = BeliefSet(Ellipsoid(np.zeros(3), 50 * np.eye(3)), 10 * np.eye(3))
    edge = paper.edgesteer(FREE, start, loose, Q=Q, R=R)
    assert np.allclose(edge.feedback, gains, atol=0.01)
    assert edge.feedforward[0] == pytest.approx(gains[0] @ NEAR.mean, rel=1e-3)


def test_maxcovarell_widens_the_covariance_and_keeps_the_ellipsoid():
    first = paper.maxellipsoid(LINE, NEAR, LINE.goal, published=True)
    wider = paper.maxcovarell(LINE, first, LINE.goal, published=True)
    assert np.array_equal(wider.start.means.factor, first.start.means.factor)
    assert np.linalg.eigvalsh(wider.start.covariance)[0] > 0.2


def test_maxcovar_finds_the_border_of_feasibility():
    target = Belief(np.zeros(3), 0.1 * np.eye(3))
    widest = paper.maxcovar(LINE, NEAR.mean, target, published=True).start.covariance
    shown = [
        paper.shown_feasible(LINE, Belief(NEAR.mean, k * widest), target, published=True)
        for k in (0.97, 1.03)
    ]
    assert shown == [True, False]


def test_reuse_a_smaller_set_and_covariance_hold_under_the_same_controller():
    rng = np.random.default_rng(0)
    edge = paper.maxellipsoid(LINE, NEAR, LINE.goal, published=True)
    for _ in range(20):
        inner = member(rng, edge.start, 0.4)
        turned = 0.6 * edge.start.means.factor @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
        smaller = BeliefSet(Ellipsoid(inner.mean, turned), inner.covariance)
        assert holds(LINE, replace(edge, start=smaller), LINE.goal)
    larger = BeliefSet(Ellipsoid(NEAR.mean, 1.05 * edge.start.means.factor), NEAR.covariance)
    assert not holds(LINE, replace(edge, start=larger), LINE.goal)


def test_sequential_composition_of_two_controllers_reaches_the_goal():
    last = paper.maxellipsoid(LINE, NEAR, LINE.goal, published=True)
    far = at_rest(LINE, [6])
    first = paper.optsteer(LINE, far, last.start, published=True)
    assert faults(LINE, far, rolled_out(LINE, far, [first, last])) == []
    assert "goal mean" in faults(LINE, far, rolled_out(LINE, far, [first]))


def test_the_true_covariance_stays_below_the_sdps():
    program = Program(
        Faces.of_limits(LINE, 20), NEAR.mean, LINE.goal, Relaxation.published(LINE), Solver()
    )
    # With no price on Y, the relaxation is not tight, so the two really differ.
    assert program.solve(
        cp.Minimize(0), program.flow.starts_at(NEAR.covariance), program.ends_at_center()
    )
    true = rolled_out(LINE, NEAR, [program.edge(BeliefSet.around(NEAR))]).covariance[:-1]
    gaps = np.linalg.eigvalsh(program.flow.solved_blocks()[:, :3, :3] - true)
    assert gaps.min() > -1e-7
    assert gaps.max() > 1e-3


def test_feasible_from_a_set_needs_the_whole_set_to_fit():
    def around(radius):
        return BeliefSet(Ellipsoid(NEAR.mean, radius * np.eye(3)), NEAR.covariance)

    assert [paper.shown_feasible(LINE, around(r), LINE.goal) for r in (0.1, 1.0)] == [True, False]


@pytest.mark.parametrize("target", [LINE.goal, Belief(np.zeros(3), 0.1 * np.eye(3))])
def test_the_backward_reachable_set_grows_with_the_hops(target):
    # From rest to rest, a jerk of 25 covers 25 t^3 / 32: 6.25 m in one hop, 50 m in two.
    shown = [paper.shown_in_brs(LINE, at_rest(LINE, [15]), target, hops) for hops in (0, 1, 2)]
    assert shown == [False, False, True]
    assert paper.shown_in_brs(LINE, Belief(np.zeros(3), 0.05 * np.eye(3)), target, 0)


def test_a_trees_backward_reachable_set_counts_each_nodes_depth():
    edge = paper.maxellipsoid(LINE, NEAR, LINE.goal, mean_feedback=True)
    tree = Tree(LINE, (Node.root(LINE), Node(edge, 0)), "maxellipsoid", 0, 1)
    inside = member(np.random.default_rng(0), edge.start, 0.9)
    assert [paper.shown_in_tree_brs(tree, inside, hops) for hops in (0, 1)] == [False, True]
    assert [paper.shown_in_tree_brs(tree, at_rest(LINE, [20]), hops) for hops in (1, 2)] == [
        False,
        True,
    ]


def test_with_the_same_means_maxcovar_connects_every_query_that_randcovar_does():
    random, widest = build_tree(LINE, method="randcovar", iterations=30), [Node.root(LINE)]
    for node in random.nodes[1:]:
        where = node.parent, widest[node.parent].beliefs, node.beliefs.means.center
        widest.append(Expansion(LINE, "maxcovar", *where, np.ones(3), np.eye(3), Solver())())
    trees = random, Tree(LINE, tuple(widest), "maxcovar", 0, 30)
    rng = np.random.default_rng(0)
    beliefs = [at_rest(LINE, [rng.uniform(-12, 12)], rng.uniform(1, 25)) for _ in range(25)]
    narrow, wide = (
        {
            i
            for i, (plan, _) in enumerate(
                timed_plans(Planner(tree, procedure="paper", neighbours=99), beliefs)
            )
            if plan
        }
        for tree in trees
    )
    assert len(random.nodes) > 3
    assert set() < narrow < wide


@pytest.mark.parametrize("method", ["maxellipsoid-open-loop", "maxcovar", "randcovar"])
def test_published_trees_are_reproducible_and_their_plans_sound(method):
    tree, again = (build_tree(LINE, method=method, iterations=12, seed=1) for _ in range(2))
    assert len(tree.nodes) > 2
    for node, twin in zip(tree.nodes[1:], again.nodes[1:], strict=True):
        assert np.array_equal(node.edge.feedback, twin.edge.feedback)
        offset = node.beliefs.means.center - tree.nodes[node.parent].beliefs.means.center
        assert (np.abs(offset) <= [5, 2.5, 1.25]).all()
    beliefs = draw_beliefs(line(start__position=8), 8, 0)
    for procedure in "tiered", "paper":
        plans = [plan for plan, _ in timed_plans(Planner(tree, procedure=procedure), beliefs)]
        assert any(plans)
        assert all(
            faults(LINE, b, plan) == [] for b, plan in zip(beliefs, plans, strict=True) if plan
        )


def test_published_methods_avoid_obstacles():
    blocked = scenario(
        "planar_benchmark", obstacles=[{"type": "sphere", "center": [5, 0], "radius": 1}]
    )
    tree = build_tree(blocked, method="maxellipsoid-open-loop", iterations=8)
    assert len(tree.nodes) > 1
    assert all(node.edge.separators.any() for node in tree.nodes[1:])


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="R must be"):
        paper.optsteer(LINE, NEAR, LINE.goal, R=np.eye(2))
    with pytest.raises(InputError, match="steps"):
        paper.shown_in_brs(LINE, NEAR, LINE.goal, -1)
    with pytest.raises(InputError, match="singular"):
        paper.optsteer(LINE, NEAR, Belief(np.zeros(3), np.zeros((3, 3))))


def test_randcovar_bounds_only_its_smallest_eigenvalue():
    draws = np.random.default_rng(0).random((200, 3))
    values = np.array([random_eigenvalues(shares, 0.7) for shares in draws])
    assert 0 < values.min() < values.min(axis=1).max() <= 0.7 < values.max()
