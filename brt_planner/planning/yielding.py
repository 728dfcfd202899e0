"""Where to go for now instead of along the way, to let people and teammates pass.

It chooses by where they are likely to go. The certificate alone decides what is flown.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from brt_planner.certificate.traffic import toward_axis
from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.team.reservations import PASSING
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space
from brt_planner.world.tube import SPACING, Tube

_STEPS = np.array([0.5, 1.0, 1.8, 2.8])
"""Metres to the places that are tried, in each of 24 level directions, and up and down."""

_TIMES = np.arange(0.0, 6.01, 0.25)
_PACE = 1.2
"""Metres per second at which the vehicle is expected to get there."""

_SPREAD, _WEIGHT = np.minimum(0.15 + 0.2 * _TIMES, 0.45), np.exp(-_TIMES / 2.5)
"""At each time: the metres by which a forecast of constant velocity is off, and how much a touch
counts. A late one can still be avoided, but to back away only puts it off."""

_DANGER = 25.0
"""Metres of progress that it is worth to avoid a certain touch."""

_STEADY = 0.5
"""Metres by which another place must be better than the way, or than the last one chosen."""

_NEAR = 7.0
"""Metres within which a way heeds teammates. Those beyond will have moved on."""

_CROWDING = 0.4
"""The danger of being right beside a mover. It fades over the distance that one covers in 1.2 s."""

_APPROACH = 0.7
"""Seconds in which even a slow vehicle notices a mover and stops. None nearer can be flown at."""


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
    flown = np.append(0.0, lengths(np.diff(way, axis=0)).cumsum())
    ahead = way[min(int(flown.searchsorted(_STEPS[-1])), len(way) - 1)]
    turns, axes = np.exp(2j * np.pi * np.arange(24) / 24), len(position)
    level = np.pad(turns[:, None].view(float), ((0, 0), (0, axes - 2)))
    directions = np.vstack((level, np.eye(axes)[2:], -np.eye(axes)[2:]))
    offsets = (_STEPS[:, None, None] * directions).reshape(-1, axes)
    places = np.vstack((ahead, rest, rest if chosen is None else chosen, rest + offsets))
    danger, barred = _among_movers(scenario, stop, places)
    if in_the_way:
        danger += np.maximum(1.2 - right_of_way.gaps(places) / passing, 0.0)
    costs = lengths(places - ahead) + _DANGER * danger
    costs[[0, 2]] -= _STEADY, _STEADY * (chosen is not None)
    barred[:2] = barred[0] or in_the_way, False
    order = np.where(barred, np.inf, costs).argsort(kind="stable")
    # The way and the stop need no look, so nothing after them does.
    order = order[: int((order < 2).argmax()) + 1]
    free = _reachable(scenario, rest, places[order[:-1]], reserved, passing)
    best = order[np.append(free, True).argmax()]
    return None if best == 0 else places[best]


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


def _among_movers(scenario: Scenario, stop: Matrix, places: Matrix) -> tuple[Vector, Vector]:
    """For each place: about the chance of a touch on the way there or after, and whether it lies
    toward a mover that is too near to be flown at."""
    movers, axes, position = scenario.world.movers, stop.shape[1], stop[0]
    if not (movers and (speed := scenario.mover_speed)):
        return np.zeros(len(places)), np.zeros(len(places), bool)
    centers, halves, velocities = (
        np.array([getattr(mover, name)[:axes] for mover in movers])
        for name in ("center", "half_size", "velocity")
    )
    ages = -np.array([mover.stamp for mover in movers])
    # The vehicle's momentum carries it along the stop, and the move from there comes on top.
    moves, steps = places - stop[-1], (_TIMES / scenario.dynamics.dt).round().astype(int)
    distances = lengths(moves) + 1e-9
    shares = np.minimum(_PACE * np.maximum(_TIMES - 0.3, 0.0) / distances[:, None], 1.0)
    paths = stop[np.minimum(steps, len(stop) - 1)] + shares[..., None] * moves[:, None]
    forecasts = centers + (_TIMES[:, None] + ages)[..., None] * velocities
    gaps = _box_gaps(paths[:, :, None] - forecasts, halves) - scenario.robot_radius
    chances = np.exp(-0.5 * np.square(np.maximum(gaps, 0.0) / _SPREAD[:, None]))
    # Where a touch looks certain, a slight one is still the better.
    chances += np.maximum(-gaps, 0.0) / _SPREAD[-1]
    # Among people who are that near, the vehicle has few directions left to escape in.
    chances += _CROWDING * np.maximum(1 - gaps / (1.2 * speed), 0.0) ** 2
    danger = (chances * _WEIGHT[:, None]).max(axis=1).sum(axis=1)
    reach = speed * _APPROACH + scenario.robot_radius + scenario.start_clearance
    near = _box_gaps(centers - position, halves) < reach
    closing = np.zeros((len(places), len(movers)), bool)
    for offsets in centers - position, forecasts[2] - position:
        toward = toward_axis(offsets, halves)
        closing |= moves @ toward.T > 0.05 * distances[:, None] * lengths(toward)
    return danger, np.asarray((closing & near).any(axis=1))


def _box_gaps(offsets: Stack, halves: Matrix) -> Stack:
    """Negative inside."""
    beyond = np.abs(offsets) - halves
    return lengths(np.maximum(beyond, 0.0)) + np.minimum(beyond[..., :2].max(axis=-1), 0.0)
