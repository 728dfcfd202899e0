"""A belief in, a certified plan out."""

from __future__ import annotations

import copy
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning import refusals
from brt_planner.planning.arguments import checked_goal, checked_obstacles
from brt_planner.planning.continuing import Verdict, rest_of, verdict
from brt_planner.planning.corridor_optimizer import Task
from brt_planner.planning.problem import Problem
from brt_planner.planning.refinement import MOST_SWEEPS
from brt_planner.planning.restrictions import Restrictions
from brt_planner.planning.route_search import (
    NoRoute,
    NoSafeStop,
    RouteSearch,
    default_roadmap,
)
from brt_planner.planning.trajectory import Trajectory
from brt_planner.steering.solver import Solver
from brt_planner.tree.query.tree_search import NEIGHBOURS, TreeSearch, final_gains
from brt_planner.tree.tree import Tree
from brt_planner.world.cells import Cells
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World

PROCEDURES = ("tiered", "paper", "refined")
DEADLINES = {"tiered": 1.0, "paper": 60.0, "refined": 1.0}
"""Seconds, by default."""

_PAPER_NEIGHBOURS = 10
_SWEEPS_IN_FLIGHT = 2
"""For a start outside the start region's speeds, which should not lose time by asking again."""

Shapes = Sequence[Mapping[str, Any]]


class Planner:
    """Answers queries on one tree.

    The `tiered` procedure tries the tree's stored edges, then a QP along a route. `refined` goes
    on to shorten its answer. `paper` solves the OPTSTEER SDP for the nearest nodes in turn.
    Each considers `neighbours` nodes, and refuses once `deadline` seconds have passed.
    """

    def __init__(
        self,
        tree: Tree,
        *,
        deadline: float | None = None,
        procedure: str = "tiered",
        neighbours: int | None = None,
        solver: str = "clarabel",
    ) -> None:
        if procedure not in PROCEDURES:
            raise InputError(
                f"unknown procedure {procedure!r}; choose from {', '.join(PROCEDURES)}"
            )
        if deadline is not None and not deadline > 0:
            raise InputError(f"the deadline must be above 0 seconds, not {deadline}")
        if neighbours is not None and not (isinstance(neighbours, Integral) and neighbours > 0):
            raise InputError(f"neighbours must be a whole number above 0, not {neighbours}")
        self.tree, self._procedure, self._solver = tree, procedure, Solver(solver).name
        self._deadline, paper = deadline or DEADLINES[procedure], procedure == "paper"
        self._neighbours = neighbours or (_PAPER_NEIGHBOURS if paper else NEIGHBOURS)
        scenario = tree.scenario
        self._search = TreeSearch(scenario, tree.nodes, NEIGHBOURS if paper else self._neighbours)
        self._nothing = World.empty(scenario.dynamics.axes)
        self._sensed = scenario, self._nothing, self._search
        self.zones, self._restrictions = self._nothing.shapes, Restrictions()

    def plan(
        self,
        belief: Belief,
        *,
        goal: ArrayLike | None = None,
        recover: bool = False,
        obstacles: Shapes | None = None,
        previous: Plan | None = None,
    ) -> Plan:
        """A plan that has passed the certificate. Raises `PlanningError` to refuse.

        `goal` moves the goal set to a position. `recover` allows a start that breaks margins.
        `obstacles` are more of them, as a scenario lists them. The rest of a `previous` plan is a
        candidate too.
        """
        expires = time.perf_counter() + self._deadline
        belief = belief.checked(self.tree.scenario.dynamics.state_dim)
        scenario, new, search = self._among(obstacles)
        position = checked_goal(scenario, goal)
        if position is None and self._restrictions != Restrictions():
            # The tree's stored edges know of none.
            position = scenario.goal.means.center[: scenario.dynamics.axes]
        own = position is None and self._procedure != "paper"
        stored = search.direct(belief) if own else None
        # The tree is grown for the start region. From a faster state, its ways can be long.
        flying = not scenario.start.moves_like(belief.mean, scenario.dynamics.axes)
        sweeps = MOST_SWEEPS if self._procedure == "refined" else _SWEEPS_IN_FLIGHT * flying
        sweeps *= self._restrictions.speed_limit == np.inf
        if stored is not None and not (stored.steps and (sweeps or previous)):
            self._check_time(expires)
            return stored
        problem = Problem(
            scenario, new, belief, position, bool(recover), expires, self._restrictions
        )
        kept = None if previous is None else self._continued(problem, previous)
        plans = [plan for plan in (kept, stored) if plan is not None]
        try:
            if position is None and not own and not problem.fault:
                plans.append(self._by_paper(problem, search))
            elif stored is None or sweeps:
                plans.append(self._by_route(problem, sweeps))
        except PlanningError:
            if not plans:
                self._check_time(expires)
                raise
        return min(plans, key=_rank)

    def stop(
        self, belief: Belief, *, recover: bool = False, obstacles: Shapes | None = None
    ) -> Plan:
        """A certified plan to rest, anywhere that is free. Raises `PlanningError` to refuse."""
        belief = belief.checked(self.tree.scenario.dynamics.state_dim)
        scenario, new, _ = self._among(obstacles)
        task = Task(scenario, self._routes.optimizer.usual)
        if plan := self._routes.stops.find(task, belief, bool(recover), arrives=True):
            return plan
        raise refusals.unsafe_start(
            self._routes, Problem(scenario, new, belief, None, bool(recover))
        )

    def check(self, plan: Plan, step: int = 0, *, obstacles: Shapes | None = None) -> Verdict:
        """Whether a plan is certified from a step on, in the world as it is now."""
        return verdict(self._among(obstacles)[0], plan, step)

    def sense(self, layers: Sequence[Cells]) -> None:
        """Replaces the sensed obstacles, which every later answer respects."""
        self._sensed = self._with(self._nothing.plus(self.zones, layers))

    def avoid(self, zones: Obstacles) -> None:
        """Replaces the no-fly zones, which every later answer respects."""
        self.zones = zones
        self.sense(self._sensed[1].layers)

    def among(self, new: World, restrictions: Restrictions | None = None) -> Planner:
        """A planner that has sensed this instead. It shares all that has been worked out."""
        other = copy.copy(self)
        other._routes, other._sensed = self._routes, self._with(new)
        other._restrictions = restrictions or Restrictions()
        return other

    def warm_up(self) -> None:
        """Runs the query paths, so that the first real query is no slower."""
        if self._procedure == "paper":
            import_module("brt_planner.tree.query.paper_procedure")
        scenario, search = self.tree.scenario, self._search
        self._routes.optimizer.warm_up()
        for mean in scenario.start.sample(np.random.default_rng(0), 8):
            search.direct(Belief(mean, scenario.start.covariance).checked(len(mean)))
        last = self.tree.nodes[-1].beliefs
        problem = Problem(scenario, self._nothing, Belief(last.means.center, last.covariance))
        with suppress(PlanningError):
            self._by_route(replace(problem, expires=time.perf_counter() + 0.1), 0)

    @cached_property
    def _routes(self) -> RouteSearch:
        scenario = self.tree.scenario
        roadmap = self.tree.roadmap or default_roadmap(scenario)
        return RouteSearch(scenario, roadmap, final_gains(self.tree.nodes))

    def _among(self, obstacles: Shapes | None) -> tuple[Scenario, World, TreeSearch]:
        """The scenario with all that is known now, what is new in it, and the tree's search."""
        if obstacles is None:
            return self._sensed
        return self._with(self._sensed[1].plus(checked_obstacles(self.tree.scenario, obstacles)))

    def _with(self, new: World) -> tuple[Scenario, World, TreeSearch]:
        scenario = self.tree.scenario
        if not new:
            return scenario, new, self._search
        scenario = scenario.in_world(scenario.world.plus(new.shapes, new.layers))
        return scenario, new, self._search.among(scenario, new)

    def _by_route(self, problem: Problem, sweeps: int) -> Plan:
        routes = self._routes
        target = routes.target(problem)
        if target is None and (problem.goal is not None or problem.new):
            raise refusals.unusable_goal(routes, problem)
        if problem.fault and not problem.recover:
            raise refusals.unsafe_start(routes, problem)
        if problem.goal is None and refusals.is_astray(problem):
            raise refusals.no_node(routes, problem)
        if not problem.fault and (plan := self._already_there(problem, target and target[1])):
            return plan
        try:
            plan = None if target is None else routes.plan(problem, *target, sweeps)
        except NoRoute:
            raise refusals.no_route(routes, problem) from None
        except NoSafeStop:
            raise refusals.unsafe_start(routes, problem) from None
        if plan is None:
            raise refusals.no_plan(problem)
        return plan

    def _by_paper(self, problem: Problem, search: TreeSearch) -> Plan:
        # Imported here, because no other query needs cvxpy.
        from brt_planner.tree.query import paper_procedure

        published = self.tree.method != "maxellipsoid"
        plan = paper_procedure.to_nearest(
            search, problem.belief, self._neighbours, published, self._solver, problem.expires
        )
        self._check_time(problem.expires)
        if plan is None:
            raise refusals.no_node(self._routes, problem)
        return plan

    def _already_there(self, problem: Problem, target: Vector | None) -> Plan | None:
        scenario, belief = problem.scenario, problem.belief
        offset = belief.mean - scenario.goal_state(problem.destination) + scenario.goal.means.center
        if not scenario.goal.contains(Belief(offset, belief.covariance)):
            return None
        aim = problem.destination if target is None else target[: scenario.dynamics.axes]
        if not problem.restrictions.may_end(problem.position, aim):
            return None
        here = Trajectory.at(belief, scenario.dynamics.input_dim)
        return here.certified(scenario, belief, problem.goal)

    def _continued(self, problem: Problem, previous: Plan) -> Plan | None:
        scenario, belief = problem.scenario, problem.belief
        if (rest := rest_of(scenario, previous, belief)) is None:
            return None
        # A waiver carries over, but never grows: a stop may still keep the margins.
        most = previous.uncertified_steps * problem.recover
        plan = rest.certified(scenario, belief, problem.goal, recover=most > 0)
        return plan if plan and plan.uncertified_steps <= most else None

    def _check_time(self, expires: float) -> None:
        if time.perf_counter() > expires:
            message = f"no plan within the deadline of {self._deadline:g} s"
            raise PlanningError(ErrorCode.TIMEOUT, message)


def _rank(plan: Plan) -> tuple[bool, int]:
    """A plan that is certified throughout beats one that is not; then the shorter wins."""
    return plan.uncertified_steps > 0, plan.steps
