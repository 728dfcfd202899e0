"""Lets whoever publishes /clock wait for a node, so that a busy computer changes no flight."""

from __future__ import annotations

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

TOPIC = "caught_up"
QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Lockstep:
    """With the parameter `lockstep`, reports each time of /clock whose work the node has done."""

    def __init__(self, node: Node) -> None:
        descriptor = ParameterDescriptor(
            description=f"With use_sim_time: report on `{TOPIC}` when a time's work is done.",
            read_only=True,
        )
        self.enabled: bool = node.declare_parameter("lockstep", False, descriptor).value
        self.steady_clock = (
            node.get_clock() if self.enabled else Clock(clock_type=ClockType.STEADY_TIME)
        )
        """For what must go on while simulated time stands still. In lockstep, nothing must."""
        self._node, self._reported = node, 0
        self._publisher = node.create_publisher(Header, TOPIC, QOS) if self.enabled else None

    def monotonic(self) -> float:
        """The steady clock's time, in seconds."""
        return self.steady_clock.now().nanoseconds / 1e9

    @property
    def awaited(self) -> bool:
        """Whether the clock has moved since the last report."""
        return self.enabled and self._node.get_clock().now().nanoseconds != self._reported

    @property
    def abandoned(self) -> bool:
        """Whether nobody listens to the reports, so that the clock will never move again."""
        return self._publisher is not None and not self._publisher.get_subscription_count()

    def report(self) -> None:
        """Call it when no callback is ready."""
        if self._publisher is not None and self.awaited:
            now = self._node.get_clock().now()
            name = self._node.get_fully_qualified_name()
            self._publisher.publish(Header(stamp=now.to_msg(), frame_id=name))
            self._reported = now.nanoseconds
