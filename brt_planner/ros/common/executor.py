"""A single-threaded executor that spends less on each timer and message than rclpy's.

That one builds two wait sets for each callback, of some 50 entities each, which takes longer than
a command does. rclpy's `EventsExecutor` is quick too, but Humble lacks it, and it queues an event
for every message, so that a flood on one topic would hold up all the others.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.waitable import NumberOfEntities

from brt_planner.ros.common.lockstep import Lockstep

_FULL_PASS_PERIOD = 0.1
"""Seconds between passes that no entity asks for: for QoS events, and coroutines that wait."""
_MOST_PASSES = 20
"""For one time of /clock. At the very time that a goal expires, its server stays ready."""


class NodeExecutor(SingleThreadedExecutor):
    """Calls one node's timers and subscriptions itself, and leaves all else to rclpy's pass."""

    def __init__(self, node: Node, lockstep: Lockstep | None = None) -> None:
        super().__init__()
        self.add_node(node)
        self._node, self._full_pass_due = node, 0.0
        self._lockstep = lockstep if lockstep and lockstep.enabled else None
        self._monotonic = self._lockstep.monotonic if self._lockstep else time.monotonic
        self._waitables: list[Any] = []
        self._actions: list[Any] = []

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Runs each callback that is ready, once. In lockstep, it reports when none is left."""
        timeout = _FULL_PASS_PERIOD if timeout_sec is None else min(timeout_sec, _FULL_PASS_PERIOD)
        if self._lockstep is None:
            self._run_ready(timeout, self._node.timers)
        elif not self._lockstep.awaited:
            # No timer can become due before /clock moves.
            self._run_ready(timeout, ())
        else:
            for _ in range(_MOST_PASSES):
                if not self._run_ready(0.0, self._node.timers):
                    break
            self._lockstep.report()

    def _run_ready(self, timeout: float, all_timers: Iterable[Any]) -> bool:
        """Whether anything was."""
        timers, subscriptions, others = self._wait(timeout, all_timers)
        # A callback may destroy a timer or a subscription that was ready too.
        for timer in timers:
            with suppress(InvalidHandle):
                if timer.is_ready():
                    with timer.handle:
                        timer.handle.call_timer()
                    timer.callback()
        for subscription in subscriptions:
            with suppress(InvalidHandle):
                take_message(subscription)
        if others or not 0 < self._full_pass_due - self._monotonic() <= 2 * _FULL_PASS_PERIOD:
            self._full_pass()
        return bool(timers or subscriptions or others)

    def _wait(self, timeout: float, all_timers: Iterable[Any]) -> tuple[list[Any], list[Any], bool]:
        """The timers and the subscriptions that are ready, and whether anything else is."""
        node = self._node
        if (waitables := list(node.waitables)) != self._waitables:
            self._waitables = waitables
            self._actions = [each for each in waitables if not each.get_num_entities().num_events]
        subscriptions, timers, clients, services, actions = (
            list(filter(self.can_execute, entities))
            for entities in (
                node.subscriptions,
                all_timers,
                node.clients,
                node.services,
                self._actions,
            )
        )
        count = NumberOfEntities(len(subscriptions), 1, len(timers), len(clients), len(services))
        for action in actions:
            count += action.get_num_entities()
        wait_set = rclpy_implementation.WaitSet(
            count.num_subscriptions,
            count.num_guard_conditions,
            count.num_timers,
            count.num_clients,
            count.num_services,
            count.num_events,
            self.context.handle,
        )
        wait_set.clear_entities()
        for entities, add in (
            (subscriptions, wait_set.add_subscription),
            (timers, wait_set.add_timer),
            (clients, wait_set.add_client),
            (services, wait_set.add_service),
            ([self._guard], wait_set.add_guard_condition),
        ):
            for entity in entities:
                add(entity.handle)
        for action in actions:
            action.add_to_wait_set(wait_set)
        wait_set.wait(round(timeout * 1e9))
        ready = wait_set.get_ready_entities
        due, received = ready("timer"), ready("subscription")
        return (
            [each for each in timers if each.handle.pointer in due],
            [each for each in subscriptions if each.handle.pointer in received],
            bool(
                ready("service")
                or ready("client")
                or self._guard.handle.pointer in ready("guard_condition")
            )
            or any(action.is_ready(wait_set) for action in actions),
        )

    def _full_pass(self) -> None:
        self._full_pass_due = self._monotonic() + _FULL_PASS_PERIOD
        with suppress(TimeoutException):
            while True:
                handler, _, _ = self.wait_for_ready_callbacks(timeout_sec=0)
                handler()
                if (error := handler.exception()) is not None:
                    raise error


def take_message(subscription: Any) -> None:
    """Gives the oldest message to the subscription's callback, if there is one."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
