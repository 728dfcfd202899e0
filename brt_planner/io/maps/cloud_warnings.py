"""What a cloud's cells may leave out, and the padding that mends it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brt_planner.io.maps.cloud import Cloud, cells_in
from brt_planner.io.maps.rounding import rounding_warning
from brt_planner.io.maps.window import listed
from brt_planner.model.arrays import Vector


def needed_padding(cloud: Cloud, cell: float, robot_radius: float, terrain: bool) -> Vector:
    """Enough to cover the rounding, and to close the usual gaps to the vehicle."""
    closing = 0.0 if terrain else _closing(cloud, cell, robot_radius)
    return np.ceil(100 * (cloud.rounding + closing) - 1e-6).clip(0.0) / 100


def cloud_warnings(
    cloud: Cloud, cell: float, robot_radius: float, terrain: bool, padding: Vector
) -> Iterator[str]:
    """Nothing, if the padding is enough."""
    padded = cells_in(padding, cell) * cell + 1e-6
    needed = np.maximum(needed_padding(cloud, cell, robot_radius, terrain), padding)
    remedy = f"set `map.padding: {listed(needed)}`"
    if (cloud.rounding > padded).any():
        yield f"{rounding_warning(cloud.rounding)}. Export it again as doubles, or {remedy}"
    if not terrain and _closing(cloud, cell, robot_radius) > padded.min():
        yield (
            f"the cloud has gaps of about {cloud.gap:.2g} m, which plans may pass through. If it "
            f"was scanned from the air, set `map.terrain: true`; otherwise {remedy}"
        )


def _closing(cloud: Cloud, cell: float, robot_radius: float) -> float:
    return max((cloud.gap - cell) / 2 - robot_radius, 0.0)
