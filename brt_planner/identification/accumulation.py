"""How far residuals add up over time, against how far a model of their noise says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from brt_planner.identification.residuals import Residuals, overlaps
from brt_planner.identification.spectrum import SMALLEST
from brt_planner.model.arrays import Matrix, Vector

MEMORY = 2.0
"""Seconds over which errors add up before feedback has taken them out: 4 zeta / omega, for a
position loop of 1.4 rad/s."""

_EVIDENCE = 2.5
"""Standard errors by which a drift must pass the model's, to be more than chance."""


@dataclass(frozen=True, eq=False)
class SummedErrors:
    """The residuals, summed under a sliding triangle."""

    seconds: float
    """The plain window that adds up a constant error as much, against white noise."""
    seen: Vector
    """The mean square of each residual's sums."""
    parts: Matrix
    """What each of the model's unknowns adds to that."""
    chance: float
    """The relative standard error of `seen`, under white noise."""

    def expected(self, values: Vector) -> Vector:
        """What the model says `seen` should be."""
        return np.maximum(values @ self.parts, 0.0) + SMALLEST

    def exceeds(self, values: Vector) -> Vector:
        """For each residual, whether it drifts further than chance explains."""
        return self.seen > self.expected(values) * (1 + _EVIDENCE * self.chance)


def summed_errors(model: Residuals, runs: list[Matrix]) -> list[SummedErrors]:
    """From one step up to `MEMORY`. A triangle, unlike a box, takes little jitter from its ends."""
    found = []
    # A triangle with half-width m adds up a constant as a box of 1.5 m does.
    for half in np.unique(np.geomspace(1, max(MEMORY / 1.5 / model.step, 2), 6).round()):
        weights = np.bartlett(2 * half + 1)[1:-1]
        weights /= np.linalg.norm(weights)
        long = [run for run in runs if len(run) >= len(weights)]
        sums = [sliding_window_view(run, len(weights), axis=0) @ weights for run in long]
        if (count := sum(map(len, sums))) < len(weights):
            continue
        parts = np.einsum("l,plii->pi", overlaps(weights), model.covariances)
        alike = np.square(np.correlate(weights, weights, "full")).sum()
        seen, seconds = np.square(np.vstack(sums)).mean(axis=0), weights.sum() ** 2 * model.step
        found.append(SummedErrors(float(seconds), seen, parts, float(np.sqrt(2 * alike / count))))
    return found


def covering(model: Residuals, values: Vector, measured: list[SummedErrors]) -> Vector:
    """The values, with the noise raised until it drifts as far as the residuals do.

    Drag, wind and lag persist from step to step, so they add up faster than white noise does.
    """
    raised, first = values.copy(), measured[0]
    for sums in reversed(measured):
        for row in reversed(range(2 * model.axes)):
            if sums.exceeds(raised)[row]:
                # Where a residual mixes two noises, the velocity's is the one that shows early.
                state = model.states[row] if sums.seconds > MEMORY / 4 else row
                lacking = sums.seen[row] - sums.expected(raised)[row]
                raised[state] += lacking / sums.parts[state, row]
    for row, state in enumerate(model.states):
        if state != row and raised[state] > values[state]:
            # Spectra tell only white noises apart, so the velocity gets all that could be its own.
            jitter = np.maximum(values[model.jitter], 0) @ first.parts[model.jitter, row]
            raised[row] = max(raised[row], (first.seen[row] - jitter) / first.parts[row, row])
    return raised
