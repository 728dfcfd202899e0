"""A planning problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import BeliefSet
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.scales import Scales, typical_scales
from brt_planner.world.grid import Grid
from brt_planner.world.obstacles import Obstacles


@dataclass(frozen=True, eq=False)
class StartRegion:
    """The beliefs that a tree should cover: means in a box of states, with one covariance."""

    low: Vector
    high: Vector
    covariance: Matrix
    anywhere: bool = False
    """Only the free space that joins the goal counts; the box of positions is the map's."""

    def calm(self, position: Vector) -> Vector:
        """The state at a position whose other entries are the box's middle; most often, rest."""
        return np.concatenate((position, (self.low + self.high)[len(position) :] / 2))

    def sample(self, rng: np.random.Generator, count: int) -> Matrix:
        """Means drawn uniformly, one per row."""
        return rng.uniform(self.low, self.high, (count, len(self.low)))


@dataclass(frozen=True, eq=False)
class GrowthSettings:
    """The scenario's optional `growth` block. None leaves a value to the method."""

    coverage: float = 0.999
    """The share of the start region at which the default method stops."""
    iterations: int | None = None
    """The most edges to attempt."""
    sampling_radius: Vector | None = None
    """Published methods: the half-widths of the box in which a node's child is drawn."""
    node_covariance: Matrix | None = None
    """Published methods: the covariance with which MAXELLIPSOID is solved."""
    state_reference: Matrix | None = None
    """Published methods: Sigma_r, where the state constraints' tangents touch."""
    input_reference: Matrix | None = None
    """Published methods: Y_r, where the input constraints' tangents touch."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model, a goal, the beliefs to start from, and what to keep to on the way."""

    name: str
    frame_id: str
    dynamics: Dynamics
    horizon: int
    goal: BeliefSet
    start: StartRegion
    state_limits: ChanceConstraints
    input_limits: ChanceConstraints
    obstacles: Obstacles
    robot_radius: float
    growth: GrowthSettings
    document: Mapping[str, Any]
    """The scenario as plain JSON values, from which `parse_scenario` makes it again."""
    estimator: Matrix
    """A bound on the covariance of the estimator's error."""
    risk_budget: float
    """The most that a plan's risk bound may be."""
    map: Grid | None = None

    def point_set(self, mean: Vector, covariance: Matrix) -> BeliefSet:
        """One distribution, as a set just wide enough for floating point to land in."""
        return BeliefSet(Ellipsoid(mean, 1e-4 * self.goal.means.factor), covariance)

    @cached_property
    def scales(self) -> Scales:
        """Typical sizes, from which every weight and tolerance is derived."""
        region = np.vstack((self.start.low, self.start.high))
        return typical_scales(
            self.dynamics, self.horizon, self.goal, region, self.state_limits, self.input_limits
        )

    @cached_property
    def usual_covariance(self) -> Matrix:
        """The start covariance, widened where it is below a quarter of the goal's."""
        W = self.goal.covariance_whitener
        values, vectors = np.linalg.eigh(W @ self.start.covariance @ W.T)
        missing = np.linalg.solve(W, vectors) * np.sqrt(np.maximum(0.25 - values, 0.0))
        return self.start.covariance + missing @ missing.T
