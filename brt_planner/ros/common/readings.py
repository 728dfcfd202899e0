"""What real estimators publish, turned into world-frame vectors with honest covariances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.ros.common.conversion import coordinates, same_frame

TWIST_FRAMES = ("auto", "body", "world")

_HUGE = 1e9


@dataclass(frozen=True, eq=False)
class Reading:
    """Three numbers and their covariance."""

    value: Vector
    covariance: Matrix | None = None
    """None if it is unknown."""
    least_variance: float | Vector = 0.0
    """What is known of an otherwise unknown covariance: for all axes, or for each."""

    def rotated(self, R: Matrix) -> Reading:
        """The same in another frame."""
        covariance = None if self.covariance is None else R @ self.covariance @ R.T
        return Reading(R @ self.value, covariance, self.least_variance)


def reading(name: str, vector: Any, covariance: Vector) -> Reading:
    """From a message's vector and 6 x 6 covariance. Zero, -1, NaN and huge mean unknown."""
    value, block = coordinates(vector), np.reshape(covariance, (6, 6))[:3, :3]
    if not block.any() or (block.diagonal() == -1).any() or not np.abs(block).max() < _HUGE:
        return Reading(value, None, max([0.0, *(v for v in block.diagonal() if v < _HUGE)]))
    try:
        return Reading(value, Belief(np.zeros(3), block).checked(3).covariance)
    except PlanningError as error:
        raise PlanningError(error.code, f"{name}: {error}") from None


def rotation(orientation: Any) -> Rotation:
    """From a quaternion of any length but zero."""
    values = np.append(coordinates(orientation), orientation.w)
    if not 1e-6 < np.abs(values).max() < _HUGE:
        raise PlanningError(ErrorCode.INVALID_BELIEF, "the orientation is zero or not finite")
    return Rotation.from_quat(values)


def world_velocity(message: Odometry, twist_frame: str) -> Reading:
    """The specification puts the twist in the child frame, but not every producer does."""
    velocity = reading("twist", message.twist.twist.linear, message.twist.covariance)
    # VINS names the world, or nothing, as the child. MAVROS's global_position/local names the
    # body, but is the producer that marks its twist covariance with -1.
    names, marked = ("", "world", message.header.frame_id), message.twist.covariance[0] == -1
    in_world = any(same_frame(message.child_frame_id, name) for name in names)
    if twist_frame == "body" or (twist_frame == "auto" and not in_world and not marked):
        return velocity.rotated(rotation(message.pose.pose.orientation).as_matrix())
    if marked and not in_world and not np.any(message.twist.covariance[1:]):
        # It swaps north and east, but passes the vertical speed on as MAVLink has it: down.
        return Reading(velocity.value * [1.0, 1.0, -1.0])
    return velocity


def check_frame(frame_id: str, expected: str) -> None:
    """Raises `PlanningError` unless an estimate is in the tree's frame."""
    if not same_frame(frame_id, expected):
        raise PlanningError(
            ErrorCode.FRAME_MISMATCH,
            f"the estimate's frame is {frame_id[:100]!r}, but the tree's is {expected!r}",
        )
