"""Fewer corners for a polyline."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from brt_planner.model.arrays import Indices, Vector

_SKIPS = (1, 2, 4)
"""A round tries to go straight from each point to those so many further on."""


def shortened(count: int, costs: Callable[[Indices, Indices], Vector]) -> list[int]:
    """The points to keep, of so many, after going straight past the others where that is cheaper.

    `costs` is asked once for each pair of points. It must be finite from one to the next.
    """
    kept, prices = list(range(count)), dict[tuple[int, int], float]()
    while True:
        pairs = sorted(pair for skip in _SKIPS for pair in zip(kept, kept[skip:], strict=False))
        if new := [pair for pair in pairs if pair not in prices]:
            prices.update(zip(new, costs(*np.array(new).T).tolist(), strict=True))
        best, before = dict.fromkeys(kept, np.inf) | {0: 0.0}, {}
        for tail, head in pairs:
            if (total := best[tail] + prices[tail, head]) < best[head]:
                best[head], before[head] = total, tail
        way = [count - 1]
        while way[-1]:
            way.append(before[way[-1]])
        if len(way) > len(kept) - 2:
            return way[::-1]
        kept = way[::-1]
