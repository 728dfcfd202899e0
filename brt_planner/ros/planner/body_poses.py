"""Where the vehicle was, and how it was turned, when a scan was taken."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation

from brt_planner.errors import InputError
from brt_planner.io.sensor_data import rigid_motion
from brt_planner.model.arrays import Matrix
from brt_planner.ros.common.conversion import SECOND, nanoseconds, same_frame
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.transforms import NoTransform

_KEPT = 1000
_LONGEST_GAP = 0.15
"""Seconds between two estimates, over which an attitude can still be interpolated."""
_FASTEST = 30.0
"""Metres per second. If two estimates are farther apart, one of them is wrong."""


class BodyPoses:
    """Keeps every estimate, where `Estimates` would skip those that come during a request."""

    def __init__(self, node: ManagedNode) -> None:
        self._node, self._listens = node, False
        self._stamps: list[int] = []
        self._messages: list[Any] = []

    def __bool__(self) -> bool:
        return bool(self._stamps)

    def listen(self) -> None:
        """From now on. Only a scenario with sensors has a use for it."""
        if not self._listens:
            qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
            for kind, topic in (Odometry, "~/odometry"), (PoseWithCovarianceStamped, "~/pose"):
                self._node.create_subscription(kind, topic, self._receive, qos)
        self._listens = True

    def clear(self) -> None:
        """Forgets them all."""
        self._stamps, self._messages = [], []

    def motion(self, frame: str, stamp: int) -> Matrix:
        """From the body to the world's frame. Raises `NoTransform` while an estimate may come."""
        after = max(bisect_left(self._stamps, stamp), 1)
        if after >= len(self._stamps):
            raise NoTransform("no estimate as late as its stamp has come on ~/odometry or ~/pose")
        early, late = self._stamps[after - 1 : after + 1]
        gap = (late - early) / SECOND
        if stamp < early or gap > _LONGEST_GAP:
            raise InputError(
                f"there are no estimates within {_LONGEST_GAP:g} s of each other round its stamp"
            )
        first, second = (_pose(each, frame) for each in self._messages[after - 1 : after + 1])
        moved, share = second[:3, 3] - first[:3, 3], (stamp - early) / (late - early)
        if np.linalg.norm(moved) > _FASTEST * max(gap, 0.02):
            raise InputError(f"the estimate jumps by {np.linalg.norm(moved):.3g} m at its stamp")
        turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
        first[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        first[:3, 3] += share * moved
        return first

    def _receive(self, message: Any) -> None:
        now = self._node.now()
        stamp = nanoseconds(message.header.stamp) or now
        if self._stamps and self._stamps[-1] > now + SECOND:
            self.clear()
        place = bisect_left(self._stamps, stamp)
        if abs(stamp - now) <= SECOND and self._stamps[place : place + 1] != [stamp]:
            self._stamps.insert(place, stamp)
            self._messages.insert(place, message)
            del self._stamps[:-_KEPT], self._messages[:-_KEPT]


def _pose(message: Any, frame: str) -> Matrix:
    pose, source = message.pose.pose, message.header.frame_id
    if not same_frame(source, frame):
        raise InputError(f"the estimate's frame is {source[:100]!r}, but the tree's is {frame!r}")
    turn = pose.orientation
    if not any((turn.x, turn.y, turn.z, turn.w)):
        raise InputError("the estimate has no orientation, so the sensor's view is not known")
    return rigid_motion(pose.position, turn)
