"""Ellipsoids."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, square_root


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The set {center + factor @ z : |z| <= 1}."""

    center: Vector
    factor: Matrix

    @classmethod
    def from_shape(cls, center: Vector, shape: Matrix) -> Ellipsoid:
        """The paper's R(center, shape)."""
        return cls(center, square_root(shape))

    @property
    def shape(self) -> Matrix:
        """The shape matrix, factor @ factor.T."""
        return np.dot(self.factor, np.transpose(self.factor))

    @cached_property
    def inverse_factor(self) -> Matrix:
        """The map from offsets to z. A flat ellipsoid has none, and raises `LinAlgError`."""
        return np.linalg.inv(self.factor)

    def coordinates(self, point: Vector) -> Vector:
        """The z of a point."""
        return self.inverse_factor @ np.subtract(point, self.center)

    def contains(self, point: Vector) -> bool:
        """Whether the point lies in the set."""
        z = self.coordinates(point)
        return bool(z @ z <= 1.0)
