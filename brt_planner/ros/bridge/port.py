"""A bridge's port on a node. Message packages are imported when they are first named."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from brt_planner.autopilot.port import Fields
from brt_planner.errors import InputError
from brt_planner.ros.common.conversion import LATCHED

_SOURCES = {
    "px4_msgs": "build the branch of github.com/PX4/px4_msgs for your firmware's release",
    "mavros_msgs": "install it with `sudo apt install ros-$ROS_DISTRO-mavros`",
    "crazyflie_interfaces": "install Crazyswarm2, from github.com/IMRCLab/crazyswarm2",
}


@cache
def interface(kind: str) -> Any:
    """The class of `package/msg/Name`. Raises `InputError`, with what to install."""
    package, folder, name = kind.split("/")
    try:
        return getattr(import_module(f"{package}.{folder}"), name)
    except (ImportError, AttributeError) as error:
        remedy = _SOURCES.get(package, "install it")
        raise InputError(
            f"this bridge needs {kind} from the package {package}: {remedy}, "
            f"and source its setup.bash ({error})"
        ) from None


def filled(message: Any, fields: Fields) -> Any:
    """The message, with those fields set."""
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            # Declared as sequence<package/Name>.
            declared = message.get_fields_and_field_types()[name]
            kind = interface(declared[declared.index("<") + 1 : -1].replace("/", "/msg/"))
            setattr(message, name, [filled(kind(), item) for item in value])
        else:
            setattr(message, name, value)
    return message


class _Service:
    def __init__(self, node: Node, kind: Any, name: str) -> None:
        self._client, self._request = node.create_client(kind, name), kind.Request

    def ready(self) -> bool:
        return self._client.service_is_ready()

    def call(self, request: Fields) -> None:
        self._client.call_async(filled(self._request(), request))


class NodePort:
    """The `Port` of autopilot/port.py. Callbacks are run by `guard`."""

    def __init__(self, node: Node, guard: Callable[..., None] = lambda f, *a: f(*a)) -> None:
        self._node, self._guard = node, guard

    def now(self) -> float:
        return self._node.get_clock().now().nanoseconds * 1e-9

    def version(self, kind: str) -> int:
        return getattr(interface(kind), "MESSAGE_VERSION", 0)

    def listen(self, kind: str, topic: str, receive: Callable[[Any], None], queue: int = 1) -> None:
        # Best-effort hears every publisher; and every subscriber hears ours, which are reliable.
        qos = QoSProfile(depth=queue, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._node.create_subscription(
            interface(kind), topic, lambda message: self._guard(receive, message), qos
        )

    def writer(self, kind: str, topic: str, latched: bool = False) -> Callable[[Fields], None]:
        message = interface(kind)
        publisher = self._node.create_publisher(message, topic, LATCHED if latched else 1)
        return lambda fields: publisher.publish(filled(message(), fields))

    def service(self, kind: str, name: str) -> _Service:
        return _Service(self._node, interface(kind), name)
