"""Every public function takes a belief in any form that `Planner.plan` takes."""

import numpy as np
import pytest

from brt_planner import (
    Belief,
    BeliefSet,
    BrtError,
    Ellipsoid,
    Planner,
    Tracker,
    build_tree,
    certify_plan,
    paper,
)
from support import line

MEAN, COVARIANCE = np.array([2.0, 1.0, 0.0]), np.diag([0.125, 0.125, 0.25])
SKEW = 1e-9 * np.eye(3, k=1)
FORMS = {
    "lists": lambda values: values.tolist(),
    "single precision, with round-off": lambda values: np.float32(
        values + SKEW if values.shape == (3, 3) else values
    ),
}


@pytest.fixture(scope="module")
def tree():
    return build_tree(line(goal__covariance=0.25), method="maxcovar", iterations=0)


def results(tree, form):
    """What each function makes of the same numbers, given in one form."""
    scenario, planner = tree.scenario, Planner(tree, deadline=30)
    belief, goal = Belief(form(MEAN), form(COVARIANCE)), scenario.goal
    rest = Belief(form(0 * MEAN), form(2 * COVARIANCE))
    target = BeliefSet(Ellipsoid(form(0 * MEAN), form(np.eye(3))), form(2 * COVARIANCE))
    start = BeliefSet(Ellipsoid.from_shape(form(MEAN), form(np.eye(3) / 1024)), form(COVARIANCE))
    plan, tracker = planner.plan(belief), Tracker(scenario)
    tracker.observe(0.0, form(MEAN))
    tracker.follow(plan, 0.0, 0.0)
    weights = {"Q": form(np.eye(3)), "R": form(np.eye(1))}
    edge = paper.maxellipsoid(scenario, belief, target)
    return {
        "plan": plan.feedforward,
        "stop": planner.stop(belief).feedforward,
        "certify_plan": certify_plan(scenario, belief, plan),
        "control": plan.control(1, form(MEAN)),
        "command": tracker.command(0.0).input,
        "contains": [
            goal.contains(belief),
            start.means.contains(belief.mean),
            BeliefSet(start.means, form(2 * COVARIANCE)).contains(belief),
            target.means.contains(belief.mean),
        ],
        "shape": target.means.shape,
        "optsteer": paper.optsteer(scenario, belief, target, **weights).feedforward,
        "edgesteer": paper.edgesteer(scenario, BeliefSet.around(belief), target).feedforward,
        "maxellipsoid": edge.start.means.shape,
        "maxcovarell": paper.maxcovarell(scenario, edge, target).start.covariance,
        "maxcovar": paper.maxcovar(scenario, belief.mean, rest).feedforward,
        "shown_feasible": paper.shown_feasible(scenario, start, rest),
        "shown_in_brs": [paper.shown_in_brs(scenario, belief, target, hops) for hops in (0, 1)],
        "shown_in_tree_brs": paper.shown_in_tree_brs(tree, belief, 1),
    }


@pytest.fixture(scope="module")
def expected(tree):
    return results(tree, np.asarray)


@pytest.mark.parametrize("form", FORMS)
def test_any_form_gives_what_arrays_give(tree, expected, form):
    for name, value in results(tree, FORMS[form]).items():
        assert np.allclose(value, expected[name], rtol=0.02, atol=0.02), name


@pytest.mark.parametrize("mean", [[1, 2], [1, 2, np.nan], [1, 2, "x"], [1, [2], 3], None])
def test_what_is_no_belief_gets_one_of_our_errors(tree, mean):
    scenario, good, bad = tree.scenario, Belief(MEAN, COVARIANCE), Belief(mean, COVARIANCE)
    plan, beliefs = Planner(tree, deadline=30).plan(good), BeliefSet.around(bad)
    for call in (
        lambda: Planner(tree).stop(bad),
        lambda: certify_plan(scenario, bad, plan),
        lambda: paper.optsteer(scenario, bad, scenario.goal),
        lambda: paper.optsteer(scenario, good, bad),
        lambda: paper.optsteer(scenario, good, BeliefSet(Ellipsoid(mean, np.eye(3)), COVARIANCE)),
        lambda: paper.optsteer(scenario, good, scenario.goal, Q=[mean] * 2),
        lambda: paper.edgesteer(scenario, beliefs, scenario.goal),
        lambda: paper.maxcovar(scenario, mean, good),
        lambda: paper.shown_in_tree_brs(tree, bad, 1),
    ):
        with pytest.raises(BrtError):
            call()
