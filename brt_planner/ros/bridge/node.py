"""The node between the tracker and an autopilot."""

from __future__ import annotations

import signal
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidServiceNameException, InvalidTopicNameException
from rclpy.node import Node
from std_srvs.srv import Trigger

from brt_planner.autopilot.handover import Phase
from brt_planner.autopilot.link import Settings
from brt_planner.autopilot.relay import LINKS, Bridge
from brt_planner.errors import BrtError, InputError
from brt_planner.ros.bridge.port import NodePort
from brt_planner.ros.common.parameters import Parameters
from brt_planner.tree.goals import load_goals

_PARAMETERS = {
    "tree_path": ("", "The planner's; the bridge takes the frame and the number of axes from it."),
    "autopilot": ("", "px4, mavros or crazyswarm2."),
    "vehicle": ("", "The Crazyflie's name, or the namespace of PX4's or MAVROS's topics."),
    "origin": (list(Settings.origin), "The autopilot's frame in the map: x, y, z and yaw."),
    "rate": (Settings.rate, "Setpoints per second."),
    "command_timeout": (Settings.command_timeout, "Seconds without a command until it hands back."),
    "max_estimate_age": (Settings.max_estimate_age, "The same, without a usable estimate."),
    "max_jump": (Settings.max_jump, "Metres; an estimate that jumps further was reset."),
    "ground_start": (Settings.ground_start, "Let a plan lift the vehicle off the ground."),
    "offboard_mode": (Settings.offboard_mode, "For MAVROS: the mode that hands control over."),
    "landing_height": (Settings.landing_height, "For a Crazyflie: the z at which a landing ends."),
}

_SLOWEST_RATE = 10.0
"""Per second. A stop must reach the autopilot more than once in the moment that it lasts."""
_CLOSING_PATIENCE = 15.0
"""Seconds on the wall's clock, since a simulation's may have stopped."""


class BridgeNode(Node):
    """Not a lifecycle node: no transition may silence it while the vehicle depends on it."""

    def __init__(self) -> None:
        super().__init__("brt_bridge")
        self._port, self._shown, self._resets = NodePort(self, self._guarded), "", 0
        try:
            settings = _settings(Parameters(self, _PARAMETERS))
            self._bridge = Bridge(self._port, settings)
        except (BrtError, InvalidTopicNameException, InvalidServiceNameException) as error:
            self.get_logger().fatal(str(error))
            sys.exit(1)
        self._status = self._port.writer("std_msgs/msg/String", "~/status", latched=True)
        self.create_service(Trigger, "~/engage", self._engage)
        self.create_service(Trigger, "~/release", self._release)
        self.create_timer(1 / settings.rate, lambda: self._guarded(self._tick))

    def start(self) -> None:
        """A terminal that closes must not end the bridge without its hand-back."""
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))

    def stop(self) -> None:
        """Spins until the vehicle has been handed back."""
        self._bridge.handover.close(self._port.now())
        self._guarded(self._tick)
        end = time.monotonic() + _CLOSING_PATIENCE
        while not self._bridge.handed_back and time.monotonic() < end:
            self.executor.spin_once(timeout_sec=0.05)
        if not self._bridge.handed_back:
            self.get_logger().error(f"leaving before the hand-back; {self._bridge.status}")

    def _guarded(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception:
            self._bridge.handover.fail(self._port.now(), "an internal error, which is logged")
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=2.0)

    def _tick(self) -> None:
        self._bridge.tick()
        vehicle, status = self._bridge.vehicle, self._bridge.status
        if vehicle.resets != self._resets:
            self._resets = vehicle.resets
            text = f"{vehicle.last_reset}; check that the vehicle is where the map shows it"
            self.get_logger().warning(text, throttle_duration_sec=2.0)
        # A cause's figures may change with every message.
        if (wording := "".join(filter(str.isalpha, status))) != self._shown:
            self._shown = wording
            self._status({"data": status})
            if self._bridge.handover.phase == Phase.STOPPING:
                self.get_logger().warning(status)
            else:
                self.get_logger().info(status)

    def _engage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self._bridge.handover.engage(self._port.now())
        response.success, response.message = not refusal, refusal or self._bridge.status
        return response

    def _release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._bridge.handover.release(self._port.now(), "it was asked to")
        response.success, response.message = True, self._bridge.status
        return response


def _settings(given: Parameters) -> Settings:
    autopilot = given["autopilot"].choice(tuple(LINKS))
    scenarios = [tree.scenario for tree in load_goals(given.path("tree_path")).values()]
    frames = sorted({scenario.frame_id.lstrip("/") for scenario in scenarios})
    if len(frames) > 1:
        raise InputError(f"a bridge serves one frame, but the trees have {', '.join(frames)}")
    if any(scenario.dynamics.axes not in (2, 3) for scenario in scenarios):
        raise InputError("a bridge needs a tree with two or three axes")
    ground_start = given.flag("ground_start")
    if ground_start and any(scenario.dynamics.axes != 3 for scenario in scenarios):
        raise given["ground_start"].error("needs a tree with three axes: a planar one cannot climb")
    return Settings(
        autopilot,
        vehicle=given["vehicle"].text() if given["vehicle"].value != "" else "",
        frame_id=frames[0],
        origin=tuple(given["origin"].numbers(4)),
        rate=given["rate"].number(_SLOWEST_RATE),
        command_timeout=given.positive("command_timeout"),
        max_estimate_age=given.positive("max_estimate_age"),
        max_jump=given.positive("max_jump"),
        ground_start=ground_start,
        offboard_mode=given["offboard_mode"].text(),
        landing_height=given["landing_height"].number(),
    )
