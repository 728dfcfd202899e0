"""What the demos fly: a vehicle with real faults, and a mission in config/workshop.yaml."""

from __future__ import annotations

import json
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
