"""Notices when a node's loop runs late, and tells a starved computer from the other causes."""

from __future__ import annotations

import time
from collections import deque
from typing import NamedTuple

from rclpy.node import Node

_SHOWN = 10.0
"""Seconds for which a late loop is a warning in the diagnostics."""


class Times(NamedTuple):
    """In seconds: on the node's clock, on the wall's, and of the processor for this thread."""

    node: float
    wall: float
    processor: float

    @classmethod
    def now(cls, node: Node) -> Times:
        """Only differences mean anything."""
        return cls(node.get_clock().now().nanoseconds / 1e9, time.monotonic(), time.thread_time())

    def since(self, earlier: Times) -> Times:
        """What has passed."""
        return Times(*(now - then for now, then in zip(self, earlier, strict=True)))

    def starvation(self) -> str:
        """For a span in which the node had work to do: a sentence, if it mostly did not run."""
        if self.processor >= self.wall / 2:
            return ""
        return (
            f"the computer is starved: the node ran for {self.processor:.2f} s of "
            f"{self.wall:.2f} s; stop other work, or raise the node's priority"
        )


class LoopMonitor:
    """Counts the late loops, and keeps the cause of the last."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._passes: deque[Times] = deque(maxlen=4)
        self._count, self._worst = 0, 0.0
        self._cause, self._noticed = "", 0.0

    def tick(self, longest: float) -> None:
        """Call it in each pass, which is late after `longest` seconds on the node's clock."""
        last, now = self._passes[-1] if self._passes else None, Times.now(self._node)
        self._passes.append(now)
        # Simulated time is 0 until /clock has been heard.
        if last is None or not last.node or (gap := now.since(last)).node <= longest:
            return
        # A node that wakes may make a pass or two before it hears how far /clock has got.
        span = now.since(self._passes[0]) if gap.wall < gap.node / 2 else gap
        if span.wall < gap.node / 2:
            cause = "the clock stepped forward"
        else:
            cause = span.starvation() or "the node's own work took that long"
        self._count, self._worst = self._count + 1, max(self._worst, gap.node)
        self._cause, self._noticed = f"a loop took {gap.node:.2f} s: {cause}", now.node
        self._node.get_logger().warning(self._cause, throttle_duration_sec=_SHOWN)

    def pause(self) -> None:
        """The loop stops on purpose, until the next tick."""
        self._passes.clear()

    def report(self) -> tuple[dict[str, str], str]:
        """Values for the diagnostics, and a warning or nothing."""
        values = {"late loops": str(self._count)}
        if self._count:
            values |= {"longest loop (s)": f"{self._worst:.2f}", "last late loop": self._cause}
        recent = 0 <= Times.now(self._node).node - self._noticed < _SHOWN
        return values, self._cause if recent else ""
