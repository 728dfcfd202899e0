"""The planner node keeps the no-fly zones, and tells the tracker of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node

from brt_planner import msg
from brt_planner.errors import InputError
from brt_planner.planning.planner import Planner
from brt_planner.planning.zones import Zones, with_zone, without_zone, zone_shapes
from brt_planner.ros.common.conversion import LATCHED
from brt_planner.ros.common.zone_topic import shape_from_message, zones_to_message
from brt_planner.srv import AddZone, RemoveZone


class ZoneServices:
    """Serves `~/add_zone` and `~/remove_zone`. Zones last as long as the node does."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._planners: list[Planner] = []
        self._zones: Zones = {}
        self._publisher = node.create_publisher(msg.Zones, "~/zones", LATCHED)
        node.create_service(AddZone, "~/add_zone", self._add)
        node.create_service(RemoveZone, "~/remove_zone", self._remove)

    def bind(self, planners: Iterable[Planner]) -> None:
        """Raises `InputError` if a zone does not fit a planner's tree."""
        self._planners = list(planners)
        self._apply(self._zones)

    def _add(self, request: AddZone.Request, response: AddZone.Response) -> AddZone.Response:
        name, shape = request.zone.name, shape_from_message(request.zone)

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
        self._zones = zones
        self._publisher.publish(zones_to_message(zones))
