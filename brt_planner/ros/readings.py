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
from brt_planner.ros.conversion import coordinates, same_frame

TWIST_FRAMES = ("auto", "body", "world")

_HUGE = 1e9


@dataclass(frozen=True, eq=False)
class Reading:
    """Three numbers and their covariance."""

    value: Vector
    covariance: Matrix | None = None
    """None if it is unknown."""
    least_variance: float = 0.0
    """The largest variance that an otherwise unknown covariance does state."""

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
    if twist_frame == "auto":
        # VINS names the world, or nothing, as the child. MAVROS's global_position/local names
        # the body, but is the producer that marks its twist covariance with -1.
        names = "", "world", message.header.frame_id
        in_world = any(same_frame(message.child_frame_id, name) for name in names)
        twist_frame = "world" if in_world or message.twist.covariance[0] == -1 else "body"
    if twist_frame == "world":
        return velocity
    return velocity.rotated(rotation(message.pose.pose.orientation).as_matrix())
