"""For a model with drag: from a measured acceleration to the state that the law expects."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.dynamics import Dynamics
from brt_planner.world.kinematics import Kinematics

_PRIOR = 0.002
"""(m/s^2)^2 s of drag for which an estimate is taken to be the model's own state."""
_LONGEST_GAP = 0.5
"""Seconds between two estimates that are still compared."""


class Drag:
    """In such a model, v' = a + drag v. An estimator may give a, or v' as a sensor measures it.

    The velocities tell which. Commands are then made in the same terms as the estimates, so the
    vehicle moves as the model does, whether the drag is its own or has to be commanded.
    """

    def __init__(self, dynamics: Dynamics, kinematics: Kinematics) -> None:
        self._kinematics, self._rows = kinematics, np.zeros_like(kinematics.from_state)
        if kinematics.blocks == 3:
            v = kinematics.v
            self._rows[:, v] = (dynamics.A[v, v] - np.eye(dynamics.axes)) / dynamics.dt
        self._present = bool(self._rows.any())
        self._fit = np.array([_PRIOR, _PRIOR])
        self._last: tuple[float, Vector] | None = None
        self.included: Matrix = 0 * self._rows
        """Times the state: the drag that the estimates' and commands' accelerations include."""

    def model_state(self, stamp: float, estimate: Vector) -> Vector:
        """The state that an estimate stands for. Give them in the order of their stamps."""
        if not self._present:
            return estimate
        v, a = self._kinematics.v, self._kinematics.a
        if self._last is not None and 0 < (gap := stamp - self._last[0]) <= _LONGEST_GAP:
            middle = (estimate + self._last[1]) / 2
            drag, rest = self._rows @ middle, (estimate - self._last[1])[v] - gap * middle[a]
            self._fit += drag @ rest, gap * drag @ drag
            self.included = np.clip(1 - self._fit[0] / self._fit[1], 0.0, 1.0) * self._rows
        self._last, state = (stamp, estimate), estimate.copy()
        state[a] -= self.included @ estimate
        return state
