from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from brt_planner import Belief, BeliefSet, CertificateError, Ellipsoid, Plan, Planner, certify_plan
from brt_planner.certificate import certify_edge, holds, step_risks
from brt_planner.model.edge import Edge
from support import at_rest, edges_to_goal, member, rolled_out, scenario
from support.recheck import faults


def with_start(edge, factor=1.0, covariance=1.0, shift=0.0):
    means = Ellipsoid(edge.start.means.center + shift, factor * edge.start.means.factor)
    return replace(edge, start=BeliefSet(means, covariance * edge.start.covariance))


TAMPERINGS = {
    "gain": lambda edge: replace(edge, feedback=-edge.feedback),
    "feedforward": lambda edge: replace(edge, feedforward=edge.feedforward + 0.5),
    "mean feedback": lambda edge: replace(edge, mean_feedback=0 * edge.mean_feedback),
    "ellipsoid": lambda edge: with_start(edge, factor=1.2),
    "centre": lambda edge: with_start(edge, shift=0.3),
    "covariance": lambda edge: with_start(edge, covariance=2.0),
    "negative covariance": lambda edge: with_start(edge, covariance=-1.0),
    "NaN": lambda edge: replace(edge, feedforward=edge.feedforward * np.nan),
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_a_tampered_edge_is_rejected(room_tree, tampering):
    assert len(room_tree.nodes) > 1
    for node in room_tree.nodes[1:]:
        parent = room_tree.nodes[node.parent].beliefs
        assert holds(room_tree.scenario, node.edge, parent)
        assert not holds(room_tree.scenario, TAMPERINGS[tampering](node.edge), parent)


@pytest.mark.parametrize("name", ["feedback", "feedforward", "mean", "covariance"])
@pytest.mark.parametrize("change", [1e-4, np.nan, np.inf])
def test_a_tampered_plan_is_rejected(room_tree, name, change):
    belief = at_rest(room_tree.scenario, [9, 1])
    plan = Planner(room_tree).plan(belief)
    values = getattr(plan, name).copy()
    values[5].flat[0] += change
    with pytest.raises(CertificateError), np.errstate(all="ignore"):
        certify_plan(room_tree.scenario, belief, replace(plan, **{name: values}))


def test_a_plan_is_rejected_for_another_belief_or_if_it_stops_short(room_tree):
    room, belief = room_tree.scenario, at_rest(room_tree.scenario, [9, 1])
    plan = Planner(room_tree).plan(belief)
    with pytest.raises(CertificateError, match="covariances do not follow"):
        certify_plan(room, at_rest(room, [9, 1], 2.0), plan)
    short = Plan(
        plan.dt, plan.feedback[:9], plan.feedforward[:9], plan.mean[:10], plan.covariance[:10], ()
    )
    with pytest.raises(CertificateError, match="last mean"):
        certify_plan(room, belief, short)


def coasting(room, mean, steps):
    gains, belief = np.zeros((steps, 2, 4)), Belief(np.array(mean, float), 1e-6 * np.eye(4))
    edge = Edge(
        BeliefSet.around(belief), gains, np.zeros((steps, 2)), gains, np.zeros((steps, 0, 2))
    )
    return rolled_out(room, belief, [edge])


def test_a_step_cannot_tunnel_through_a_thin_wall():
    room = scenario("room_v1", robot_radius=0)
    plan = coasting(room, [5.15, 2, -2.8, 0], 1)
    assert room.obstacles.clearances(plan.mean[:, :2]).min() > 0.12
    with pytest.raises(CertificateError, match=r"obstacles\[0\] \(box\)"):
        step_risks(room, plan)
    assert "obstacles" in faults(room, Belief(plan.mean[0], plan.covariance[0]), plan)


def test_hints_cannot_excuse_a_collision():
    room, rng = scenario("room_v1"), np.random.default_rng(0)
    plan = coasting(room, [5.5, 2, -2.8, 0], 4)
    for hints in np.zeros((4, 3, 2)), np.full((4, 1, 2), np.nan), rng.normal(size=(4, 500, 2)):
        with pytest.raises(CertificateError):
            step_risks(room, replace(plan, separators=hints))


@pytest.mark.parametrize(
    ("distribution", "quantile", "tail"),
    [("gaussian", norm.isf(0.005), norm.sf), ("any", np.sqrt(199), lambda k: 1 / (1 + k * k))],
)
def test_a_limit_is_kept_by_exactly_the_risks_quantile(distribution, quantile, tail):
    room = scenario("room_v1", obstacles=None, risk__distribution=distribution)
    inside = step_risks(room, coasting(room, [1e-3 * (quantile + 0.01), 3, 0, 0], 0))
    assert inside.state.max() == pytest.approx(tail(quantile + 0.01))
    with pytest.raises(CertificateError, match=r"limits.position \(x, min\)"):
        step_risks(room, coasting(room, [1e-3 * (quantile - 0.01), 3, 0, 0], 0))


def test_containment_is_exact():
    room, rng = scenario("room_v1", obstacles=None, limits=None), np.random.default_rng(1)
    directions = rng.normal(size=(200_000, 4))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for _ in range(10):
        inner = Ellipsoid(rng.normal(size=4), rng.normal(size=(4, 4)))
        farthest = np.linalg.norm(inner.center + directions @ inner.factor.T, axis=1).max()
        edge = Edge.empty(BeliefSet(inner, np.eye(4)), room.dynamics)
        certify_edge(
            room, edge, BeliefSet(Ellipsoid(np.zeros(4), 1.002 * farthest * np.eye(4)), np.eye(4))
        )
        with pytest.raises(CertificateError, match="last mean"):
            certify_edge(
                room,
                edge,
                BeliefSet(Ellipsoid(np.zeros(4), 0.9999 * farthest * np.eye(4)), np.eye(4)),
            )


@pytest.mark.parametrize("name", ["room_tree", "planar_tree", "warehouse_tree"])
def test_any_belief_of_a_node_reaches_the_goal_from_its_boundary_too(name, request):
    tree, rng = request.getfixturevalue(name), np.random.default_rng(2)
    assert len(tree.nodes) > 1
    for index, node in enumerate(tree.nodes[1:], start=1):
        widest = Belief(member(rng, node.beliefs).mean, node.beliefs.covariance)
        for belief in widest, member(rng, node.beliefs), member(rng, node.beliefs, 0.5):
            plan = rolled_out(tree.scenario, belief, edges_to_goal(tree, index))
            assert faults(tree.scenario, belief, plan) == []
