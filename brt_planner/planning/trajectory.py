"""A part of a flight, before it is certified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Stack
from brt_planner.model.belief import Belief


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A law with its moments, not yet certified."""

    gains: Stack
    inputs: Stack
    means: Stack
    covariances: Stack

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def end(self) -> Belief:
        """The last belief."""
        return Belief(self.means[-1], self.covariances[-1])

    def until(self, step: int) -> Trajectory:
        """The first so many steps."""
        return self.part(0, step)

    def part(self, first: int, last: int) -> Trajectory:
        """The steps from `first` up to `last`."""
        moments = self.means[first : last + 1], self.covariances[first : last + 1]
        return Trajectory(self.gains[first:last], self.inputs[first:last], *moments)

    def then(self, other: Trajectory) -> Trajectory:
        """This, followed by a stretch that begins at its end."""
        if not len(self):
            return other
        return Trajectory(
            np.concatenate((self.gains, other.gains)),
            np.concatenate((self.inputs, other.inputs)),
            np.concatenate((self.means[:-1], other.means)),
            np.concatenate((self.covariances[:-1], other.covariances)),
        )

    @classmethod
    def at(cls, belief: Belief, inputs: int) -> Trajectory:
        """No steps at all."""
        gains = np.zeros((0, inputs, len(belief.mean)))
        return cls(gains, np.zeros((0, inputs)), belief.mean[None], belief.covariance[None])
