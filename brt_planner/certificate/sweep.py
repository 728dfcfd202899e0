"""What a plan's positions, or an edge's sets of them, sweep through; and how a check fails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.constraints import Risk
from brt_planner.world.scenario import Scenario

TINY = 1e-100


class Violation(CertificateError):
    """A limit or an obstacle, named by `label`, is too close at `step`."""

    def __init__(self, label: str, step: int, deviations: float, risk: Risk) -> None:
        super().__init__(label, step, deviations, risk)
        self.label, self.step, self.deviations, self.risk = label, int(step), deviations, risk

    def __str__(self) -> str:
        if not self.deviations > 0:
            return f"{self.label} is violated at step {self.step}"
        return (
            f"{self.label} is only {self.deviations:.4g} standard deviations away at step "
            f"{self.step}; a risk of {self.risk.probability:g} needs {self.risk.quantile:.4g}"
        )

    def later(self, steps: int) -> Violation:
        """The same, found in a part that begins so many steps into the plan."""
        return Violation(self.label, self.step + steps, self.deviations, self.risk)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The position part of a plan's moments, or of an edge's sets."""

    centers: Stack
    covariances: Stack
    factors: Stack | None = None
    error: Matrix | None = None
    """The estimator's covariance, if it has one."""
    bow: float = 0.0
    """The most that a mean leaves the straight line between two steps."""
    blur: float = 0.0
    """The standard deviation that the same bow adds."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        states: tuple[Stack, Stack, Stack | None],
        inputs: tuple[Stack, Stack, Stack | None] | None,
    ) -> Sweep:
        """From the means, covariances and factors. Without inputs, any step may follow.

        A path with accelerations up to a bows off its chord by at most a dt^2 / 8. Within an exact
        step the acceleration is the input, or moves in a straight line between two states'.
        """
        dynamics, axes = scenario.dynamics, scenario.dynamics.axes
        means, covariances, factors = states
        bow = blur = 0.0
        if inputs is None:
            bow = scenario.bow
        elif dynamics.exact:
            centers, spreads, sets = states if dynamics.state_dim > 2 * axes else inputs
            largest = lengths(centers[:, -axes:])
            if sets is not None:
                largest = largest + lengths(lengths(sets[:, -axes:]))
            variance = np.einsum("kii->k", spreads[:, -axes:, -axes:]).max(initial=0.0)
            bow = float(largest.max(initial=0.0)) * dynamics.dt**2 / 8
            blur = float(variance) ** 0.5 * dynamics.dt**2 / 8
            if (loop := scenario.loop) is not None:
                # An edge only leaves room. Each plan that is made of it is checked itself.
                whole = factors is None
                bow += loop.stray(means[:, axes:]) if whole else loop.usual_stray
        if scenario.loop is not None:
            blur += scenario.loop.blur
        return cls(
            means[:, :axes],
            covariances[:, :axes, :axes],
            None if factors is None else factors[:, :axes],
            scenario.position_error,
            bow,
            blur,
        )

    @property
    def steps(self) -> int:
        """A single position counts as one step that goes nowhere."""
        return max(len(self.centers) - 1, 1)

    def part(self, first: int, last: int | None = None) -> Sweep:
        """The steps from `first`, and before `last`."""
        kept = slice(first, None if last is None else last + 1)
        factors = None if self.factors is None else self.factors[kept]
        centers, covariances = self.centers[kept], self.covariances[kept]
        return Sweep(centers, covariances, factors, self.error, self.bow, self.blur)

    def ends(self, steps: Indices) -> Indices:
        """The positions at which steps begin (first row) and end (second)."""
        return np.array([steps, np.minimum(steps + 1, len(self.centers) - 1)])

    def widest(self) -> Vector:
        """Per position, at least the standard deviation in any direction (Gershgorin)."""
        widest = np.sqrt(np.einsum("kij->ik", np.abs(self.covariances)).max(axis=0))
        if self.error is not None:
            widest += np.abs(self.error).sum(axis=1).max() ** 0.5
        return widest + (self.blur + TINY)

    def deviations(self, heights: Stack, at: Indices, normals: Stack) -> Stack:
        """The centres' heights along unit normals, as standard deviations that surely are left."""
        if self.factors is not None:
            heights = heights - lengths(np.einsum("...i,...ij->...j", normals, self.factors[at]))
        return (heights - self.bow) / self.spread(at, normals)

    def spread(self, at: Indices, normals: Stack) -> Stack:
        """The true position's standard deviation along unit normals, whatever the correlations."""
        variances = np.einsum("...i,...ij,...j->...", normals, self.covariances[at], normals)
        spread = np.sqrt(np.maximum(variances, 0.0)) + (self.blur + TINY)
        if self.error is not None:
            spread += np.sqrt(np.abs(np.einsum("...i,...i->...", normals @ self.error, normals)))
        return spread


def unit(normals: Stack) -> tuple[Stack, Stack]:
    """Hints as unit vectors, and which of them are long enough to be one."""
    sizes = lengths(normals)
    usable = (sizes > 1e-6) & (sizes < 1e50)
    return np.where(usable[..., None], normals, 0.0) / np.where(usable, sizes, 1.0)[
        ..., None
    ], usable
