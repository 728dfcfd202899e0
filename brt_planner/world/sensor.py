"""What a scenario says of its range sensors, and of space that they have not seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, lengths


@dataclass(frozen=True, eq=False)
class Sensor:
    """A lidar or a depth camera. Its frame has x forward and z up, and angles are in radians."""

    type: str
    """`lidar`, whose elevation is from the x-y plane; or `camera`, whose view is a pyramid."""
    horizontal_fov: float
    vertical_fov: tuple[float, float]
    spacing: float
    """The widest gap between neighbouring rays."""
    min_range: float
    max_range: float
    noise_std: float = 0.0
    no_return_is_free: bool = False
    mount_position: Vector = field(default_factory=lambda: np.zeros(3))
    mount_rotation: Matrix = field(default_factory=lambda: np.eye(3))
    """The sensor's axes, as columns, in the body's frame."""
    thinnest: float = math.inf
    """The thinnest obstacle that it must not miss."""

    @property
    def vouched_range(self) -> float:
        """How far it can show space to be free: beyond, `thinnest` fits between two rays."""
        return min(self.max_range, self.thinnest / self.spacing)

    @property
    def all_round(self) -> bool:
        """Whether it sees every bearing, so that it need not be turned."""
        return self.horizontal_fov >= 2 * math.pi - 1e-9

    @property
    def view_bounds(self) -> dict[int, tuple[float, float]]:
        """For x and z, where it says anything, bounds on that part of a unit vector in view."""
        low, high = self.vertical_fov
        if self.type == "camera":
            low, high = min(low, 0.0), max(high, 0.0)
        bounds = {2: (math.sin(low), math.sin(high))}
        if self.horizontal_fov < math.pi:
            bounds[0] = math.cos(self.horizontal_fov / 2) * math.cos(max(-low, high)), 1.0
        return bounds

    def covers(self, points: Stack) -> Stack:
        """Whether each point, in the sensor's frame, lies in its view and its vouched range."""
        distance = lengths(points)
        return (
            self.in_view(points) & (self.min_range <= distance) & (distance <= self.vouched_range)
        )

    def in_view(self, points: Stack) -> Stack:
        """As `covers`, at any range."""
        x, y, z = np.moveaxis(points, -1, 0)
        elevation = np.arctan2(z, x if self.type == "camera" else np.hypot(x, y))
        low, high = self.vertical_fov
        in_view = np.abs(np.arctan2(y, x)) <= self.horizontal_fov / 2
        return in_view & (low <= elevation) & (elevation <= high)

    def pose(self, position: Vector, attitude: Matrix) -> tuple[Vector, Matrix]:
        """The sensor's position and rotation in the world, from the body's."""
        return position + attitude @ self.mount_position, attitude @ self.mount_rotation


@dataclass(frozen=True)
class Unseen:
    """The scenario's `unseen` block: fly only where a map or a scan has shown free space."""

    thinnest: float
    clear_at_start: float
    """The radius round the first position that the user vouches for."""
