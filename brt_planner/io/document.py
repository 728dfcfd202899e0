"""YAML and JSON as plain values, refusing what would lose data or exhaust memory.

YAML scalars stay strings until a reader asks for a number, so YAML 1.1's surprises never happen:
`1e-3` as text, `010` as eight, `no` as false.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import yaml

from brt_planner.errors import InputError
from brt_planner.io import limits

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {None, "!"} | {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "seq", "map")}
_TOO_DEEP = f"nested more than {limits.NESTING} levels deep"
_TOO_MANY = f"holds more than {limits.VALUES:,} values, with aliases written out"

_VERSION_LINE = re.compile(r"^%YAML[: ]+1\.\d.*", re.MULTILINE)
"""OpenCV writes `%YAML:1.0`, which is no YAML at all."""


def parse_document(text: str) -> Any:
    """The one document of a YAML or JSON text."""
    if text.lstrip().startswith("{"):
        try:
            return parse_json(text)
        except json.JSONDecodeError:
            pass  # YAML's flow style looks the same.
    try:
        return _YamlReader(yaml.parse(_VERSION_LINE.sub("", text, 1), Loader=_LOADER)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = "\t" in "".join(text.split("\n")[line : line + 1])
        hint = "; indent with spaces, not tabs" if tabs else ""
        raise InputError(f"line {line + 1}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def parse_json(text: str) -> Any:
    """Raises `JSONDecodeError` for bad syntax, and `InputError` for a repeated key."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None


def plain_copy(value: Any, name: str = "the list") -> Any:
    """A copy made of dicts, lists and scalars that shares nothing, within the limits."""
    count = 0

    def copy(item: Any, depth: int, name: str) -> Any:
        nonlocal count
        count += 1
        if depth > limits.NESTING or count > limits.VALUES:
            raise InputError(_TOO_DEEP if depth > limits.NESTING else _TOO_MANY)
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {key: copy(child, depth + 1, key) for key, child in item.items()}
        if isinstance(item, list | tuple):
            if len(item) > limits.ENTRIES:
                raise InputError(_too_long(name, f"{len(item):,}"))
            return [copy(child, depth + 1, name) for child in item]
        return item

    return copy(value, 0, name)


def _integer(digits: str) -> int | float:
    """Python refuses to convert very long integers."""
    return int(digits) if len(digits) < 100 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(_repeated(key))
        mapping[key] = value
    return mapping


def _too_long(name: str, entries: str) -> str:
    return f"{str(name)[:40]} has {entries} entries; the limit is {limits.ENTRIES:,}"


def _repeated(key: str) -> str:
    return f"the key {key[:40]!r} appears twice; merge the two, or remove one"


class _YamlReader:
    """Builds values from parser events. An alias shares its value; `plain_copy` writes it out."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Any] = {}
        self._count = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), 0)
                if value is not None and found is not None:
                    raise self._error(event, "a second document begins; remove the '---'")
                found = found if value is None else value
        return found

    def _value(self, event: Any, depth: int, name: str = "the list") -> Any:
        self._spend(event, 1)
        if depth > limits.NESTING:
            raise self._error(event, _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
            return self._anchors[event.anchor]
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {event.tag} is not supported; write plain values")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value.lower() in ("", "~", "null")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            items = islice(self._children(), limits.ENTRIES + 1)
            value = [self._value(item, depth + 1, name) for item in items]
            if len(value) > limits.ENTRIES:
                raise self._error(event, _too_long(name, "too many"))
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a name")
            if key in own:
                raise self._error(event, _repeated(key))
            own[key] = value = self._value(next(self._events), depth + 1, key)
            if key == "<<":
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        raise self._error(event, "'<<' merges only maps")
                    self._spend(event, len(base) + len(merged) + 1)
                    merged = base | merged
        own.pop("<<", None)
        return merged | own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _spend(self, event: Any, values: int) -> None:
        self._count += values
        if self._count > limits.VALUES:
            raise self._error(event, _TOO_MANY)

    @staticmethod
    def _error(event: Any, message: str) -> InputError:
        return InputError(f"line {event.start_mark.line + 1}: {message}")
