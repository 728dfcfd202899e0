"""What a model's input means to an autopilot, read from A and B, and the limits of both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.world.scenario import Scenario

_RATE_TOLERANCE = 0.5
"""How far from dt I a block of A may be, relatively, for one block to be another's rate."""
_NEGLIGIBLE = 1e-9
_PROJECTIONS = 50


@dataclass(frozen=True, eq=False)
class Bounds:
    """The set normals @ x <= offsets."""

    normals: Matrix
    offsets: Vector

    @classmethod
    def on(cls, limits: ChanceConstraints, block: slice) -> Bounds:
        """The faces that bound this block alone."""
        inside = np.count_nonzero(limits.normals[:, block], axis=1)
        own = (inside == np.count_nonzero(limits.normals, axis=1)) & (inside > 0)
        return cls(limits.normals[own, block], limits.offsets[own])

    def hold(self, points: Matrix) -> bool:
        """Whether each row is in the set."""
        return bool((points @ self.normals.T <= self.offsets).all())

    def clip(self, x: Vector) -> Vector:
        """A point of the set near x. For a box, only the axes that are beyond it change."""
        for _ in range(_PROJECTIONS):
            excess = self.normals @ x - self.offsets
            if not excess.max(initial=0.0) > 0:
                return x
            normal = self.normals[excess.argmax()]
            x = x - normal * (excess.max() * (1 + 1e-12) / (normal @ normal))
        around_zero = self.offsets > 0
        return x / (self.normals[around_zero] @ x / self.offsets[around_zero]).max(initial=1.0)

    def reach(self, otherwise: Vector) -> Vector:
        """Per axis, how far the set reaches from zero on its wider side, where that is finite."""
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = self.offsets[:, None] / np.abs(self.normals)
        sides = [
            np.where(sign * self.normals > 0, crossings, np.inf).min(axis=0, initial=np.inf)
            for sign in (1, -1)
        ]
        wider = np.maximum(*sides)
        return np.where((wider > 0) & (wider < np.inf), wider, otherwise)


class Kinematics:
    """Which states are the velocity and the acceleration, and how the input reaches them.

    The model's acceleration is `from_state @ x + from_input @ u`.
    """

    def __init__(self, scenario: Scenario) -> None:
        dynamics, scales = scenario.dynamics, scenario.scales
        A, B, axes, dt = dynamics.A, dynamics.B, dynamics.axes, dynamics.dt
        n, m = B.shape
        self.blocks = 1
        """How many of position, velocity and acceleration lead the state."""
        while self.blocks < min(n // axes, 3):
            of, rate = (slice(k * axes, (k + 1) * axes) for k in (self.blocks - 1, self.blocks))
            if np.abs(A[of, rate] / dt - np.eye(axes)).max() > _RATE_TOLERANCE:
                break
            self.blocks += 1
        self.p, self.v, self.a = (slice(k * axes, (k + 1) * axes) for k in range(3))
        self.from_state, self.from_input = np.zeros((axes, n)), np.zeros((axes, m))
        if self.blocks == 3:
            self.from_state = np.eye(n)[self.a]
        elif self.blocks == 2:
            self.from_state = (A - np.eye(n))[self.v] / dt
            self.from_input = B[self.v] / dt
        self.direct = _steers(self.from_input)
        """The input sets the acceleration at once, as a double integrator's does."""
        self.integrated = not self.direct and _steers(self.from_state @ B) and _drives_all(self, B)
        """The input sets the acceleration's rate of change, as a triple integrator's does."""
        self.by_velocity = self.blocks == 1 and _steers(B[self.p])
        """The input sets the velocity at once."""

        nothing = Bounds(np.zeros((0, axes)), np.zeros(0))
        self.inputs = Bounds.on(scenario.input_limits, slice(None))
        self.velocities = Bounds.on(scenario.state_limits, self.v) if self.blocks > 1 else nothing
        self.accelerations = (
            Bounds.on(scenario.state_limits, self.a) if self.blocks > 2 else nothing
        )
        self.sustained = _sustained(self, A, B) or nothing
        """The accelerations that inputs within their limits can keep up, as in an attitude loop."""
        self.top_speed = self.velocities.reach(
            scales.state[self.v] if self.blocks > 1 else np.full(axes, np.inf)
        )
        """Per axis: the limit, or else what moderate inputs reach."""
        self.top_acceleration = self.accelerations.reach(
            np.abs(self.from_input) @ scales.input
            if self.direct
            else np.abs(self.from_state) @ scales.state
        )

    @property
    def commands_acceleration(self) -> bool:
        """Whether an acceleration setpoint can carry the input."""
        return self.direct or self.integrated

    @property
    def complaint(self) -> str:
        """Says so if it cannot."""
        if self.commands_acceleration:
            return ""
        left = "the input and the velocity" if self.by_velocity else "the input"
        return (
            "no acceleration command can be derived from this model: its states must begin with "
            "the position and the velocity, and its input must set the acceleration or its rate "
            f"on every axis. Only {left} can be sent"
        )

    def acceleration(self, state: Vector, u: Vector) -> Vector:
        """The model's."""
        return self.from_state @ state + self.from_input @ u


def euler_warning(scenario: Scenario) -> str:
    """For a model whose position takes no notice of the acceleration within a step."""
    kinematics, dynamics = Kinematics(scenario), scenario.dynamics
    beyond = np.hstack((dynamics.A, dynamics.B))[kinematics.p, kinematics.v.stop :]
    if kinematics.blocks == 1 or beyond.any():
        return ""
    linear = scenario.document["model"]["type"] == "linear"
    mend = "Give A and B of a zero-order hold" if linear else "Set model.discretization: exact"
    return (
        f"the model of {scenario.name} takes Euler steps, which leave out a dt^2 / 2, so a real "
        f"vehicle will leave its plans. {mend}, and build the tree again"
    )


def _sustained(kinematics: Kinematics, A: Matrix, B: Matrix) -> Bounds | None:
    """None unless the acceleration settles by itself, without overshoot to speak of."""
    a, inputs = kinematics.a, kinematics.inputs
    if not kinematics.integrated or len(A) != a.stop or B.shape[1] != a.stop - a.start:
        return None
    poles = np.linalg.eigvals(A[a, a])
    if (
        A[a, : a.start].any()
        or not (abs(poles.imag) < np.minimum(poles.real, 1 - abs(poles))).all()
    ):
        return None
    needed = np.linalg.solve(B[a], np.eye(len(poles)) - A[a, a])
    return Bounds(inputs.normals @ needed, inputs.offsets)


def _steers(matrix: Matrix) -> bool:
    """Whether the input can push along every axis."""
    return bool(np.linalg.matrix_rank(matrix, _NEGLIGIBLE) == len(matrix))


def _drives_all(kinematics: Kinematics, B: Matrix) -> bool:
    """A state beyond the acceleration that the input drives, such as jerk, would be left behind."""
    return not B[kinematics.a.stop :].any()
