"""Which space one scan shows to be empty.

Boxes are projected into the image of least ranges; no ray is traced. A box is clear if, grown by
the gap between two rays and by the pose's error, it lies wholly in view, and every ray through it
ends beyond it. A thing that reaches into the box, and is wider than that gap, stops one of them.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from brt_planner.errors import InputError
from brt_planner.mapping.pixels import Neighbours, Pixels, polar
from brt_planner.mapping.ray_clearing import CROSSED, PASSED, shaded
from brt_planner.mapping.scan import Scan
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.world.sensor import Sensor

RANGE_SIGMAS = 3.0

_LEVELS = 7
"""A box that looks 2 ** _LEVELS pixels wide, or more, is too near to be judged."""
_LEVEL_OF = np.log2(np.arange(2**_LEVELS).clip(1)).astype(np.int32)
_STEPS = 60_000
"""Ranges are rounded down to so many steps, since 16 bits are quicker than 32."""
_CORNERS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]])


class RangeImage:
    """Offsets are columns, from the sensor, along the world's axes. Boxes are upright cubes."""

    def __init__(self, scan: Scan, pose_error: float, blockers: Matrix, cell: float) -> None:
        """`blockers` are offsets to cells within the least range that may be solid.

        Raises `InputError` if the scan does not fit the sensor.
        """
        sensor = scan.sensor
        self.scan, self._pose_error, self._pixels = scan, pose_error, Pixels.of(sensor)
        self._to_sensor = scan.rotation.T.astype(np.float32)
        azimuths, elevations, self.ranges = polar(scan.points)
        _check_view(self._pixels, azimuths, elevations)
        self._index = self._pixels.index(azimuths, elevations)
        self._least = self._pixels.least(self._index, self.ranges)
        self._depth = self._depths(self._to_sensor @ blockers.astype(np.float32), cell)

    def returns(self) -> Indices:
        """The points within range. Of a cloud much denser than the pixels, the nearest in each."""
        sensor = self.scan.sensor
        wanted = (self.ranges >= sensor.min_range) & (self.ranges <= sensor.max_range)
        if len(wanted) > 3 * self._least.size:
            wanted &= self.ranges == self._least.ravel().take(self._index)
        return np.flatnonzero(wanted)

    def neighbours(self, returns: Indices) -> Neighbours:
        """Of the scan's points with these indices."""
        index, ranges = self._index[returns], self.ranges[returns]
        noise, free = self.scan.sensor.noise_std, self.scan.sensor.no_return_is_free
        return Neighbours(self._pixels, self._least, index, ranges, noise, free)

    def clear(
        self, offsets: Matrix, half: float, reach: float = np.inf, whole: bool = True
    ) -> Vector:
        """Whether each cube, with this half edge, is seen to be empty, and lies within `reach`.

        Unless the `whole` of it must be in view, the rays that there are will do.
        """
        local = self._to_sensor @ offsets.astype(np.float32, copy=False)
        azimuths, elevations, ranges = polar(local)
        corner = half * math.sqrt(3)
        # Most fail on the ray through their centre.
        clear = self._depth.ravel().take(self._pixels.index(azimuths, elevations)) > ranges + half
        clear &= (ranges <= reach - corner) & (ranges >= self.scan.sensor.min_range + corner)
        if not whole:
            clear &= self.scan.sensor.in_view(local.T)
        left = np.flatnonzero(clear)
        clear[left] = self._wholly_clear(
            local.take(left, axis=1), azimuths[left], ranges[left], half, whole
        )
        return clear

    def bounds(self) -> Matrix:
        """The least and the largest offset that a ray reaches, one row per axis."""
        return np.tile([-1.0, 1.0], (3, 1)) * self.scan.sensor.max_range

    def judge(self, points: Matrix, seen_from: Vector) -> Stack:
        """As `RayClearing.judge`."""
        return (PASSED + CROSSED) * self.clear(points, 0.0, whole=False)

    def _depths(self, blockers: Matrix, cell: float) -> Matrix:
        """How far each pixel is surely empty."""
        sensor, depth = self.scan.sensor, self._least.copy()
        if not sensor.no_return_is_free:
            depth[depth == np.inf] = 0.0
        if blockers.size and (far := np.flatnonzero(depth > sensor.max_range)).size:
            # Something too near gives no return either, which some drivers send as a far point.
            rays = self._pixels.directions().reshape(3, -1).take(far, axis=1)
            depth.ravel()[far[shaded(rays, blockers, cell * math.sqrt(3) / 2)]] = 0.0
        np.minimum(depth, sensor.max_range, out=depth)
        return np.maximum(depth - RANGE_SIGMAS * sensor.noise_std, 0) * _in_view(sensor)

    def _wholly_clear(
        self, local: Matrix, azimuths: Vector, ranges: Vector, half: float, whole: bool
    ) -> Vector:
        """Each grown cube lies in a cylinder along the sensor's z, which a rectangle covers."""
        pixels, sensor, corners = self._pixels, self.scan.sensor, half * self._to_sensor @ _CORNERS
        growth = self._pose_error + sensor.spacing * (ranges + half * math.sqrt(3))
        radius = growth + float(np.hypot(*corners[:2]).max())
        height = growth + float(np.abs(corners[2]).max())
        level = np.sqrt(local[0] ** 2 + local[1] ** 2)
        inner, outer, low, high = (
            level - radius,
            level + radius,
            local[2] - height,
            local[2] + height,
        )
        turn = np.arcsin(radius / np.maximum(level, radius))
        top = pixels.rows(np.arctan2(high, np.where(high > 0, inner, outer)))
        bottom = pixels.rows(np.arctan2(low, np.where(low < 0, inner, outer)))
        first, last = pixels.columns(azimuths - turn), pixels.columns(azimuths + turn)
        if not whole:
            bottom, top = np.maximum(bottom, 0), np.minimum(top, pixels.shape[0] - 1)
        if not (whole or pixels.wraps):
            first, last = np.maximum(first, 0), np.minimum(last, pixels.shape[1] - 1)
        rows, columns = top - bottom + 1, last - first + 1
        clear = (inner > 0) & (bottom >= 0) & (top < pixels.shape[0])
        clear &= np.maximum(rows, columns) < 2**_LEVELS
        if pixels.wraps:
            first %= pixels.shape[1]
        else:
            clear &= (first >= 0) & (last < pixels.shape[1])
        farthest = np.sqrt(outer**2 + np.maximum(high, -low) ** 2)[clear]
        least = self._least_within(bottom[clear], first[clear], rows[clear], columns[clear])
        clear[clear] = least > farthest * (_STEPS / sensor.max_range)
        return clear

    def _least_within(
        self, row: Indices, column: Indices, rows: Indices, columns: Indices
    ) -> Stack:
        """The least depth in each rectangle, from four overlapping blocks of the table."""
        table, i, j = self._table, _LEVEL_OF.take(rows), _LEVEL_OF.take(columns)
        _, levels, height, width = table.shape
        start = (((i * levels + j) * height + row) * width + column).astype(np.intp)
        down, across, flat = (rows - (1 << i)) * width, columns - (1 << j), table.ravel()
        lower = np.minimum(flat.take(start), flat.take(start + across))
        upper = np.minimum(flat.take(start + down), flat.take(start + down + across))
        return np.minimum(lower, upper)

    @cached_property
    def _table(self) -> Stack:
        """At [i, j, row, column], the least depth in 2^i rows and 2^j columns from there."""
        steps = (self._depth * (_STEPS / self.scan.sensor.max_range)).astype(np.uint16)
        if self._pixels.wraps:
            steps = steps.take(np.arange(steps.shape[1] + 2**_LEVELS), axis=1, mode="wrap")
        height, width = steps.shape
        levels = [min(size.bit_length(), _LEVELS) for size in steps.shape]
        table = np.empty((*levels, height * width), np.uint16)
        table[0, 0] = steps.ravel()
        for j in range(1, levels[1]):
            last, shift = table[0, j - 1], 2 ** (j - 1)
            np.minimum(last[:-shift], last[shift:], out=table[0, j, :-shift])
        for i in range(1, levels[0]):
            last, shift = table[i - 1], 2 ** (i - 1) * width
            np.minimum(last[:, :-shift], last[:, shift:], out=table[i, :, :-shift])
        return table.reshape(*levels, height, width)


@lru_cache(maxsize=32)
def _in_view(sensor: Sensor) -> Stack:
    """Whether all of each pixel is in view. A camera's pyramid does not fill the image."""
    pixels = Pixels.of(sensor)
    if sensor.type != "camera":
        return np.ones(pixels.shape, bool)
    x, _, z = pixels.directions(corners=True)
    low, high = np.tan(sensor.vertical_fov)
    inside = (z >= low * x) & (z <= high * x)
    return inside[1:, 1:] & inside[1:, :-1] & inside[:-1, 1:] & inside[:-1, :-1]


def _check_view(pixels: Pixels, azimuths: Vector, elevations: Vector) -> None:
    """In a wrong frame, the rays in view would all seem to have had no return."""
    slack = 2 * pixels.size
    outside = (elevations < pixels.bottom - slack) | (elevations > pixels.top + slack)
    outside |= np.abs(azimuths) > pixels.width / 2 + slack
    if 2 * np.count_nonzero(outside) > len(outside):
        raise InputError(
            f"{outside.mean():.0%} of its points lie outside the sensor's field of view; give "
            "them in the sensor's frame, with x forward and z up, or mend the scenario's sensor"
        )
