"""A subscription for large messages, which can say why none come."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

DEPTH = 8
"""Messages: those of a few sensors, during one slow request."""

_LARGE = 256 * 1024
"""Bytes. With Fast DDS's defaults, best-effort messages of twice that size are mostly lost."""


class SensorTopic:
    """Best effort, which every publisher can serve; reliable where that may help, and all can."""

    def __init__(self, node: Node, kind: type, name: str, receive: Callable[[Any], None]) -> None:
        self._node, self._kind, self._name, self._receive = node, kind, name, receive
        self._reliable, self._small_ones_come = False, False
        self._subscription = self._subscribe()
        self.name: str = self._subscription.topic_name
        self.remapped = self.name != node.resolve_topic_name(name, only_expand=True)

    def match_publishers(self) -> None:
        """Call it now and then."""
        offers = [each.qos_profile.reliability for each in self._publishers()]
        possible = bool(offers) and all(offer == ReliabilityPolicy.RELIABLE for offer in offers)
        reliable = possible and (self._reliable or not self._small_ones_come)
        self._small_ones_come = False
        if reliable != self._reliable:
            self._reliable, earlier = reliable, self._subscription
            self._subscription = self._subscribe()
            self._node.destroy_subscription(earlier)

    @property
    def published(self) -> bool:
        """Whether any node publishes on it."""
        return bool(self._publishers())

    def why_silent(self) -> str:
        """The likely cause."""
        publishers, wanted = self._publishers(), f"sensor_msgs/msg/{self._kind.__name__}"
        if not publishers:
            others = [
                name
                for name, kinds in self._node.get_topic_names_and_types()
                if wanted in kinds
                and self._node.count_publishers(name)
                and not name.endswith("/sensed_obstacles")
            ]
            hint = f"; {', '.join(others[:4])} has such messages" if others else ""
            return f"nothing publishes on {self.name}{hint}"
        if all(each.topic_type != wanted for each in publishers):
            return f"{self.name} carries {publishers[0].topic_type}; have the driver send {wanted}"
        if not self._reliable:
            return (
                f"{self.name} has a publisher, whose driver has stopped, or sends more than 512 KB "
                "with best effort, which the default middleware loses; make it reliable, or thin "
                "its messages"
            )
        return f"{self.name} has a publisher, but nothing comes from it; has its driver stopped?"

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self.name)

    def _subscribe(self) -> Any:
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=DEPTH, reliability=policy)
        return self._node.create_subscription(self._kind, self._name, self._take, qos)

    def _take(self, message: Any) -> None:
        self._small_ones_come = len(getattr(message, "data", ())) < _LARGE
        self._receive(message)
