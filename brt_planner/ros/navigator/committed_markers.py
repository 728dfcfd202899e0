"""The tracker's committed plan in RViz. It is drawn here, to spare the control loop."""

from __future__ import annotations

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from brt_planner.control.reference import Reference
from brt_planner.ros.common import markers
from brt_planner.ros.common.conversion import LATCHED
from brt_planner.world.scenario import Scenario


class CommittedMarkers:
    """Publishes `~/committed_markers`, while someone subscribes."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/committed_markers", LATCHED)
        self._shown: Reference | None = None

    def show(self, committed: Reference | None, scenario: Scenario, height: float) -> None:
        """A planar plan is drawn at `height`."""
        if committed is not self._shown and self._publisher.get_subscription_count():
            drawn = markers.committed_markers(committed.plan, scenario, height) if committed else ()
            self._publisher.publish(markers.replacing_all(drawn))
            self._shown = committed
