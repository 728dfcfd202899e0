"""Sends a mission to a navigator, and prints its progress. `brt fly` is made of it."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import rclpy
from lifecycle_msgs.srv import GetState
from rclpy.action import ActionClient
from rclpy.exceptions import InvalidNamespaceException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from brt_planner import msg
from brt_planner.action import FlyMission
from brt_planner.errors import InputError
from brt_planner.mission.items import Item
from brt_planner.mission.mission import Cause, MissionError
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.mission_items import item_to_message
from brt_planner.ros.rig import Rig

_NODES = "brt_planner", "brt_tracker", "brt_navigator"
_RETRY, _PROGRESS = 1.0, 5.0
"""Seconds between tries while the nodes start; and between lines while nothing changes."""
_SILENCE = 20.0
"""Seconds without a word from the navigator, after which it is taken to be gone."""

_Spin = Callable[[Callable[[], Any]], Any]
"""Spins the node until a condition holds."""


def fly(items: list[Item], namespace: str, patience: float) -> None:
    """With the nodes that are running. Raises `MissionError` unless the mission succeeds."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("brt_fly", namespace=namespace, start_parameter_services=False)
    except InvalidNamespaceException:
        raise InputError(f"--namespace is {namespace!r}, which ROS does not allow") from None

    def spin(condition: Callable[[], Any]) -> None:
        while not condition():
            rclpy.spin_once(node, timeout_sec=0.1)

    try:
        MissionClient(node, spin, items).fly(patience)
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def rehearse(
    items: list[Item], tree: Path, start: Sequence[float], on_the_ground: bool, patience: float
) -> None:
    """The same with nodes of its own and a simulated vehicle, where no real one can hear them."""
    with Rig(lockstep=True) as rig:
        floor = {"floor": start[-1]} if on_the_ground else {}
        rig.start_navigation(tree, start, True, {"autopilot": True, **floor}, {})
        try:
            MissionClient(rig.node, lambda done: rig.until(done, 1e9), items).fly(patience)
        except MissionError as error:
            if error.cause == Cause.NOT_ACTIVE:
                print(*map(rig.log, rig.processes), sep="")
            raise


class MissionClient:
    """Ctrl-C cancels the mission, and waits for the vehicle to stop. A second one does not wait."""

    def __init__(self, node: Node, spin: _Spin, items: list[Item]) -> None:
        self._node, self._spin, self._items = node, spin, items
        self._action = ActionClient(node, FlyMission, "brt_navigator/fly_mission")
        self._began = self._printed = self._heard = 0.0
        self._said: tuple[int, str] = -1, ""
        self._settled = 0
        self._interrupted = False

    def fly(self, patience: float) -> None:
        """`patience` is the seconds to wait for the nodes and their estimate."""
        end = time.monotonic() + patience
        try:
            for name in _NODES:
                self._await_active(name, end)
            while True:
                result = self._send()
                starting = result.error_code == Cause.NO_ESTIMATE and not result.items
                if not starting or self._interrupted or time.monotonic() > end:
                    break
                self._wait(lambda: False, _RETRY)
        finally:
            self._action.destroy()
        self._show_results(result.items)
        if result.error_code:
            cause, what = Cause(result.error_code), "ended" if result.items else "was refused"
            raise MissionError(cause, f"the mission {what}: {cause.name}: {result.error_msg}")
        done = sum(each.status == msg.ItemResult.DONE for each in result.items)
        self._print(f"the mission is complete: {done} of {len(self._items)} items done")

    def _await_active(self, name: str, end: float) -> None:
        """An answer also shows that the node has found this one, and so will not drop a reply."""
        client = self._node.create_client(GetState, f"{name}/get_state")
        state = "not found"
        while state != "active":
            if time.monotonic() > end:
                full = self._node.resolve_service_name(name)
                raise MissionError(Cause.NOT_ACTIVE, f"{full} is {state}; it must be active")
            if self._wait(client.service_is_ready, _RETRY):
                asked = client.call_async(GetState.Request())
                state = (
                    asked.result().current_state.label if self._wait(asked.done, _RETRY) else state
                )
                self._wait(lambda: False, _RETRY / 5 * (state != "active"))

    def _send(self) -> FlyMission.Result:
        goal = FlyMission.Goal(items=[item_to_message(item) for item in self._items])
        if not self._wait(self._action.server_is_ready, _SILENCE):
            raise MissionError(Cause.NOT_ACTIVE, "the navigator offers no fly_mission")
        self._began, self._heard = self._now(), time.monotonic()
        usual = signal.signal(signal.SIGINT, self._interrupt)
        try:
            handle = self._result(self._action.send_goal_async(goal, self._show_progress))
            ended = handle.get_result_async()
            self._spin(lambda: ended.done() or self._interrupted or self._is_silent())
            if not ended.done():
                self._print("canceling")
                handle.cancel_goal_async()
            return self._result(ended).result
        finally:
            signal.signal(signal.SIGINT, usual)

    def _interrupt(self, *_: Any) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True

    def _is_silent(self) -> bool:
        return time.monotonic() > self._heard + _SILENCE and not self._action.server_is_ready()

    def _result(self, future: Any) -> Any:
        self._spin(lambda: future.done() or self._is_silent())
        if not future.done():
            raise MissionError(Cause.NOT_ACTIVE, "the navigator has gone; its last plan runs out")
        return future.result()

    def _wait(self, condition: Callable[[], Any], seconds: float) -> Any:
        end = time.monotonic() + seconds
        self._spin(lambda: condition() or time.monotonic() > end)
        return condition()

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / SECOND

    def _show_progress(self, message: Any) -> None:
        report, self._heard = message.feedback, time.monotonic()
        self._show_results(report.items)
        news = report.item, report.state
        if report.item < self._settled or (
            news == self._said and self._now() < self._printed + _PROGRESS
        ):
            return
        item, words = self._items[report.item], [report.state]
        if report.state == "flying":
            words.append(
                f"{report.distance_remaining:.1f} m and {report.time_remaining:.0f} s to go"
            )
        words += [report.reason, item.note * (report.item != self._said[0])]
        self._said = news
        self._print(f"{item.label} ({item.type}): {'; '.join(filter(None, words))}")

    def _show_results(self, results: Sequence[msg.ItemResult]) -> None:
        for item, result in list(zip(self._items, results, strict=False))[self._settled :]:
            if result.status == msg.ItemResult.PENDING:
                return
            words = filter(None, (result.status, result.message))
            self._print(f"{item.label} ({item.type}): {'; '.join(words)}")
            self._settled += 1

    def _print(self, text: str) -> None:
        self._printed = self._now()
        print(f"{self._printed - self._began:6.1f} s  {text}", flush=True)
