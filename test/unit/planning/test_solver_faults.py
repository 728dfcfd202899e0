"""A broken solver costs a refusal or a candidate, never soundness."""

import time
from types import SimpleNamespace

import clarabel
import daqp
import numpy as np
import pytest

from brt_planner import Belief, ErrorCode, Planner, PlanningError, build_tree
from brt_planner.growth import trials
from brt_planner.planning.problem import Problem
from brt_planner.planning.route_search import RouteSearch, default_roadmap
from brt_planner.world.world import World
from support import at_rest, line
from support.recheck import faults

REAL, REAL_QP = clarabel.DefaultSolver, daqp.solve
FAULTS = ["fails", "panics", "lies", "returns NaN"]


class Panic(BaseException):
    """As Clarabel's own is, no `Exception`."""


def inject(monkeypatch, fault, when=lambda call: True):
    """Breaks DAQP, and Clarabel beneath cvxpy and beneath our direct calls.

    Returns each call's settings, of which DAQP has none.
    """
    calls = []

    def solve_qp(*problem, **options):
        calls.append(None)
        broken = when(len(calls))
        if broken and fault in ("fails", "panics"):
            raise Panic if fault == "panics" else RuntimeError
        time.sleep(0.3 if broken and fault == "overruns" else 0.0)
        x, *rest = REAL_QP(*problem, **options)
        if broken and fault == "cycles":
            return x, rest[0], -2, rest[2]
        if not broken or fault == "overruns":
            return x, *rest
        return np.asarray(x) * (0.2 if fault == "lies" else np.nan), rest[0], 1, rest[2]

    def solver(*problem):
        calls.append(problem[-1])
        broken = when(len(calls))

        def solve():
            if broken and fault in ("fails", "panics"):
                raise Panic if fault == "panics" else RuntimeError
            time.sleep(0.3 if broken and fault == "overruns" else 0.0)
            found = REAL(*problem).solve()
            if not broken or fault == "overruns":
                return found
            kept = {name: getattr(found, name) for name in dir(found) if not name.startswith("_")}
            x = np.array(found.x) * (0.5 if fault == "lies" else np.nan)
            return SimpleNamespace(**kept | {"x": x, "status": clarabel.SolverStatus.Solved})

        return SimpleNamespace(solve=solve)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    monkeypatch.setattr(daqp, "solve", solve_qp)
    return calls


def toward_the_wall(tree):
    return Belief(np.array([5.9, 1.0, -2.2, 0]), tree.scenario.start.covariance)


@pytest.mark.parametrize("procedure", ["tiered", "paper"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_solver_that_is_always_broken_gives_a_refusal(room_tree, monkeypatch, fault, procedure):
    calls = inject(monkeypatch, fault)
    with pytest.raises(PlanningError):
        Planner(room_tree, procedure=procedure, deadline=30).plan(toward_the_wall(room_tree))
    assert calls


@pytest.mark.parametrize("query", ["plan", "stop"])
@pytest.mark.parametrize("fault", ["fails", "panics", "cycles", "returns NaN"])
def test_a_failed_qp_is_named_and_not_taken_for_an_unsafe_start(
    room_tree, monkeypatch, fault, query
):
    ask, belief = getattr(Planner(room_tree, deadline=30), query), toward_the_wall(room_tree)
    assert ask(belief).steps
    inject(monkeypatch, fault)
    with pytest.raises(PlanningError, match="gave up: the QP solver failed") as refusal:
        ask(belief)
    assert refusal.value.code == ErrorCode.NO_PLAN


def test_a_start_whose_qps_fail_counts_against_the_coverage(room_tree, monkeypatch):
    scenario = room_tree.scenario
    routes = RouteSearch(scenario, default_roadmap(scenario), None)
    problem = Problem(scenario, World.empty(2), toward_the_wall(room_tree))
    inject(monkeypatch, "cycles")
    assert trials._by_route(routes, problem) == trials.MISSED


@pytest.mark.parametrize("fault", FAULTS)
def test_after_one_broken_solve_the_next_candidate_serves(room_tree, monkeypatch, fault):
    calls, belief = inject(monkeypatch, fault, lambda call: call == 1), toward_the_wall(room_tree)
    assert faults(room_tree.scenario, belief, Planner(room_tree, deadline=30).plan(belief)) == []
    assert len(calls) > 1


@pytest.mark.parametrize("procedure", ["tiered", "paper"])
def test_a_solver_past_its_time_gives_a_timeout(room_tree, monkeypatch, procedure):
    planner = Planner(room_tree, deadline=0.25, procedure=procedure)
    planner.warm_up()
    calls = inject(monkeypatch, "overruns")
    with pytest.raises(PlanningError) as refusal:
        planner.plan(toward_the_wall(room_tree))
    assert refusal.value.code == ErrorCode.TIMEOUT
    assert [not settings or settings.time_limit <= 0.25 for settings in calls] == [True]


@pytest.mark.parametrize("method", ["maxellipsoid", "maxellipsoid-open-loop"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_build_survives_a_solver_that_breaks_now_and_then(monkeypatch, fault, method):
    calls = inject(monkeypatch, fault, lambda call: call % 5 == 0)
    tree = build_tree(line(), method=method, iterations=10)
    assert len(tree.nodes) > 1
    assert all(settings.time_limit <= 60 for settings in calls if settings)
    belief = at_rest(tree.scenario, [12])
    assert faults(tree.scenario, belief, Planner(tree).plan(belief)) == []
