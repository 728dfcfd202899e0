"""What an operator may ask for in flight: a pause, its end, and a speed limit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from brt_planner.errors import BrtError
from brt_planner.mission.executor import MissionExecutor
from brt_planner.srv import LimitSpeed

_Command = Callable[[MissionExecutor, Any], str]


def serve_operator(
    node: Node, executor: Callable[[], MissionExecutor], where: Callable[[], str]
) -> None:
    """`executor` raises `MissionError` while there is none. Each reply is logged."""

    def answer(command: _Command, request: Any, response: Any) -> Any:
        try:
            response.success, response.message = True, command(executor(), request)
            node.get_logger().info(f"{response.message}{where()}")
        except BrtError as error:
            response.message = str(error)
            node.get_logger().warning(f"refused a command{where()}: {error}")
        return response

    node.create_service(Trigger, "~/pause", partial(answer, _pause))
    node.create_service(Trigger, "~/resume", partial(answer, _resume))
    node.create_service(LimitSpeed, "~/limit_speed", partial(answer, _limit_speed))


def _pause(missions: MissionExecutor, _: Trigger.Request) -> str:
    missions.pause(True)
    return "the mission is paused"


def _resume(missions: MissionExecutor, _: Trigger.Request) -> str:
    missions.pause(False)
    return "the mission goes on"


def _limit_speed(missions: MissionExecutor, request: LimitSpeed.Request) -> str:
    missions.limit_speed(limit := request.speed_limit or None)
    return f"the speed limit is {limit:g} m/s" if limit else "the speed limit is lifted"
