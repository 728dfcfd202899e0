"""Parameters that take whatever type users write. A new value takes effect, or is refused."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from brt_planner.errors import InputError
from brt_planner.io.fields import Field

Declarations = Mapping[str, tuple[Any, str]]
"""Each parameter's default and description."""
Value = TypeVar("Value")

AT_START = "is read only when the node starts"


class Choice(str):
    """A default that is one of a few names."""

    names: Sequence[str]

    def __new__(cls, default: str, names: Sequence[str]) -> Choice:
        choice = super().__new__(cls, default)
        choice.names = names
        return choice


class Parameters:
    """Users write 1 for a double, and launch files turn 1e-3 into a string."""

    def __init__(self, node: Node, declarations: Declarations) -> None:
        self._node, self._declarations = node, declarations
        self._followed: dict[str, tuple[Callable[[Field], Any], Callable[[Any], None]]] = {}
        self._locked = dict.fromkeys(declarations, AT_START)
        for name, (default, description) in declarations.items():
            descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
            plain = str(default) if isinstance(default, Choice) else default
            node.declare_parameter(name, plain, descriptor)
        node.add_on_set_parameters_callback(self._change)

    def __getitem__(self, name: str) -> Field:
        return _field(self._node.get_parameter(name))

    def positive(self, name: str) -> float:
        """A number above zero."""
        return positive(self[name])

    def flag(self, name: str) -> bool:
        """True or false, in any spelling."""
        return flag(self[name])

    def choice(self, name: str) -> str:
        """One of the names of its default, which is a `Choice`."""
        return self[name].choice(self._declarations[name][0].names)

    def names(self, name: str) -> list[str]:
        """A list of names, or one text that holds them between commas or spaces."""
        value = self[name].value or []
        if isinstance(value, str):
            return value.strip("[] ").replace(",", " ").split()
        return [item.text() for item in Field([value], 0, self[name].path).items(1000)]

    def path(self, name: str) -> str:
        """A path that must be given."""
        if not isinstance(self[name].value, str) or not self[name].value.strip():
            raise self[name].error("is not set; give it a path")
        return self[name].value

    def follow(
        self, name: str, read: Callable[[Field], Value], apply: Callable[[Value], None]
    ) -> None:
        """Applies a parameter now and whenever it is set, unless `read` raises `InputError`."""
        apply(read(self[name]))
        self._followed[name] = read, apply

    def lock(self, reasons: Mapping[str, str]) -> None:
        """Follows no parameter any more. Of the others, refuses these, each with its reason."""
        self._followed, self._locked = {}, dict(reasons)

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        """All of them, or none."""
        try:
            effects = [self._effect(each) for each in parameters if each.name in self._declarations]
        except InputError as error:
            self._node.get_logger().warning(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        for effect in filter(None, effects):
            effect()
        return SetParametersResult(successful=True)

    def _effect(self, parameter: Parameter) -> Callable[[], None] | None:
        name, field = parameter.name, _field(parameter)
        if field.value is None:
            raise field.error("cannot be deleted")
        if name in self._followed:
            read, apply = self._followed[name]
            return partial(apply, read(field))
        _check_kind(field, self._declarations[name][0])
        # `ros2 param load` sets them all, whether or not they have changed.
        if name in self._locked and field.value != self[name].value:
            raise field.error(self._locked[name])
        return None


def positive(field: Field) -> float:
    """A number above zero."""
    return field.number(1e-9)


def flag(field: Field) -> bool:
    """True or false, in any spelling."""
    spelt = Field([str(field.value)], 0, field.path)
    return spelt.choice(("true", "false", "1", "0")) in ("true", "1")


def _field(parameter: Parameter) -> Field:
    value = parameter.value.tolist() if hasattr(parameter.value, "tolist") else parameter.value
    return Field([value], 0, f"the parameter {parameter.name}")


def _check_kind(field: Field, default: Any) -> None:
    """What can be told without the tree and the other parameters."""
    if isinstance(default, Choice):
        field.choice(default.names)
    elif isinstance(default, bool):
        flag(field)
    elif isinstance(default, int | float):
        field.repeated(len(field.value) if isinstance(field.value, list) else 1)
