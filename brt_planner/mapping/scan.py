"""One scan, checked. Points are columns, since numpy is slow over a last dimension of 3."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import InputError
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.world.sensor import Sensor

_FARTHEST = 1e9
"""Metres. A coordinate beyond this is no measurement, and its square could overflow."""
_MOST_POINTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Scan:
    """The returns of a sensor that the scenario describes, and that sensor's pose in the world."""

    sensor: Sensor
    stamp: float
    points: Matrix
    """In the sensor's frame."""
    position: Vector
    rotation: Matrix

    @classmethod
    def checked(
        cls, sensor: Sensor, stamp: float, rows: ArrayLike, position: ArrayLike, rotation: ArrayLike
    ) -> Scan:
        """Raises `InputError`. Rows that are all zero or not finite are rays with no return."""
        array = numbers("the points", rows)
        if array.size and (array.ndim != 2 or array.shape[1] != 3):
            raise InputError(f"points must have one x, y, z per row, not the shape {array.shape}")
        if array.size > 3 * _MOST_POINTS:
            raise InputError(f"it has {len(array):,} points; the limit is {_MOST_POINTS:,}")
        points = as_columns(array).astype(np.float32)
        points = np.compress(np.logical_or.reduce(points != 0), points, axis=1)
        _check_units(sensor, points)
        place = checked_position("sensor", position, sizes=(3,))
        return cls(sensor, checked_stamp(stamp), points, place, _checked_rotation(rotation))

    @property
    def vehicle(self) -> Vector:
        """Where the vehicle's centre was."""
        attitude = self.rotation @ self.sensor.mount_rotation.T
        return self.position - attitude @ self.sensor.mount_position

    def in_world(self, chosen: Indices) -> Matrix:
        """Some of the points, in the world's frame."""
        return self.rotation @ self.points.take(chosen, axis=1) + self.position[:, None]


def numbers(name: str, value: ArrayLike) -> Stack:
    """As an array of floats, or `InputError`."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of one length") from None


def as_columns(rows: ArrayLike) -> Matrix:
    """The finite points. Those with two coordinates lie at z = 0."""
    array = numbers("the points", rows)
    if not array.size:
        return np.empty((3, 0))
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"points must have one x, y, z per row, not the shape {array.shape}")
    columns = np.ascontiguousarray(array.T)
    if len(columns) == 2:
        columns = np.vstack((columns, np.zeros(len(array))))
    usable = np.logical_and.reduce(np.abs(columns) < _FARTHEST)
    return columns if usable.all() else np.compress(usable, columns, axis=1)


def checked_position(name: str, value: ArrayLike, sizes: tuple[int, ...] = (2, 3)) -> Vector:
    """A copy of the position, or `InputError`."""
    position = numbers(f"the {name}'s position", value)
    if position.ndim != 1 or len(position) not in sizes or not (abs(position) < _FARTHEST).all():
        count = " or ".join(map(str, sizes))
        raise InputError(f"the {name}'s position must be {count} finite numbers, not {value!r}")
    return position.copy()


def checked_stamp(value: float) -> float:
    """The stamp, or `InputError`."""
    stamp = numbers("the stamp", value)
    if stamp.ndim or not np.isfinite(stamp):
        raise InputError(f"the stamp must be a finite number of seconds, not {value}")
    return float(stamp)


def checked_balls(value: ArrayLike | None) -> Matrix:
    """Rows of x, y, z and a radius, or `InputError`."""
    balls = numbers("ignore", () if value is None else value)
    if balls.size and (balls.shape[-1:] != (4,) or not np.isfinite(balls).all()):
        raise InputError("ignore must have one finite x, y, z and radius per row")
    return balls.reshape(-1, 4)


def squared_distances(columns: Matrix, position: Vector) -> Vector:
    """From a position, which may lack z, to each point."""
    offsets = columns[: len(position)] - position[:, None]
    return np.einsum("ij,ij->j", offsets, offsets)


def outside(columns: Matrix, balls: Matrix) -> Vector:
    """Whether each point is outside all balls, whose rows are a position and a radius."""
    clear = np.ones(columns.shape[1], bool)
    for ball in balls:
        clear &= squared_distances(columns, ball[:-1]) >= ball[-1] ** 2
    return clear


def _checked_rotation(value: ArrayLike) -> Matrix:
    R = numbers("the rotation", value)
    if R.shape != (3, 3) or not (np.abs(R) < 2).all():
        raise InputError(f"the rotation must be a finite 3 x 3 rotation matrix, not {R.tolist()}")
    if np.abs(R.T @ R - np.eye(3)).max() > 1e-3 or np.linalg.det(R) < 0:
        raise InputError(f"the rotation {R.round(3).tolist()} scales, shears or mirrors")
    return R.copy()


def _check_units(sensor: Sensor, points: Matrix) -> None:
    """A driver may put rays with no return at one far range. Many far ranges are other units."""
    ranges = np.sqrt(np.einsum("ij,ij->j", points, points))
    if len(ranges) and ranges.min() > 5 * sensor.max_range and np.ptp(ranges) > 1e-3 * ranges.min():
        raise InputError(
            f"its nearest point is {ranges.min():.0f} m away, but range.max is "
            f"{sensor.max_range:g} m; give the points in metres, in the sensor's frame"
        )
