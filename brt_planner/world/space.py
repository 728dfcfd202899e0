"""Where a position may be: clear of the world, and within the limits on position."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, cube_indices, lengths
from brt_planner.world.scenario import Scenario


class Space:
    """The walls are the state faces that bound the position alone: normals @ x <= offsets."""

    def __init__(self, scenario: Scenario) -> None:
        limits, axes = scenario.state_limits, scenario.dynamics.axes
        walls = limits.walls(axes)
        sizes = lengths(limits.normals[walls])
        self.world, self.robot_radius = scenario.world, scenario.robot_radius
        self.normals = limits.normals[walls, :axes] / sizes[:, None]
        self.offsets = limits.offsets[walls] / sizes
        self.labels = [label for label, wall in zip(limits.labels, walls, strict=True) if wall]

    def box(self) -> tuple[Vector, Vector]:
        """The corners that the upright walls allow; infinite where there is none."""
        offsets = self.offsets[:, None]
        low = np.where(self.normals == -1, -offsets, -np.inf).max(axis=0, initial=-np.inf)
        return low, np.where(self.normals == 1, offsets, np.inf).min(axis=0, initial=np.inf)

    def wall_room(self, points: Matrix) -> Vector:
        """The distance of each position from the nearest wall."""
        return (self.offsets[:, None] - self.normals @ points.T).min(axis=0, initial=np.inf)

    def room(self, starts: Matrix, ends: Matrix, limit: float) -> Vector:
        """As `World.room`, with the walls."""
        room = self.world.room(starts, ends, limit)
        if len(self.offsets):
            for points in (starts,) if starts is ends else (starts, ends):
                np.minimum(room, self.wall_room(points), out=room)
        return room

    def point_room(self, points: Matrix, limit: float) -> Vector:
        """The room at each position, which is minus infinity behind a map's surface."""
        return np.where(self.world.buried(points), -np.inf, self.room(points, points, limit))

    def centred(
        self, points: Matrix, steps: Vector, limit: float, rng: np.random.Generator
    ) -> Matrix:
        """The points after a random climb toward the middle of whatever gap they are in."""
        room = self.point_room(points, limit)
        for step in steps:
            moved = points + step * rng.normal(size=points.shape)
            gained = self.point_room(moved, limit)
            points = np.where((gained > room)[:, None], moved, points)
            room = np.maximum(gained, room)
        return points


@lru_cache(maxsize=8)
def directions(axes: int, dense: bool = False) -> Matrix:
    """Unit vectors, spread all round, with the axes first."""
    others: Matrix = np.random.default_rng(0).normal(size=((64 if dense else 16) * axes, axes))
    if axes <= 3 and not dense:
        others = 1.0 * cube_indices(5 if axes < 3 else 3, axes)
        others = others - others.mean()
        others = others[np.count_nonzero(others, axis=1) > 1]
    return np.vstack((np.eye(axes), -np.eye(axes), others / lengths(others)[:, None]))
