"""What the last seconds of estimates say about each other, and about the commands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector

WINDOW = 2.5
"""Seconds of estimates that are kept: enough to average noise, and short against a gust."""
LAGS = np.concatenate((np.arange(0.0, 0.2, 0.02), np.arange(0.2, 1.51, 0.05)))
"""Seconds by which the estimates may turn out to follow the commands."""

_SPANS = (0.3, 0.6, 1.2, WINDOW)
"""Seconds over which rates are compared: a gross error shows soon, and a slight one in the end."""
_FEWEST = 4
"""Estimates, below which a jump cannot be told from a slope."""
_JUMP = 6.0
"""Standard deviations of one increment, beyond which it is a jump."""
_MEDIAN_TO_STD = 1.4826
_FORGETTING = 0.6
"""Seconds in which an estimate's weight in a fit falls by e."""
_SHORT_OF_PROOF = 0.1
"""Seconds squared: holds the acceleration back while the positions span too little to show it."""


@dataclass(frozen=True, eq=False)
class Drift:
    """How fast values part from the integral of their stated rates, over the last `span` s."""

    rate: Vector
    span: float
    noise: Vector
    """The standard deviation that scatter alone gives `rate`."""


class Residue:
    """Values less the integral of their rates, which is constant for an honest estimator.

    Single jumps, as from a reset, are set aside, so that they do not look like a wrong rate.
    """

    def __init__(self, times: Vector, values: Matrix, rates: Matrix, least_jump: Vector) -> None:
        """The times count from the newest, which is 0. There must be two or more."""
        gaps = np.diff(times)[:, None]
        steps = np.diff(values, axis=0) - gaps * (rates[1:] + rates[:-1]) / 2
        # Each step's usual rate is the median of five, so a slope that lasts is no jump.
        slopes, mirrored = steps / gaps, len(gaps) > 2
        ends = ([2, 1], [-2, -3]) if mirrored else ([0, 0], [-1, -1])
        padded = np.concatenate((slopes[ends[0]], slopes, slopes[ends[1]]))
        near = np.sort([padded[k : k + len(gaps)] for k in range(5)], axis=0)[2]
        changes = np.abs(np.diff(slopes, axis=0)) * np.minimum(gaps[1:], gaps[:-1])
        self.scatter: Vector = (
            _MEDIAN_TO_STD / np.sqrt(6) * np.sort(changes, axis=0)[len(changes) // 2]
            if len(times) >= _FEWEST
            else np.zeros(values.shape[1])
        )
        """Per axis, the standard deviation of the values' white noise."""
        odd = steps - gaps * near
        jumped = np.abs(odd) > least_jump + _JUMP * np.sqrt(2) * self.scatter
        jumps = np.where(jumped.any(axis=1, keepdims=True), odd, 0.0)
        self.shifts = _before_the_last(jumps)
        """What the later jumps add to each value."""
        self._times, self._residue = times, -_before_the_last(steps - jumps)

    def drift(self, span: float, until: float = 0.0) -> Drift | None:
        """The least-squares slope over a span; None if too few estimates fall in it."""
        times = self._times
        chosen = slice(times.searchsorted(until - span - 1e-6), times.searchsorted(until, "right"))
        if len(t := times[chosen]) < _FEWEST:
            return None
        t = t - t.sum() / len(t)
        # Scatter that was measured on few estimates may be well below the true one.
        noise = self.scatter * (1 + 10 / len(self._times)) / np.sqrt(t @ t)
        return Drift(t @ self._residue[chosen] / (t @ t), float(t[-1] - t[0]), noise)

    def drifts(self) -> list[Drift]:
        """Over each span, the shortest first."""
        return [found for span in _SPANS if (found := self.drift(span)) is not None]


def _before_the_last(steps: Matrix) -> Matrix:
    """For each value, the sum of the steps from it to the last one."""
    return np.vstack((np.cumsum(steps[::-1], axis=0)[::-1], np.zeros(steps.shape[1])))


def best_lag(
    times: Vector, values: Matrix, commanded: Stack, degree: int, current: float, least: float
) -> float:
    """The lag at which the commands explain the values clearly better than at the current one.

    `commanded` has one array like `values` for each of `LAGS`. A polynomial of that degree is free,
    for the start and a steady wind. A longer lag must gain `least` per second of it, in root mean
    square, since gusts alone fit some lag a little better.
    """
    basis = np.linalg.qr(np.vander(times, degree + 1))[0]

    def unexplained(series: Stack) -> Stack:
        series = series - series[..., -1:, :]
        return np.square(series - basis @ (basis.T @ series)).sum(axis=(-2, -1)) / len(times)

    misses = unexplained(values - commanded)
    best, now = misses.argmin(), misses[np.abs(LAGS - current).argmin()]
    # Commands that only cancel a gust explain no motion, at any lag.
    explained = misses[best] < min(now / 4, unexplained(values) / 10)
    longer = explained and now - misses[best] > (least * LAGS[best]) ** 2
    shorter = LAGS[best] < current and misses[best] < now / 2
    return float(LAGS[best]) if longer or shorter else current


def free_motion(times: Vector, offsets: Matrix, push: Vector, share: float) -> Matrix:
    """The position, velocity and steady acceleration at time 0 that best give the offsets.

    The acceleration moves only that share of the way from `push` to the one that fits best.
    """
    weights = np.exp(times / (2 * _FORGETTING))[:, None]
    rows = np.column_stack((np.ones(len(times)), times, times**2 / 2)) * weights
    left = (offsets - offsets[-1]) * weights - rows[:, 2:] * push
    prior = np.vstack((rows, [0.0, 0.0, _SHORT_OF_PROOF]))
    change = share * np.linalg.lstsq(prior, np.vstack((left, 0 * push)), rcond=None)[0][2]
    position, velocity = np.linalg.lstsq(rows[:, :2], left - rows[:, 2:] * change, rcond=None)[0]
    return np.array([position + offsets[-1], velocity, push + change])
