"""Braking for when the tracker itself has failed, since silence is not a safe failure."""

from __future__ import annotations

import numpy as np

from brt_planner.control.commands import Command, VehicleInverse
from brt_planner.estimation.prediction import Flow
from brt_planner.steering.stop_table import StopTable
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_HORIZONS = 3
"""For which it brakes at most."""
_AT_REST = 0.02
"""m/s, and m/s^2."""


class OpenLoopBrake:
    """Damps the motion that the last good command left. It heeds no estimate and no obstacle."""

    def __init__(self, scenario: Scenario) -> None:
        """Make it before it is needed."""
        self._dynamics, self._kinematics = scenario.dynamics, Kinematics(scenario)
        self._flow, table = Flow(scenario.dynamics), StopTable(scenario)
        self._gain, self._rest, self._idle = table.hold_gains[0], table.rest, table.idle
        self._inverse = VehicleInverse(scenario, self._kinematics, 0.0)
        self._longest = _HORIZONS * scenario.horizon * scenario.dynamics.dt

    def begin(self, last: Command, when: float) -> None:
        """Takes over from the command that was sent at that time."""
        known = [last.position, last.velocity, last.expected][: self._kinematics.blocks]
        motion = np.concatenate([0 * last.position if part is None else part for part in known])
        self._state = np.concatenate((motion, self._rest[len(motion) :]))
        self._u, self._yaw, self._time, self._end = last.input, last.yaw, when, when + self._longest

    def command(self, now: float) -> Command | None:
        """None once the vehicle should be at rest."""
        kinematics, axes = self._kinematics, self._dynamics.axes
        span = float(np.clip(now - self._time, 0.0, self._longest))
        self._state, self._time = self._flow.after(span, self._state, self._u), now
        motion = (self._state - self._rest)[axes:]
        if now > self._end:
            return None
        if np.abs(motion).max(initial=0.0) < _AT_REST:
            self._end = now
        self._u = kinematics.inputs.clip(self._idle + self._gain[:, axes:] @ motion)
        position, velocity, _ = self._dynamics.motion(self._state, self._u)
        acceleration = kinematics.accelerations.clip(kinematics.acceleration(self._state, self._u))
        command = self._inverse.command(self._state, self._u, acceleration)
        return Command(
            self._u,
            position,
            kinematics.velocities.clip(velocity),
            command if kinematics.commands_acceleration else None,
            self._yaw,
        )
