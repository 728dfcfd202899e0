"""The drag and the wind's push, from how much further a multirotor leans than it accelerates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from brt_planner.identification.samples import Samples

_GRAVITY = 9.81
_SPAN = 0.5
"""Seconds over which the motion is averaged: long against jitter, and short against a gust."""
_TOGETHER = 20
"""Spans that are taken to share one wind, in the fit and in its standard error."""
_FOLLOWS = 0.75, 1.33
"""The lean per unit of acceleration, within which the orientation is that of the rotors."""
_SURE = 4.0
"""Standard errors, by which the drag must exceed zero."""
_LEAST_DRAG = 0.05
"""1/s. Less costs under 0.25 m/s^2 at 5 m/s, which the back-off from a limit covers."""
_USUAL = 95
"""The percentile of the push that is allowed for. Rarer gusts are left to the noise."""


@dataclass(frozen=True)
class Air:
    """On a level axis, the thrust gives the acceleration, plus `drag` x velocity, plus a push."""

    drag: float
    """1/s; 0 if the log shows none."""
    push: float
    """m/s^2, from any side."""


def fit_air(samples: Samples) -> Air | None:
    """None unless the orientation leans with the acceleration, as a multirotor's does.

    The input cannot tell this: a jerk says nothing of a push that is steady.
    """
    axes = samples.states.shape[1] // 2
    flown = (samples.times >= samples.input_times[0]) & (samples.times <= samples.input_times[-1])
    kept = flown & np.isfinite(samples.leans).all(axis=1)
    times, velocities, level = samples.times[kept], samples.states[kept, axes:], min(axes, 2)
    marks = np.unique(np.floor(times / _SPAN), return_index=True)[1]
    spans = np.diff(times[marks])[:, None]
    if (whole := spans[:, 0] < 1.5 * _SPAN).sum() < 4 * _TOGETHER:
        return None
    series = np.hstack((samples.leans[kept, :level], velocities[:, :level]))
    sums = cumulative_trapezoid(series, times, axis=0, initial=0)
    leans, speeds = np.hsplit((np.diff(sums[marks], axis=0) / spans)[whole], 2)
    rates = (np.diff(velocities[marks], axis=0) / spans)[whole]
    thrusts = leans * (_GRAVITY + (rates[:, 2:] if axes == 3 else 0.0))
    values = np.stack((thrusts, rates[:, :level], speeds), axis=-1)

    # Each stretch has its own mean, or a wind against the usual way would pass for drag.
    stretches = np.array_split(values, len(values) // _TOGETHER)
    changes = [(part - part.mean(axis=0)).reshape(-1, 3) for part in stretches]
    products = np.array([part.T @ part for part in changes])
    inverse = np.linalg.pinv(products[:, 1:, 1:].sum(axis=0))
    gain, drag = fit = inverse @ products[:, 1:, 0].sum(axis=0)
    errors = np.linalg.norm((products[:, 1:, 0] - products[:, 1:, 1:] @ fit) @ inverse, axis=0)
    if not _FOLLOWS[0] <= gain - errors[0] <= gain + errors[0] <= _FOLLOWS[1]:
        return None
    if drag < max(_SURE * errors[1], _LEAST_DRAG):
        return Air(0.0, 0.0)
    pushes = np.linalg.norm(values @ [1, -gain, -drag], axis=1)
    return Air(float(drag), float(np.percentile(pushes, _USUAL)))
