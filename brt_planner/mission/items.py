"""The items of a mission, and how they are read from a file or from plain values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.document import parse_document, plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.paths import PathLike, resolve_path
from brt_planner.io.text import read_text
from brt_planner.model.arrays import Vector
from brt_planner.planning.restrictions import LOWEST_SPEED_LIMIT

TAKE_OFF, GO_TO, RETURN, LAND = "take_off", "go_to", "return", "land"
MOST_ITEMS = 1000

_OWN_KEYS = {TAKE_OFF: ("height",), GO_TO: ("position",), RETURN: ("height",), LAND: ()}
_KEYS = "name", "note", "heading", "look_at", "dwell", "speed_limit", "if_unreachable"


@dataclass(frozen=True, eq=False)
class Item:
    """In metres, seconds and radians."""

    type: str
    label: str
    """As messages call it."""
    name: str = ""
    note: str = ""
    position: Vector | None = None
    height: float | None = None
    yaw: float | None = None
    look_at: Vector | None = None
    dwell: float = 0.0
    speed_limit: float = math.inf
    skip: bool = False
    """Whether the mission goes on without it, if it cannot be reached."""

    @property
    def stays(self) -> bool:
        """Whether there is something to do at its place, so that it cannot be flown through."""
        faces = self.yaw is not None or self.look_at is not None
        return faces or self.dwell > 0 or self.type in (TAKE_OFF, LAND)

    @property
    def exact(self) -> bool:
        """Whether it is flown to its place itself, and not to anywhere in the goal set."""
        return self.dwell > 0 or self.look_at is not None or self.type == LAND

    def heading_at(self, place: Vector) -> float | None:
        """The yaw that it asks for, if any."""
        if self.look_at is None:
            return self.yaw
        return math.atan2(self.look_at[1] - place[1], self.look_at[0] - place[0])


def load_items(path: PathLike) -> list[Item]:
    """From a YAML or JSON file. Raises `InputError`, naming the file, the item and the key."""
    text = read_text(file := resolve_path(path), limits.SCENARIO_BYTES)
    try:
        top = Field([plain_copy(parse_document(text))], 0, "")
        if isinstance(top.value, dict) and "model" in top.value:
            raise InputError("a scenario, not a mission")
        return parse_items(top.mapping(("items",), ("name", "note"))["items"].value)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def parse_items(values: Any) -> list[Item]:
    """From what a file has under `items`. Raises `InputError`."""
    listed = Field([plain_copy(values, "items")], 0, "items")
    if not (items := [_item(field) for field in listed.items(MOST_ITEMS)]):
        raise listed.error("is empty; a mission needs at least one")
    for before, item in pairwise(items):
        if before.type == LAND and item.type != TAKE_OFF:
            raise InputError(f"{item.label} follows a landing, so its type must be take_off")
        if before.type != LAND and item.type == TAKE_OFF:
            raise InputError(
                f"{item.label} is a take_off, so it must come first or after a landing"
            )
    return items


def checked_speed_limit(field: Field) -> float:
    """Metres per second."""
    return field.number(LOWEST_SPEED_LIMIT)


def _item(field: Field) -> Item:
    if not isinstance(field.value, dict):
        raise field.error("must be a map, such as {type: go_to, position: [1, 2, 1.5]}")
    named = Field([field.value], 0, field.path).mapping((), ("name",), others=True)
    name = named["name"].text() if named else ""
    field.path = label = f"{field.path} {name!r}" if name else field.path
    kind = field.mapping(("type",), ("position", "height", *_KEYS))["type"].choice(list(_OWN_KEYS))
    own, homes = _OWN_KEYS[kind], {"position": "to a go_to", "height": "to a take_off or a return"}
    required, optional = (own, ()) if kind == GO_TO else ((), own)
    given = field.mapping(("type", *required), (*optional, *_KEYS), homes)
    if "heading" in given and "look_at" in given:
        raise field.error("has both 'heading' and 'look_at'; keep one")
    readers: dict[str, tuple[str, Any]] = {
        "note": ("note", _note),
        "position": ("position", _point),
        "height": ("height", Field.number),
        "heading": ("yaw", _yaw),
        "look_at": ("look_at", _point),
        "dwell": ("dwell", lambda each: each.number(0.0)),
        "speed_limit": ("speed_limit", checked_speed_limit),
        "if_unreachable": ("skip", lambda each: each.choice(("end", "skip")) == "skip"),
    }
    values = {to: read(given[key]) for key, (to, read) in readers.items() if key in given}
    return Item(kind, label, name, **values)


def _point(field: Field) -> Vector:
    """With x and y, or with z too."""
    return field.numbers(2 if isinstance(field.value, list) and len(field.value) == 2 else 3)


def _yaw(field: Field) -> float:
    if abs(degrees := field.number()) > 360:
        raise field.error(f"is {degrees:g}; give degrees, from -360 to 360")
    return math.radians(degrees)


def _note(field: Field) -> str:
    """On one line, and with nothing that a terminal would act on."""
    if isinstance(field.value, dict | list):
        raise field.error("must be text; put it in quotes")
    text = " ".join(str("" if field.value is None else field.value).split())
    return "".join(letter if letter.isprintable() else "?" for letter in text)
