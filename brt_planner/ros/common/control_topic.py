"""Whether the tracker may fly, and why not."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool, String

from brt_planner.model.outcome import PILOT_HAS_CONTROL

_LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def listen_for_control(node: Node, tracker: str, changed: Callable[[bool, str], None]) -> None:
    """Calls `changed(granted, cause)`. An empty cause grants control.

    The bridge sends `control_cause` ahead of `control`. Another publisher may send the flag alone.
    """
    cause = ""

    def hear_cause(message: String) -> None:
        nonlocal cause
        cause = message.data
        changed(not cause, cause)

    def hear_flag(message: Bool) -> None:
        if not (message.data and cause):
            changed(message.data, "" if message.data else cause or PILOT_HAS_CONTROL)

    node.create_subscription(String, f"{tracker}/control_cause", hear_cause, _LATCHED)
    node.create_subscription(Bool, f"{tracker}/control", hear_flag, _LATCHED)
