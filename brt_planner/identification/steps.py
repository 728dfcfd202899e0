"""A log on the model's own steps, with the gaps left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.errors import InputError
from brt_planner.identification.samples import Samples
from brt_planner.model.arrays import Matrix, Stack, Vector

SLICES = 10
"""The input is averaged over this many parts of each of the model's steps."""

_GAP = 0.5
"""Seconds of silence that make a gap: as long as the tracker flies on without an estimate."""
_SLOWEST = 1.05
"""Seconds between messages, beyond which a topic says too little about a flight."""
_LOST = 1.75
"""A message was lost where the wait for the next one is this many times the usual."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Row k holds the state at a time, and the input from then until row k + 1."""

    stride: int
    """How many of the model's steps a row spans: 1, unless the odometry is slower than that."""
    states: Matrix
    inputs: Stack
    """For each row, `stride * SLICES` averages."""
    joined: Vector
    """Whether row k + 1 follows row k with nothing lost."""
    jitter_share: float
    """What interpolation leaves of the variance of an error that is new in each message."""
    gaps: int


def on_steps(samples: Samples, dt: float, skip_gaps: bool) -> Steps:
    """Covers the time in which both topics flow. Raises `InputError` for a gap in it."""
    times, input_times = samples.times, samples.input_times
    begin, end = max(times[0], input_times[0]), min(times[-1], input_times[-1])
    if min(len(times), len(input_times)) < 3:
        raise InputError("the log is too short: a topic has fewer than 3 messages")
    if end <= begin:
        raise InputError("the odometry and the input were never recorded at the same time")
    gaps = sorted(_gaps("odometry", times, begin, end) + _gaps("input", input_times, begin, end))
    if gaps and not skip_gaps:
        start, stop, name = max(gaps, key=lambda gap: gap[1] - gap[0])
        raise InputError(
            f"the log has gaps: the longest is in the {name}, for {stop - start:.3g} s from "
            f"{start:.1f} s into the bag; record again, or add --skip-gaps to fit the rest"
        )
    stride = max(1, int(np.ceil(np.median(np.diff(times)) / dt - 0.1)))
    spans = []
    for start, stop, _ in [*gaps, (end, end, "")]:
        if start > begin:
            spans.append((begin, start))
        begin = max(begin, stop)
    step = stride * dt
    grids = [grid for span in spans if len(grid := _grid(times, *span, step))]
    if not grids:
        raise InputError("the log is too short: both topics never flow together for a whole step")
    grid = np.concatenate(grids)
    states, known, jitter_share = _states_at(samples, grid, step)
    inputs, heard = _inputs_from(samples, grid, step, stride * SLICES)
    joined = np.append(np.diff(grid) < step + 1e-6, False) & heard & known & np.roll(known, -1)
    joined[np.cumsum([len(part) for part in grids]) - 1] = False
    return Steps(stride, states, inputs, joined, jitter_share, len(spans) - 1)


def _period(times: Vector) -> float:
    """A percentile, since the tracker publishes both on a timer and on each estimate."""
    return float(np.percentile(np.diff(times), 80))


def _gaps(name: str, times: Vector, begin: float, end: float) -> list[tuple[float, float, str]]:
    if (period := _period(times)) > _SLOWEST:
        raise InputError(f"the {name} has gaps throughout: it comes only every {period:.3g} s")
    late = (np.diff(times) > max(_GAP, 2.5 * period)) & (times[1:] > begin) & (times[:-1] < end)
    return [(times[i], times[i + 1], name) for i in np.flatnonzero(late)]


def _grid(times: Vector, begin: float, end: float, step: float) -> Vector:
    """In phase with the odometry, so that as little as possible is interpolated."""
    first = times[np.abs(times - begin).argmin()]
    first += step * np.ceil((begin - first) / step - 1e-6)
    return first + step * np.arange(np.floor((end - first) / step + 1e-6) + 1)


def _states_at(samples: Samples, grid: Vector, step: float) -> tuple[Matrix, Vector, float]:
    times, axes = samples.times, samples.states.shape[1] // 2
    i = np.clip(np.searchsorted(times, grid) - 1, 0, len(times) - 2)
    since, until, change = grid - times[i], times[i + 1] - grid, np.diff(samples.states, axis=0)[i]
    share = since / (since + until)
    states = samples.states[i] + share[:, None] * change
    # Under acceleration, the path bows off the straight line between two positions.
    states[:, :axes] -= (share * until / 2)[:, None] * change[:, axes:]
    known = since + until < max(_LOST * _period(times), step / 2)
    known |= np.minimum(since, until) < 0.1 * step
    return states, known, float(np.mean(share**2 + (1 - share) ** 2))


def _inputs_from(samples: Samples, grid: Vector, step: float, slices: int) -> tuple[Stack, Vector]:
    """Each input is held until the next one comes."""
    times, waits = samples.input_times, np.diff(samples.input_times)
    lost = waits > max(_LOST * _period(times), 0.6 * step)
    held = np.column_stack((samples.inputs[:-1], lost)) * waits[:, None]
    integrals = np.vstack((np.zeros(held.shape[1]), np.cumsum(held, axis=0)))
    edges = grid[:, None] + np.linspace(0, step, slices + 1)
    reached = np.stack([np.interp(edges, times, column) for column in integrals.T], axis=-1)
    means = np.diff(reached, axis=1) * slices / step
    return means[..., :-1], means[..., -1].mean(axis=1) < 0.1
