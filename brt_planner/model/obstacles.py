"""Convex obstacles, all of one form so that they can be tested together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths

UNBOUNDED = 1e100
"""A cylinder's half height: finite, so that a horizontal normal times it is zero, not NaN."""

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Obstacle i is every position within `radius[i]` of its core, the box `low[i]`, `high[i]`.

    A sphere's core is a point and a cylinder's a vertical line. The radius includes the robot's.
    Methods with an `index` argument broadcast it against their points.
    """

    low: Matrix
    high: Matrix
    radius: Vector
    kinds: tuple[str, ...]
    """Each is "box", "cylinder" or "sphere"."""

    def __len__(self) -> int:
        return len(self.radius)

    def label(self, index: int) -> str:
        """An obstacle as the scenario names it."""
        return f"obstacles[{index}] ({self.kinds[index]})"

    def subset(self, index: Indices) -> Obstacles:
        """The chosen obstacles, numbered anew."""
        kinds = tuple(self.kinds[i] for i in index.tolist())
        return Obstacles(self.low[index], self.high[index], self.radius[index], kinds)

    def clearances(self, points: Stack) -> Stack:
        """The distance from each point to each obstacle (last axis); at most 0 inside."""
        return self.box_clearances(points, points)

    def box_clearances(self, low: Stack, high: Stack) -> Stack:
        """The distance from each axis-aligned box to each obstacle (last axis)."""
        # Axis by axis: numpy is slow over a last dimension of 2 or 3.
        squared = np.zeros((*low.shape[:-1], len(self)))
        for axis in range(self.low.shape[1]):
            gap = np.maximum(
                self.low[:, axis] - high[..., axis, None], low[..., axis, None] - self.high[:, axis]
            )
            np.maximum(gap, 0.0, out=gap)
            squared += gap * gap
        return np.sqrt(squared) - self.radius

    def hides(self, point: Vector, targets: Matrix) -> Vector:
        """Whether the segment to each target cuts a box that lies inside some grown obstacle."""
        grown = self.radius[:, None] / np.sqrt(len(point))
        low, high = (self.low - grown - point).T, (self.high + grown - point).T
        inverse = 1 / ((targets - point).T[:, :, None] + 1e-100)
        first, second = low[:, None] * inverse, high[:, None] * inverse
        enters, leaves = np.minimum(first, second).max(0), np.maximum(first, second).min(0)
        return (np.maximum(enters, 0.0) < np.minimum(leaves, 1.0)).any(axis=1)

    def normals(self, starts: Stack, ends: Stack, index: Indices) -> Stack:
        """Unit vectors from obstacles toward about the nearest point of segments.

        Zero where that point lies in the core.
        """
        low, high, along = self.low[index], self.high[index], ends - starts
        scaled = along / (np.einsum("...i,...i->...", along, along)[..., None] + 1e-30)
        nearest = np.minimum(np.maximum(starts + 0.5 * along, low), high)
        share = np.einsum("...i,...i->...", nearest - starts, scaled)[..., None]
        point = starts + np.minimum(np.maximum(share, 0.0), 1.0) * along
        away = point - np.minimum(np.maximum(point, low), high)
        return away / (lengths(away)[..., None] + _TINY)

    def heights(self, points: Stack, normals: Stack, index: Indices) -> Stack:
        """The least normal @ (point - y) over the y of an obstacle: how far a point clears it."""
        corners = np.where(normals > 0, self.high[index], self.low[index])
        above = np.einsum("...i,...i->...", normals, points - corners)
        return above - self.radius[index] * lengths(normals)
