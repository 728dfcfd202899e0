"""Fewer corners for a polyline."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Vector

_SKIPS = np.array([1, 2, 4, 8])
"""A round tries to go straight from each point to those so many further on."""


def shortened(points: Matrix, costs: Callable[[Matrix, Matrix, Indices], Vector]) -> Matrix:
    """Goes straight past points wherever that is cheaper.

    `costs` is given the starts and ends of segments, and how many of the polyline's each replaces.
    It must be finite where that is one.
    """
    while (count := len(points)) > 2:
        tails, skips = np.nonzero(np.arange(count)[:, None] + _SKIPS < count)
        heads = tails + _SKIPS[skips]
        prices = costs(points[tails], points[heads], _SKIPS[skips])
        best, before = [0.0] + [np.inf] * (count - 1), [0] * count
        for tail, head, price in zip(tails.tolist(), heads.tolist(), prices.tolist(), strict=True):
            if best[tail] + price < best[head]:
                best[head], before[head] = best[tail] + price, tail
        kept = [count - 1]
        while kept[-1]:
            kept.append(before[kept[-1]])
        points = points[kept[::-1]]
        if len(points) > count - 2:
            break
    return points
