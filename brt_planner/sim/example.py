"""What the demos fly: a vehicle with real faults, and missions in two shipped scenarios."""

from __future__ import annotations

import json
import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

VEHICLE: dict[str, Any] = {
    "rate": 30.0,
    "delay": 0.1,
    "lag": 0.05,
    "noise.position": 0.01,
    "noise.velocity": 0.02,
    "noise.acceleration": 0.1,
}
"""The simulator's parameters, for any scenario."""

START = [13.8, 1.6, 0.2]
"""On the floor of the south-east room."""
WAYPOINTS = [[14.2, 5.7, 1.5], [2.2, 2.4, 1.2]]
OBSTACLES: list[dict[str, Any]] = [
    {"type": "cylinder", "center": [10.6, 5.2], "radius": 0.35},
    {"type": "box", "min": [6.9, 4.3, 0.0], "max": [7.7, 5.0, 2.4]},
    {"type": "box", "min": [4.95, 2.35, 0.0], "max": [5.15, 4.25, 3.0]},
]
"""What the map lacks: a post, a stack of crates, and a door that has been shut."""
SENSOR_RANGE = 8.0
WORKSHOP: dict[str, Any] = {
    **VEHICLE,
    "floor": START[2],
    "obstacles": json.dumps(OBSTACLES),
    "sensor.range": SENSOR_RANGE,
}
"""The simulator's parameters, for this mission."""


@dataclass(frozen=True)
class ExampleFlight:
    """A mission among obstacles that the scenario lacks, and the nodes' parameters for it."""

    start: list[float]
    waypoints: list[list[float]]
    obstacles: list[dict[str, Any]]
    simulator: dict[str, Any]
    navigator: dict[str, Any]


def in_workshop(start: list[float] | None = None) -> ExampleFlight:
    """For config/workshop.yaml."""
    navigator = {"sensor": "required", "sensor_range": SENSOR_RANGE}
    return ExampleFlight(start or START, WAYPOINTS, OBSTACLES, WORKSHOP, navigator)


def in_forest(start: list[float] | None = None) -> ExampleFlight:
    """For config/no_map.yaml. The vehicle hovers in a clearing, and flies to another."""
    start, goal, rng = start or [0.0, -1.0, 1.6], [28.0, 1.0, 1.6], random.Random(0)
    places = [[round(rng.uniform(-3, 31), 2), round(rng.uniform(-8, 8), 2)] for _ in range(75)]
    trunks = [
        {"type": "cylinder", "center": place, "radius": round(rng.uniform(0.15, 0.4), 2)}
        for place in places
        if min(math.dist(place, start[:2]), math.dist(place, goal[:2])) > 2
    ]
    simulator = {**VEHICLE, "floor": 0.25, "obstacles": json.dumps(trunks)}
    return ExampleFlight(start, [goal], trunks, simulator, {})


def write_scenario(source: Path, folder: Path) -> Path:
    """Copies a shipped scenario into a folder, with the vehicle's noise as its `estimator`."""
    # Imported here, because the demo sets the number of BLAS threads before numpy is loaded.
    from brt_planner.io.scenario_edit import edited, moved_map
    from brt_planner.model.dynamics import BLOCKS

    text, target = source.read_text(encoding="utf-8"), folder / source.name
    noise = {"std": {block: VEHICLE[f"noise.{block}"] for block in BLOCKS}}
    changes = {("estimator",): ("estimator", noise), **moved_map(text, source, target)}
    target.write_text(edited(text, changes, "With the demo's estimator.")[0], encoding="utf-8")
    return target
