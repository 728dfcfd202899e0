"""Half-spaces that keep a path clear of obstacles, taken along a guess of that path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.world.scenario import Scenario

Answer = TypeVar("Answer")

_CELL_REACH = 0.6
"""Strides. Among cells, looking farther costs many planes and gains little room."""


@dataclass(frozen=True, eq=False)
class Fit(Generic[Answer]):
    """A program's answer within one corridor."""

    answer: Answer
    positions: Matrix
    shortfall: float
    """How far it breaks the corridor's planes; 0 if it keeps to them."""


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
    scenario: Scenario, guide: Matrix, reach: float = np.inf, *, enclosed: bool = False
) -> Corridor:
    """Per step of `guide` (N + 1 positions), planes for the obstacles within `reach`, at both ends.

    With `enclosed`, a box around each step shuts out the farther obstacles too.
    """
    steps, axes, world = len(guide) - 1, guide.shape[1], scenario.world
    if not world:
        return Corridor.empty(steps, axes)
    starts, ends, box = guide[:-1], guide[1:], reach
    if world.layers:
        box = min(reach, _CELL_REACH * scenario.scales.margin_length)
        reach = box * axes**0.5 + lengths(ends - starts).max() / 2 if enclosed else box
    low, high = np.minimum(starts, ends) - box, np.maximum(starts, ends) + box
    step, normals, heights = world.planes(starts, ends, reach, scenario.start_clearance)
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


def along_answers(
    attempt: Callable[[Matrix], Fit[Answer] | None],
    guide: Matrix,
    progress: float = 0.7,
    rounds: int = 3,
) -> Answer | None:
    """Solves within planes taken along a guess, then along each answer, until one fits its own.

    It gives up when a shortfall is more than `progress` times the one before.
    """
    worst = np.inf
    for _ in range(rounds):
        found = attempt(guide)
        if found is None or found.shortfall > progress * worst:
            return None
        if not found.shortfall:
            return found.answer
        guide, worst = found.positions, found.shortfall
    return None
