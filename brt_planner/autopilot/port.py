"""How a bridge reaches topics and services. Messages go out as mappings of their fields."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

from brt_planner.model.arrays import Vector

Fields = dict[str, Any]

EVENTS = 10
"""The queue for modes and buttons, where a short change must not be overwritten."""


class Service(Protocol):
    """A service whose response is ignored."""

    def ready(self) -> bool:
        """Whether its server has been found."""

    def call(self, request: Fields) -> None:
        """Sends the request, and does not wait."""


class Port(Protocol):
    """A kind is a type's name, such as `nav_msgs/msg/Odometry`."""

    def now(self) -> float:
        """In seconds."""

    def version(self, kind: str) -> int:
        """The installed type's MESSAGE_VERSION, or 0."""

    def listen(self, kind: str, topic: str, receive: Callable[[Any], None], queue: int = 1) -> None:
        """Subscribes to new messages, whether their publisher is reliable or best-effort.

        Only the newest `queue` messages wait: for a stream, a longer queue is only more delay.
        """

    def writer(self, kind: str, topic: str, latched: bool = False) -> Callable[[Fields], None]:
        """A function that publishes."""

    def service(self, kind: str, name: str) -> Service:
        """A client."""


def under(namespace: str, name: str) -> str:
    """A name in a namespace, which may be empty or absolute."""
    return f"{namespace.rstrip('/')}/{name}" if namespace else name


def seconds(stamp: Any) -> float:
    """A message's time or duration."""
    return stamp.sec + stamp.nanosec * 1e-9


def time_fields(time: float) -> Fields:
    """The inverse of `seconds`."""
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return {"sec": sec, "nanosec": nanosec}


def heading(yaw: float) -> Fields:
    """The quaternion of a level body."""
    return {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}


def xyz(vector: Vector) -> Fields:
    """A point or a vector."""
    return dict(zip("xyz", vector.tolist(), strict=True))
