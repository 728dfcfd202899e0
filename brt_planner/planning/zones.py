"""No-fly zones: obstacles with names, which bind a vehicle only while it is outside them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacle_fields
from brt_planner.model.arrays import Vector
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

MOST_ZONES = 100

Zones = Mapping[str, Mapping[str, Any]]
"""Each name's shape, as a scenario lists an obstacle."""


def with_zone(zones: Zones, name: str, shape: Mapping[str, Any]) -> Zones:
    """It takes the place of any of the same name. Raises `InputError`."""
    more = {**zones, _checked(name): plain_copy(shape)}
    if len(more) > MOST_ZONES:
        raise InputError(f"there are {MOST_ZONES} zones already; remove one")
    return more


def without_zone(zones: Zones, name: str) -> Zones:
    """Raises `InputError` if there is none of that name."""
    if (name := _checked(name)) not in zones:
        known = ", ".join(map(repr, zones)) or "none"
        raise InputError(f"no zone is called {name!r}; there are {known}")
    return {key: shape for key, shape in zones.items() if key != name}


def zone_shapes(scenario: Scenario, zones: Zones) -> Obstacles:
    """Grown by the robot's radius. Raises `InputError`, naming the zone and the key."""
    fields = [Field([plain_copy(shape)], 0, f"zones[{name!r}]") for name, shape in zones.items()]
    shapes = read_obstacle_fields(fields, scenario.dynamics.axes, scenario.robot_radius)
    return replace(shapes, names=tuple(f"the zone {name!r}" for name in zones))


def split_at(zones: Obstacles, position: Vector) -> tuple[Obstacles, Obstacles]:
    """Those that a vehicle at the position is outside, and those that it is in."""
    if not len(zones):
        return zones, zones
    inside = zones.clearances(position) <= 0
    return zones.subset(np.flatnonzero(~inside)), zones.subset(np.flatnonzero(inside))


def _checked(name: str) -> str:
    return Field([name], 0, "a zone's name").text()
