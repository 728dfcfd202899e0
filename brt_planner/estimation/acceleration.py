"""The acceleration of a vehicle whose estimator gives none."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector

BARE_SPAN, COMMANDED_SPAN = 0.3, 0.5
"""Seconds of velocities to start a plan from. With the commands, less is left to find."""
FEEDBACK_SPAN = 0.13
"""The same for the tracker. Drag changes as fast as the speed, and feedback must answer in time."""

_FIERCEST = 8.0
"""m/s^2, beyond which a change of velocity is the estimator's reset and not the vehicle's."""
_NOISE = 0.3
"""m/s of change that is no reset, however quick."""


def acceleration_from(
    times: Vector, velocities: Matrix, commands: tuple[Vector, Matrix] | None = None
) -> tuple[Vector, Vector] | None:
    """At the last of the rising times, with each axis's variance; None if nothing tells it.

    It is the velocities' median slope. With `commands`, the times and values of the commanded
    accelerations, it is the command, plus the slope of what the commands leave unexplained.
    """
    known = np.zeros(velocities.shape[1])
    if commands is not None:
        sent, values = commands
        grid = np.union1d(sent[(sent > times[0]) & (sent < times[-1])], times)
        held = values[np.maximum(np.searchsorted(sent, grid, "right") - 1, 0)]
        added = np.cumsum(np.vstack((0 * known, held[:-1] * np.diff(grid)[:, None])), axis=0)
        velocities, known = velocities - added[np.searchsorted(grid, times)], held[-1]
    steps = np.abs(np.diff(velocities, axis=0)).max(axis=1, initial=0.0)
    resets = np.nonzero(~(steps <= _NOISE + _FIERCEST * np.diff(times)))[0]
    first = resets[-1] + 1 if len(resets) else 0
    whole = _slope(times[first:], velocities[first:])
    if whole is None:
        return None if commands is None else (known, np.zeros_like(known))
    half = (first + len(times)) // 2
    recent = _slope(times[half:], velocities[half:])
    # The slope is that of half a span ago. The newer half's differs by half of the change since.
    return known + whole, np.zeros_like(known) if recent is None else np.square(recent - whole) * 2


def _slope(times: Vector, values: Matrix) -> Vector | None:
    """Theil and Sen's, over the pairs that lie far enough apart for noise not to rule them."""
    spans = times[None] - times[:, None]
    older, newer = np.nonzero(spans >= max(spans.max(initial=0.0) / 3, 0.04))
    if not len(older):
        return None
    slopes = np.sort((values[newer] - values[older]) / spans[older, newer, None], axis=0)
    return (slopes[len(older) // 2] + slopes[(len(older) - 1) // 2]) / 2
