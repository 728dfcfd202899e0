"""Space round a path, as a chain of balls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from brt_planner.model.arrays import Matrix, Vector, arc_lengths, interpolated, lengths

SPACING = 0.2
"""Metres between the centres of a chain, at most."""


@dataclass(frozen=True, eq=False)
class Tube:
    """The union of balls. It may be empty."""

    centers: Matrix
    radii: Vector

    @classmethod
    def empty(cls, axes: int) -> Tube:
        """No space at all."""
        return cls(np.zeros((0, axes)), np.zeros(0))

    @classmethod
    def round(cls, path: Matrix, radius: float) -> Tube:
        """All that is within the radius of a polyline, and a little more."""
        along = arc_lengths(path)
        marks = np.linspace(0.0, along[-1], int(np.ceil(along[-1] / SPACING)) + 1)
        centers = interpolated(marks, along, path)
        return cls(centers, np.full(len(marks), np.hypot(radius, SPACING / 2)))

    @classmethod
    def joined(cls, tubes: list[Tube]) -> Tube:
        """The union of one or more."""
        return cls(np.vstack([t.centers for t in tubes]), np.concatenate([t.radii for t in tubes]))

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, chosen: slice | Vector) -> Tube:
        return Tube(self.centers[chosen], self.radii[chosen])

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of a box round it."""
        low, high = self.centers - self.radii[:, None], self.centers + self.radii[:, None]
        return low.min(axis=0, initial=np.inf), high.max(axis=0, initial=-np.inf)

    def gaps(self, points: Matrix) -> Vector:
        """How far each point is from it; negative inside."""
        return (cdist(points, self.centers) - self.radii).min(axis=1, initial=np.inf)

    def crosses(self, other: Tube) -> bool:
        """Whether they share any space."""
        (low, high), (other_low, other_high) = self.bounds, other.bounds
        if (low > other_high).any() or (other_low > high).any():
            return False
        return bool((self.gaps(other.centers) < other.radii).any())

    def depths(self, points: Matrix) -> Vector:
        """For one chain: the radius of a ball round each point that surely lies within it."""
        if not len(self):
            return np.full(len(points), -np.inf)
        along = np.diff(self.centers, axis=0, append=self.centers[-1:])
        squares = np.einsum("ki,ki->k", along, along)
        least = np.minimum(self.radii, np.append(self.radii[1:], self.radii[-1]))
        widths = np.sqrt(np.maximum(least**2 - squares / 4, 0.0))
        offsets = points[:, None] - self.centers
        shares = (np.einsum("pki,ki->pk", offsets, along) / (squares + 1e-30)).clip(0.0, 1.0)
        return (widths - lengths(offsets - shares[..., None] * along)).max(axis=1)
