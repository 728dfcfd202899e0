"""What passes through a bridge. World frames have z up, and the body is forward-left-up."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix, Vector

_LARGEST = 1e6
"""In any unit here: a larger value is garbage, even if it is finite."""
_UNIT_TOLERANCE = 0.05
"""A quaternion further from unit length than this is no attitude. Compressed ones stay within."""


@dataclass(frozen=True, eq=False)
class AutopilotState:
    """An autopilot's estimate. All but the attitude are in the world's frame."""

    stamp: float
    position: Vector
    velocity: Vector
    attitude: Matrix
    """From the body to the world."""
    position_covariance: Matrix = field(default_factory=lambda: np.zeros((3, 3)))
    """Zero if it is unknown, as is the velocity's."""
    velocity_covariance: Matrix = field(default_factory=lambda: np.zeros((3, 3)))
    acceleration: Vector | None = None
    epoch: Hashable = None
    """Changes when the estimator was reset, and it is not known by how much."""
    corrections: int = 0
    """Counts the resets that were followed. They may change the velocity and the yaw at once."""

    @property
    def yaw(self) -> float:
        """Radians from the world's x axis to the nose, anticlockwise."""
        return yaw_of(self.attitude)

    @property
    def speed(self) -> float:
        """In metres per second."""
        return float(np.linalg.norm(self.velocity))


@dataclass(frozen=True, eq=False)
class Setpoint:
    """What an autopilot is asked for. Without a position, only the rest is controlled."""

    position: Vector | None
    yaw: float
    velocity: Vector = field(default_factory=lambda: np.zeros(3))
    acceleration: Vector = field(default_factory=lambda: np.zeros(3))
    yaw_rate: float = 0.0

    def after(self, seconds: float) -> Setpoint:
        """The same motion, a moment later."""
        gain = self.acceleration * seconds
        travel = (self.velocity + gain / 2) * seconds
        position = None if self.position is None else self.position + travel
        return replace(self, position=position, velocity=self.velocity + gain)


class Origin:
    """Where the autopilot's frame lies in the map: a position, and a yaw in radians."""

    def __init__(self, pose: Vector) -> None:
        self._position, self._yaw = pose[:3], float(pose[3])
        self._turn = Rotation.from_euler("z", self._yaw).as_matrix()

    def to_map(self, state: AutopilotState) -> AutopilotState:
        """The autopilot's estimate, in the map."""
        R = self._turn
        return replace(
            state,
            position=self._position + R @ state.position,
            velocity=R @ state.velocity,
            attitude=R @ state.attitude,
            position_covariance=R @ state.position_covariance @ R.T,
            velocity_covariance=R @ state.velocity_covariance @ R.T,
            acceleration=None if state.acceleration is None else R @ state.acceleration,
        )

    def setpoint_to_map(self, setpoint: Setpoint) -> Setpoint:
        """The inverse of `from_map`."""
        inverse = Origin(np.append(-self._turn.T @ self._position, -self._yaw))
        return inverse.from_map(setpoint)

    def from_map(self, setpoint: Setpoint) -> Setpoint:
        """A setpoint in the map, for the autopilot."""
        R, position = self._turn.T, setpoint.position
        return Setpoint(
            None if position is None else R @ (position - self._position),
            wrapped(setpoint.yaw - self._yaw),
            R @ setpoint.velocity,
            R @ setpoint.acceleration,
            setpoint.yaw_rate,
        )


def finite(name: str, values: Any) -> Vector:
    """From a sequence, or from anything with x, y and z. Raises `InputError` for NaN."""
    vector = np.array((values.x, values.y, values.z) if hasattr(values, "x") else values, float)
    if not np.abs(vector).max() < _LARGEST:
        raise InputError(f"the {name} is {vector.tolist()}")
    return vector


def attitude(x: float, y: float, z: float, w: float) -> Matrix:
    """A quaternion's matrix. Raises `InputError` unless it has unit length."""
    quaternion = finite("attitude", (x, y, z, w))
    if abs(np.linalg.norm(quaternion) - 1) > _UNIT_TOLERANCE:
        raise InputError(f"the attitude {quaternion.tolist()} is not a unit quaternion")
    return Rotation.from_quat(quaternion).as_matrix()


def orientation(quaternion: Any) -> Matrix:
    """The same, from anything with x, y, z and w."""
    return attitude(quaternion.x, quaternion.y, quaternion.z, quaternion.w)


def variances(values: Any) -> Matrix:
    """Their diagonal matrix; or zero, for unknown, if any one is not a variance."""
    diagonal = np.array(values, float)
    known = diagonal.min() > 0 and diagonal.max() < _LARGEST
    return np.diag(diagonal) if known else np.zeros((3, 3))


def yaw_of(rotation: Matrix) -> float:
    """The direction of the body's x axis, seen from above."""
    return math.atan2(rotation[1, 0], rotation[0, 0])


def wrapped(angle: float) -> float:
    """Between -pi and pi."""
    return math.remainder(angle, math.tau)
