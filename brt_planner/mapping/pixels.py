"""Rays sorted by direction, so that each one's neighbours can be looked up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.world.sensor import Sensor

_MOST_PIXELS = 24_000
_SURELY_LIT = 1.5
"""Ray gaps. A pixel this wide holds a ray, however the rays lie in it."""
_SAME_SURFACE = 3.0
"""Pixel widths by which the ranges of neighbours on one surface may differ: 72 degrees aslant."""
_VEIL = 2.0
"""Times that. A surface that steps so far on both sides would be seen almost edge on."""
_SURVEY = math.radians(6)
"""The pixel by which the spacing of an unknown sensor's rays is estimated."""


@dataclass(frozen=True, eq=False)
class Pixels:
    """Rows of elevation and columns of azimuth, in radians. Azimuths are centred on x."""

    width: float
    bottom: float
    top: float
    least_size: float

    @staticmethod
    @lru_cache(maxsize=32)
    def of(sensor: Sensor) -> Pixels:
        """The pixels that hold a sensor's view."""
        ends = list(sensor.vertical_fov)
        if sensor.type == "camera":
            ends += [math.atan(math.tan(end) * math.cos(sensor.horizontal_fov / 2)) for end in ends]
        size = sensor.spacing * (1.0 if sensor.no_return_is_free else _SURELY_LIT)
        return Pixels(sensor.horizontal_fov, min(ends), max(ends), size)

    @classmethod
    def fitted(cls, azimuths: Vector, elevations: Vector) -> Pixels:
        """Pixels of about two rays each, for a sensor of which nothing is known."""
        survey = cls(2 * math.pi, -math.pi / 2, math.pi / 2, _SURVEY)
        lit = np.count_nonzero(np.bincount(survey.index(azimuths, elevations)))
        size = _SURELY_LIT * _SURVEY * math.sqrt(lit / len(azimuths))
        return cls(
            2 * math.pi, float(elevations.min()) - size, float(elevations.max()) + size, size
        )

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        height = self.top - self.bottom
        size = max(self.least_size, math.sqrt(self.width * height / _MOST_PIXELS))
        return max(int(height / size + 1e-9), 1), max(int(self.width / size + 1e-9), 1)

    @property
    def size(self) -> float:
        """The longer edge of a pixel."""
        return max((self.top - self.bottom) / self.shape[0], self.width / self.shape[1])

    @property
    def wraps(self) -> bool:
        """Whether the last column is next to the first."""
        return self.width > 2 * math.pi - 1e-9

    def rows(self, elevations: Vector) -> Indices:
        """The row of each elevation, which may lie outside the image."""
        scale = self.shape[0] / (self.top - self.bottom)
        return np.floor((elevations - self.bottom) * scale).astype(np.int32)

    def columns(self, azimuths: Vector) -> Indices:
        """The column of each azimuth, which may lie outside the image."""
        return np.floor((azimuths + self.width / 2) * (self.shape[1] / self.width)).astype(np.int32)

    def index(self, azimuths: Vector, elevations: Vector) -> Indices:
        """Each direction's place in the flat image. One outside takes the nearest pixel."""
        rows, columns = self.shape
        row = np.minimum(np.maximum(self.rows(elevations), 0), rows - 1)
        column = np.minimum(np.maximum(self.columns(azimuths), 0), columns - 1)
        return (row * columns + column).astype(np.intp)

    def least(self, index: Indices, ranges: Vector) -> Matrix:
        """The image of least ranges; infinite where there is no ray."""
        image = np.full(self.shape, np.inf, np.float32)
        np.minimum.at(image.ravel(), index, ranges)
        return image

    def directions(self, corners: bool = False) -> Stack:
        """Unit vectors, as [axis, row, column], to the pixels' centres or corners."""
        up, across = (
            np.arange(count + 1) / count if corners else (np.arange(count) + 0.5) / count
            for count in self.shape
        )
        elevation = (self.bottom + up * (self.top - self.bottom))[:, None]
        azimuth = (across - 0.5) * self.width
        x, y = np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth)
        return np.array([x, y, np.broadcast_to(np.sin(elevation), x.shape)], np.float32)


class Neighbours:
    """What the eight pixels round each of some returns hold."""

    def __init__(
        self,
        pixels: Pixels,
        image: Matrix,
        index: Indices,
        ranges: Vector,
        noise: float,
        empty_passes: bool = False,
    ) -> None:
        """With `empty_passes`, a pixel with no return counts as a ray that went on."""
        self.noise, padded = noise, np.pad(image, 1, constant_values=np.inf)
        if pixels.wraps:
            padded[:, 0], padded[:, -1] = padded[:, -2], padded[:, 1]
        width = padded.shape[1]
        centers = index + 2 * (index // image.shape[1]) + width + 1
        ring = np.array([1, width + 1, width, width - 1])
        around = padded.ravel().take(centers + np.append(ring, -ring)[:, None])
        tolerance = _SAME_SURFACE * pixels.size * ranges + 4 * noise
        self._steps = (around - ranges) / tolerance
        self._level = (pixels.size * ranges + 4 * noise) / tolerance
        self._alike, self._rays = np.abs(self._steps) <= 1, empty_passes | (around < np.inf)

    def lone(self) -> Vector:
        """Whether the rays round each pass it, and fewer than two of them bear it out."""
        # However a surface leans, some neighbours on it are no farther than a pixel's width.
        behind = self._steps > self._level
        return ((self._alike & ~behind).sum(axis=0) < 2) & behind.any(axis=0, where=self._rays)

    def veiled(self) -> Vector:
        """Whether each hangs between an edge on one side and what is behind it on the other."""
        behind = (self._steps > _VEIL) & (self._steps < np.inf)
        return ((self._steps < -_VEIL) & np.roll(behind, 4, axis=0)).any(axis=0)

    def wide(self) -> Vector:
        """Whether each is one of a square of four returns, which no scan could have missed."""
        alike = self._alike
        return (alike[::2] & alike[1::2] & np.roll(alike[::2], -1, axis=0)).any(axis=0)


def polar(vectors: Matrix) -> tuple[Vector, Vector, Vector]:
    """The azimuth, elevation and length of each column."""
    x, y, z = vectors
    level = x * x + y * y
    return np.arctan2(y, x), np.arctan2(z, np.sqrt(level)), np.sqrt(level + z * z)
