"""A mission's items and their results, between their messages and the library's values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from brt_planner import msg
from brt_planner.mission.items import Item, parse_items
from brt_planner.mission.mission import Mission


def item_to_message(item: Item) -> msg.MissionItem:
    """Its note stays with whoever has read the file."""
    optional = {key: getattr(item, key) for key in ("position", "height", "yaw", "look_at")}
    return msg.MissionItem(
        type=item.type,
        name=item.name,
        dwell=item.dwell,
        speed_limit=item.speed_limit if item.speed_limit < math.inf else 0.0,
        skip_if_unreachable=item.skip,
        **{key: np.ravel(value).tolist() for key, value in optional.items() if value is not None},
    )


def items_from_messages(messages: Iterable[msg.MissionItem]) -> list[Item]:
    """Checked as a file's are. Raises `InputError`."""
    return parse_items([_as_in_a_file(message) for message in messages])


def results(mission: Mission) -> list[msg.ItemResult]:
    """One for each item."""
    return [
        msg.ItemResult(status=each.status, error_code=int(each.cause), message=each.message)
        for each in mission.items
    ]


def _as_in_a_file(message: msg.MissionItem) -> dict[str, Any]:
    turns = [math.remainder(x, math.tau) if math.isfinite(x) else x for x in message.yaw]
    singles = {"height": list(message.height), "heading": [math.degrees(x) for x in turns]}
    optional = {
        "name": message.name,
        "position": list(message.position),
        "look_at": list(message.look_at),
        "speed_limit": message.speed_limit,
        "if_unreachable": message.skip_if_unreachable and "skip",
    }
    values = {key: value for key, value in optional.items() if value}
    values |= {key: each[0] if len(each) == 1 else each for key, each in singles.items() if each}
    return {"type": message.type, "dwell": message.dwell, **values}
