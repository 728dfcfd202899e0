"""Why a query gets no plan, found quickly and put so that a user can mend it."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate import Violation, step_risks
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import lengths
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import Task
from brt_planner.planning.goal_place import check_goal, unusable
from brt_planner.planning.problem import Problem
from brt_planner.planning.route_search import RouteSearch
from brt_planner.world.space import Space

_WIDE = 9.0
"""A covariance of more than so many times the usual one is the likely cause of a failure."""
_ASTRAY = 20
"""Start regions from the tree's own goal, past which no route to it is tried."""


def unsafe_start(routes: RouteSearch, problem: Problem) -> PlanningError:
    """For a belief that breaks a constraint, or cannot brake before it does."""
    scenario, belief = problem.scenario, problem.belief
    if not (cause := problem.fault):
        cause = f"no way was found to brake before {_threat(routes, problem)}"
        cause += " within risk.plan" * (scenario.risk_budget < 1)
    advice = ""
    if problem.recover:
        advice = "; it is too far gone to recover"
    elif routes.stops.is_easy(scenario, belief, recover=True):
        advice = "; recover would allow it"
    usual = Belief(belief.mean, scenario.start.covariance)
    width = BeliefSet(scenario.goal.means, scenario.usual_covariance).width(belief.covariance)
    if width > 1.001 and routes.stops.is_easy(scenario, usual, recover=False):
        return PlanningError(
            ErrorCode.COVARIANCE_TOO_LARGE,
            f"the covariance is {width:.3g} times the tree's usual one, too wide here: "
            f"{cause}{advice}",
        )
    return PlanningError(ErrorCode.START_UNSAFE, f"the start is unsafe: {cause}{advice}")


def unusable_goal(routes: RouteSearch, problem: Problem) -> PlanningError:
    """For a goal set that holds no safe state."""
    try:
        check_goal(problem.scenario, problem.destination, routes.optimizer.firmest)
    except PlanningError as error:
        return error
    return no_plan(problem)


def no_route(routes: RouteSearch, problem: Problem) -> PlanningError:
    """For a goal that no passage leads to."""
    start, goal, router = problem.position, problem.destination, routes.router
    where = f"from position {np.round(start, 2).tolist()}"
    space = Space(problem.scenario)
    size = router.boxed_in(goal, space, problem.new) if problem.new else 0.0
    if problem.new and not (size and problem.goal is not None) and router.joins(start, goal):
        return PlanningError(
            ErrorCode.NO_PLAN, f"new obstacles block every way {where} to the goal"
        )
    instead = router.nearest_joined(start, goal, space, size)
    if problem.goal is not None and instead is not None:
        return unusable(goal, f"sealed off: no passage leads there {where}", instead)
    message = f"no passage to the goal was found {where}: it is sealed off, or too narrow"
    return PlanningError(ErrorCode.NO_PLAN, message)


def is_astray(problem: Problem) -> bool:
    """Whether a start is so far from all that the scenario names that its frame must be wrong."""
    scenario, axes = problem.scenario, problem.scenario.dynamics.axes
    corners = np.array([scenario.start.low[:axes], scenario.start.high[:axes], problem.destination])
    size = max(float(lengths(np.ptp(corners, axis=0))), 10 * scenario.scales.stride.max())
    bounded = scenario.map is not None or scenario.position_shares.any()
    return not bounded and bool(lengths(problem.position - problem.destination) > _ASTRAY * size)


def no_node(routes: RouteSearch, problem: Problem) -> PlanningError:
    """For a start that is astray, and for the paper's procedure, which knows only the tree."""
    task = Task(problem.scenario, routes.optimizer.usual)
    if routes.stops.find(task, problem.belief, False, arrives=False) is None:
        return unsafe_start(routes, problem)
    return PlanningError(
        ErrorCode.NO_PLAN,
        f"no node could be reached from position {np.round(problem.position, 2).tolist()}; if it "
        "lies outside the scenario's start region, widen that and build again",
    )


def no_plan(problem: Problem) -> PlanningError:
    """For all the rest."""
    scenario, budget = problem.scenario, problem.scenario.risk_budget
    usual = BeliefSet(scenario.goal.means, scenario.usual_covariance)
    if (width := usual.width(problem.belief.covariance)) > _WIDE:
        message = f"the covariance is {width:.3g} times the tree's usual one, too wide to fly here"
        return PlanningError(ErrorCode.COVARIANCE_TOO_LARGE, message)
    return PlanningError(
        ErrorCode.NO_PLAN,
        f"no flight from position {np.round(problem.position, 2).tolist()} was found that keeps to "
        f"the limits{f' and to risk.plan, {budget:g}' if budget < 1 else ''}",
    )


def _threat(routes: RouteSearch, problem: Problem) -> str:
    """The limit or obstacle that the belief would break first if it only held its course."""
    scenario, belief, optimizer = problem.scenario, problem.belief, routes.optimizer
    gains, covariances = optimizer.gains[1].cruise(belief.covariance, 2 * optimizer.span)
    inputs = np.zeros(gains.shape[:2])
    means = scenario.dynamics.means(belief.mean, inputs)
    plan = Plan(scenario.dynamics.dt, gains, inputs, means, covariances, ())
    try:
        step_risks(scenario, plan, earliest=True)
    except Violation as violation:
        return violation.label
    return "a limit"
