"""Learns how much more thrust a Crazyflie gives than its Mellinger controller means to."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from brt_planner.autopilot.values import AutopilotState, Setpoint

_GRAVITY = np.array([0.0, 0.0, 9.81])
_STIFFNESS, _DAMPING = 1.25 / 0.033, 0.4 / 0.033
"""The controller's default vertical gains, over a usual mass. An error here only changes how
quickly the scale is learnt."""
_TIME_CONSTANT = 1.0
"""In seconds."""
_RANGE = 0.5, 2.0
_TOLERANCE, _SETTLING = 0.1, 0.4
"""The vertical acceleration that may be left unexplained, in m/s^2; and for how many seconds."""


class ThrustScale:
    """A Brushless gives 1.6 times the thrust, and each deck or a tired battery takes some off.

    The firmware hides that behind its stiff position loop. A tracker's command has the vehicle's
    own position, which leaves that loop nothing to do, so here the error is integrated away.
    """

    def __init__(self) -> None:
        self.value = 1.0
        self._unexplained = self._calm = 0.0
        self._before: AutopilotState | None = None
        self._resets = 0

    @property
    def settled(self) -> bool:
        """Whether a commanded acceleration is now what the vehicle does."""
        return self._calm >= _SETTLING

    @property
    def rise(self) -> float:
        """Metres by which the firmware, by itself, hovers above its setpoint."""
        return float(_GRAVITY[2] * (1 - 1 / self.value) / _STIFFNESS)

    def applied(self, setpoint: Setpoint) -> Setpoint:
        """What to send, so that the vehicle accelerates as the setpoint says."""
        thrust = (setpoint.acceleration + _GRAVITY) / self.value
        return replace(setpoint, acceleration=thrust - _GRAVITY)

    def learn(self, state: AutopilotState, setpoint: Setpoint | None, resets: int) -> None:
        """Takes an estimate, and what was being flown at its stamp; None if nothing of ours."""
        before, self._before = self._before, state
        jumped, self._resets = resets != self._resets, resets
        if before is None or jumped or setpoint is None or setpoint.position is None:
            return
        if not 0 < (span := state.stamp - before.stamp) < _TIME_CONSTANT:
            return
        wanted = (
            setpoint.acceleration
            + _STIFFNESS * (setpoint.position - state.position)
            + _DAMPING * (setpoint.velocity - state.velocity)
        )
        excess = ((state.velocity - before.velocity)[2] - wanted[2] * span) / _TIME_CONSTANT
        self.value = float(np.clip(self.value * math.exp(excess / _GRAVITY[2]), *_RANGE))
        self._unexplained = self._unexplained * math.exp(-span / _TIME_CONSTANT) + excess
        self._calm = self._calm + span if abs(self._unexplained) < _TOLERANCE else 0.0
