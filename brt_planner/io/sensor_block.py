"""Reads a scenario's `sensors`, `unseen` and `movers` blocks."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.io.fields import Field
from brt_planner.world.sensor import Sensor, Unseen

_MOST_SENSORS = 16
_FINEST_SPACING = 0.01
"""Degrees."""
_REQUIRED = ("type", "horizontal_fov", "vertical_fov", "spacing", "range")


def read_sensing(
    top: Mapping[str, Field], axes: int, robot_radius: float
) -> tuple[dict[str, Sensor], Unseen | None, float | None]:
    """The sensors by name, the rule for unseen space, and the movers' top speed."""
    for key in ("sensors", "unseen", "movers"):
        if key in top and axes != 3:
            raise top[key].error(f"needs a model with 3 axes, not {axes}")
    unseen = _unseen(top["unseen"], robot_radius) if "unseen" in top else None
    named = _named(top["sensors"]) if "sensors" in top else {}
    if unseen is not None and not named:
        raise top["unseen"].error("needs `sensors`, since nothing else can show space to be free")
    sensors = {name: _sensor(field, unseen, robot_radius) for name, field in named.items()}
    if unseen is not None:
        _check_start(top["unseen"], unseen, sensors)
    return sensors, unseen, _mover_speed(top["movers"]) if "movers" in top else None


def _named(field: Field) -> dict[str, Field]:
    if not isinstance(field.value, dict) or not 0 < len(field.value) <= _MOST_SENSORS:
        raise field.error(f"must be a map from 1 to {_MOST_SENSORS} names to a sensor each")
    for name in field.value:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name)):
            raise field.error(
                f"has the name {name!r}; a name becomes part of a topic, so begin it with a "
                "letter, and use only letters, digits and underscores"
            )
        if name in ("cloud", "grid", "tracks"):
            raise field.error(f"has the name {name!r}, which the planner node's own topics have")
        if name in _REQUIRED:
            raise field.error(f"has the key {name!r}; put it under a name, as in sensors.front")
    return {name: Field(field.value, name, f"{field.path}.{name}") for name in field.value}


def _unseen(field: Field, robot_radius: float) -> Unseen:
    entries = field.mapping(("thinnest", "clear_at_start"))
    unseen = Unseen(_positive(entries["thinnest"]), _positive(entries["clear_at_start"]))
    if unseen.clear_at_start <= robot_radius:
        raise entries["clear_at_start"].error(
            f"is {unseen.clear_at_start:g} m, which does not hold the vehicle "
            f"(robot_radius is {robot_radius:g} m); raise it"
        )
    return unseen


def _mover_speed(field: Field) -> float:
    return _positive(field.mapping(("max_speed",))["max_speed"])


def _sensor(field: Field, unseen: Unseen | None, robot_radius: float) -> Sensor:
    entries = field.mapping(_REQUIRED, ("noise_std", "no_return", "mount"))
    kind = entries["type"].choice(("lidar", "camera"))
    width, (low, high) = _field_of_view(entries, kind)
    spacing = entries["spacing"].number(_FINEST_SPACING)
    if 3 * spacing > min(width, high - low):
        raise entries["spacing"].error(
            f"is {spacing:g} degrees, which leaves fewer than three rays across a view of "
            f"{width:g} by {high - low:g} degrees; such a sensor cannot show a volume to be free"
        )
    near, far = _interval(entries["range"], 0.0, math.inf, "metres")
    free = "no_return" in entries and entries["no_return"].choice(("free", "unknown")) == "free"
    mount = entries["mount"].mapping((), ("position", "rpy")) if "mount" in entries else {}
    position, rpy = (
        mount[k].numbers(3) if k in mount else np.zeros(3) for k in ("position", "rpy")
    )
    sensor = Sensor(
        type=kind,
        horizontal_fov=math.radians(width),
        vertical_fov=(math.radians(low), math.radians(high)),
        spacing=math.radians(spacing),
        min_range=near,
        max_range=far,
        noise_std=entries["noise_std"].number(0.0) if "noise_std" in entries else 0.0,
        no_return_is_free=free,
        mount_position=position,
        mount_rotation=Rotation.from_euler("xyz", rpy, degrees=True).as_matrix(),
        thinnest=math.inf if unseen is None else unseen.thinnest,
    )
    _check_range(entries, sensor, robot_radius)
    return sensor


def _field_of_view(entries: Mapping[str, Field], kind: str) -> tuple[float, tuple[float, float]]:
    widest, steepest = (170.0, 85.0) if kind == "camera" else (360.0, 90.0)
    width = _positive(entries["horizontal_fov"])
    if width > widest:
        raise entries["horizontal_fov"].error(
            f"is {width:g} degrees, but that of a {kind} is {widest:g} at the most"
        )
    return width, _interval(entries["vertical_fov"], -steepest, steepest, "degrees")


def _check_range(entries: Mapping[str, Field], sensor: Sensor, robot_radius: float) -> None:
    """The vehicle must fit, whole, into what the sensor vouches for."""
    needed = max(sensor.min_range, robot_radius) + 2 * robot_radius + 3 * sensor.noise_std
    if sensor.max_range <= needed:
        raise entries["range"].error(
            f"ends at {sensor.max_range:g} m, but with its min, noise_std and robot_radius it "
            f"must pass {needed:.2f} m to show a place for the vehicle"
        )
    if sensor.vouched_range <= needed:
        raise entries["spacing"].error(
            f"is {math.degrees(sensor.spacing):g} degrees, so a thing of unseen.thinnest "
            f"({sensor.thinnest:g} m) fits between two rays beyond {sensor.vouched_range:.2f} m, "
            f"and the vehicle needs {needed:.2f} m; raise unseen.thinnest, or use denser scans"
        )


def _check_start(field: Field, unseen: Unseen, sensors: Mapping[str, Sensor]) -> None:
    nearest = min(s.min_range - float(np.linalg.norm(s.mount_position)) for s in sensors.values())
    if unseen.clear_at_start <= nearest:
        raise field.error(
            f"has clear_at_start {unseen.clear_at_start:g} m, but no sensor sees nearer than "
            f"{nearest:g} m, so the vehicle could never leave; raise it"
        )


def _interval(field: Field, least: float, most: float, unit: str) -> tuple[float, float]:
    ends = field.mapping(("min", "max"))
    low, high = ends["min"].number(least), ends["max"].number(least)
    if high > most:
        raise ends["max"].error(f"is {high:g} {unit}, but must be {most:g} at the most")
    if low >= high:
        raise field.error(f"has min {low:g} and max {high:g}; min must lie below max")
    return low, high


def _positive(field: Field) -> float:
    if (number := field.number()) <= 0:
        raise field.error(f"must be above 0, but is {number:g}")
    return number
