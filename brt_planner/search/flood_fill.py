"""A quick proof that a position is shut in closely. `subdivision` is the slow one for any size."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Vector
from brt_planner.world.space import Space

_MOST_CELLS = 100_000


def is_shut_in(point: Vector, other: Vector, space: Space, least: float, reach: float) -> bool:
    """Whether no way with more clearance than `least` leads to `other`, or further than `reach`.

    Clearance changes no faster than position, so a cell's centre shows whether all of it is too
    close to something. The others are flooded. False proves nothing.
    """
    axes, radius = len(point), space.robot_radius
    # At this size, even a wall of no thickness has a whole layer of such cells.
    cell = 1.99 * (radius + least) / (1 + axes**0.5)
    rim, corner = int(reach / cell) + 2, cell * axes**0.5 / 2
    shape = (2 * rim + 1,) * axes
    if (2 * rim + 1) ** axes > _MOST_CELLS:
        return False
    tried, strides = np.zeros(shape, bool).ravel(), (2 * rim + 1) ** np.arange(axes)
    front, target = np.array([tried.size // 2]), np.round((other - point) / cell)
    while len(front):
        tried[front] = True
        offsets = np.column_stack(np.unravel_index(front, shape)) - rim
        centers = point + cell * offsets
        passable = space.room(centers, centers, least + cell) + corner > least
        offsets = offsets[passable]
        if (np.abs(offsets) == rim).any() or (offsets == target).all(axis=1).any():
            return False
        front = np.unique(front[passable, None] + np.append(strides, -strides))
        front = front[~tried[front]]
    return True
