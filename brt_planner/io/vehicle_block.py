"""A scenario's `vehicle` block."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.io.fields import Field
from brt_planner.model.arrays import Vector
from brt_planner.model.presets import Preset
from brt_planner.model.vehicle import PARAMETERS, USUAL_ESTIMATE_AGE, Response, Vehicle
from brt_planner.world.loop_design import design_loop
from brt_planner.world.scenario import Scenario

_DOUBT = 0.2
"""The share by which a value that is given without a range may be off."""
_DEFAULTS = {"delay": (0.0, 0.04), "drag": (0.0, 0.0), "gain": (1.0, 1.0)}
_POSSIBLE = {
    "lag": (0.0, 2.0, "in seconds"),
    "delay": (0.0, 1.0, "in seconds"),
    "drag": (0.0, 5.0, "in 1/s: the deceleration for each m/s"),
    "gain": (0.2, 5.0, "the acceleration that comes of a command of 1 m/s^2"),
    "estimate_age": (0.0, 1.0, "in seconds"),
}


def with_vehicle(scenario: Scenario, field: Field) -> Scenario:
    """The scenario with the loop that is designed for the block's vehicle."""
    entries, axes = field.mapping(("lag",), (*_DEFAULTS, "estimate_age")), scenario.dynamics.axes
    if not scenario.dynamics.exact:
        raise field.error(
            "needs a model of type double_integrator or triple_integrator, with "
            "discretization: exact; a linear model holds its vehicle in A and B"
        )
    ranges = [
        _range(entries[name], name, axes)
        if name in entries
        else np.outer(_DEFAULTS[name], np.ones(axes))
        for name in PARAMETERS
    ]
    age = USUAL_ESTIMATE_AGE
    if "estimate_age" in entries:
        age = entries["estimate_age"].number()
        _check(entries["estimate_age"], "estimate_age", np.array(age))
    low, high = (Response(*ends) for ends in zip(*ranges, strict=True))
    return replace(scenario, loop=design_loop(scenario, Vehicle(low, high, age)))


def vehicle_block(vehicle: Vehicle) -> dict[str, Any]:
    """The block that states a vehicle, to the nearest thousandth."""
    ends = {"min": vehicle.low, "max": vehicle.high}
    ranges = {
        name: {end: getattr(values, name).round(3).tolist() for end, values in ends.items()}
        for name in PARAMETERS
    }
    return {**ranges, "estimate_age": round(vehicle.estimate_age, 3)}


def vehicle_text(preset: Preset, axes: int) -> str:
    """The commented block of a new scenario."""
    lines = [f"# How {preset.about} answers a command. `brt identify` measures yours.", "vehicle:"]
    for name, value in vehicle_block(preset.vehicle(axes)).items():
        text = str(value).replace("'", "")
        lines.append(f"  {name}: {text}   # {_POSSIBLE[name][2]}")
    return "\n".join(lines) + "\n"


def _range(field: Field, name: str, axes: int) -> Vector:
    if isinstance(field.value, dict):
        ends = np.array(field.range(axes))
    else:
        ends = np.outer((1 - _DOUBT, 1 + _DOUBT), field.repeated(axes))
    _check(field, name, ends)
    return ends


def _check(field: Field, name: str, values: Vector) -> None:
    least, most, meaning = _POSSIBLE[name]
    if values.min() < least or values.max() > most:
        raise field.error(f"must lie between {least:g} and {most:g}; it is {meaning}")
