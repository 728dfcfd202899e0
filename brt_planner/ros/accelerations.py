"""The acceleration of a vehicle whose estimator gives none: as commanded, or as it is seen."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner.model.arrays import Vector
from brt_planner.ros.conversion import SECOND, coordinates, nanoseconds, same_frame
from brt_planner.ros.managed import ManagedNode

WINDOW = 0.25
"""Seconds of velocities that a slope is fitted to: three estimates at 10 Hz. A command that is
farther than this from an estimate's time says nothing about it."""

_MOST_SAMPLES = 8
"""Of the window's velocities, since reading one takes a tenth of a millisecond."""
_ROUGHEST = 0.15
"""Metres per second. Velocities that scatter more about their line have jumped, or are noise."""


class Commanded:
    """The latest commands of the tracker in the node's namespace."""

    def __init__(self, node: ManagedNode) -> None:
        self._commands: deque[MultiDOFJointTrajectory] = deque(maxlen=128)
        qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(MultiDOFJointTrajectory, "brt_tracker/command", self._receive, qos)

    def _receive(self, command: MultiDOFJointTrajectory) -> None:
        self._commands.append(command)

    def at(self, stamp: int, frame_id: str) -> Vector | None:
        """The acceleration that was asked for at a time, if any was."""

        def apart(command: MultiDOFJointTrajectory) -> int:
            return abs(nanoseconds(command.header.stamp) - stamp)

        command = min(self._commands, key=apart, default=None)
        if command is None or apart(command) > WINDOW * SECOND:
            return None
        if not (same_frame(command.header.frame_id, frame_id) and command.points):
            return None
        wanted = [coordinates(twist.linear) for twist in command.points[0].accelerations]
        return wanted[0] if wanted and np.isfinite(wanted[0]).all() else None


def fitted_slope(window: Sequence[Any], velocity: Callable[[Any], Vector]) -> Vector | None:
    """Of the velocities of things with a `stamp`; None if they are too few or lie on no line."""
    picks = np.linspace(0, len(window) - 1, min(len(window), _MOST_SAMPLES)).round().astype(int)
    times = np.array([(window[i].stamp - window[-1].stamp) / SECOND for i in picks])
    if len(picks) < 3 or np.ptp(times) < WINDOW / 3:
        return None
    values = np.array([velocity(window[i]) for i in picks])
    if not (np.abs(values) < 1e9).all():
        return None
    times, values = times - times.mean(), values - values.mean(axis=0)
    slope = times @ values / (times @ times)
    return slope if (values - np.outer(times, slope)).std(axis=0).max() <= _ROUGHEST else None
