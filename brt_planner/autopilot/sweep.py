"""Gentle sweeps round a hover, from which a vehicle's lag and drag can be identified."""

from __future__ import annotations

import numpy as np

from brt_planner.autopilot.values import AutopilotState, Setpoint
from brt_planner.model.arrays import Vector

DURATION = 60.0
"""In seconds."""
ROOM = 1.5
"""Metres from the hover, past which a sweep ends. It needs 0.6 m, and its estimate's error."""

_HERTZ = np.array([[0.23, 0.47, 0.79, 1.31], [0.29, 0.53, 0.89, 1.43], [0.37, 0.61, 1.03, 1.61]])
"""A row for each axis. No two are alike, so each response can be told from the others."""
_AMPLITUDES = np.array([[0.9, 0.7, 0.5, 0.4], [0.9, 0.7, 0.5, 0.4], [1.4, 0.7, 0.5, 0.4]])
"""In m/s^2. The slowest sine shows the drag, so its speed must stand out from the estimate's slow
error. Otherwise the fit takes the feedback's answer to that error for the vehicle's."""
_FADE = 3.0
"""Seconds in which the sines grow, and in which they die away."""
_STIFFNESS, _DAMPING = 1.7, 1.8
"""PX4's default position loop, which is stable until the vehicle trails by half a second."""


def sweep_setpoint(center: Vector, yaw: float, elapsed: float, state: AutopilotState) -> Setpoint:
    """As a tracker's command: the vehicle's own motion, and the acceleration to add to it.

    So the response is that of the very path which the tracker's commands will take.
    """
    fade = np.clip(min(elapsed, DURATION - _FADE - elapsed) / _FADE, 0.0, 1.0)
    sines = fade * (_AMPLITUDES * np.sin(2 * np.pi * _HERTZ * elapsed)).sum(axis=1)
    feedback = _STIFFNESS * (center - state.position) - _DAMPING * state.velocity
    return Setpoint(state.position, yaw, state.velocity, sines + feedback)
