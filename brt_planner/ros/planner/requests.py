"""The goals and plans that requests bring. What is wrong with one raises `PlanningError`."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PointStamped

from brt_planner import msg
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.model.plan import Plan
from brt_planner.ros.common.conversion import coordinates, plan_from_message, same_frame
from brt_planner.world.scenario import Scenario


def target_position(target: PointStamped, scenario: Scenario) -> Vector:
    """A planar tree ignores z."""
    _check_frame("target", target.header.frame_id, scenario)
    position = coordinates(target.point)[: scenario.dynamics.axes]
    if not np.isfinite(position).all():
        raise PlanningError(ErrorCode.INVALID_GOAL, f"the target {position.tolist()} is not finite")
    return position


def given_plan(message: msg.Plan, scenario: Scenario) -> Plan:
    """A plan whose sizes and time step are the scenario's, and whose numbers are finite."""
    _check_frame("plan", message.header.frame_id, scenario)
    dynamics = scenario.dynamics
    try:
        plan = plan_from_message(message, dynamics.axes)
    except InputError as error:
        raise PlanningError(ErrorCode.INVALID_PLAN, str(error)) from None
    found = message.state_dim, message.input_dim, message.dt
    expected = dynamics.state_dim, dynamics.input_dim, dynamics.dt
    if found[:2] != expected[:2] or not abs(message.dt - dynamics.dt) <= 1e-9:
        cause = f"the plan's states, inputs and dt are {found}, but the tree's {expected}"
        raise PlanningError(ErrorCode.INVALID_PLAN, cause)
    for name in "feedback", "feedforward", "mean", "covariance":
        if not (np.abs(getattr(plan, name)) < LARGEST_VALUE).all():
            raise PlanningError(ErrorCode.INVALID_PLAN, f"the plan's {name} is not finite")
    return plan


def _check_frame(what: str, frame_id: str, scenario: Scenario) -> None:
    if frame_id and not same_frame(frame_id, scenario.frame_id):
        raise PlanningError(
            ErrorCode.FRAME_MISMATCH,
            f"the {what}'s frame is {frame_id[:100]!r}, but the tree's is {scenario.frame_id!r}",
        )
