"""The planner's trees on a topic, so that a bag holds the map and the limits that were flown."""

from __future__ import annotations

import array
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import UInt8MultiArray

from brt_planner.ros.common.managed import ManagedNode
from brt_planner.tree.tree import Tree

_QOS = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TreeTopic:
    """One message on `~/tree` for each tree: the bytes of its file."""

    def __init__(self, node: ManagedNode) -> None:
        self._publisher = node.create_publisher(UInt8MultiArray, "~/tree", _QOS)
        self._unsent: list[Tree] = []

    def offer(self, trees: Iterable[Tree]) -> None:
        """In place of those that have not been sent."""
        self._unsent = list(trees)

    def publish(self) -> None:
        """Only once someone listens, since a map may take megabytes."""
        while self._unsent and self._publisher.get_subscription_count():
            with TemporaryDirectory() as folder:
                self._unsent.pop(0).save(file := Path(folder, "tree.npz"))
                self._publisher.publish(UInt8MultiArray(data=array.array("B", file.read_bytes())))
