"""Where to go for now instead of along the way, to let people and teammates pass.

It chooses by where they are likely to go. The certificate alone decides what is flown.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.planning.mover_forecast import forecast
from brt_planner.planning.time_allocation import DynamicLimits
from brt_planner.team.reservations import PASSING
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space
from brt_planner.world.tube import SPACING, Tube

_STEPS = np.array([0.6, 1.4, 2.8, 5.5])
"""Metres to the places that are tried, in each of 24 level directions, and up and down."""

_AHEAD, _STRAIGHT = 12.0, 0.85
"""Progress is measured toward a point so many metres along the way, or as far as the straight line
is that share of the way. Beyond a bend, a place behind a wall would seem to be near."""

_DANGER, _CROWDING = 15.0, 7.0
"""Metres of progress that it is worth to avoid a certain touch, and one more mover close by."""

_STEADY = 0.3
"""Metres by which another place must be better than the way, or than the last one chosen."""

_NEAR = 7.0
"""Metres within which a way heeds teammates. Those beyond will have moved on."""


def teammates_to_avoid(scenario: Scenario, tube: Tube, spared: Matrix) -> Obstacles:
    """The near part of a tube, as spheres for a way to go round. They leave `spared` clear."""
    tube = tube[lengths(tube.centers - spared[0]) < _NEAR + tube.radii]
    # One sphere stands for all balls whose centres share a cell.
    cell = 2 * SPACING
    order = np.argsort(-tube.radii, kind="stable")
    tube = tube[order[np.unique(tube.centers[order] // cell, axis=0, return_index=True)[1]]]
    room = cdist(tube.centers, spared).min(axis=1) - 1.5 * scenario.start_clearance
    radii = np.minimum(tube.radii + scenario.robot_radius + PASSING, room)
    centers, radii = tube.centers[radii > 0], radii[radii > 0]
    return Obstacles(centers, centers, radii, ("sphere",) * len(radii))


def place_to_yield(
    scenario: Scenario,
    limits: DynamicLimits,
    stop: Matrix,
    way: Matrix,
    chosen: Vector | None,
    reserved: Tube,
    right_of_way: Tube,
) -> Vector | None:
    """A place to stop at, or None if the way is as good as any.

    `stop` is the path of a stop at once, `way` may be a single point, and `chosen` is the last
    answer. `reserved` is what teammates have, and `right_of_way` where those before it want to go.
    """
    position, rest = stop[0], stop[-1]
    passing = scenario.robot_radius + scenario.start_clearance + PASSING
    in_the_way = right_of_way.gaps(rest[None])[0] < passing
    if not (scenario.world.movers or in_the_way) or len(position) < 2:
        return None
    ahead, onward = _along(way, rest)
    turns, axes = np.exp(2j * np.pi * np.arange(24) / 24), len(position)
    level = np.pad(turns[:, None].view(float), ((0, 0), (0, axes - 2)))
    directions = np.vstack((level, np.eye(axes)[2:], -np.eye(axes)[2:]))
    offsets = (_STEPS[:, None, None] * directions).reshape(-1, axes)
    left = float(lengths(ahead - rest))
    on_the_way = rest + min(left, _STEPS[-1]) * onward
    places = np.vstack((on_the_way, rest, rest if chosen is None else chosen, rest + offsets))
    moves = forecast(scenario, limits, stop, places)
    # The way counts as straight, so only movers can make another place better, and no short cut.
    targets = np.vstack((rest + left * onward, np.tile(ahead, (len(places) - 1, 1))))
    costs = lengths(moves.positions[len(moves.positions) // 2 :] - targets).mean(axis=0)
    # People who are merely near must not keep a vehicle from its goal, or drive it off that.
    costs += _DANGER * moves.danger + _CROWDING * min(left / _STEPS[-1], 1.0) * moves.crowding
    costs[[0, 2]] -= _STEADY, _STEADY * (chosen is not None)
    if in_the_way:
        costs += 2 * _DANGER * np.maximum(1.2 - right_of_way.gaps(places) / passing, 0.0)
        costs[0] = np.inf
    order = costs.argsort(kind="stable")
    # The way and the stop need no look, so nothing after them does.
    order = order[: int((order < 2).argmax()) + 1]
    free = _reachable(scenario, rest, places[order[:-1]], reserved, passing)
    best = order[np.append(free, True).argmax()]
    return None if best == 0 else places[best]


def _along(way: Matrix, rest: Vector) -> tuple[Vector, Vector]:
    """The point that progress is measured toward, and the direction in which the way goes on."""
    flown = np.append(0.0, lengths(np.diff(way, axis=0)).cumsum())
    direct = (lengths(way - way[0]) >= _STRAIGHT * flown - _STEPS[0]) & (flown <= _AHEAD)
    ahead = way[np.logical_and.accumulate(direct).sum() - 1]
    soon = way[min(int(flown.searchsorted(lengths(rest - way[0]) + _STEPS[1])), len(way) - 1)]
    return ahead, (soon - rest) / (lengths(soon - rest) + 1e-9)


def _reachable(
    scenario: Scenario, start: Vector, places: Matrix, reserved: Tube, passing: float
) -> Vector:
    """Whether each place is clear, and the straight line to it no tighter than its start."""
    world, clear = scenario.world, 1.3 * scenario.start_clearance
    here = min(world.room(start[None], start[None], clear)[0], clear)
    free = world.room(np.tile(start, (len(places), 1)), places, 2 * clear) >= 0.9 * here
    free &= Space(scenario).point_room(places, 2 * clear) >= clear
    lines = start + np.linspace(0.0, 1.0, 12)[:, None, None] * (places - start)
    gaps = reserved.gaps(lines.reshape(-1, len(start))).reshape(lines.shape[:2])
    return free & (gaps.min(axis=0) >= np.minimum(passing, gaps[0]))
