"""Parameters that take whatever type users write, and are checked when they are read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from brt_planner.io.fields import Field

Declarations = Mapping[str, tuple[Any, str]]
"""Each parameter's default and description."""


class Parameters:
    """Users write 1 for a double, and launch files turn 1e-3 into a string."""

    def __init__(self, node: Node, declarations: Declarations) -> None:
        self._node = node
        for name, (default, description) in declarations.items():
            descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
            node.declare_parameter(name, default, descriptor)

    def __getitem__(self, name: str) -> Field:
        value = self._node.get_parameter(name).value
        if hasattr(value, "tolist"):
            value = value.tolist()
        return Field([value], 0, f"the parameter {name}")

    def positive(self, name: str) -> float:
        """A number above zero."""
        return self[name].number(1e-9)

    def flag(self, name: str) -> bool:
        """True or false, in any spelling."""
        field = Field([str(self[name].value)], 0, self[name].path)
        return field.choice(("true", "false", "1", "0")) in ("true", "1")

    def path(self, name: str) -> str:
        """A path that must be given."""
        if not isinstance(self[name].value, str) or not self[name].value.strip():
            raise self[name].error("is not set; give it a path")
        return self[name].value
