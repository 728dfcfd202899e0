"""A planning problem."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import le
from typing import Any

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.model.belief import BeliefSet
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.scales import Scales, typical_scales
from brt_planner.model.vehicle import VehicleLoop
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Grid
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.sensor import Sensor, Unseen
from brt_planner.world.world import World


@dataclass(frozen=True, eq=False)
class StartRegion:
    """The beliefs that a tree should cover: means in a box of states, with one covariance."""

    low: Vector
    high: Vector
    covariance: Matrix
    anywhere: bool = False
    """No position was given. On a map, the free space in the box that joins the goal counts."""

    def calm(self, position: Vector) -> Vector:
        """The state at a position whose other entries are the box's middle; most often, rest."""
        return np.concatenate((position, (self.low + self.high)[len(position) :] / 2))

    def moves_like(self, state: Vector, axes: int) -> bool:
        """Whether all of a state but its position lies in the box."""
        values, (low, high) = state[axes:].tolist(), self._lists
        return all(map(le, low[axes:], values)) and all(map(le, values, high[axes:]))

    @cached_property
    def _lists(self) -> tuple[list[float], list[float]]:
        """On the query's path, lists are quicker than such small arrays."""
        return self.low.tolist(), self.high.tolist()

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
    loop: VehicleLoop | None = None
    """What follows from the `vehicle` block. Without one, the vehicle is taken to be the model."""
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    unseen: Unseen | None = None
    mover_speed: float | None = None
    """The most that anything moves, in m/s; None if nothing is taken to move."""
    current_world: World | None = None
    """The world as it is now, where that is not `fixed_world`. See `in_world`."""

    def point_set(self, mean: Vector, covariance: Matrix) -> BeliefSet:
        """One distribution, as a set just wide enough for floating point to land in."""
        return BeliefSet(Ellipsoid(mean, 1e-4 * self.goal.means.factor), covariance)

    def goal_state(self, position: Vector) -> Vector:
        """The centre of the goal set, moved to a position."""
        return np.concatenate((position, self.goal.means.center[len(position) :]))

    def in_world(self, world: World) -> Scenario:
        """The same problem among other obstacles. What has been worked out is shared."""
        other = copy.copy(self)
        object.__setattr__(other, "current_world", world)
        return other

    @property
    def world(self) -> World:
        """All that there is to keep out of."""
        return self.fixed_world if self.current_world is None else self.current_world

    @cached_property
    def fixed_world(self) -> World:
        """The scenario's own obstacles and map."""
        layers = () if self.map is None else (Cells.of_map(self.map, self.robot_radius),)
        return World(self.obstacles, layers)

    @cached_property
    def position_error(self) -> Matrix | None:
        """The position's part of `estimator`, unless that is zero."""
        error = self.estimator[: self.dynamics.axes, : self.dynamics.axes]
        return error if error.any() else None

    @cached_property
    def face_errors(self) -> Vector:
        """Per state face, the standard deviation of the estimator's error."""
        return self.state_limits.deviations(self.estimator)

    @cached_property
    def position_shares(self) -> Vector:
        """Per state face, the length of its normal's position part."""
        return lengths(self.state_limits.normals[:, : self.dynamics.axes])

    @cached_property
    def bow(self) -> float:
        """What programs leave for the path's bow between steps, and for the vehicle's straying.

        The certificate works both out.
        """
        dynamics, axes = self.dynamics, self.dynamics.axes
        if not dynamics.exact:
            return 0.0
        limits, typical = self.input_limits, self.scales.input
        if dynamics.state_dim > 2 * axes:
            limits, typical = self.state_limits, self.scales.state
        largest = np.minimum(limits.largest, 2 * typical)[-axes:]
        stray = 0.0 if self.loop is None else self.loop.usual_stray
        return 1.05 * float(lengths(largest)) * dynamics.dt**2 / 8 + stray

    @cached_property
    def path_margin(self) -> float:
        """The bow, and the room for what the vehicle's lag and delay add to the noise's spread."""
        blur = 0.0 if self.loop is None else self.loop.blur
        return self.bow + self.state_limits.risk.quantile * blur

    @property
    def vehicle_spread(self) -> float:
        """What programs leave for the vehicle, as a standard deviation of the position."""
        loop, quantile = self.loop, max(self.state_limits.risk.quantile, 1.0)
        return 0.0 if loop is None else loop.blur + loop.usual_stray / quantile

    @cached_property
    def state_margins(self) -> Vector:
        """Per state face, what programs leave for the estimator's error and the bow."""
        errors = self.state_limits.risk.quantile * self.face_errors
        return errors + self.path_margin * self.position_shares

    def plane_margins(self, normals: Matrix) -> Vector | float:
        """The same for obstacles' planes, given their unit normals."""
        if (error := self.position_error) is None:
            return self.path_margin
        variances = np.abs(np.einsum("fi,ij,fj->f", normals, error, normals))
        return self.path_margin + self.state_limits.risk.quantile * np.sqrt(variances)

    def clearance_for(self, covariances: Stack) -> Stack:
        """The distance from obstacles that is enough in any direction, for each covariance."""
        axes = self.dynamics.axes
        spread, error = (
            np.sqrt(np.abs(np.linalg.eigvalsh(matrix[..., :axes, :axes])[..., -1]))
            for matrix in (covariances, self.estimator)
        )
        return self.state_limits.risk.quantile * (spread + error) + self.path_margin

    @cached_property
    def start_clearance(self) -> float:
        """The distance from obstacles that a usual belief needs."""
        return float(self.clearance_for(self.usual_covariance))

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
