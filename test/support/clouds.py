"""Clouds as a driver publishes them, for the benchmarks and the tests."""

from __future__ import annotations

import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from brt_planner import Scenario
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.ros.common.conversion import header
from brt_planner.sim.range_sensor import RangeSensor, Scene

UNMAPPED: list[dict[str, Any]] = [
    {"type": "box", "min": [19.0, 11.5, 0.0], "max": [20.0, 12.5, 2.5]},
    {"type": "box", "min": [14.8, 6.0, 0.0], "max": [15.6, 7.0, 3.0]},
    {"type": "box", "min": [24.0, 6.5, 0.5], "max": [25.0, 7.5, 2.5]},
]
"""Crates in the warehouse, beside and in its usual ways."""

_RANGE_NOISE = 0.01
"""Metres, as of a small lidar."""


def cloud_message(points: Matrix, frame: str = "map", time: int = 0) -> PointCloud2:
    """Floats padded to 16 bytes a point, as PCL lays them out. Planar points lie at z = 0."""
    padded = np.pad(points, ((0, 0), (0, 4 - np.shape(points)[1]))).astype("<f4")
    message = PointCloud2(
        header=header(frame, time),
        height=1,
        width=len(padded),
        fields=[
            PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
            for i, name in enumerate("xyz")
        ],
        point_step=16,
        row_step=padded.nbytes,
    )
    message.data = array.array("B", padded.tobytes())
    return message


def box_surface(low: list[float], high: list[float], spacing: float = 0.04) -> Matrix:
    """Points all over a box, or round a rectangle."""
    ticks = [np.linspace(a, b, int((b - a) / spacing) + 2) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(low))
    return points[((points == low) | (points == high)).any(axis=1)]


def lidar_scan(
    scenario: Scenario,
    unmapped: Sequence[Mapping[str, Any]],
    position: Vector,
    count: int,
    rng: np.random.Generator,
) -> Matrix:
    """So many noisy returns, in scan order, from a spatial scenario with a floor at z = 0."""
    shapes = read_obstacles(Field([plain_copy(unmapped)], 0, "unmapped"), 3, 0.0)
    scene, points, spacing = Scene.of(scenario, shapes, 0.0), np.empty((0, 3)), 0.8
    while len(points) < count:
        points = RangeSensor(3, 30.0, spacing=spacing).scan(scene, position, rng.uniform(0, 6))
        spacing *= 0.97 * np.sqrt(len(points) / count)
    rays = points[np.sort(rng.choice(len(points), count, replace=False))] - position
    ranges = np.linalg.norm(rays, axis=1, keepdims=True)
    return position + rays * (1 + rng.normal(0, _RANGE_NOISE, ranges.shape) / ranges)
