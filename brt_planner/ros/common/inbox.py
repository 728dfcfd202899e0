"""Stamped messages in the order in which they were measured, which may not be how they came."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from brt_planner.ros.common.conversion import SECOND, nanoseconds
from brt_planner.ros.common.readings import Reading

_KEPT = 256
_LONGEST_OVERTAKING = SECOND
"""A stamp that goes back by more is a straggler, or the estimator's clock has been reset."""
_STREAMING = SECOND * 15 // 100
"""While newer stamps come at least this often, an older one is only a straggler."""
_CLOCK_SKEW = SECOND // 20
"""A stamp further ahead of its receipt is wrong, and must not hide the messages after it."""


@dataclass(eq=False)
class Received:
    """A message, with times in nanoseconds. A zero stamp has become the time of receipt."""

    topic: str
    message: Any
    stamp: int
    receipt: int
    velocity: Reading | None = None
    """In the world's frame, once it has been worked out."""

    @property
    def stamped(self) -> bool:
        """Whether the stamp is the message's own."""
        return self.stamp == nanoseconds(self.message.header.stamp)

    def overtook(self, other: Received) -> bool:
        """Whether this one, which came first, was measured after the other."""
        ahead, since = self.stamp - other.stamp, other.receipt - self.receipt
        return (
            self.topic == other.topic
            and self.stamped
            and ahead > 0
            and self.stamp <= self.receipt + _CLOCK_SKEW
            and (ahead <= _LONGEST_OVERTAKING or since < _STREAMING)
        )


class Inbox(list[Received]):
    """The last messages; the last of them is the one to use."""

    def receive(self, topic: str, message: Any, now: int) -> None:
        """Files a message."""
        received = Received(topic, message, nanoseconds(message.header.stamp) or now, now)
        place = len(self)
        while place and self[place - 1].overtook(received):
            place -= 1
        if place == len(self) or self[-1].stamp - received.stamp <= _LONGEST_OVERTAKING:
            self.insert(place, received)
            del self[:-_KEPT]

    def leading_to(self, last: Received, span: float) -> list[Received]:
        """Those of its topic within that many seconds up to it, with rising stamps."""
        found = [last]
        for older in reversed(self):
            fits = last.stamp - span * SECOND <= older.stamp < found[-1].stamp
            if fits and older.topic == last.topic:
                found.append(older)
        return found[::-1]

    def nearest(self, stamp: int) -> Received:
        """The one measured closest to a time; or the last, if they have no stamps of their own."""
        if not self[-1].stamped or self[-1].stamp <= stamp:
            return self[-1]
        return min(reversed(self), key=lambda received: abs(received.stamp - stamp))
