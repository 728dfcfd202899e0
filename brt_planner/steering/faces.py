"""Every half-space that one manoeuvre must keep to, as one list."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, transposed
from brt_planner.steering.corridor import Corridor
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Faces:
    """The state limits at steps 0 to N, the input limits at steps 0 to N - 1, then the corridor."""

    scenario: Scenario
    corridor: Corridor

    @classmethod
    def of_limits(cls, scenario: Scenario, steps: int) -> Faces:
        """The faces without any for obstacles."""
        return cls(scenario, Corridor.empty(steps, scenario.dynamics.axes))

    @property
    def steps(self) -> int:
        """N."""
        return len(self.corridor.separators)

    def per_face(
        self, state: Vector | float, input: Vector | float, corridor: Vector | float
    ) -> Vector:
        """One value per face, from those per state limit, per input limit and per corridor face."""
        states, inputs = len(self.scenario.state_limits), len(self.scenario.input_limits)
        first = (self.steps + 1) * states
        second = first + self.steps * inputs
        values = np.empty(second + len(self.corridor.at))
        values[:first].reshape(self.steps + 1, states)[:] = state
        values[first:second].reshape(self.steps, inputs)[:] = input
        values[second:] = corridor
        return values

    @cached_property
    def offsets(self) -> Vector:
        """Each face's b, less what the estimator's error and the bow between steps take."""
        scenario, corridor = self.scenario, self.corridor
        return self.per_face(
            scenario.state_limits.offsets - scenario.state_margins,
            scenario.input_limits.offsets,
            corridor.offsets - scenario.plane_margins(corridor.normals),
        )

    @cached_property
    def quantiles(self) -> Vector:
        """Each face's q."""
        state = self.scenario.state_limits.risk.quantile
        return self.per_face(state, self.scenario.input_limits.risk.quantile, state)

    @cached_property
    def at(self) -> Indices:
        """Each face's step."""
        steps = np.arange(self.steps + 1)[:, None]
        return self.per_face(steps, steps[:-1], self.corridor.at).astype(int)

    @cached_property
    def normals(self) -> Matrix:
        """Each face's a, over (state, input)."""
        size = sum(self.scenario.dynamics.B.shape)
        return self.along(np.broadcast_to(np.eye(size), (self.steps + 1, size, size)))

    def along(self, trajectories: Stack) -> Matrix:
        """a @ (x_k, u_k) with a row per face, for an array of shape (N + 1, n + m, columns)."""
        scenario, corridor, n = self.scenario, self.corridor, self.scenario.dynamics.state_dim
        columns, positions = trajectories.shape[2], trajectories[:, : scenario.dynamics.axes]
        return np.concatenate(
            (
                (scenario.state_limits.normals @ trajectories[:, :n]).reshape(-1, columns),
                (scenario.input_limits.normals @ trajectories[:-1, n:]).reshape(-1, columns),
                (corridor.normals[:, None] @ positions[corridor.at]).reshape(-1, columns),
            )
        )

    def deviations(self, covariances: Stack, input_covariances: Stack) -> Vector:
        """The standard deviation along each face."""
        scenario, normals, axes = self.scenario, self.corridor.normals, self.scenario.dynamics.axes
        spread = covariances[self.corridor.at, :axes, :axes]
        return self.per_face(
            scenario.state_limits.deviations(covariances),
            scenario.input_limits.deviations(input_covariances),
            np.sqrt(np.maximum(np.einsum("fi,fij,fj->f", normals, spread, normals), 0.0)),
        )

    def spreads(self, factors: Stack, input_factors: Stack) -> Vector:
        """How far a set of means reaches toward each face beyond its centre: |E_k^T a|."""
        return self.deviations(
            factors @ transposed(factors), input_factors @ transposed(input_factors)
        )

    def back_offs(self, covariances: Stack, gains: Stack) -> Vector:
        """How far the mean must keep from each face: q sqrt(a^T S a)."""
        inputs = gains @ covariances[:-1] @ transposed(gains)
        return self.quantiles * self.deviations(covariances, inputs)
