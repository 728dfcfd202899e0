"""Plans that need no stored edge: a route over the roadmap, and a QP for the mean along it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.goal_place import aim
from brt_planner.planning.problem import Problem
from brt_planner.planning.recovery import escape, waivers
from brt_planner.planning.refinement import refined
from brt_planner.planning.route_flight import SPEED_SCALES, RouteFlight
from brt_planner.planning.stopping import Stops
from brt_planner.planning.trajectory import Trajectory
from brt_planner.search.graph_search import Request, Route
from brt_planner.search.roadmap_builder import lay_roadmap
from brt_planner.search.router import Router
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_COMFORT = 0.1
"""Strides of clearance, beyond the needed, that routes keep where it costs little."""


class NoRoute(Exception):
    """The roadmap knows no way."""


class NoSafeStop(Exception):
    """No way was found even to stop."""


def passage(scenario: Scenario) -> float:
    """The least clearance of a passage that routes are sure to use. A start may need more."""
    return 2 * CorridorOptimizer(scenario).usual.clearance + 1e-3 * scenario.scales.margin_length


def default_roadmap(scenario: Scenario) -> RoadmapData:
    """For a tree whose growth laid none."""
    needed = min(passage(scenario), 0.7 * scenario.start_clearance)
    return lay_roadmap(scenario, needed, np.random.default_rng(0))


class RouteSearch:
    """Whatever it returns has passed the certificate."""

    def __init__(self, scenario: Scenario, roadmap: RoadmapData, known: Stack | None) -> None:
        """`known` gains, if any, reach the goal's covariance."""
        self.optimizer = optimizer = CorridorOptimizer(scenario, known)
        self.stops = Stops(optimizer)
        needed, stride = 1.2 * optimizer.usual.clearance, optimizer.dynamic_limits.stride
        needed += 2e-3 * stride
        self.router = Router(scenario, roadmap, needed, max(_COMFORT * stride, needed))
        self._space = Space(scenario)

    def target(self, problem: Problem) -> tuple[Task, Vector] | None:
        """The gentlest gains under which a state of the goal set is safe, and that state."""
        for gains in self.optimizer.usual, self.optimizer.firmest:
            if (state := aim(problem.scenario, problem.destination, gains)) is not None:
                task = Task(problem.scenario, gains, problem.expires)
                return replace(task, restrictions=problem.restrictions), state
        return None

    def plan(self, problem: Problem, task: Task, target: Vector, sweeps: int = 0) -> Plan | None:
        """Shortened in up to so many `sweeps`. Raises `NoRoute`, `NoSafeStop`, `SolverFailure`."""
        scenario, belief = problem.scenario, problem.belief
        failures = self.optimizer.program.failures
        for careful, flown, waived in self._candidates(problem, task, target):
            if flown and (
                plan := flown.certified(scenario, belief, problem.goal, recover=waived > 0)
            ):
                if time.perf_counter() > problem.expires:
                    return None
                return refined(self.optimizer, careful, plan, waived, sweeps)
        self.optimizer.program.check_failures(failures)
        return None

    def _candidates(
        self, problem: Problem, task: Task, target: Vector
    ) -> Iterator[tuple[Task, Trajectory | None, int]]:
        """Flights with their waived steps: at full speed, then slower, then after a stop."""
        scenario, belief, tasks = problem.scenario, problem.belief, task.within_budget()
        waived = min(waivers(scenario), default=0) if problem.fault else 0
        flight = self._along_route(problem, task, belief, target, escapes=bool(problem.fault))
        for careful in tasks:
            yield careful, flight.fly(careful, belief, waived, SPEED_SCALES[:1]), waived

        # A start that cannot stop is refused. One that can gets no more waiver than its stop needs.
        if (stop := self.stops.find(task, belief, problem.recover, arrives=False)) is None:
            raise NoSafeStop
        waived = min(steps for steps in (0, *waivers(scenario)) if steps >= stop.uncertified_steps)
        for careful in tasks:
            # The certificate may refuse a brisk flight, from which a vehicle strays further.
            for first in range(len(SPEED_SCALES)):
                if not (flown := flight.fly(careful, belief, waived, SPEED_SCALES[first:])):
                    break
                yield careful, flown, waived

        braking = Trajectory.of(stop)
        flight = self._along_route(problem, task, braking.end, target)
        for careful in tasks:
            onward = flight.fly(careful, braking.end)
            yield careful, onward and braking.then(onward), waived

    def _along_route(
        self,
        problem: Problem,
        task: Task,
        belief: Belief,
        target: Vector,
        escapes: bool = False,
    ) -> RouteFlight:
        """With `escapes`, a start that touches something first takes the way out of it."""
        dynamic_limits, axes = self.optimizer.dynamic_limits, problem.scenario.dynamics.axes
        position, velocity = belief.mean[:axes], dynamic_limits.velocity(belief.mean)
        if (start := escape(problem.scenario, position) if escapes else position) is None:
            raise NoSafeStop
        escapes = bool((start != position).any())
        request = Request(start, target[:axes], velocity * dynamic_limits.braking(velocity) / 2)
        space = Space(problem.scenario) if problem.new else self._space
        if (route := self.router.route(request, space, problem.new)) is None:
            raise NoRoute
        if escapes:
            route = Route(np.vstack((position, route.points)), np.append(route.room[0], route.room))
        return RouteFlight(self.optimizer, task, route, target, escapes)
