"""How far the vehicle's response trails its input."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.signal import lfilter

from brt_planner.identification.residuals import Residuals
from brt_planner.identification.spectrum import SMALLEST
from brt_planner.identification.steps import Steps
from brt_planner.model.arrays import Matrix, Stack, Vector

_TRIED = np.concatenate((np.arange(0, 0.3, 0.01), np.arange(0.3, 0.81, 0.05)))
"""Time constants, in seconds."""
_EARLIER = (2, 3, 4, 5, 6, 8, 11, 15)
"""The inputs from this many steps before a residual cannot have been reactions to its noise."""
_BLOCK = 30
"""Steps whose errors are taken to hang together, when judging a correlation."""
_VAGUE = 0.2
"""Seconds. If lags that differ by more fit equally well, the log does not show one."""
_CHANCE = 6.0
"""The chi-square by which one explanation must beat another; chance does so once in 70 times."""
_PRICE = 12.0
"""The chi-square that drag or a gain must explain. Either can pass for a lag, and so blurs it."""


@dataclass(frozen=True)
class Lag:
    """The time constant of a first-order lag, in seconds, and the range that fits as well."""

    seconds: float
    low: float
    high: float


def fit_lags(model: Residuals, steps: Steps, usable: Vector) -> list[Lag | None]:
    """For each axis, the lag that leaves the least that earlier inputs can still predict.

    Plain least squares would take feedback's answer to the noise for the vehicle's answer to the
    input.
    """
    axes, rows = model.axes, np.flatnonzero(usable)
    rows = rows[rows >= max(_EARLIER)]
    if steps.inputs.shape[2] != axes:
        return [None] * axes
    effects = [model.effects(_lagged(steps.inputs, model.step, lag)) for lag in _TRIED]
    left = np.array([model(steps.states, effect)[rows, axes:] for effect in effects])
    driven = left - model(steps.states, np.zeros_like(effects[0]))[rows, axes:]
    velocities, inputs = steps.states[:, axes:], steps.inputs.mean(axis=1)
    dragged = np.diff(velocities, len(model.noise) // axes - 2, axis=0)[rows]
    earlier = inputs[rows[:, None] - _EARLIER]
    return [_fit(*(x[..., i] for x in (left, driven, dragged, earlier))) for i in range(axes)]


def _lagged(inputs: Stack, step: float, lag: float) -> Stack:
    """The averages of the filter's output over the same parts of each step."""
    if not lag:
        return inputs
    width, flat = step / inputs.shape[1], inputs.reshape(-1, inputs.shape[2])
    kept = np.exp(-width / lag)
    before = lfilter([0, 1 - kept], [1, -kept], flat, axis=0)
    return (flat + (before - flat) * (1 - kept) * lag / width).reshape(inputs.shape)


def _fit(left: Matrix, driven: Matrix, dragged: Vector, earlier: Matrix) -> Lag | None:
    """`left` and `driven` have a row for each lag that is tried."""
    basis = orth(earlier - earlier.mean(axis=0), 1e-6)
    if basis.shape[1] < 4:
        return None
    misfits = np.array([_misfit(r, d, dragged, basis) for r, d in zip(left, driven, strict=True)])
    likely = _TRIED[misfits <= misfits.min() + _CHANCE]
    if np.ptp(likely) > _VAGUE or likely[-1] == _TRIED[-1]:
        return None
    return Lag(float(_TRIED[misfits.argmin()]), float(likely[0]), float(likely[-1]))


def _misfit(left: Vector, driven: Vector, dragged: Vector, basis: Matrix) -> float:
    """The chi-square of the residual's correlations with earlier inputs: as it is, or with drag,
    a gain or both fitted beside it, each at a price."""
    # An error that persists is correlated with the feedback that it caused, so take out its past.
    past = np.column_stack([np.ones(len(left)), *(np.roll(left, k) for k in range(3, 9))])
    columns = np.column_stack((left, dragged, driven))
    columns -= past @ np.linalg.lstsq(past.T @ past, past.T @ columns, rcond=None)[0]
    moments, starts, found = basis.T @ columns, np.arange(0, len(left), _BLOCK), []
    for extra in [], [1], [2], [1, 2]:
        sizes = np.linalg.pinv(moments[:, extra]) @ moments[:, 0]
        scores = basis * (columns[:, 0] - columns[:, extra] @ sizes)[:, None]
        sums = np.add.reduceat(scores - scores.mean(axis=0), starts)
        W = np.linalg.inv(np.linalg.cholesky(sums.T @ sums + SMALLEST * np.eye(len(moments))))
        rest, others = W @ moments[:, 0], W @ moments[:, extra]
        rest -= others @ np.linalg.pinv(others) @ rest
        found.append(float(rest @ rest) + _PRICE * len(extra))
    return min(found)
