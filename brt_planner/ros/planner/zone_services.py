"""The planner node keeps the no-fly zones, and tells the tracker of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from brt_planner import msg
from brt_planner.errors import InputError
from brt_planner.planning.planner import Planner
from brt_planner.planning.zones import Zones, with_zone, without_zone, zone_shapes
from brt_planner.ros.common import markers, zone_topic
from brt_planner.ros.common.conversion import LATCHED
from brt_planner.srv import AddZone, RemoveZone

_COLOR = 1.0, 0.5, 0.0, 0.3


class ZoneServices:
    """Serves `~/add_zone` and `~/remove_zone`. A new node takes over the tracker's zones."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._planners: list[Planner] = []
        self._zones: Zones = {}
        self._is_new = True
        """Until it has zones of its own, it publishes none, which would erase the tracker's."""
        self._publisher = node.create_publisher(msg.Zones, "~/zones", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "~/zone_markers", LATCHED)
        node.create_subscription(msg.Zones, zone_topic.ECHO, self._take_over, LATCHED)
        node.create_service(AddZone, "~/add_zone", self._add)
        node.create_service(RemoveZone, "~/remove_zone", self._remove)

    def bind(self, planners: Iterable[Planner]) -> None:
        """Raises `InputError` if a zone does not fit a planner's tree."""
        self._planners = list(planners)
        self._apply(self._zones)

    def _take_over(self, message: msg.Zones) -> None:
        if self._is_new and message.zones:
            zones = zone_topic.zones_from_message(message)
            done = f"took over the tracker's zones: {', '.join(map(repr, zones))}"
            self._answer(AddZone.Response(), lambda: zones, done)

    def _add(self, request: AddZone.Request, response: AddZone.Response) -> AddZone.Response:
        name, shape = request.zone.name, zone_topic.shape_from_message(request.zone)

        def changed() -> Zones:
            if not self._planners:
                raise InputError("the node is not configured")
            return with_zone(self._zones, name, shape)

        return self._answer(response, changed, f"added the zone {name!r}: {shape}")

    def _remove(
        self, request: RemoveZone.Request, response: RemoveZone.Response
    ) -> RemoveZone.Response:
        done = f"removed the zone {request.name!r}"
        return self._answer(response, lambda: without_zone(self._zones, request.name), done)

    def _answer(self, response: Any, changed: Callable[[], Zones], done: str) -> Any:
        try:
            self._apply(changed())
        except InputError as error:
            response.message = str(error)
            self._node.get_logger().warning(f"the zones stay as they are: {error}")
        else:
            response.success, response.message = True, done
            self._node.get_logger().info(done)
        return response

    def _apply(self, zones: Zones) -> None:
        shapes = [zone_shapes(planner.tree.scenario, zones) for planner in self._planners]
        for planner, own in zip(self._planners, shapes, strict=True):
            planner.avoid(own)
        self._zones, self._is_new = zones, self._is_new and not zones
        if self._is_new:
            return
        self._publisher.publish(zone_topic.zones_to_message(zones))
        for planner, own in zip(self._planners[:1], shapes, strict=False):
            drawn = markers.shape_markers(planner.tree.scenario, own, "zones", _COLOR)
            self._markers.publish(markers.replacing_all(drawn))
