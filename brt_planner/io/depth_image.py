"""The points of a depth image, from anything with the fields of an Image and a CameraInfo."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix
from brt_planner.world.sensor import Sensor

_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0)}
"""Each one's type, and its unit in metres."""


def depth_points(image: Any, info: Any, sensor: Sensor) -> Matrix:
    """Rows in the sensor's frame, x forward, from pixels no farther apart than its `spacing`."""
    depth, unit = _depths(image)
    height, width = depth.shape
    fx, fy, cx, cy = _pinhole(info, width, height)
    left, up = (cx - np.arange(width)) / fx, (cy - np.arange(height)) / fy
    _check_view(sensor, left, up, 1 / min(fx, fy))
    stride = max(int(sensor.spacing * min(fx, fy)), 1)
    with np.errstate(invalid="ignore"):
        forward = depth[::stride, ::stride].astype(float) * unit
        rows, columns = np.nonzero((forward > 0) & (forward < np.inf))
    rays = np.ones(len(rows)), left[::stride][columns], up[::stride][rows]
    return (np.array(rays) * forward[rows, columns]).T


def _depths(image: Any) -> tuple[Matrix, float]:
    if image.encoding not in _ENCODINGS:
        raise InputError(
            f"its encoding is {image.encoding[:20]!r}, but a depth image has 16UC1 or 32FC1"
        )
    code, unit = _ENCODINGS[image.encoding]
    kind = np.dtype((">" if image.is_bigendian else "<") + code)
    height, width, step = int(image.height), int(image.width), int(image.step)
    if not height * width or step < width * kind.itemsize or len(image.data) != height * step:
        raise InputError(
            f"it has {len(image.data):,} bytes in rows of {step}, which do not fit {width} x "
            f"{height} pixels of {image.encoding}"
        )
    data = np.frombuffer(image.data, np.uint8)
    return np.ndarray((height, width), kind, data, 0, (step, kind.itemsize)), unit


def _pinhole(info: Any, width: int, height: int) -> tuple[float, float, float, float]:
    """Of the rectified image, where the camera states one."""
    if (info.width, info.height) != (width, height):
        raise InputError(
            f"it has {width} x {height} pixels, but its CameraInfo is for {info.width} x "
            f"{info.height}; give the CameraInfo of the depth image itself"
        )
    P, K = np.reshape(info.p, (3, 4)), np.reshape(info.k, (3, 3))
    M = P if P[0, 0] else K
    values = float(M[0, 0]), float(M[1, 1]), float(M[0, 2]), float(M[1, 2])
    if not (np.isfinite(values).all() and min(values[:2]) >= 1):
        raise InputError("its CameraInfo has no focal length; calibrate the camera")
    return values


def _check_view(sensor: Sensor, left: Matrix, up: Matrix, pitch: float) -> None:
    """Where there is no pixel, there is no return, which the scenario may take for free space."""
    if not sensor.no_return_is_free:
        return
    half, low, high = np.arctan([min(left[0], -left[-1]), up[-1], up[0]])
    lacking = sensor.horizontal_fov / 2 - half, low - sensor.vertical_fov[0]
    if max(*lacking, sensor.vertical_fov[1] - high, pitch) > sensor.spacing * (1 + 1e-6):
        raise InputError(
            f"its CameraInfo shows {math.degrees(2 * half):.0f} degrees across, "
            f"{math.degrees(low):.0f} to {math.degrees(high):.0f} in height, and pixels "
            f"{math.degrees(pitch):.2g} apart, which is less than the scenario's sensor claims"
        )
