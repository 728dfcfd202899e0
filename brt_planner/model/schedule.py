"""Feedback gains with their effect on any covariance worked out in advance."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, transposed
from brt_planner.model.dynamics import Dynamics


class Schedule:
    """Gains under which a covariance S becomes Phi_k S Phi_k^T + Q_k after k steps."""

    def __init__(self, dynamics: Dynamics, gains: Stack) -> None:
        self.gains = gains
        transitions = [np.eye(dynamics.state_dim)]
        for loop in dynamics.A + dynamics.B @ gains:
            transitions.append(loop @ transitions[-1])
        self._transitions = np.concatenate(transitions)
        self._transposed = transposed(np.array(transitions)).copy()
        self._noises = dynamics.covariances(np.zeros_like(dynamics.A), gains)

    def covariances(self, start: Matrix, steps: int | None = None) -> Stack:
        """The covariances at steps 0 to N, or up to `steps`."""
        transitions, flipped, noises = self._transitions, self._transposed, self._noises
        if steps is not None:
            transitions = transitions[: (steps + 1) * len(start)]
            flipped, noises = flipped[: steps + 1], noises[: steps + 1]
        covariances = transitions.dot(start).reshape(noises.shape) @ flipped
        covariances += noises
        return covariances
