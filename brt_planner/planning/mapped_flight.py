"""The way to the waypoints, where all that is not known to be solid counts as free."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import PlanningError
from brt_planner.model.arrays import Vector
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.planning.proposal import PlanRequest, Way, passing_steps


def mapped_way(planner: Planner, request: PlanRequest, kept: Plan | None, braking: float) -> Way:
    """`kept` is the rest of the last way, if still certified. Raises `PlanningError` to refuse.

    Before a way slows for its waypoint, it gives place to one that goes on through it. `braking` is
    the time that a stop would take now.
    """
    waypoints, axes = request.waypoints, request.waypoints.shape[1]
    own = planner.tree.scenario.goal.means.center[:axes]
    plan = kept
    if plan is None or (index := _leads_to(request, plan, own)) is None:
        plan, index = planner.plan(request.belief, goal=waypoints[0], recover=True), 0
    while index + 1 < len(waypoints) and plan.duration <= 2 * braking + request.horizon:
        try:
            further = planner.plan(request.belief, goal=waypoints[index + 1], recover=True)
        except PlanningError:
            break
        if (reached := _leads_to(request, further, own)) is None or reached <= index:
            break
        plan, index = further, reached
    return Way(plan, plan.mean[:, :axes], arrives=index == len(waypoints) - 1)


def _leads_to(request: PlanRequest, plan: Plan, own: Vector) -> int | None:
    """The last waypoint that a plan ends at, having passed all that come before."""
    waypoints, goal = request.waypoints, own if plan.goal is None else plan.goal
    passed = passing_steps(plan.mean[:, : len(own)], waypoints[:-1], request.waypoint_radius)
    ends = np.flatnonzero((waypoints[: len(passed) + 1] == goal).all(axis=1))
    return int(ends[-1]) if len(ends) else None
