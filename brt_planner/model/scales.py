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

_MOST_NEEDED = 8.0
"""An input's scale is at most this many times what a smooth crossing of the region takes."""
_QUICKEST_SHARE = 0.05
"""Nor more than takes a state from the goal to its limit in this share of an edge."""
_LOPSIDED = 4.0
"""A stride that spans most of the region is at most this many of the shortest. Any longer, and
routes take distance along its axis to be free."""
_MARGIN_STRIDES, _MARGIN_GOALS = 3.0, 25.0
"""The margin length is at most so many of the shortest stride, and so many radii of the goal."""


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical sizes. They follow the tighter side of a limit, and stop growing with a wide one."""

    input: Vector
    """Each input's tighter limit, or the most that is of any use if that is less."""
    input_room: Vector
    """Per input face, how far it lies from the input that holds the goal."""
    state: Vector
    """How far moderate inputs move each state within one edge."""
    stride: Vector
    """Per axis, half of what a smooth move from rest to rest covers in two edges."""
    margin_length: float
    """The length of which margins to obstacles are shares. Speed does not widen a door."""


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
    radius = lengths(goal.means.factor)[:axes].max()
    distance = max(offsets[:axes].max(), 10 * radius)
    response = dynamics.response(2 * horizon)
    # The least-energy trajectory from each unit offset to the origin.
    inputs = -np.linalg.pinv(response[-1, :n, n:]) @ response[-1, :n, :n]
    moves = response @ np.vstack((np.eye(n), inputs))
    needed = np.abs(moves[:, n:] * np.where(np.arange(n) < axes, distance, offsets)).max() + 1e-9
    moving = ~state_limits.walls(axes)
    normals = state_limits.normals[moving]
    room = np.maximum(state_limits.offsets[moving] - normals @ center, 1e-9)
    input_room = _input_room(dynamics, center, input_limits)
    useful = np.minimum(_saturating(dynamics, horizon, normals, room), _MOST_NEEDED * needed)
    input_scale = np.minimum(_reach(input_limits.normals, input_room), useful)

    pushes = dynamics.response(horizon)[-1, :n, n:] * np.tile(input_scale, horizon)
    state_scale = np.maximum(lengths(pushes), lengths(goal.means.factor))

    used = np.concatenate(
        (
            np.abs(normals @ moves[:, :n, :axes]) / room[:, None],
            np.abs(moves[:, n:, :axes]) / input_scale[:, None],
        ),
        axis=1,
    )
    stride = 0.45 / np.maximum(used.max(axis=(0, 1)), 0.2 / distance)
    stride = stride.clip(max=max(_LOPSIDED * stride.min(), 0.75 * distance))
    margin_length = min(stride.max(), _MARGIN_STRIDES * stride.min(), _MARGIN_GOALS * radius)
    return Scales(input_scale, input_room, state_scale, stride, float(margin_length))


def _input_room(dynamics: Dynamics, center: Vector, limits: ChanceConstraints) -> Vector:
    """Feedback pushes both ways from the holding input, so each face counts on its own."""
    holding = np.linalg.lstsq(dynamics.B, center - dynamics.A @ center, rcond=None)[0]
    room = limits.offsets - limits.normals @ holding
    # Where no allowed input holds the goal, half the width of the limits stands in.
    sizes = lengths(limits.normals)
    widest = (np.abs(room) / sizes).max(initial=0.0) or 1.0
    return np.where(room > 0, room, sizes * widest / 2)


def _saturating(dynamics: Dynamics, horizon: int, normals: Matrix, room: Vector) -> Vector:
    """Per input, the size that takes some state to its limit almost at once; or infinity."""
    m, steps = dynamics.input_dim, int(np.ceil(_QUICKEST_SHARE * horizon))
    held = dynamics.means(np.zeros_like(dynamics.B), np.tile(np.eye(m), (steps, 1, 1)))[-1]
    return _reach(normals @ held, room)


def _reach(normals: Matrix, room: Vector) -> Vector:
    """Per axis, the distance to the nearest face in either direction; infinity if none."""
    with np.errstate(divide="ignore", over="ignore"):
        return (room[:, None] / np.abs(normals)).min(axis=0, initial=np.inf)
