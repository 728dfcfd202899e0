"""Queries at the edge of what can be planned: recoveries, and those that must be refused."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from brt_planner import Belief, Scenario
from brt_planner.io.queries import QueryLine
from brt_planner.model.arrays import Matrix, Vector
from support.open_space import back_off, open_space, wall_clearance
from support.queries import MAP_CLEARANCE

_CANDIDATES = 400
_COASTING = 1.2, 0.7
"""Seconds for which a start over a limit has room to coast: of its speed, and of anything else."""
_OVER = 0.03
"""The share of a limit, or the metres, by which a recovery's mean may lie beyond its face."""


def recoveries(scenario: Scenario, each: int, seed: int) -> dict[str, list[QueryLine]]:
    """By face, starts that break it or its margin, with room to get away from it."""
    rng = np.random.default_rng([seed, 11])
    found = dict(_at_limits(scenario, rng)) | dict(
        _at_solids(scenario, rng, -_OVER, 0.9 * back_off(scenario))
    )
    return {
        face: [_query(scenario, mean, recover=True) for mean in means[:each]]
        for face, means in found.items()
        if len(means)
    }


def hopeless(scenario: Scenario, each: int, seed: int) -> dict[str, list[QueryLine]]:
    """By kind, queries that have no plan, or most likely none."""
    rng, axes = np.random.default_rng([seed, 13]), scenario.dynamics.axes
    space, home = open_space(scenario), scenario.goal.means.center[:axes]
    starts, goals = (_calm(scenario, space.positions(rng, each, MAP_CLEARANCE)) for _ in range(2))

    def near_solids(deepest: float, farthest: float) -> Matrix:
        means = [means for _, means in _at_solids(scenario, rng, deepest, farthest)]
        return rng.permutation(np.vstack([starts[:0], *means]))[:each]

    def cage(center: Vector) -> list[dict[str, object]]:
        walls = []
        for side in np.vstack((np.eye(axes), -np.eye(axes))):
            half = 1.3 - 1.25 * np.abs(side)
            middle = center + 1.25 * side
            walls.append({"type": "box", "min": middle - half, "max": middle + half})
        return walls

    radius, margin = scenario.robot_radius, back_off(scenario)
    inside, close = near_solids(-radius - 0.03, -0.8 * radius), near_solids(0.01, 0.9 * margin)
    racing = near_solids(1.5 * margin, 2 * margin)
    speeds = np.abs(scenario.state_limits.offsets[scenario.state_limits.normals[:, axes] != 0])
    for mean in racing:
        away = _gradient(space.clearance, mean[None, :axes])[0]
        mean[axes : 2 * axes] = -0.7 * speeds.min(initial=5.0) * away
    ask, pairs = partial(_query, scenario), list(zip(starts, goals[:, :axes], strict=True))
    return {
        "a goal in an obstacle": [
            ask(start, goal=goal[:axes]) for start, goal in zip(starts, inside, strict=False)
        ],
        "a goal far outside": [ask(start, goal=goal + 500.0) for start, goal in pairs],
        "a start in an obstacle": [ask(mean) for mean in inside],
        "a start too close": [ask(mean) for mean in close],
        "a start too fast to brake": [ask(mean) for mean in racing],
        "the same, to any goal": [
            ask(mean, goal=goal[:axes]) for mean, goal in zip(racing, goals, strict=False)
        ],
        "a wide covariance": [
            QueryLine(Belief(mean, rng.uniform(10, 60) * scenario.start.covariance))
            for mean in starts
        ],
        "a sealed goal": [ask(start, goal=goal, obstacles=cage(goal)) for start, goal in pairs],
        "the tree's goal sealed": [ask(start, obstacles=cage(home)) for start in starts],
        "a sealed start": [ask(start, obstacles=cage(start[:axes])) for start in starts],
    }


def _at_limits(scenario: Scenario, rng: np.random.Generator) -> Iterator[tuple[str, Matrix]]:
    limits, dynamics, space = scenario.state_limits, scenario.dynamics, open_space(scenario)
    axes = dynamics.axes
    margins = limits.offsets - limits.room(scenario.start.covariance)
    for label, a, b, margin in zip(
        limits.labels, limits.normals, limits.offsets, margins, strict=True
    ):
        means, moving = (
            _calm(scenario, space.positions(rng, _CANDIDATES, MAP_CLEARANCE)),
            a[axes:].any(),
        )
        over = _OVER * (abs(b) if moving else np.linalg.norm(a))
        wanted = b + rng.uniform(-0.9 * margin, over, len(means))
        moved = means + np.outer(wanted - means @ a, a / (a @ a))
        seconds = _COASTING[not a[axes : 2 * axes].any()]
        idle = np.zeros((int(seconds / dynamics.dt), dynamics.input_dim, 1))
        # The way from the open start to the face must be clear, or else the way that it coasts.
        way = (
            dynamics.means(moved.T, idle).swapaxes(1, 2)
            if moving
            else np.linspace(means, moved, 40)
        )
        points = way[..., :axes].reshape(-1, axes)
        room = space.clearance(points)
        if moving:
            room = np.minimum(room, wall_clearance(scenario, points))
        roomy = room.reshape(len(way), -1).min(axis=0) >= MAP_CLEARANCE
        yield label, moved[roomy & (wall_clearance(scenario, moved[:, :axes]) >= -_OVER)]


def _at_solids(
    scenario: Scenario, rng: np.random.Generator, deepest: float, farthest: float
) -> Iterator[tuple[str, Matrix]]:
    """By kind of solid, means at a clearance from `deepest` to `farthest` metres."""
    space, kinds = open_space(scenario), np.array([*scenario.obstacles.kinds, "map cell"])
    if not len(scenario.obstacles) and scenario.map is None:
        return
    points = space.positions(rng, 2 * _CANDIDATES, MAP_CLEARANCE)
    gaps = np.column_stack([each.distances(points) for each in space.solids.values()])
    wanted = rng.uniform(deepest, farthest, len(points))
    # Straight toward the nearest solid, no other comes any nearer than it does.
    points -= (gaps.min(axis=1) - wanted)[:, None] * _gradient(space.clearance, points)
    kept = wall_clearance(scenario, points) >= MAP_CLEARANCE
    kept &= np.abs(space.clearance(points) - wanted) < 0.01
    for kind in np.unique(kinds):
        yield str(kind), _calm(scenario, points[kept & (kinds[gaps.argmin(axis=1)] == kind)])


def _gradient(function: Callable[[Matrix], Vector], points: Matrix) -> Matrix:
    steps = 1e-4 * np.eye(points.shape[1])
    slopes = np.column_stack([function(points + step) - function(points - step) for step in steps])
    return slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)


def _calm(scenario: Scenario, positions: Matrix) -> Matrix:
    return np.pad(positions, ((0, 0), (0, scenario.dynamics.state_dim - positions.shape[1])))


def _query(scenario: Scenario, mean: Vector, **keywords: object) -> QueryLine:
    return QueryLine(Belief(mean, scenario.start.covariance), keywords)
