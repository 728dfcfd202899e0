"""How the vehicle answers acceleration commands: its lag, delay, drag and gain, with ranges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import butter, lfilter, sosfilt

from brt_planner.errors import InputError
from brt_planner.identification.samples import Samples
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.vehicle import Response

_TICK = 0.01
"""Seconds between the samples that are fitted."""
_BAND = 0.12, 1.5
"""Hz. Below it, wind and the autopilot's integrators rule; above it, the estimate's noise."""
_SETTLING, _GAP = 3.0, 0.5
"""Seconds that are left out after each start, and seconds of silence that make a new start."""
_PARTS = 4
"""Each is left out of the fit in turn. That gives the errors, and data to judge the fit on."""
_BOUNDS = (0.0, 0.0, 0.0, 0.2), (1.5, 0.8, 4.0, 4.0)
_GUESS = 0.15, 0.05, 0.3, 1.0
_LEAST_SHARE, _LEAST_DOUBT = np.array([0.15, 0.1, 0.15, 0.05]), np.array([0.01, 0.01, 0.05, 0.0])
"""The least half-width of each range, as a share and outright: no two flights are quite alike."""
_LEAST_EXPLAINED = 0.5
"""Of the acceleration's variance, on data that was not fitted. A noisy filter leaves 0.7."""


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """The best values, and the ranges to design for."""

    best: Response
    low: Response
    high: Response
    explained: Vector
    """Per axis, the share of the acceleration's variance that fits predict on parts left out."""


def fit_response(samples: Samples) -> tuple[ResponseFit, Samples]:
    """From samples whose inputs are acceleration commands. Raises `InputError`.

    The samples come back with the accelerations that the fit expects in their place.
    """
    axes, sent = samples.inputs.shape[1], samples.input_times
    times = np.arange(max(samples.times[0], sent[0]), min(samples.times[-1], sent[-1]), _TICK)
    heard = _heard(samples.times, times) & _heard(sent, times)
    settling = round(_SETTLING / _TICK)
    lost = np.convolve(~heard, np.ones(settling))[: len(times)] > 0
    rows = np.flatnonzero(~lost)[settling:]
    fits = [_AxisFit(samples, axis, times) for axis in range(axes)]
    best, doubt, explained = map(np.array, zip(*(fit.judged(rows) for fit in fits), strict=True))
    if not explained.min() >= _LEAST_EXPLAINED:
        axis = int(np.nan_to_num(explained, nan=-np.inf).argmin())
        raise InputError(
            f"the commands explain only {max(0.0, explained[axis]):.0%} of the acceleration along "
            f"{'xyz'[axis]}; record a sweep along every axis, all of it in the air and in calm air"
        )
    doubt = np.maximum(doubt, np.maximum(_LEAST_SHARE * best, _LEAST_DOUBT))
    # The fit knows when each command came, but a scenario's delay includes the wait for it.
    middle = best + np.array([0.0, np.median(np.diff(sent)) / 2, 0.0, 0.0])
    best_fit, low, high = (Response(*(middle + k * doubt).T.clip(0)) for k in (0, -1, 1))
    expected = np.column_stack([fit.expected(p) for fit, p in zip(fits, best, strict=True)])
    found = ResponseFit(best_fit, low, high, explained)
    return found, replace(samples, input_times=times[heard], inputs=expected[heard])


def _heard(messages: Vector, times: Vector) -> Vector:
    before = np.clip(np.searchsorted(messages, times, "right") - 1, 0, len(messages) - 2)
    return np.diff(messages)[before] < _GAP


class _AxisFit:
    """Least squares on the acceleration's error, weighted by the commands' spectrum in the band.

    Feedback answers the estimate's own errors, which biases the fit where little else is commanded.
    """

    def __init__(self, samples: Samples, axis: int, times: Vector) -> None:
        self._times, self._sent = times, samples.input_times
        held = samples.inputs[:-1, axis] * np.diff(self._sent)
        self._integral = np.append(0.0, np.cumsum(held))
        velocities = samples.states[:, samples.inputs.shape[1] + axis]
        edges = np.interp(np.append(times, times[-1] + _TICK), samples.times, velocities)
        self._velocity, self._acceleration = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / _TICK
        self._band = butter(2, _BAND, "bandpass", fs=1 / _TICK, output="sos")

    def expected(self, values: Vector) -> Vector:
        """The mean acceleration over each tick, for values in the order of `Response`."""
        lag, delay, drag, gain = values
        edges = np.append(self._times, self._times[-1] + _TICK) - delay
        commands = np.diff(np.interp(edges, self._sent, self._integral)) / _TICK
        kept = np.exp(-_TICK / max(lag, 1e-6))
        before = lfilter([0, 1 - kept], [1, -kept], commands - commands[0]) + commands[0]
        force = commands + (before - commands) * (1 - kept) * lag / _TICK
        return gain * force - drag * self._velocity

    def judged(self, rows: Vector) -> tuple[Vector, Vector, float]:
        """The best values, twice their jackknife errors, and the share that they explain."""
        best, parts = self._fit(rows, np.array(_GUESS)), np.array_split(rows, _PARTS)
        others = np.array([self._fit(np.setdiff1d(rows, part), best) for part in parts])
        missed = [self._errors(values)[part] for values, part in zip(others, parts, strict=True)]
        whole = np.square(sosfilt(self._band, self._acceleration)[rows]).sum() + 1e-12
        explained = 1 - np.square(np.concatenate(missed)).sum() / whole
        errors = others.std(axis=0)
        # Lag and delay stand in for each other, so they share the error of their sum.
        errors[:2] = others[:, :2].sum(axis=1).std() / 2
        return best, 2 * np.sqrt(_PARTS - 1) * errors, explained * (whole > 1e-9)

    def _errors(self, values: Vector) -> Matrix:
        errors = self._acceleration - self.expected(values)
        # A steady push, from wind or a wrong hover thrust, would set the filter ringing.
        return sosfilt(self._band, errors - errors.mean())

    def _fit(self, rows: Vector, start: Vector) -> Vector:
        kept = np.isin(np.arange(len(self._times)), rows)
        commands = sosfilt(self._band, self.expected(np.array([0.0, 0.0, 0.0, 1.0])))
        weights = np.abs(np.fft.rfft(commands * kept))

        def weighted(values: Vector) -> Vector:
            return (weights * np.fft.rfft(self._errors(values) * kept)).view(float)

        return least_squares(weighted, start, bounds=_BOUNDS, xtol=1e-4).x
