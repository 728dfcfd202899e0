"""The demo's rig, with what only tests and benchmarks need."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from brt_planner.ros.rig import Rig


class ProbingRig(Rig):
    """Also records topics and changes parameters."""

    def __enter__(self) -> ProbingRig:
        return self

    def collect(self, kind: Any, topic: str, qos: Any = 100) -> list[Any]:
        """A list that the topic's messages are appended to while the rig spins."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def set(self, name: str, **values: Any) -> None:
        """Sets parameters."""
        parameters = [
            Parameter(key, value=value).to_parameter_msg() for key, value in values.items()
        ]
        self.call(
            SetParameters, f"{name}/set_parameters", SetParameters.Request(parameters=parameters)
        )
