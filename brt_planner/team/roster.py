"""The last that was heard of each teammate."""

from __future__ import annotations

from collections import Counter

from brt_planner.errors import InputError
from brt_planner.team.message import Message
from brt_planner.world.scenario import Scenario

SILENCE = 2.0
"""Seconds without a message after which a teammate is silent. No stamp may be further off."""

MOST_VEHICLES = 100


class Roster:
    """A teammate is never forgotten, unless it has been restarted. So it keeps its reservation."""

    def __init__(self, scenario: Scenario) -> None:
        self._frame, self._axes = scenario.frame_id.lstrip("/"), scenario.dynamics.axes
        self.size = 1
        """How many vehicles the team has at least, this one included."""

        self.messages: dict[str, Message] = {}
        """The newest of each teammate, by its key."""

        self.dropped = Counter[str]()
        """How many messages were dropped, for each of the last causes."""

        self._heard: dict[str, float] = {}

    def take(self, data: bytes, now: float, own_key: str) -> None:
        """A bad message changes nothing but `dropped`."""
        try:
            message = self._checked(data, now)
        except InputError as error:
            if len(self.dropped) > 20:
                del self.dropped[next(iter(self.dropped))]
            self.dropped[str(error)] += 1
            return
        known = self.messages.get(message.key)
        if message.key == own_key or (known is not None and message.number <= known.number):
            return
        self.messages[message.key], self._heard[message.key] = message, now
        self.forget_replaced(message, now)

    def forget_replaced(self, message: Message, now: float) -> None:
        """Forgets the sender's earlier instances. One that ran beside it is another vehicle."""
        for key in self.silent(now):
            earlier = self.messages[key]
            if earlier.name == message.name and earlier.stamp < message.started:
                del self.messages[key], self._heard[key]

    def missing(self, own_name: str) -> int:
        """How many of the team have never been heard."""
        names = {own_name, *(message.name for message in self.messages.values())}
        return max(self.size - len(names), 0)

    def silent(self, now: float) -> list[str]:
        """The keys of those that have not been heard lately."""
        return sorted(key for key, heard in self._heard.items() if abs(now - heard) > SILENCE)

    def warnings(self, own_name: str, now: float) -> list[str]:
        """What a user should know of."""
        names = Counter([own_name, *(message.name for message in self.messages.values())])
        silent = [self.messages[key].name for key in self.silent(now)]
        waits = f"it has heard {len(names) - 1} of its {self.size - 1} teammates, and waits"
        return [
            *([waits] if self.missing(own_name) else []),
            *(
                f"{count} vehicles have the name {name!r}"
                for name, count in names.items()
                if count > 1
            ),
            *(f"{name!r} is silent, and keeps its reservation" for name in silent),
            *(
                f"dropped {count} of the team's messages: {why}"
                for why, count in self.dropped.items()
            ),
        ]

    def _checked(self, data: bytes, now: float) -> Message:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"it is {type(data).__name__}, not bytes")
        message = Message.decode(bytes(data), self._axes)
        name = repr(message.name[:40])
        if message.frame.lstrip("/") != self._frame:
            raise InputError(f"{name} is in the frame {message.frame[:40]!r}, not {self._frame!r}")
        if not abs(now - message.stamp) <= SILENCE:
            raise InputError(f"{name} has a clock that differs, or is late, by over {SILENCE:g} s")
        if message.key not in self.messages and len(self.messages) + 1 >= MOST_VEHICLES:
            raise InputError(f"{name} is one more than the {MOST_VEHICLES} that a team may have")
        return message
