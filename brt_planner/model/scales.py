"""Typical sizes of a scenario's states and inputs, so that nothing has to be tuned to its units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import BeliefSet
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.dynamics import Dynamics

EFFORT_PRICE = 8.0
"""A plan costs dt (1 + EFFORT_PRICE |u / input scale|^2) seconds per step."""


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical sizes."""

    input: Vector
    """Each input's limit, or what crossing the start region would take if it has none."""
    state: Vector
    """How far moderate inputs move each state within one edge."""
    stride: Vector
    """Per axis, half of what a smooth move from rest to rest covers in two edges."""


def typical_scales(
    dynamics: Dynamics,
    horizon: int,
    goal: BeliefSet,
    region: Matrix,
    state_limits: ChanceConstraints,
    input_limits: ChanceConstraints,
) -> Scales:
    """The scales for a start region given by its two corners."""
    n, axes, center = dynamics.state_dim, dynamics.axes, goal.means.center
    offsets = np.abs(region - center).max(axis=0)
    distance = max(offsets[:axes].max(), 10 * lengths(goal.means.factor)[:axes].max())
    response = dynamics.response(2 * horizon)
    # The least-energy trajectory from each unit offset to the origin.
    inputs = -np.linalg.pinv(response[-1, :n, n:]) @ response[-1, :n, :n]
    moves = response @ np.vstack((np.eye(n), inputs))
    needed = np.abs(moves[:, n:] * np.where(np.arange(n) < axes, distance, offsets)).max() + 1e-9
    limit = _half_widths(input_limits)
    input_scale = np.where((limit > 0) & (limit < 1e3 * needed), limit, needed)

    pushes = dynamics.response(horizon)[-1, :n, n:] * np.tile(input_scale, horizon)
    state_scale = np.maximum(lengths(pushes), lengths(goal.means.factor))

    moving = ~state_limits.walls(axes)
    normals = state_limits.normals[moving]
    room = np.maximum(state_limits.offsets[moving] - normals @ center, 1e-9)
    used = np.concatenate(
        (
            np.abs(normals @ moves[:, :n, :axes]) / room[:, None],
            np.abs(moves[:, n:, :axes]) / input_scale[:, None],
        ),
        axis=1,
    )
    return Scales(
        input_scale, state_scale, 0.45 / np.maximum(used.max(axis=(0, 1)), 0.2 / distance)
    )


def _half_widths(limits: ChanceConstraints) -> Vector:
    """Per axis, the mean distance from zero to the nearest face on either side; NaN if none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = limits.offsets[:, None] / np.abs(limits.normals)
        sides = np.array(
            [
                np.where(sign * limits.normals > 0, crossings, np.inf).min(axis=0, initial=np.inf)
                for sign in (1, -1)
            ]
        )
        bounded = np.isfinite(sides)
        return np.where(bounded, sides, 0.0).sum(axis=0) / bounded.sum(axis=0)
