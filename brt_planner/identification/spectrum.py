"""The most likely white noise and jitter, by Whittle's likelihood of the residuals' spectrum."""

from __future__ import annotations

import numpy as np
from scipy.optimize import lsq_linear

from brt_planner.identification.residuals import LAGS, Residuals, overlaps
from brt_planner.model.arrays import Matrix, Stack, Vector

SMALLEST = 1e-12
"""The least variance, so that a log without noise can still be whitened."""

_SEGMENT = 128
"""Steps in one periodogram: long enough to see a slow random walk under much larger jitter."""
_TAPER_LOSS = 1.2
"""Tapered segments give estimates of about this many times the ideal variance."""
_EVIDENCE, _SMOOTHING_EVIDENCE = 4.0, 2.0
"""Standard errors that jitter needs to be believed. Negative jitter, which is how smoothed
odometry looks, only raises the noise, so it needs fewer."""
_COUPLING_EVIDENCE = 2.0
"""The same, for a covariance between the noises of position and velocity."""
_NEGLIGIBLE = 0.05
"""Jitter below this share of the noise's variance is left in the noise."""
_FLOOR = 1e-5
"""This share of each residual's power is added to both spectra, which could else be singular."""
_DAMPING = 1e-12
"""Holds still what the log says nothing about."""
_ITERATIONS = 40


def fit_white(model: Residuals, runs: list[Matrix], smoothed: bool) -> tuple[Vector, Vector]:
    """The model's unknowns and their standard errors. Those that lack evidence are zero.

    `smoothed` says that the states were interpolated, which shows as negative jitter.
    """
    seen, parts = _spectra(model, runs)
    count, free = sum(map(len, runs)), np.ones(len(parts), bool)
    values, errors = np.zeros(len(parts)), np.zeros(len(parts))
    power = seen.mean(axis=0).real.diagonal()
    values[model.states] = power / parts[model.states].mean(axis=1).real.diagonal(0, 1, 2).max(1)
    while True:
        values[free], information = _maximise(seen, parts[free], values[free], len(model.noise))
        sizes = np.sqrt(information.diagonal())
        spread = np.linalg.pinv(information / np.outer(sizes, sizes), _DAMPING).diagonal()
        errors[free] = np.sqrt(spread * 2 * _TAPER_LOSS / count) / sizes
        weak = free & _lacks_evidence(model, values, errors, smoothed)
        # Coupling can pass for jitter, so it stays free until the jitter has been judged.
        weak[model.coupling] &= ~weak[model.jitter].any() & (
            values[model.jitter][model.axes :] >= 0
        )
        if not weak.any():
            return values, errors
        free[weak], values[weak], errors[weak] = False, 0.0, 0.0
        if not np.isfinite(_misfit(seen, parts, values)):
            values[model.coupling], values[model.jitter] = 0.0, np.abs(values[model.jitter])


def _lacks_evidence(model: Residuals, values: Vector, errors: Vector, smoothed: bool) -> Vector:
    weak, jitter = np.abs(values) < _COUPLING_EVIDENCE * errors, values[model.jitter]
    needed = np.maximum(_EVIDENCE * errors[model.jitter], _NEGLIGIBLE * values[: len(jitter)])
    lowest = 0.0 if smoothed else -_SMOOTHING_EVIDENCE * errors[model.jitter]
    weak[model.noise], weak[model.jitter] = False, (lowest <= jitter) & (jitter < needed)
    return weak


def _spectra(model: Residuals, runs: list[Matrix]) -> tuple[Stack, Stack]:
    """Welch's estimate, and what each unknown adds to its expected value under the same tapers.

    Each residual is in units of its own root mean square.
    """
    size = 2 * model.axes
    seen, weights = np.zeros((_SEGMENT, size, size), complex), np.zeros(len(LAGS))
    for run in runs:
        length = min(len(run), _SEGMENT)
        taper = np.sin(np.pi * np.arange(1, length + 1) / (length + 1))
        count = 1 + int(np.ceil(3 * (len(run) - length) / length))
        starts = np.linspace(0, len(run) - length, count).round().astype(int)
        segments = run[starts[:, None] + np.arange(length)] * taper[:, None]
        waves, share = np.fft.fft(segments, _SEGMENT, axis=1), len(run) / (count * taper @ taper)
        seen += share * np.einsum("sfi,sfj->fij", waves, waves.conj())
        weights += share * count * overlaps(taper)
    total = sum(map(len, runs))
    turns = np.exp(-2j * np.pi * np.outer(np.arange(_SEGMENT), LAGS) / _SEGMENT)
    parts = np.einsum("fl,plij->pfij", turns * weights / total, model.covariances)
    sizes = np.sqrt(seen.mean(axis=0).real.diagonal() / total + SMALLEST)
    units = np.outer(sizes, sizes)
    return seen / total / units + _FLOOR * np.eye(size), parts / units


def _expected(parts: Stack, values: Vector) -> Stack:
    return np.tensordot(values, parts, 1) + _FLOOR * np.eye(parts.shape[-1])


def _misfit(seen: Stack, parts: Stack, values: Vector) -> float:
    """The negative log likelihood, but for constants; infinite for an impossible spectrum."""
    expected = _expected(parts, values)
    try:
        root = np.linalg.cholesky(expected)
    except np.linalg.LinAlgError:
        return np.inf
    fit = np.linalg.solve(expected, seen).trace(axis1=1, axis2=2).real.sum()
    return float(fit + 2 * np.log(root.diagonal(0, 1, 2).real).sum()) / len(seen)


def _maximise(seen: Stack, parts: Stack, values: Vector, bounded: int) -> tuple[Vector, Matrix]:
    """Fisher scoring, with the first `bounded` values kept from going below zero."""
    least = np.where(np.arange(len(values)) < bounded, 0.0, -np.inf)
    misfit = _misfit(seen, parts, values)
    for _ in range(_ITERATIONS):
        W = np.linalg.inv(np.linalg.cholesky(_expected(parts, values)))
        matrices = np.concatenate((parts, [seen - _FLOOR * np.eye(seen.shape[-1])]))
        whitened = (W @ matrices @ W.conj().transpose(0, 2, 1)).reshape(len(matrices), -1)
        products = (whitened @ whitened.conj().T).real / len(seen)
        information, sizes = products[:-1, :-1], np.sqrt(products.diagonal()[:-1])
        root = np.linalg.cholesky(
            information / np.outer(sizes, sizes) + _DAMPING * np.eye(len(sizes))
        )
        target = np.linalg.solve(root, products[:-1, -1] / sizes + _DAMPING * values * sizes)
        best = lsq_linear(root.T, target, (least, np.inf), method="bvls").x / sizes
        for share in 0.5 ** np.arange(20):
            tried = values + share * (best - values)
            if (gain := misfit - _misfit(seen, parts, tried)) > 0:
                values, misfit = tried, misfit - gain
                break
        if gain < 1e-6:
            break
    return values, information
