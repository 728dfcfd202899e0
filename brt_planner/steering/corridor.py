"""Half-spaces that keep a path clear of obstacles, taken along a guess of that path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.world.obstacles import Obstacles


@dataclass(frozen=True, eq=False)
class Corridor:
    """Faces normals[i] @ (position at step at[i]) <= offsets[i], before any back-off."""

    at: Indices
    normals: Matrix
    offsets: Vector
    separators: Stack
    """The same planes, as `Edge.separators` wants them."""

    @classmethod
    def empty(cls, steps: int, axes: int) -> Corridor:
        """No faces at all."""
        return cls(np.zeros(0, int), np.zeros((0, axes)), np.zeros(0), np.zeros((steps, 0, axes)))


def corridor_along(
    obstacles: Obstacles, guide: Matrix, reach: float = np.inf, *, enclosed: bool = False
) -> Corridor:
    """Per step of `guide` (N + 1 positions), planes for the obstacles within `reach`, at both ends.

    An obstacle that hides behind a nearer one's plane gets none of its own. With `enclosed`, a box
    of `reach` around each step shuts out the farther obstacles too.
    """
    steps, axes = len(guide) - 1, guide.shape[1]
    if not len(obstacles):
        return Corridor.empty(steps, axes)
    starts, ends = guide[:-1], guide[1:]
    low, high = np.minimum(starts, ends) - reach, np.maximum(starts, ends) + reach
    step, normals, heights = _obstacle_planes(obstacles, starts, ends, low, high)
    # The plane is {x : n @ (x - start) = -height}, and the free side is the one n points to.
    offsets = heights - np.einsum("fi,fi->f", normals, starts[step])
    if enclosed:
        sides = np.tile(np.vstack((np.eye(axes), -np.eye(axes))), (steps, 1))
        step = np.concatenate((step, np.repeat(np.arange(steps), 2 * axes)))
        normals = np.vstack((normals, sides))
        offsets = np.concatenate((offsets, np.hstack((-low, high)).ravel()))
    order = np.argsort(step, kind="stable")
    step, normals, offsets = step[order], normals[order], offsets[order]
    slot = np.arange(len(step)) - np.searchsorted(step, step)
    separators = np.zeros((steps, slot.max(initial=-1) + 1, axes))
    separators[step, slot] = normals
    faces = np.column_stack(
        (np.concatenate((step, step + 1)), -np.tile(normals, (2, 1)), np.tile(offsets, 2))
    )
    # Along a wall, two steps put the same plane on the point that they share.
    faces = faces[np.lexsort(faces.T[::-1])]
    faces = faces[np.diff(faces[:, :-1], axis=0, prepend=-1.0).any(axis=1)]
    return Corridor(faces[:, 0].astype(int), faces[:, 1:-1], faces[:, -1], separators)


def _obstacle_planes(
    obstacles: Obstacles, starts: Matrix, ends: Matrix, low: Matrix, high: Matrix
) -> tuple[Indices, Matrix, Vector]:
    """For each plane: its step, its normal, and the height of the step's start above it."""
    open_pairs = obstacles.box_clearances(low, high) <= 0
    near = np.nonzero(open_pairs.any(axis=0))[0]
    open_pairs, first, second = open_pairs[:, near], starts[:, None], ends[:, None]
    normals = obstacles.normals(first, second, near)
    for step, column in np.argwhere(lengths(normals) < 0.5):
        normals[step, column] = _way_out(obstacles, near[column], (starts[step] + ends[step]) / 2)
    heights = obstacles.heights(first, normals, near)
    chosen = np.zeros_like(open_pairs)
    rows = np.arange(len(starts))
    while open_pairs.any():
        nearest = np.where(open_pairs, heights, np.inf).argmin(axis=1)
        chosen[rows, nearest] |= open_pairs[rows, nearest]
        behind = obstacles.heights(first, normals[rows, nearest, None], near)
        open_pairs &= behind < heights[rows, nearest, None]
        open_pairs[rows, nearest] = False
    return np.nonzero(chosen)[0], normals[chosen], heights[chosen]


def _way_out(obstacles: Obstacles, index: int, point: Vector) -> Vector:
    """The normal of the core's side that is nearest to a point inside it."""
    depths = np.concatenate((obstacles.high[index] - point, point - obstacles.low[index]))
    return np.vstack((np.eye(len(point)), -np.eye(len(point))))[depths.argmin()]
