"""The `PlanAhead` service, between its messages and the library's values."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Point

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.belief import real_numbers
from brt_planner.planning.proposal import PlanRequest, Proposal
from brt_planner.planning.restrictions import LOWEST_SPEED_LIMIT, Restrictions
from brt_planner.ros.common import conversion
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.estimates import explicit_estimate
from brt_planner.srv import PlanAhead
from brt_planner.world.scenario import Scenario


def request_to_message(request: PlanRequest, scenario: Scenario) -> PlanAhead.Request:
    """The belief is stamped with the plan's start."""
    stamped = conversion.header(scenario.frame_id, round(request.start * SECOND))
    limit = request.restrictions.speed_limit
    return PlanAhead.Request(
        belief=conversion.belief_to_message(request.belief, stamped),
        waypoints=[conversion.xyz(Point, place) for place in request.waypoints],
        waypoint_radius=float(request.waypoint_radius),
        horizon=float(request.horizon),
        speed_limit=float(limit) if limit < math.inf else 0.0,
        exact=request.restrictions.exact,
        yaw=float(request.yaw),
        goal=scenario.name,
    )


def request_from_message(message: PlanAhead.Request, scenario: Scenario) -> PlanRequest:
    """Raises `PlanningError`."""
    start = conversion.nanoseconds(message.belief.header.stamp)
    belief = explicit_estimate(message.belief, scenario, start).belief
    places = np.reshape([conversion.coordinates(point) for point in message.waypoints], (-1, 3))
    sizes = message.waypoint_radius, message.horizon, message.speed_limit
    numbers = np.concatenate((places.ravel(), sizes, [message.yaw]))
    real_numbers("request", numbers, numbers.shape, ErrorCode.INVALID_GOAL)
    if min(sizes) < 0:
        text = "waypoint_radius, horizon and speed_limit must not be negative"
        raise PlanningError(ErrorCode.INVALID_GOAL, text)
    if (limit := message.speed_limit or math.inf) < LOWEST_SPEED_LIMIT:
        text = f"speed_limit must be 0, or at least {LOWEST_SPEED_LIMIT:g}"
        raise PlanningError(ErrorCode.INVALID_GOAL, text)
    waypoints, asked = places[:, : scenario.dynamics.axes], Restrictions(limit, message.exact)
    return PlanRequest(belief, start / SECOND, waypoints, *sizes[:2], asked, message.yaw)


def fill_response(
    response: PlanAhead.Response, proposal: Proposal, scenario: Scenario, start: float
) -> None:
    """A refusal and a plan may both be there."""
    if proposal.refusal is not None:
        response.error_code, response.error_msg = int(proposal.refusal.code), str(proposal.refusal)
    if proposal.plan is not None:
        stamped = conversion.header(scenario.frame_id, round(start * SECOND))
        conversion.fill_plan_message(response.plan, proposal.plan, scenario.name, stamped)
        response.uncertified_steps = int(proposal.plan.uncertified_steps)
    response.arrives, response.replanned = bool(proposal.arrives), bool(proposal.replanned)
    response.leaving = proposal.leaving
    response.way = conversion.doubles(proposal.way)
    response.yaw = conversion.doubles(np.array([] if proposal.yaw is None else [proposal.yaw]))


def proposal_from_message(response: PlanAhead.Response, axes: int) -> Proposal:
    """Raises `ValueError` for what no planner would send."""
    plan = refusal = None
    if len(response.plan.mean):
        plan = conversion.plan_from_message(response.plan, axes)
        plan = replace(plan, uncertified_steps=response.uncertified_steps)
    if code := ErrorCode(response.error_code):
        refusal = PlanningError(code, f"the planner says {code.name}: {response.error_msg}")
    way, yaw = np.reshape(response.way, (-1, axes)), next(iter(response.yaw), None)
    return Proposal(plan, way, response.arrives, response.replanned, yaw, refusal, response.leaving)
