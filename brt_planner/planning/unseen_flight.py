"""The way to a goal with no map: a flight along the seen part of a course, which ends at rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.goal_place import aim
from brt_planner.planning.lookahead import Lookahead, Situation
from brt_planner.planning.route_flight import RouteFlight
from brt_planner.planning.viewpoints import Viewpoints
from brt_planner.search.cost_grid import Mobility
from brt_planner.search.graph_search import Route
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_CRUISE = 1.5
"""Seconds at top speed that a way has before it must brake, where so much is seen."""
_LEAST_SLOPE = 0.1


@dataclass(frozen=True, eq=False)
class Way:
    """What to fly next. It is not certified yet."""

    plan: Plan | None
    """None if there is nowhere to go just now."""
    known: Scenario
    """With all that is not known to be free, round the plan, as obstacles."""
    route: Matrix
    yaw: float | None
    arrives: bool = False


class UnseenFlight:
    """For one vehicle."""

    def __init__(self, scenario: Scenario, optimizer: CorridorOptimizer) -> None:
        self._optimizer, limits = optimizer, optimizer.dynamic_limits
        error = 2 * float(scenario.estimator.diagonal()[:3].max()) ** 0.5
        self._viewpoints = Viewpoints(scenario.sensors.values(), error)
        speeds = limits.limits(np.eye(3))[0]
        needed = 1.2 * optimizer.usual.clearance + 2e-3 * limits.stride
        low, high = np.tan(np.clip(self._viewpoints.elevations, -1.0, 1.0))
        slopes = max(-low, _LEAST_SLOPE), max(high, _LEAST_SLOPE)
        comfort = max(scenario.robot_radius, 2 * needed)
        self._mobility = Mobility(scenario.robot_radius, needed, comfort, speeds[0] / speeds[2], self._viewpoints.reach, slopes)
        top = np.array([speeds[0], 0.0, 0.0])
        self._length = speeds[0] * (_CRUISE + limits.braking(top) / 2)
        self._lookahead: Lookahead | None = None

    def way(
        self,
        among: Scenario,
        snapshot: Snapshot,
        belief: Belief,
        goal: Vector,
        yaw: float,
        now: float,
        kept: Plan | None,
    ) -> Way:
        """`among` has the obstacles that the snapshot lacks. Raises `PlanningError` to refuse."""
        limits = self._optimizer.dynamic_limits
        if self._lookahead is None or (self._lookahead.goal != goal).any():
            self._lookahead = Lookahead(self._viewpoints, self._mobility, goal, self._length)
        lookahead, velocity = self._lookahead, limits.velocity(belief.mean)
        drift = velocity * limits.braking(velocity) / 2
        course = lookahead.course(Situation(among, snapshot, belief.mean[:3], drift, yaw, now))
        self.course = course
        known, route = course.part.known, course.part.route(course.length)
        if route is None:
            return Way(None, known, lookahead.route, course.yaw)
        end, plan = route.points[-1], kept
        if kept is None or lengths(kept.mean[-1, :3] - end) > self._mobility.needed:
            plan = self._flown(known, belief, route)
        if plan is None and lengths(drift) < self._mobility.needed:
            lookahead.close(course.part.tightest(self._length))
        return Way(plan, known, lookahead.route, course.yaw, bool(lengths(end - goal) < 1e-6))

    def _flown(self, known: Scenario, belief: Belief, route: Route) -> Plan | None:
        task = Task(known, self._optimizer.usual)
        flight = RouteFlight(self._optimizer, task, route, known.goal_state(route.points[-1]))
        if (flown := flight.fly(task, belief, 0, 1.0, 3)) is None:
            return None
        law = flown.gains, flown.inputs, flown.means, flown.covariances
        return Plan(known.dynamics.dt, *law, (), goal=route.points[-1])
