"""Beliefs, and the sets of them that goals and nodes are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import Matrix, Vector, eigenvalue_range, whitener
from brt_planner.model.ellipsoid import Ellipsoid

LARGEST_VALUE = 1e12
"""Estimators write larger numbers to mean "unknown", and their squares would overflow."""

_ROUND_OFF = 1e-6
_ABSOLUTE_ROUND_OFF = 1e-8


@dataclass(frozen=True, eq=False)
class Belief:
    """A state estimate: a mean of n numbers and an n x n covariance, which may be singular."""

    mean: Vector
    covariance: Matrix

    def checked(self, state_dim: int) -> Belief:
        """This belief as float arrays, with round-off in the covariance mended.

        Raises `PlanningError` with `INVALID_BELIEF` if it is no belief about `state_dim` states.
        """
        mean = real_numbers("mean", self.mean, (state_dim,))
        covariance = real_numbers("covariance", self.covariance, (state_dim, state_dim))
        skew = 0.0
        # Comparing bytes is the quickest test for the usual case, an exactly symmetric matrix.
        if covariance.tobytes() != covariance.tobytes("F"):
            skew = np.abs(covariance - covariance.T).max()
            covariance = (covariance + covariance.T) / 2
        smallest, largest = eigenvalue_range(covariance)
        allowed = _ROUND_OFF * abs(largest) + _ABSOLUTE_ROUND_OFF
        if skew > allowed:
            raise _invalid("the covariance is not symmetric")
        if not smallest >= -allowed:
            raise _invalid(f"the covariance has the negative eigenvalue {smallest:.3g}")
        if smallest < 0:
            # Only ever widened, so that a plan for the result also holds for the original.
            values, vectors = np.linalg.eigh(covariance)
            covariance = covariance - (vectors * np.minimum(values, 0.0)) @ vectors.T
        return Belief(mean, covariance)


@dataclass(frozen=True, eq=False)
class BeliefSet:
    """The paper's ambiguity set: any mean in `means`, any covariance below `covariance`."""

    means: Ellipsoid
    covariance: Matrix

    @classmethod
    def around(cls, belief: Belief) -> BeliefSet:
        """The set whose only mean is the belief's."""
        return cls(Ellipsoid(belief.mean, np.zeros_like(belief.covariance)), belief.covariance)

    @cached_property
    def covariance_whitener(self) -> Matrix:
        """The W with W @ covariance @ W.T = I. Raises `LinAlgError` if the bound is singular."""
        return whitener(self.covariance)

    def contains(self, belief: Belief) -> bool:
        """Whether the belief is one of the set's."""
        return self.means.contains(belief.mean) and self.width(belief.covariance) <= 1 + 1e-12

    def width(self, covariance: Matrix) -> float:
        """The least w with covariance <= w * the set's bound, in the Loewner order."""
        W = self.covariance_whitener
        return eigenvalue_range(W.dot(covariance).dot(W.T))[1]


def _invalid(message: str) -> PlanningError:
    return PlanningError(ErrorCode.INVALID_BELIEF, message)


def real_numbers(
    name: str, value: ArrayLike, shape: tuple[int, ...], code: ErrorCode = ErrorCode.INVALID_BELIEF
) -> Matrix:
    """A float copy of an argument, or `PlanningError` with the code."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("complex")
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise PlanningError(code, f"the {name} is not an array of real numbers") from None
    if array.shape != shape:
        raise PlanningError(
            code, f"the {name} has shape {array.shape}, but the model needs {shape}"
        )
    if not np.abs(array).max() < LARGEST_VALUE:
        raise PlanningError(
            code, f"the {name} holds NaN, infinity or a value of {LARGEST_VALUE:g} or more"
        )
    return array
