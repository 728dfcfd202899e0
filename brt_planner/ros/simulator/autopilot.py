"""Takes off and lands the simulated vehicle through a bridge's services, for a rehearsal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from brt_planner.model.arrays import Vector, lengths
from brt_planner.ros.common.conversion import LATCHED
from brt_planner.sim.simulator import Simulator

_CLIMB, _SPEED = 1.0, 0.5
"""Metres of a take-off; and metres per second, up or down."""
_GAINS = 0.8, 2.0
"""Per second, on the position and the velocity: soft enough for the slowest preset."""


@dataclass(frozen=True, eq=False)
class _Task:
    target: Vector
    ended: Future


class SimulatedAutopilot:
    """The tracker has control from the start, and from each take-off until the next landing."""

    def __init__(
        self,
        node: Node,
        simulator: Simulator,
        now: Callable[[], float],
        ground: Callable[[Vector], float],
    ) -> None:
        """`ground` gives the height of the vehicle's centre when it stands below a position."""
        self._node, self._simulator, self._now, self._ground = node, simulator, now, ground
        self._cause = node.create_publisher(String, "brt_tracker/control_cause", LATCHED)
        self._control = node.create_publisher(Bool, "brt_tracker/control", LATCHED)
        for name, serve in ("take_off", self._take_off), ("land", self._land):
            # In the default group, a reply that waits would hold up every other callback.
            group = ReentrantCallbackGroup()
            node.create_service(Trigger, f"brt_bridge/{name}", serve, callback_group=group)
        self._task: _Task | None = None
        self._floor = simulator.floor
        self.has_control = False

    def fly(self) -> None:
        """Call it with each estimate."""
        if (task := self._task) is None:
            return
        (position, velocity), simulator = self._motion(), self._simulator
        wanted = (_GAINS[0] * (task.target - position)).clip(-_SPEED, _SPEED)
        simulator.command(self._now(), _GAINS[1] * (wanted - velocity), simulator.yaw)
        landed = task.target[2] < position[2] <= simulator.floor
        if landed or (lengths(task.target - position) < 0.2 and lengths(velocity) < 0.2):
            self._task = None
            task.ended.set_result(True)

    async def _take_off(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._task is not None or not self.has_control:
            response.message = "the vehicle is in the air"
            return response
        await self._fly_to(self._motion()[0] + [0.0, 0.0, _CLIMB])
        self._simulator.stand_on(self._floor)
        self._take_control("")
        return Trigger.Response(success=True, message="take_off is complete")

    async def _land(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        position = self._motion()[0]
        if self.has_control:
            response.message = "the vehicle is not flying under the tracker"
        elif (ground := self._ground(position)) == -np.inf:
            response.message = "there is no ground below; give the simulator a floor"
        else:
            self._take_control("the vehicle was told to land")
            self._simulator.stand_on(ground)
            await self._fly_to(np.append(position[:2], ground - _CLIMB))
            response.success, response.message = True, "land is complete"
        return response

    async def _fly_to(self, target: Vector) -> None:
        self._task = _Task(target, Future(executor=self._node.executor))
        await self._task.ended

    def _take_control(self, cause: str) -> None:
        """With no cause, it gives control to the tracker."""
        self.has_control = bool(cause)
        self._cause.publish(String(data=cause))
        self._control.publish(Bool(data=not cause))

    def _motion(self) -> tuple[Vector, Vector]:
        state = self._simulator.truth(self._now()).belief.mean
        return state[:3], state[3:6]
