"""Convex obstacles, all of one form so that they can be tested together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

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
    own: int | None = None
    """If so many are the scenario's, the rest are a query's."""
    names: tuple[str, ...] = ()
    """What each is called, if any has a name of its own."""

    def __len__(self) -> int:
        return len(self.radius)

    def label(self, index: int) -> str:
        """An obstacle as the scenario names it."""
        if self.names and self.names[index]:
            return self.names[index]
        if self.own is not None and index >= self.own:
            return f"the query's obstacles[{index - self.own}] ({self.kinds[index]})"
        return f"obstacles[{index}] ({self.kinds[index]})"

    def joined(self, other: Obstacles) -> Obstacles:
        """These, and a query's."""
        names = (self.names or ("",) * len(self)) + (other.names or ("",) * len(other))
        return Obstacles(
            np.vstack((self.low, other.low)),
            np.vstack((self.high, other.high)),
            np.append(self.radius, other.radius),
            self.kinds + other.kinds,
            len(self) if self.own is None else self.own,
            names if self.names or other.names else (),
        )

    def subset(self, index: Indices) -> Obstacles:
        """The chosen obstacles, numbered anew."""
        kinds = tuple(self.kinds[i] for i in index.tolist())
        names = tuple(self.names[i] for i in index.tolist()) if self.names else ()
        return Obstacles(self.low[index], self.high[index], self.radius[index], kinds, None, names)

    def clearances(self, points: Stack) -> Stack:
        """The distance from each point to each obstacle (last axis); at most 0 inside."""
        return self.box_clearances(points, points)

    def box_clearances(self, low: Stack, high: Stack) -> Stack:
        """The distance from each axis-aligned box to each obstacle (last axis)."""
        # Axes first: numpy is slow over a last dimension of 2 or 3.
        core_low, core_high = self._by_axis
        axes, shape = len(core_low), (*low.shape[:-1], len(self))
        gaps = core_low - high.reshape(-1, axes).T[:, None].copy()
        np.maximum(gaps, low.reshape(-1, axes).T[:, None].copy() - core_high, out=gaps)
        np.maximum(gaps, 0.0, out=gaps)
        gaps *= gaps
        return np.sqrt(np.add.reduce(gaps)).T.reshape(shape) - self.radius

    @cached_property
    def _by_axis(self) -> tuple[Stack, Stack]:
        return self.low.T[:, :, None].copy(), self.high.T[:, :, None].copy()

    @cached_property
    def _inner_boxes(self) -> Stack:
        grown = self.radius[:, None] / np.sqrt(self.low.shape[1])
        return np.array([(self.low - grown).T, (self.high + grown).T])[..., None]

    def hides(self, point: Vector, targets: Matrix) -> Vector:
        """Whether the segment to each target cuts a box that lies inside some grown obstacle."""
        along = (targets - point).T[:, None] + 1e-100
        first, second = (self._inner_boxes - point[:, None, None]) / along
        enters = np.maximum.reduce(np.minimum(first, second), initial=0.0)
        leaves = np.minimum.reduce(np.maximum(first, second), initial=1.0)
        return np.logical_or.reduce(enters < leaves)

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

    def outward(self, points: Stack, index: Indices) -> Stack:
        """The unit vectors along which points leave obstacles soonest, from inside a core too."""
        below, above = self.low[index] - points, points - self.high[index]
        away = np.maximum(above, 0.0) - np.maximum(below, 0.0)
        sides = np.vstack((np.eye(away.shape[-1]), -np.eye(away.shape[-1])))
        nearest = sides[np.concatenate((above, below), axis=-1).argmax(axis=-1)]
        sizes = lengths(away)[..., None]
        return np.where(sizes > 0, away / (sizes + _TINY), nearest)

    def heights(self, points: Stack, normals: Stack, index: Indices) -> Stack:
        """The least normal @ (point - y) over the y of an obstacle: how far a point clears it."""
        corners = np.where(normals > 0, self.high[index], self.low[index])
        above = np.einsum("...i,...i->...", normals, points - corners)
        return above - self.radius[index] * lengths(normals)
