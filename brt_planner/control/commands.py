"""Turns the model's input into a command, inside the scenario's limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.control.heading import Heading
from brt_planner.estimation.observer import Observer, Trust
from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Vector
from brt_planner.model.vehicle import Response
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_WINDUP = 2
"""Steps of full input by which the commanded acceleration may differ from the vehicle's."""


@dataclass(frozen=True, eq=False)
class Command:
    """The model's input, and setpoints that make an autopilot apply it."""

    input: Vector
    position: Vector
    velocity: Vector
    acceleration: Vector | None
    """None for a model whose input no acceleration can carry."""
    yaw: float = 0.0
    yaw_rate: float = 0.0
    expected: Vector | None = None
    """The acceleration that should come of it: `acceleration` also makes up for lag and drag."""


class VehicleInverse:
    """The command that makes the nominal vehicle move as the model does."""

    def __init__(self, scenario: Scenario, kinematics: Kinematics, vehicle_lag: float) -> None:
        """`vehicle_lag` stands in where the scenario has no `vehicle` block."""
        self._dynamics, self._kinematics, loop = scenario.dynamics, kinematics, scenario.loop
        self._stated = loop is not None
        self._response = Response.lagging(vehicle_lag, scenario.dynamics.axes)
        if loop is not None:
            self._response = loop.vehicle.nominal
        self._response, self.lead = self._response.split(smooth=kinematics.integrated)
        """Seconds by which commands must be early."""

    def command(self, state: Vector, u: Vector, acceleration: Vector) -> Vector:
        """For an acceleration that the input is changing. Each term has a limit, so it has too."""
        dynamics, kinematics = self._dynamics, self._kinematics
        jerk = kinematics.from_state @ (dynamics.A @ state + dynamics.B @ u - state) / dynamics.dt
        velocity = kinematics.velocities.clip(dynamics.motion(state, u)[1])
        command = self._response.command(velocity, acceleration, jerk)
        # The limits bound the motion. Only where no vehicle is stated do they bound the command.
        return command if self._stated else kinematics.accelerations.clip(command)


class Commander:
    """Makes each command, and notes it for the observer."""

    def __init__(
        self,
        scenario: Scenario,
        kinematics: Kinematics,
        flow: Flow,
        observer: Observer,
        inverse: VehicleInverse,
    ) -> None:
        self._dynamics, self._kinematics = scenario.dynamics, kinematics
        self._flow, self._observer, self._inverse = flow, observer, inverse
        reach = np.abs(kinematics.from_state @ scenario.dynamics.B) @ scenario.scales.input
        self._windup = _WINDUP * reach
        self._ramp = np.zeros(scenario.dynamics.axes)
        self.last: tuple[float, Vector, Vector, Vector] | None = None

    def restart(self) -> None:
        """Forgets the last command."""
        self.last = None

    def advance(self, now: float) -> None:
        """Moves the commanded acceleration on, as the last input has moved the model's."""
        if self.last is None:
            return
        (then, state, u, acceleration), kinematics = self.last, self._kinematics
        span = float(np.clip(now - then, 0.0, _WINDUP * self._dynamics.dt))
        change = self._flow.after(span, state, u) - state
        if kinematics.integrated:
            acceleration = acceleration + self._modelled(change, 0 * u)
        self._observer.acceleration, self._ramp = acceleration, np.zeros_like(self._ramp)
        if kinematics.blocks > 1 and span > 1e-4 * self._dynamics.dt:
            self._ramp = change[kinematics.v] / span - self._modelled(state, u)

    def command(self, now: float, u: Vector, heading: Heading) -> Command:
        """The command for an input, at the observer's state."""
        kinematics, observer = self._kinematics, self._observer
        state, u = observer.state, kinematics.inputs.clip(u)
        acceleration = self._modelled(state, u)
        if kinematics.integrated and observer.trust is not Trust.COMMANDS:
            # Integrating the command, not the measurement, cancels steady drag and thrust error.
            # It winds up only so far from the measurement, and is never dragged after it.
            before = np.zeros_like(acceleration) if self.last is None else self.last[3]
            low = np.minimum(acceleration - self._windup, before)
            high = np.maximum(acceleration + self._windup, before)
            # It starts from zero: the measurement holds noise, and drag that would then act twice.
            acceleration = np.clip(
                before if self.last is None else observer.acceleration, low, high
            )
            # Nor beyond what the model's own inputs keep up, as a wrong twist would drive it.
            drag = observer.intake.drag.included @ state
            acceleration = drag + kinematics.sustained.clip(acceleration - drag)
        acceleration = kinematics.accelerations.clip(acceleration)
        observer.sent.add(now, u, acceleration, self._ramp)
        self.last = now, state, u, acceleration
        position, velocity, _ = self._dynamics.motion(state, u)
        if kinematics.blocks == 1:
            velocity = (self._dynamics.means(state, u[None])[1] - state)[kinematics.p]
            velocity = velocity / self._dynamics.dt
        if lead := observer.lead * (kinematics.blocks > 1):
            # The setpoints say where the vehicle is, or an autopilot's own loops would pull it on.
            before = velocity - lead * kinematics.acceleration(state, u)
            position, velocity = position - lead * (velocity + before) / 2, before
        carried = kinematics.commands_acceleration
        return Command(
            u.copy(),
            position,
            kinematics.velocities.clip(velocity),
            self._inverse.command(state, u, acceleration) if carried else None,
            heading.yaw,
            heading.rate,
            acceleration.copy() if carried else None,
        )

    def _modelled(self, state: Vector, u: Vector) -> Vector:
        return self._kinematics.acceleration(state, u) + self._observer.intake.drag.included @ state
