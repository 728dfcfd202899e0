"""Draws means from the start region, which on a map may be whatever free space joins the goal."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix
from brt_planner.search.free_space import FreeSpace
from brt_planner.world.scenario import Scenario

_DRAWS = 200
"""The most times that a batch is drawn, for the few that land in the free space."""


class Starts:
    """Uniform in the start's box; or, with no position given, in its part that joins the goal."""

    def __init__(self, scenario: Scenario, free: FreeSpace | None) -> None:
        self._start, self._free = scenario.start, free if scenario.start.anywhere else None
        self.sealed = 0
        """How many draws were put back because they lay in free space that is sealed off."""
        self.share = 1.0
        """About how much of the box counts."""
        if self._free is not None:
            trial = self._start.sample(np.random.default_rng(0), 4000)
            self.share = max(float(self._free.joins(trial).mean()), 1 / _DRAWS)

    def draw(self, rng: np.random.Generator, count: int) -> Matrix:
        """Up to so many means, one per row."""
        if (free := self._free) is None:
            return self._start.sample(rng, count)
        means = self._start.sample(rng, int(1.3 * count / self.share))
        joins = free.joins(means)
        used = joins.cumsum() <= count
        self.sealed += int((used & ~joins & free.passes(means)).sum())
        return means[used & joins]
