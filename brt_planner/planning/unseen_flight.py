"""The way to a goal with no map: a flight along the seen part of a course, which ends at rest."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector, arc_lengths, interpolated, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.planning.goal_place import aim, check_goal
from brt_planner.planning.lookahead import Course, Lookahead, Situation
from brt_planner.planning.proposal import PlanRequest, Way, passing_steps
from brt_planner.planning.recovery import is_safe
from brt_planner.planning.short_flight import short_flight
from brt_planner.planning.viewpoints import Viewpoints
from brt_planner.search.cost_grid import Mobility
from brt_planner.world.scenario import Scenario

_CRUISE = 1.5
"""Seconds at top speed that a way has before it must brake, where so much is seen."""
_LEAST_SLOPE = 0.1


class UnseenFlight:
    """For one vehicle."""

    def __init__(self, scenario: Scenario, optimizer: CorridorOptimizer) -> None:
        self._optimizer = optimizer
        error = 2 * float(scenario.estimator.diagonal()[:3].max()) ** 0.5
        self._viewpoints = viewpoints = Viewpoints(scenario.sensors.values(), error)
        limits = optimizer.dynamic_limits
        level, _, upward = limits.limits(np.eye(3))[0].tolist()
        needed = 1.2 * optimizer.usual.clearance + 2e-3 * limits.stride
        low, high = np.tan(np.clip(viewpoints.elevations, -1.0, 1.0)).tolist()
        self._mobility = Mobility(
            radius=scenario.robot_radius,
            needed=needed,
            comfort=needed + scenario.robot_radius,
            climb=level / upward,
            sight=viewpoints.reach,
            slopes=(max(-low, _LEAST_SLOPE), max(high, _LEAST_SLOPE)),
        )
        self._length = level * (_CRUISE + limits.braking(np.array([level, 0.0, 0.0])) / 2)
        self._stride = level * scenario.dynamics.dt
        self._lookahead: Lookahead | None = None

    def forget(self) -> None:
        """Drops what was tried in vain, so that the next mission tries it again."""
        self._lookahead = None

    def way(
        self, known: Scenario, snapshot: Snapshot, request: PlanRequest, kept: Plan | None
    ) -> Way:
        """`known` has the snapshot's `blocked` in it. Raises `PlanningError` to refuse.

        `kept` is the rest of the last plan, if still certified. It serves if it ends as it should.
        """
        belief, goal, limits = request.belief, request.waypoints[0], self._optimizer.dynamic_limits
        if snapshot.grid is None or snapshot.grid.states.size == 1:
            raise PlanningError(ErrorCode.START_UNSAFE, "no space is known to be free yet")
        if self._lookahead is None or (self._lookahead.goal != goal).any():
            self._lookahead = Lookahead(self._viewpoints, self._mobility, goal, self._length)
        lookahead, start, velocity = self._lookahead, belief.mean[:3], limits.velocity(belief.mean)
        drift = velocity * limits.braking(velocity) / 2
        situation = Situation(known, snapshot, start, drift, request.yaw, request.start)
        if len(request.waypoints) == 1 and _in_goal_set(known, goal, kept, belief):
            end = start if kept is None else kept.mean[-1, :3]
            exact = request.restrictions.exact
            if not exact or request.restrictions.may_end(end, self._target(situation, goal)):
                return Way(kept, self._path(belief, kept, goal[None]), arrives=True)
        target = self._target(situation, goal)
        course = lookahead.course(situation, target)
        arrives = course.part.whole and bool((course.part.end == target).all())
        if arrives and (through := self._through(situation, request, lookahead)):
            return Way(through, self._path(belief, through, lookahead.route), yaw=course.yaw)
        failures = self._optimizer.program.failures
        plan = self._flown(known, request, course, kept)
        if plan is None and kept is None:
            self._optimizer.program.check_failures(failures)
        if plan is None and not is_safe(known, belief):
            message = f"no way was found out of the margin of {known.world.nearest_label(start)}"
            raise PlanningError(ErrorCode.START_UNSAFE, message)
        stands = lengths(drift) < self._mobility.needed
        if plan is None and stands and course.length > self._mobility.needed:
            lookahead.close(course.part.tightest(course.length))
        arrives &= plan is not None and len(request.waypoints) == 1
        plan = plan or kept
        return Way(plan, self._path(belief, plan, lookahead.route), arrives, course.yaw)

    def _path(self, belief: Belief, plan: Plan | None, route: Matrix) -> Matrix:
        """The plan's positions, and then about one for each step of the rest of the route."""
        flown = (belief.mean[None] if plan is None else plan.mean)[:, :3]
        corners = arc_lengths(route)
        marks = np.append(np.arange(0.0, corners[-1], self._stride), corners[-1])
        points = interpolated(marks, corners, route)
        return np.vstack((flown, points[lengths(points - flown[-1]).argmin() + 1 :]))

    def _target(self, situation: Situation, goal: Vector) -> Vector:
        """Where to rest in the goal set. Raises `PlanningError` if the goal is seen to be taken."""
        if lengths(goal - situation.position) > 2 * self._length:
            return goal
        known, gains = situation.known, self._optimizer.usual
        if (state := aim(known, goal, gains)) is not None:
            return state[:3]
        solids = situation.space.world.plus(layers=situation.snapshot.occupied)
        check_goal(known.in_world(solids), goal, gains)
        return goal

    def _through(
        self, situation: Situation, request: PlanRequest, lookahead: Lookahead
    ) -> Plan | None:
        """A flight that passes the first waypoint, and goes on toward the next."""
        waypoints = request.waypoints
        if len(waypoints) < 2 or (course := lookahead.onward(situation, waypoints[1])) is None:
            return None
        plan = self._flown(situation.known, request, course, None)
        radius = request.waypoint_radius
        return plan if plan and passing_steps(plan.mean[:, :3], waypoints[:1], radius) else None

    def _flown(
        self, known: Scenario, request: PlanRequest, course: Course, kept: Plan | None
    ) -> Plan | None:
        if (route := course.part.route(course.length)) is None:
            return None
        end = route.points[-1]
        if kept is not None and lengths(kept.mean[-1, :3] - end) < self._mobility.needed / 4:
            return kept
        tight = course.part.room_at_start < 2 * known.start_clearance
        return short_flight(self._optimizer, known, request, route, tight)


def _in_goal_set(scenario: Scenario, goal: Vector, kept: Plan | None, belief: Belief) -> bool:
    """Whether the vehicle is there, or will be at the end of its plan."""
    offset = (belief.mean if kept is None else kept.mean[-1]) - scenario.goal_state(goal)
    return scenario.goal.means.contains(scenario.goal.means.center + offset)
