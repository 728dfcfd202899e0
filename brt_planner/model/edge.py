"""The one kind of edge that every method produces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Stack
from brt_planner.model.belief import BeliefSet
from brt_planner.model.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Edge:
    """A controller of N steps for every belief of `start`.

    The belief with mean c + E z gets u_k = v_k + F_k z + K_k (x_k - mean_k), where mean_k is its
    own mean under that law. The paper's edges are those with F = 0.
    """

    start: BeliefSet
    feedback: Stack
    """K, of shape (N, m, n)."""
    feedforward: Stack
    """v, of shape (N, m)."""
    mean_feedback: Stack
    """F, of shape (N, m, n)."""
    separators: Stack
    """Normals, of shape (N, any, axes), that point away from the obstacles near each step.

    They only tell the certificate where to look for a separating plane. Zero rows are padding.
    """

    @classmethod
    def empty(cls, start: BeliefSet, dynamics: Dynamics) -> Edge:
        """The edge of no steps."""
        gains = np.zeros((0, dynamics.input_dim, dynamics.state_dim))
        inputs = np.zeros((0, dynamics.input_dim))
        return cls(start, gains, inputs, gains, np.zeros((0, 0, dynamics.axes)))

    @property
    def steps(self) -> int:
        """N."""
        return len(self.feedforward)

    def centers(self, dynamics: Dynamics) -> Stack:
        """The centre of the set of means at steps 0 to N."""
        return dynamics.means(self.start.means.center, self.feedforward)

    def factors(self, dynamics: Dynamics) -> Stack:
        """The factor of the set of means at steps 0 to N."""
        return dynamics.means(self.start.means.factor, self.mean_feedback)

    def covariances(self, dynamics: Dynamics) -> Stack:
        """The bound on the covariance at steps 0 to N."""
        return dynamics.covariances(self.start.covariance, self.feedback)


def widened(separators: Stack, width: int) -> Stack:
    """The separators, padded with zero rows to `width` per step."""
    padded = np.zeros((len(separators), width, separators.shape[2]))
    padded[:, : separators.shape[1]] = separators
    return padded
