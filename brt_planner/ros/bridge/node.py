"""The node between the tracker and an autopilot."""

from __future__ import annotations

import signal
import sys
import time
import traceback
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidServiceNameException, InvalidTopicNameException
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from brt_planner.autopilot.handover import Phase
from brt_planner.autopilot.link import BridgeSettings
from brt_planner.autopilot.relay import LINKS, Bridge, wording
from brt_planner.autopilot.sequence import Sequence
from brt_planner.errors import BrtError, InputError
from brt_planner.ros.bridge.port import NodePort
from brt_planner.ros.common.parameters import Parameters
from brt_planner.tree.goals import load_goals

_PARAMETERS = {
    "tree_path": ("", "The planner's; the bridge takes the frame and the number of axes from it."),
    "autopilot": ("", "px4, mavros or crazyswarm2."),
    "vehicle": ("", "The Crazyflie's name, or the namespace of PX4's or MAVROS's topics."),
    "origin": (list(BridgeSettings.origin), "The autopilot's frame in the map: x, y, z and yaw."),
    "rate": (BridgeSettings.rate, "Setpoints per second."),
    "command_timeout": (
        BridgeSettings.command_timeout,
        "Seconds without a command until it hands back.",
    ),
    "max_estimate_age": (BridgeSettings.max_estimate_age, "The same, without a usable estimate."),
    "max_jump": (BridgeSettings.max_jump, "Metres; an estimate that jumps further was reset."),
    "ground_start": (BridgeSettings.ground_start, "Let a plan lift the vehicle off the ground."),
    "offboard_mode": (
        BridgeSettings.offboard_mode,
        "For MAVROS: the mode that hands control over.",
    ),
    "landing_height": (
        BridgeSettings.landing_height,
        "For a Crazyflie: the z at which a landing ends.",
    ),
    "allow_arming": (
        BridgeSettings.allow_arming,
        "Let ~/take_off and ~/land arm and change modes.",
    ),
    "take_off_height": (BridgeSettings.take_off_height, "Metres that ~/take_off climbs."),
    "body_frame": (BridgeSettings.body_frame, "The vehicle's frame, in the odometry and in tf."),
    "publish_tf": (BridgeSettings.publish_tf, "Publish the transform from the map to the body."),
}

_SLOWEST_RATE = 10.0
"""Per second. A stop must reach the autopilot more than once in the moment that it lasts."""
_LOWEST_HOVER = 0.3
"""Metres. Lower than this, an autopilot may not notice that it has taken off."""
_CLOSING_PATIENCE = 15.0
"""Seconds on the wall's clock, since a simulation's may have stopped."""


class BridgeNode(Node):
    """Not a lifecycle node: no transition may silence it while the vehicle depends on it."""

    def __init__(self) -> None:
        super().__init__("brt_bridge")
        self._port, self._shown, self._resets = NodePort(self, self._guarded), "", 0
        self._corrections = 0
        self._awaited: dict[Sequence, Future] = {}
        try:
            settings = _settings(Parameters(self, _PARAMETERS))
            self._bridge = Bridge(self._port, settings)
        except (BrtError, InvalidTopicNameException, InvalidServiceNameException) as error:
            self.get_logger().fatal(str(error))
            sys.exit(1)
        self._status = self._port.writer("std_msgs/msg/String", "~/status", latched=True)
        self.create_service(Trigger, "~/engage", self._engage)
        self.create_service(Trigger, "~/release", self._release)
        tasks = self._bridge.tasks
        for begin in tasks.take_off, tasks.land, tasks.sweep:
            # In the default group, a reply that waits would hold up every other callback.
            self.create_service(
                Trigger,
                f"~/{begin.__name__}",
                self._server(begin),
                callback_group=ReentrantCallbackGroup(),
            )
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
            cause = "an internal error of the bridge, which is logged"
            self._bridge.tasks.abort(cause)
            self._bridge.handover.fail(self._port.now(), cause)
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=2.0)

    def _tick(self) -> None:
        self._bridge.tick()
        vehicle, status = self._bridge.vehicle, self._bridge.status
        if vehicle.resets != self._resets:
            self._resets = vehicle.resets
            text = f"{vehicle.last_reset}; check that the vehicle is where the map shows it"
            self.get_logger().warning(text, throttle_duration_sec=2.0)
        if vehicle.state is not None and vehicle.state.corrections != self._corrections:
            self._corrections = vehicle.state.corrections
            if vehicle.mode.armed:
                shift = "({:.2f}, {:.2f}, {:.2f}) m".format(*vehicle.shift)
                text = (
                    f"followed a reset of the estimator; its position has moved by {shift} in all"
                )
                self.get_logger().warning(text, throttle_duration_sec=2.0)
        for task in [task for task in self._awaited if task.failure is not None]:
            self._awaited.pop(task).set_result(True)
        if wording(status) != self._shown:
            self._shown = wording(status)
            self._status({"data": status})
            if self._bridge.handover.phase == Phase.STOPPING:
                self.get_logger().warning(status)
            else:
                self.get_logger().info(status)

    def _server(self, begin: Callable[[], Sequence]) -> Callable[..., Any]:
        """A service's callback, which replies when the task has ended."""

        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                task = begin()
            except InputError as error:
                response.message = str(error)
                return response
            self._awaited[task] = ended = Future(executor=self.executor)
            await ended
            response.success = not task.failure
            response.message = task.failure or f"{task.name} is complete"
            if task.failure:
                self.get_logger().warning(f"{task.name} failed: {task.failure}")
            return response

        return serve

    def _engage(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self._bridge.handover.engage(self._port.now())
        response.success, response.message = not refusal, refusal or self._bridge.status
        return response

    def _release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._bridge.handover.release(
            self._port.now(), "the bridge was asked to release the vehicle"
        )
        response.success, response.message = True, self._bridge.status
        return response


def _settings(given: Parameters) -> BridgeSettings:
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
    return BridgeSettings(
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
        allow_arming=given.flag("allow_arming"),
        take_off_height=given["take_off_height"].number(_LOWEST_HOVER),
        body_frame=given["body_frame"].text().lstrip("/"),
        # Nothing could listen to tf where its messages are not installed.
        publish_tf=given.flag("publish_tf") and find_spec("tf2_msgs") is not None,
    )
