"""How far ahead a vehicle must see to stop before what it finds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Vector
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.world.scenario import Scenario

REACTION = 0.4
"""Seconds from knowing that it must stop to braking: a request, a step, and the vehicle's lag."""
_BRAKING_SHARE = 0.6
"""Of a limit: what a plan's mean may use, with the rest left to the feedback."""


@dataclass(frozen=True)
class Braking:
    """A stop on one level axis: the acceleration is ramped up, held, and ramped down."""

    top_speed: float
    """The fastest level axis's limit; infinite if there is none."""
    deceleration: float
    jerk: float
    margin: float
    """Metres: the vehicle's radius, and the back-off from an obstacle."""
    diagonal: float
    """How much faster than on one axis the vehicle can fly with all level axes at their limits."""

    @classmethod
    def of(cls, scenario: Scenario) -> Braking:
        """From the scenario's limits."""
        dynamics, axes = scenario.dynamics, scenario.dynamics.axes
        level, limits = np.arange(min(axes, 2)), scenario.state_limits
        order, push = dynamics.state_dim // axes, float(scenario.scales.input.min())
        # How hard the weakest input pushes the chain's last state, whatever the model's units.
        push *= np.abs(dynamics.B[(min(order, 3) - 1) * axes + level]).max() / dynamics.dt
        speed = _bounds(limits, axes + level).max() if order > 1 else push
        deceleration, jerk = (push if order > 1 else math.inf), math.inf
        if order > 2:
            ramped = push * scenario.horizon * dynamics.dt / 4
            deceleration, jerk = min(_bounds(limits, 2 * axes + level).min(), ramped), push
        spread = sum(
            math.sqrt(covariance.diagonal()[:axes].max())
            for covariance in (scenario.usual_covariance, scenario.estimator)
        )
        return cls(
            float(speed),
            float(_BRAKING_SHARE * deceleration) or math.inf,
            float(_BRAKING_SHARE * jerk) or math.inf,
            scenario.robot_radius + limits.risk.quantile * spread,
            math.sqrt(len(level)),
        )

    def time(self, speed: float) -> float:
        """Seconds from a steady speed on one axis to rest."""
        return speed / self.deceleration + self._ramp

    def range_needed(self, speed: float, blind: float) -> float:
        """Metres, for a limit of `speed` per axis, and `blind` seconds without sensor data."""
        return self.margin + self.diagonal * speed * (blind + REACTION + self.time(speed) / 2)

    def speed_allowed(self, reach: float, blind: float) -> float:
        """The inverse of `range_needed`."""
        room, delay = max(reach - self.margin, 0) / self.diagonal, blind + REACTION + self._ramp / 2
        return 2 * room / (delay + math.sqrt(delay**2 + 2 * room / self.deceleration))

    @property
    def _ramp(self) -> float:
        return self.deceleration / self.jerk if self.jerk < math.inf else 0.0


def range_warning(scenario: Scenario, reach: float, blind: float) -> str:
    """Empty if a sensor that sees `reach` metres is enough for the scenario's limits."""
    braking = Braking.of(scenario)
    needed = braking.range_needed(braking.top_speed, blind)
    if needed <= reach:
        return ""
    limit = (
        f"limits.velocity allows {braking.top_speed:g} m/s, which needs {needed:.1f} m"
        if math.isfinite(needed)
        else "the scenario does not limit the speed"
    )
    return (
        f"a sensor range of {reach:g} m allows {braking.speed_allowed(reach, blind):.2f} m/s per "
        f"axis, but {limit}; lower limits.velocity and build again, or shorten sensor_timeout"
    )


def _bounds(limits: ChanceConstraints, states: Indices) -> Vector:
    """How far each of these states can go from zero, either way, while the others stay there."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.abs(limits.offsets[:, None] / limits.normals[:, states])
    sides = [
        np.where(sign * limits.normals[:, states] > 0, reach, np.inf).min(axis=0, initial=np.inf)
        for sign in (1, -1)
    ]
    return np.maximum(*sides)
