"""Reads a scenario's obstacles."""

from __future__ import annotations

import numpy as np

from brt_planner.io import limits
from brt_planner.io.fields import Field
from brt_planner.model.arrays import Vector
from brt_planner.world.obstacles import UNBOUNDED, Obstacles

_KEYS = {"box": ("min", "max"), "cylinder": ("center", "radius"), "sphere": ("center", "radius")}


def read_obstacles(field: Field | None, axes: int, robot_radius: float) -> Obstacles:
    """The obstacles, each grown by the robot's radius."""
    return read_obstacle_fields(field.items(limits.OBSTACLES) if field else [], axes, robot_radius)


def read_obstacle_fields(fields: list[Field], axes: int, robot_radius: float) -> Obstacles:
    """The same, from one field for each."""
    found = [_obstacle(field, axes) for field in fields]
    return Obstacles(
        low=np.array([obstacle[0] for obstacle in found]).reshape(-1, axes),
        high=np.array([obstacle[1] for obstacle in found]).reshape(-1, axes),
        radius=np.array([obstacle[2] + robot_radius for obstacle in found], dtype=float),
        kinds=tuple(obstacle[3] for obstacle in found),
    )


def _obstacle(field: Field, axes: int) -> tuple[Vector, Vector, float, str]:
    kind = field.mapping(("type",), ("min", "max", "center", "radius"))["type"].choice(list(_KEYS))
    entries = field.mapping(("type", *_KEYS[kind]))
    if kind == "box":
        low, high = field.ordered(entries["min"].numbers(axes), entries["max"].numbers(axes))
        return low, high, 0.0, kind
    radius = entries["radius"].number(0.0)
    if kind == "sphere":
        center = entries["center"].numbers(axes)
        return center, center, radius, kind
    if axes not in (2, 3):
        raise field.error(f"is a cylinder, which needs 2 or 3 axes, not {axes}")
    if isinstance(entries["center"].value, list) and len(entries["center"].value) == 3:
        raise entries["center"].error("takes x and y only: a cylinder is upright and has no ends")
    center = entries["center"].numbers(2)
    return np.append(center, -UNBOUNDED)[:axes], np.append(center, UNBOUNDED)[:axes], radius, kind
