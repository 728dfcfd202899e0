"""Recorded odometry in the world frame, by the rules that the nodes apply to one message."""

from __future__ import annotations

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.model.arrays import Matrix, Stack, Vector

TWIST_FRAMES = ("auto", "body", "world")

_HUGE = 1e9
"""Producers write a variance this large for "unknown"."""
_STEEPEST = 3.0
"""The tangent of a lean that no flight along a plan reaches."""


@dataclass(frozen=True, eq=False)
class Odometry:
    """A row for each message, in the order of recording. Times are in seconds."""

    stamps: Vector
    receipts: Vector
    frames: frozenset[str]
    positions: Matrix
    orientations: Matrix
    twists: Matrix
    covariances: Stack
    """Of the position and of the twist, 3 x 3 each, as they were sent."""
    child_is_world: Vector
    marked_down: Vector
    """The twist's covariance is -1 and then zeros, as on MAVROS's global_position/local."""

    def motion(self, twist_frame: str) -> tuple[Matrix, Matrix]:
        """Position and velocity, NaN where unusable; and their variances, NaN where unknown."""
        turns = self._turns(twist_frame)
        blocks = self.covariances.copy()
        unknown = (
            ~blocks.any(axis=(2, 3))
            | (blocks.diagonal(axis1=2, axis2=3) < 0).any(axis=2)
            | ~(np.abs(blocks).max(axis=(2, 3)) < _HUGE)
        )
        blocks[unknown] = np.nan
        blocks[:, 1] = turns @ blocks[:, 1] @ turns.transpose(0, 2, 1)
        velocities = np.einsum("kij,kj->ki", turns, _usable(self.twists))
        variances = blocks.diagonal(axis1=2, axis2=3).reshape(-1, 6)
        return np.hstack((_usable(self.positions), velocities)), variances

    def leans(self) -> Matrix:
        """The body's z axis, as x and y per unit of height; NaN if unknown, or nearly level."""
        with np.errstate(all="ignore"):
            x, y, z, w = _usable(self.orientations).T
            sideways = 2 * np.column_stack((x * z + y * w, y * z - x * w))
            leans = sideways / (w**2 + z**2 - x**2 - y**2)[:, None]
        return np.where(np.abs(leans) < _STEEPEST, leans, np.nan)

    def _turns(self, twist_frame: str) -> Stack:
        """For each message, the matrix that takes its twist to the world frame."""
        turns = np.tile(np.eye(3), (len(self.stamps), 1, 1))
        in_world = np.full(len(turns), twist_frame == "world")
        if twist_frame == "auto":
            in_world = self.child_is_world | (self.covariances[:, 1, 0, 0] == -1)
        # MAVROS names the body as the child, but sends the world's twist, positive down.
        turns[in_world & self.marked_down & ~self.child_is_world, 2, 2] = -1.0
        size = np.abs(self.orientations).max(axis=1)
        turned = ~in_world & (size > 1e-6) & (size < _HUGE)
        if turned.any():
            turns[turned] = Rotation.from_quat(self.orientations[turned]).as_matrix()
        turns[~in_world & ~turned] = np.nan
        return turns


def _usable(values: Matrix) -> Matrix:
    return np.where(np.abs(values) < _HUGE, values, np.nan)


class OdometryRows:
    """Collects `nav_msgs/Odometry` messages, keeping only the numbers that are needed."""

    def __init__(self) -> None:
        self._values, self._blocks, self._frames = array("d"), array("d"), set[str]()

    def add(self, message: Any, receipt: int, origin: int) -> None:
        """Times are in nanoseconds. A stamp of zero stands for the time of receipt."""
        header, pose, twist = message.header, message.pose, message.twist
        stamp = header.stamp.sec * 10**9 + header.stamp.nanosec or receipt
        frame, q = header.frame_id.lstrip("/"), pose.pose.orientation
        self._frames.add(frame)
        self._values.extend(((stamp - origin) / 1e9, (receipt - origin) / 1e9))
        for vector in pose.pose.position, twist.twist.linear, q:
            self._values.extend((vector.x, vector.y, vector.z))
        self._values.extend((q.w, message.child_frame_id.lstrip("/") in ("", "world", frame)))
        self._values.append(twist.covariance[0] == -1 and not twist.covariance[1:].any())
        for covariance in pose.covariance, twist.covariance:
            self._blocks.frombytes(np.asarray(covariance, float).reshape(6, 6)[:3, :3].tobytes())

    def finish(self) -> Odometry:
        """All that was added."""
        rows = np.array(self._values).reshape(-1, 14)
        return Odometry(
            stamps=rows[:, 0],
            receipts=rows[:, 1],
            frames=frozenset(self._frames),
            positions=rows[:, 2:5],
            twists=rows[:, 5:8],
            orientations=rows[:, 8:12],
            covariances=np.array(self._blocks).reshape(-1, 2, 3, 3),
            child_is_world=rows[:, 12] > 0,
            marked_down=rows[:, 13] > 0,
        )
