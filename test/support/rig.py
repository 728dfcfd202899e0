"""The demo's rig, with what only tests and benchmarks need."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rosbags.rosbag2 import Writer

from brt_planner.ros.common.conversion import nanoseconds
from brt_planner.ros.rig import Rig
from support.flight_bag import bag_types


class ProbingRig(Rig):
    """Also records topics and changes parameters."""

    def __init__(self, lockstep: bool = False) -> None:
        super().__init__(lockstep)
        self._reports: list[DiagnosticArray] | None = None

    def __enter__(self) -> ProbingRig:
        return self

    def collect(self, kind: Any, topic: str, qos: Any = 100) -> list[Any]:
        """A list that the topic's messages are appended to while the rig spins."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    @contextmanager
    def recording(self, path: Path, topics: Iterable[str]) -> Iterator[None]:
        """Writes a bag of topics that have publishers, as `ros2 bag record` would."""
        with Writer(path, version=8) as writer:
            subscriptions = []
            for topic in map(self.node.resolve_topic_name, topics):
                (info, *_) = self.until(partial(self.node.get_publishers_info_by_topic, topic))
                package, _, name = info.topic_type.split("/")
                link = writer.add_connection(topic, info.topic_type, typestore=bag_types())
                qos = QoSProfile(depth=100, durability=info.qos_profile.durability)

                def write(data: bytes, link: Any = link) -> None:
                    writer.write(link, self.now(), data)

                kind = getattr(import_module(f"{package}.msg"), name)
                subscriptions.append(
                    self.node.create_subscription(kind, topic, write, qos, raw=True)
                )
            yield
            for subscription in subscriptions:
                self.node.destroy_subscription(subscription)

    def status(self, name: str) -> tuple[DiagnosticStatus, dict[str, str]]:
        """The next diagnostics of a node, and their values."""
        if self._reports is None:
            self._reports = self.collect(DiagnosticArray, "/diagnostics")
        reports, own, since = self._reports, f"{self.namespace}/{name}", self.now()

        def heard() -> list[DiagnosticStatus]:
            fresh = [each for each in reports if nanoseconds(each.header.stamp) > since]
            reports.clear()
            return [status for each in fresh for status in each.status if status.name == own]

        status = self.until(heard)[-1]
        return status, {pair.key: pair.value for pair in status.values}

    def set(self, name: str, **values: Any) -> str:
        """Sets parameters, and returns the reasons for those that were refused."""
        parameters = [
            Parameter(key, value=value).to_parameter_msg() for key, value in values.items()
        ]
        request = SetParameters.Request(parameters=parameters)
        results = self.call(SetParameters, f"{name}/set_parameters", request).results
        return "; ".join(result.reason for result in results if not result.successful)
