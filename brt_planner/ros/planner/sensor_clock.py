"""Stamps of a sensor that counts its own time."""

from __future__ import annotations

from collections import deque

from brt_planner.ros.common.conversion import SECOND

_REMEMBERED = 50
"""Messages. Over so few, two clocks drift apart by far less than a millisecond."""


class SensorClock:
    """The message that was quickest on its way shows the offset best. Times are in nanoseconds."""

    def __init__(self, latency: int) -> None:
        """`latency` is that quickest way, which no stamp can show."""
        self._latency, self._offsets = latency, deque[int](maxlen=_REMEMBERED)
        self._last = 0

    def on_node_clock(self, stamp: int, receipt: int) -> int:
        """When a message was measured."""
        if not 0 <= stamp - self._last < 5 * SECOND:
            self._offsets.clear()
        # A stamp that repeats would otherwise seem to move on.
        if stamp != self._last or not self._offsets:
            self._offsets.append(receipt - stamp)
        self._last = stamp
        return stamp + min(self._offsets) - self._latency
