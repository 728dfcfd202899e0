"""No-fly zones, between their messages and the library's values."""

from __future__ import annotations

from typing import Any

from brt_planner import msg
from brt_planner.planning.zones import Zones

TOPIC, ECHO = "brt_planner/zones", "brt_tracker/zones"
"""The tracker repeats what it has heard, for a planner that is started again."""
_LISTS = "min", "max", "center"


def shape_from_message(zone: msg.Zone) -> dict[str, Any]:
    """As a scenario would list it. Fields that are empty or zero are left out."""
    lists = {key: list(getattr(zone, key)) for key in _LISTS if len(getattr(zone, key))}
    return {"type": zone.type, **lists, **({"radius": zone.radius} if zone.radius else {})}


def zones_from_message(message: msg.Zones) -> Zones:
    """They are checked when their shapes are read."""
    return {zone.name: shape_from_message(zone) for zone in message.zones}


def zones_to_message(zones: Zones) -> msg.Zones:
    """For shapes that came from `shape_from_message`."""
    return msg.Zones(zones=[msg.Zone(name=name, **shape) for name, shape in zones.items()])
