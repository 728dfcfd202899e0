"""Least-squares fits of recent estimates to the commands: the lag, and a velocity."""

from __future__ import annotations

import numpy as np

from brt_planner.estimation.prediction import SentCommands
from brt_planner.model.arrays import Matrix, Vector

LAGS = np.concatenate((np.arange(0, 20, 2), np.arange(20, 60, 5), np.arange(60, 151, 10))) / 100
"""Seconds by which the estimates may turn out to follow the commands."""

_SHORTEST = 0.25
"""Seconds of positions that give a velocity. A lag takes twice as many."""
_SAMPLES = 20
"""Estimates that the search for the lag looks at, to bound its time."""
_TELLING = 0.15, 0.6
"""m/s and m/s^2: the least unsteady velocity and acceleration, from which a lag can be told."""
_FORGETTING = 0.6
"""Seconds in which a position's weight falls by e."""
_PUSH_SHARE = 0.2
"""Of its error, what the wind's push makes up in one fit to prompt estimates."""


def fitted_lag(
    sent: SentCommands, stamps: Vector, values: Matrix, block: int, current: float
) -> float:
    """The lag at which the commands explain the values clearly better than at the current one.

    They are positions if `block` is 0, and velocities if it is 1. The start and a steady wind are
    free.
    """
    chosen = np.nonzero(stamps >= sent.since)[0][::-1]
    chosen = chosen[:: len(chosen) // _SAMPLES + 1]
    if len(chosen) < 8 or stamps[chosen[0]] - stamps[chosen[-1]] < 2 * _SHORTEST:
        return current
    stamps, values = stamps[chosen], values[chosen] - values[-1]
    free = np.vander(stamps - stamps[0], 3 - block)
    unexplained = np.eye(len(free)) - free @ np.linalg.solve(free.T @ free, free.T)
    commanded = sent.integrals(stamps - LAGS[:, None])[block]
    misses = np.square(unexplained @ (values - commanded)).sum(axis=(1, 2)) / len(free)
    best, present = misses.argmin(), misses[np.abs(LAGS - current).argmin()]
    # Commands that only cancel a gust explain no motion, though some lag fits a little better.
    motion = np.square(unexplained @ values).sum() / len(free)
    explained = misses[best] < min(present / 4, motion / 10)
    longer = explained and present - misses[best] > (_TELLING[block] * LAGS[best]) ** 2
    shorter = LAGS[best] < current and misses[best] < present / 2
    return float(LAGS[best]) if longer or shorter else current


def fitted_motion(
    sent: SentCommands, stamps: Vector, positions: Matrix, now: float, push: Vector
) -> Matrix | None:
    """From positions and commands alone: the position, the velocity and the wind's push, now.

    `push` is the last such answer. The older the positions, the more slowly it changes, since a
    gust that is answered late is made worse.
    """
    first = stamps.searchsorted(sent.since - _SHORTEST)
    stamps, age = stamps[first:], now - stamps[-1]
    if len(stamps) < 3 or stamps[-1] - stamps[0] < _SHORTEST:
        return None
    added, speed = sent.integrals(np.append(stamps, now))
    offsets, times = positions[first:] - added[:-1], stamps - stamps[-1]
    rows = np.array([np.ones(len(times)), times, times**2 / 2])
    weighted = rows * np.exp(times / _FORGETTING)
    normal, right = weighted @ rows.T, weighted @ (offsets - offsets[-1])
    # The prior holds the push back while the positions span too little to show it.
    prior = np.diag([0.0, 0.0, 0.01])
    change = np.linalg.solve(normal + prior, right - normal[:, 2:] * push)[2]
    push = push + change * _PUSH_SHARE / (1 + age / _SHORTEST)
    p, v = np.linalg.solve(normal[:2, :2], right[:2] - normal[:2, 2:] * push)
    p = p + offsets[-1] + age * (v + age / 2 * push)
    return np.array([p + added[-1], v + age * push + speed[-1], push])
