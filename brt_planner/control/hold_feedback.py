"""Feedback for a vehicle that may be far from the place that it holds."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics

_PROMPT, _HALF_PACE = 0.15, 0.6
"""Seconds of delay that a hold takes at full pace, and seconds more that halve its pace."""


def tempered(kinematics: Kinematics, gain: Matrix, error: Vector, delay: float) -> Vector:
    """The error to feed back, with no more of the position's than half the top speed makes up.

    Scaling each block by a power of one pace slows the loop by that pace, and keeps its damping.
    """
    p, error = kinematics.p, error.copy()
    if kinematics.blocks > 1:
        # The speed at which the pull of a position error and the damping balance.
        speeds = np.abs(gain[:, p]).sum(axis=0) / (
            np.abs(gain[:, kinematics.v]).sum(axis=0) + 1e-12
        )
        farthest = kinematics.top_speed / 2 / (speeds + 1e-12)
        error[p] = np.clip(error[p], -farthest, farthest)
    pace = 1 / (1 + max(delay - _PROMPT, 0.0) / _HALF_PACE)
    return error * pace ** np.maximum(kinematics.blocks - np.arange(len(error)) // p.stop, 0)
