"""Turns the model's input into a command, inside the scenario's limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.control.heading import Heading
from brt_planner.estimation.observer import Observer, Trust
from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Vector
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


class Commander:
    """Makes each command, and notes it for the observer."""

    def __init__(
        self, scenario: Scenario, kinematics: Kinematics, flow: Flow, observer: Observer
    ) -> None:
        self._dynamics, self._kinematics = scenario.dynamics, kinematics
        self._flow, self._observer = flow, observer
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

    def command(self, now: float, u: Vector, early: Vector, heading: Heading) -> Command:
        """The command for an input, at the observer's state.

        `early` is acceleration that only makes up for the vehicle's lag, and so is not noted.
        """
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
        acceleration = kinematics.accelerations.clip(acceleration + early)
        position, velocity, _ = self._dynamics.motion(state, u)
        if kinematics.blocks == 1:
            velocity = (self._dynamics.means(state, u[None])[1] - state)[kinematics.p]
            velocity = velocity / self._dynamics.dt
        if lead := observer.lead * (kinematics.blocks > 1):
            # The setpoints say where the vehicle is, or an autopilot's own loops would pull it on.
            before = velocity - lead * kinematics.acceleration(state, u)
            position, velocity = position - lead * (velocity + before) / 2, before
        return Command(
            u.copy(),
            position,
            kinematics.velocities.clip(velocity),
            acceleration.copy() if kinematics.commands_acceleration else None,
            heading.yaw,
            heading.rate,
        )

    def _modelled(self, state: Vector, u: Vector) -> Vector:
        return self._kinematics.acceleration(state, u) + self._observer.intake.drag.included @ state
