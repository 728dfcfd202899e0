"""Notices a loop that swings, because the vehicle is slower than its gains allow, and calms it."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_SIGMAS = 5.0
"""Usual deviations of the velocity, from one peak to the next, that noise does not explain."""
_REVERSALS, _SLOWEST = 4, 1.5
"""So many peaks in a row are a swing, if each comes within so many seconds of the last."""
_SMOOTHING = 0.05
"""Seconds over which the velocity is averaged, against an estimate's white noise."""
_LEAST_PACE = 1 / 8


class SwingGuard:
    """Halves the pace of the feedback on each axis whose velocity swings about the plan's.

    Scaling each block of the gain by a power of the pace slows the loop, and keeps its damping.
    """

    def __init__(self, scenario: Scenario, kinematics: Kinematics) -> None:
        self._kinematics, self._axes = kinematics, scenario.dynamics.axes
        variances = np.maximum(scenario.usual_covariance.diagonal(), scenario.estimator.diagonal())
        self._height = _SIGMAS * np.sqrt(variances[kinematics.v])
        states = np.arange(len(variances))
        self._axis_of = states % self._axes
        self._powers = np.maximum(kinematics.blocks - states // self._axes, 0)
        self.restart()

    def restart(self) -> None:
        """Goes back to the full gains."""
        self.pace = np.ones(self._axes)
        self._speed, self._peak, self._count = np.zeros((3, self._axes))
        self._rising, self._time = np.ones(self._axes), -np.inf
        self._turned = np.full(self._axes, -np.inf)

    @property
    def complaint(self) -> str:
        """Says so if the gains have been softened."""
        if (self.pace == 1).all():
            return ""
        axes = ", ".join("xyz"[axis % 3] for axis in np.nonzero(self.pace < 1)[0])
        return (
            f"the vehicle swung along {axes}, so the feedback is softened and no tube is "
            "certified; measure the vehicle with `brt identify`, and build again"
        )

    def softened(self, now: float, gain: Matrix, error: Vector, in_tube: bool) -> Matrix:
        """The gain to fly, given the state less the plan's mean. Call it for each command.

        A flight that is still `in_tube` keeps its gains: softer ones would let it drift out.
        """
        turned = self._kinematics.blocks > 1 and self._watch(now, error[self._kinematics.v])
        if turned and not in_tube:
            swinging = (self._count >= _REVERSALS) & (self._turned == now)
            self.pace[swinging] = np.maximum(self.pace[swinging] / 2, _LEAST_PACE)
            self._count[swinging] = 0
        return gain * self.pace[self._axis_of] ** self._powers

    def _watch(self, now: float, velocity: Vector) -> bool:
        """Counts the peaks. Says whether there was one."""
        share, self._time = min(abs(now - self._time) / _SMOOTHING, 1.0), now
        self._speed += share * (velocity - self._speed)
        fallen = self._rising * (self._peak - self._speed)
        turned = fallen > self._height
        self._peak = np.where(turned | (fallen < 0), self._speed, self._peak)
        if not turned.any():
            return False
        self._count[turned & (np.abs(now - self._turned) > _SLOWEST)] = 0
        self._count[turned] += 1
        self._rising[turned] *= -1
        self._turned[turned] = now
        return True
