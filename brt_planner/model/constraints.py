"""Chance constraints on half-spaces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from brt_planner.model.arrays import Matrix, Stack, Vector

_FAR, _FAR_TAIL = 8.5, 1e-17
"""Past so many standard deviations, the normal tail is below this, and not worth working out."""
_MANY = 600
"""With fewer values, leaving the far ones out takes longer than working them out."""


@dataclass(frozen=True)
class Risk:
    """The allowed probability of crossing one face at one step.

    With `gaussian` false, Cantelli's bound stands in for the normal tail, and holds for every
    distribution with the same mean and covariance.
    """

    probability: float
    gaussian: bool = True

    @cached_property
    def quantile(self) -> float:
        """How many standard deviations the mean must keep from a face."""
        if self.gaussian:
            return float(-ndtri(self.probability))
        return float(np.sqrt((1 - self.probability) / self.probability))

    def tail(self, deviations: Stack) -> Stack:
        """The probability, or its bound, of crossing a face this many standard deviations away."""
        if self.gaussian:
            if np.size(deviations) < _MANY:
                return ndtr(-deviations)
            tails, near = np.full(deviations.shape, _FAR_TAIL), ~(deviations > _FAR)
            tails[near] = ndtr(-deviations[near])
            return tails
        return 1 / (1 + np.square(np.clip(deviations, 0.0, 1e150)))


@dataclass(frozen=True, eq=False)
class ChanceConstraints:
    """The faces normals @ x <= offsets, each to hold with the given risk. There may be none."""

    normals: Matrix
    offsets: Vector
    labels: tuple[str, ...]
    """Each face as the scenario names it, such as "limits.velocity (y, max)"."""
    risk: Risk

    def __len__(self) -> int:
        return len(self.offsets)

    @cached_property
    def outer_products(self) -> Matrix:
        """One column a a^T, flattened, per face: a flattened covariance times it is a variance."""
        size = self.normals.shape[1]
        products = np.einsum("fi,fj->ijf", self.normals, self.normals)
        return np.ascontiguousarray(products.reshape(size * size, len(self)))

    def walls(self, axes: int) -> Vector:
        """Whether each face bounds the position alone."""
        return np.count_nonzero(self.normals[:, axes:], axis=1) == 0

    @cached_property
    def largest(self) -> Vector:
        """Per entry, the largest size that faces on it alone allow; 1e30 where a side is open."""
        sides = np.full((2, self.normals.shape[1]), 1e30)
        for normal, offset in zip(self.normals, self.offsets, strict=True):
            if len(entries := np.nonzero(normal)[0]) == 1:
                where = int(normal[entries[0]] > 0), entries[0]
                sides[where] = min(sides[where], abs(offset / normal[entries[0]]))
        return sides.max(axis=0)

    def deviations(self, covariances: Stack) -> Stack:
        """The standard deviation along each normal, for each covariance."""
        flat = covariances.reshape(*covariances.shape[:-2], len(self.outer_products))
        return np.sqrt(np.maximum(flat.dot(self.outer_products), 0.0))

    def room(self, covariances: Stack) -> Stack:
        """The offsets that the mean must keep to, for each covariance."""
        return self.offsets - self.risk.quantile * self.deviations(covariances)
