"""Where a sensor's frame was, from tf2 where that is installed."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from brt_planner.errors import InputError
from brt_planner.io.sensor_data import rigid_motion
from brt_planner.model.arrays import Matrix


class NoTransform(InputError):
    """tf2 lacks the transform. It may still come."""


class Transforms:
    """Listens from the first question on: in Python, a busy /tf costs a node that never asks."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._buffer: Any = None
        self._listener: Any = None

    def motion(self, target: str, source: str, stamp: int) -> Matrix:
        """From the source frame to the target, at a time in nanoseconds; 0 is the latest."""
        frames = f"its frame is {source[:100]!r}, but the tree's is {target!r}"
        if not source.lstrip("/"):
            raise InputError(frames)
        try:
            import tf2_ros
        except ImportError:
            raise InputError(f"{frames}, and without tf2_ros there is no transform") from None
        if self._listener is None:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, self._node)
        try:
            found = self._buffer.lookup_transform_core(
                target.lstrip("/"), source.lstrip("/"), Time(nanoseconds=stamp)
            )
        except tf2_ros.TransformException as error:
            cause = str(error)[:300].strip()
            raise NoTransform(f"{frames}, and tf has no transform at its stamp: {cause}") from None
        return rigid_motion(found.transform.translation, found.transform.rotation)

    def clear(self) -> None:
        """Forgets all but the static transforms, as a clock that has jumped back demands."""
        if self._buffer is not None:
            self._buffer.clear()
