import numpy as np
import pytest

from brt_planner import (
    Belief,
    ErrorCode,
    InputError,
    Planner,
    PlanningError,
    build_tree,
    load_scenario,
)
from brt_planner.tree.query.tree_search import TreeSearch
from support import CONFIG, at_rest, member, scenario
from support.queries import ANNULUS, draw_beliefs
from support.recheck import faults


def sound_plans(tree, beliefs, **options):
    planner = Planner(tree, deadline=30, **options)
    plans = [planner.plan(belief) for belief in beliefs]
    for belief, plan in zip(beliefs, plans, strict=True):
        assert faults(tree.scenario, belief, plan) == []
    return plans


@pytest.mark.parametrize("seed", range(5))
def test_all_of_the_papers_queries_are_planned_from_few_nodes(seed):
    tree = build_tree(load_scenario(CONFIG / "planar_benchmark.yaml"), seed=seed)
    assert len(tree.nodes) <= 15
    sound_plans(tree, draw_beliefs(tree.scenario, 250, seed, annulus=ANNULUS))


@pytest.mark.parametrize("scale", [None, (0.2, 3.0)])
def test_warehouse_plans_are_short_and_smooth(warehouse_tree, scale):
    plans = sound_plans(warehouse_tree, draw_beliefs(warehouse_tree.scenario, 200, 0, scale=scale))
    assert np.mean([plan.duration for plan in plans]) <= 9
    assert np.mean([plan.effort for plan in plans]) <= 150


@pytest.mark.parametrize("name", ["planar_tree", "warehouse_tree"])
def test_a_belief_a_metre_from_the_goal_gets_a_short_gentle_plan(name, request):
    tree = request.getfixturevalue(name)
    axes = tree.scenario.dynamics.axes
    goal = tree.scenario.goal.means.center[:axes]
    for plan in sound_plans(tree, [at_rest(tree.scenario, goal + step) for step in np.eye(axes)]):
        assert plan.duration <= 2.5
        assert np.linalg.norm(plan.mean[:, :axes] - goal, axis=1).max() <= 1.01
        assert np.abs(plan.feedforward).max() <= 0.4 * tree.scenario.input_limits.offsets.max()


@pytest.mark.parametrize("procedure", ["tiered", "paper"])
def test_a_belief_in_the_goal_needs_no_steps(room_tree, procedure):
    belief = member(np.random.default_rng(0), room_tree.scenario.goal, 0.9)
    (plan,) = sound_plans(room_tree, [belief], procedure=procedure)
    assert (plan.steps, plan.nodes, plan.feedback.shape) == (0, (0,), (0, 2, 4))


def test_singular_correlated_and_very_wide_beliefs_are_ordinary_input(warehouse_tree, planar_tree):
    mean, direction = at_rest(warehouse_tree.scenario, [22, 8, 2]).mean, np.linspace(0.05, 0.3, 9)
    lopsided = np.diag([1e-4] * 6 + [1.5] * 3)
    covariances = np.zeros((9, 9)), np.outer(direction, direction), lopsided, 1e-12 * np.eye(9)
    sound_plans(warehouse_tree, [Belief(mean, covariance) for covariance in covariances])
    sound_plans(
        planar_tree, [at_rest(planar_tree.scenario, [30, 5], width) for width in (8, 20, 50)]
    )


def test_round_off_in_a_covariance_is_mended(room_tree):
    covariance = np.diag([1e-3, 1e-3, 1e-3, -1e-9]) + np.triu(np.full((4, 4), 1e-12))
    plan = Planner(room_tree).plan(Belief([9, 1, 0, 0], covariance.tolist()))
    assert np.linalg.eigvalsh(plan.covariance[0])[0] > -1e-15


def test_a_belief_in_a_node_needs_no_connection(room_tree):
    search, node = TreeSearch(room_tree.scenario, room_tree.nodes), room_tree.nodes[1]
    belief = Belief(node.beliefs.means.center, room_tree.scenario.start.covariance)
    plan = search.direct(belief, longest=1)
    assert np.array_equal(plan.feedback, node.edge.feedback)
    assert plan.nodes == (1, 0)


def test_a_route_brakes_for_a_wall_that_the_closed_form_would_hit(room_tree):
    belief = Belief(np.array([5.9, 1.0, -2.2, 0]), room_tree.scenario.start.covariance)
    assert TreeSearch(room_tree.scenario, room_tree.nodes).direct(belief) is None
    sound_plans(room_tree, [belief])


def test_the_papers_procedure_connects_over_one_horizon(planar_tree):
    beliefs = draw_beliefs(planar_tree.scenario, 3, 0, annulus=ANNULUS)
    for plan in sound_plans(planar_tree, beliefs, procedure="paper"):
        assert plan.steps == 20 * len(plan.nodes)


@pytest.mark.parametrize(
    ("mean", "covariance", "code", "message"),
    [
        ([9, 1, 0], 1e-3 * np.eye(4), "INVALID_BELIEF", "shape"),
        ([9, 1, np.nan, 0], 1e-3 * np.eye(4), "INVALID_BELIEF", "NaN"),
        (["a"] * 4, 1e-3 * np.eye(4), "INVALID_BELIEF", "real numbers"),
        ([9, 1, 0, 0], -1e-3 * np.eye(4), "INVALID_BELIEF", "negative eigenvalue"),
        ([9, 1, 0, 0], 1e-3 * np.tri(4), "INVALID_BELIEF", "not symmetric"),
        ([7.5, 3, 0, 0], 1e-3 * np.eye(4), "START_UNSAFE", r"obstacles\[1\] \(cylinder\)"),
        ([9, 1, 0, 3.5], 1e-3 * np.eye(4), "START_UNSAFE", r"limits.velocity \(y, max\)"),
        (
            [9.6, 1, 2.5, 0],
            1e-3 * np.eye(4),
            "START_UNSAFE",
            r"brake before limits.position \(x, max\)$",
        ),
        ([9, 1, 0, 0], 4 * np.eye(4), "COVARIANCE_TOO_LARGE", "1.6e.03 times"),
    ],
)
def test_a_refusal_has_a_code_and_names_its_cause(room_tree, mean, covariance, code, message):
    with pytest.raises(PlanningError, match=message) as refusal:
        Planner(room_tree, deadline=30).plan(Belief(mean, covariance))
    assert refusal.value.code == ErrorCode[code]


def test_beyond_the_tree_a_route_serves_but_not_from_fifty_start_regions_away(planar_tree):
    sound_plans(planar_tree, [at_rest(planar_tree.scenario, [400, 0])])
    with pytest.raises(PlanningError, match="start region") as refusal:
        Planner(planar_tree, deadline=30).plan(at_rest(planar_tree.scenario, [4000, 0]))
    assert refusal.value.code == ErrorCode.NO_PLAN


def test_past_the_deadline_no_plan_is_returned(planar_tree):
    with pytest.raises(PlanningError) as refusal:
        Planner(planar_tree, deadline=1e-9).plan(at_rest(planar_tree.scenario, [30, 0]))
    assert refusal.value.code == ErrorCode.TIMEOUT


@pytest.mark.parametrize(
    "options", [{"deadline": 0}, {"procedure": "x"}, {"neighbours": 0}, {"solver": "x"}]
)
def test_bad_options_are_refused(room_tree, options):
    with pytest.raises(InputError, match=next(iter(options))):
        Planner(room_tree, **options)


def test_changing_a_plan_changes_no_later_one(room_tree):
    planner, belief = Planner(room_tree), at_rest(room_tree.scenario, [9, 1])
    first = planner.plan(belief)
    kept = first.feedback.copy()
    for values in first.feedback, first.feedforward, first.mean, first.covariance:
        values[:] = 0
    assert np.array_equal(planner.plan(belief).feedback, kept)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("offices", {}),
        ("forest", {}),
        ("starter", {}),
        ("planar_benchmark", {"limits": None}),
        ("planar_benchmark", {"start__covariance": 4.0}),
        ("room_v1", {"model__noise_std": 0, "start__std": 0}),
        (
            "room_v1",
            {
                "limits__state_halfspaces": [
                    {"a": [0, 0, 1, 1], "b": 2},
                    {"a": [0, 0, -1, -1], "b": 2},
                ]
            },
        ),
        ("room_v1", {"goal__radii": None, "goal__shape": 0.05 * np.eye(4) + 0.02}),
        ("planar_benchmark", {"model__axes": 4, "goal__center": 0, "start__position": 10}),
    ],
)
def test_every_kind_of_scenario_is_covered_without_tuning(name, changes):
    tree = build_tree(scenario(name, **changes), coverage=0.99)
    assert tree.coverage.share >= 0.99
    sound_plans(
        tree, draw_beliefs(tree.scenario, 40, 0, clearance=1.8 if name == "forest" else 0.6)
    )
