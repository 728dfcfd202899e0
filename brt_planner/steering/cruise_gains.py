"""Gains for a flight of any length: a steady regulator, then one that ends in the goal's bound."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, transposed
from brt_planner.model.schedule import Schedule
from brt_planner.steering.riccati import Regulators
from brt_planner.world.scenario import Scenario


class CruiseGains:
    """Of one firmness. They depend on neither the mean nor the goal's place."""

    def __init__(
        self, scenario: Scenario, firmness: float, longest: int, known: Stack | None = None
    ) -> None:
        """`longest` is the most steps asked for at once. `known` gains reach the goal's bound."""
        self._scenario, self._known, self._firmness = scenario, known, firmness
        gain = self._regulators.steady(scenario.horizon).gains[0]
        self._steady = Schedule(scenario.dynamics, np.tile(gain, (longest, 1, 1)))
        self.covariance: Matrix = self._steady.covariances(scenario.usual_covariance)[-1]
        """What the steady gain settles at."""
        self.clearance = float(scenario.clearance_for(self.covariance))
        """The distance from obstacles that this needs."""
        self.back_offs: Vector = back_offs(scenario, *self.cruise(self.covariance, 1))[0]
        """The same for each state face, and then each input face."""
        limits = scenario.input_limits
        self._input_faces = limits.normals @ gain
        ranges = scenario.scales.input_room
        self._input_faces *= (limits.risk.quantile / ranges)[:, None]

    @cached_property
    def _regulators(self) -> Regulators:
        scenario = self._scenario
        bound = scenario.goal.covariance
        return Regulators(scenario, bound, self._firmness, scenario.horizon, self._known)

    def input_share(self, covariance: Matrix) -> float:
        """The largest part of an input's range that the steady gain takes at this covariance."""
        variances = (self._input_faces.dot(covariance) * self._input_faces).sum(axis=1)
        return float(variances.max(initial=0.0)) ** 0.5

    def cruise(self, covariance: Matrix, steps: int) -> tuple[Stack, Stack]:
        """The steady gains, and the covariances under them."""
        return self._steady.gains[:steps], self._steady.covariances(covariance, steps)

    def arrival(self, covariance: Matrix, steps: int) -> tuple[Stack, Stack] | None:
        """The same, but ending within the goal's bound; None if that takes more steps."""
        gains, covariances = self.cruise(covariance, steps)
        if self._scenario.goal.width(covariances[-1]) <= 1 - 1e-9:
            return gains, covariances
        first = max(steps - self._scenario.horizon, 0)
        if (last := self._regulators.gentlest(covariances[first], steps - first)) is None:
            return None
        covariances[first:] = last.covariances(covariances[first])
        return np.concatenate((gains[:first], last.gains)), covariances


def back_offs(scenario: Scenario, gains: Stack, covariances: Stack) -> Matrix:
    """Per step, how far the mean must keep from each state face, and then each input face."""
    states, inputs = scenario.state_limits, scenario.input_limits
    found = np.zeros((len(covariances), len(states) + len(inputs)))
    found[:, : len(states)] = states.risk.quantile * states.deviations(covariances)
    found[:, : len(states)] += scenario.state_margins
    spreads = gains @ covariances[:-1] @ transposed(gains).copy()
    found[:-1, len(states) :] = inputs.risk.quantile * inputs.deviations(spreads)
    return found
