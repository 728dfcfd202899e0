"""Where to go for now instead of along the way, to let people and teammates pass.

It chooses by where they are likely to go. The certificate alone decides what is flown.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from brt_planner.model.arrays import Matrix, Vector, arc_lengths, lengths
from brt_planner.planning.mover_forecast import forecast
from brt_planner.planning.proposal import PlanRequest
from brt_planner.planning.time_allocation import DynamicLimits
from brt_planner.team.reservations import PASSING, Reservations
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

_PACE, _PATIENCE = 1.0, 20.0
"""Metres per second by which the arrival is reckoned, and seconds that it may slip for a crowd."""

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


class Yielding:
    """For one vehicle."""

    def __init__(self, limits: DynamicLimits) -> None:
        self._limits = limits
        self.place: Vector | None = None
        """Where it is going, or standing, to let someone pass; None while it keeps to its way."""
        self._waypoint, self._soonest = b"", math.inf

    def choose(
        self, known: Scenario, request: PlanRequest, stop: Matrix, way: Matrix, team: Reservations
    ) -> Vector | None:
        """The next `place`. `stop` is the path of a stop at once, and `way` may be one point."""
        rest, passing = stop[-1], known.robot_radius + known.start_clearance + PASSING
        # A vehicle without a mission stays where it was sent.
        right_of_way = team.intents()[: None if len(request.waypoints) else 0]
        in_the_way, patience = right_of_way.gaps(rest[None])[0] < passing, self._patience(request)
        chosen, self.place = self.place, None
        if not (known.world.movers or in_the_way) or len(rest) < 2:
            return None
        ahead, onward = _along(way, rest)
        left = float(lengths(ahead - rest))
        first = rest + min(left, _STEPS[-1]) * onward, rest, rest if chosen is None else chosen
        places = np.vstack((*first, rest + _side_steps(known, request.yaw)))
        moves = forecast(known, self._limits, stop, places)
        # The way counts as straight, so that only movers can make another place better.
        targets = np.vstack((rest + left * onward, np.tile(ahead, (len(places) - 1, 1))))
        costs = lengths(moves.positions[len(moves.positions) // 2 :] - targets).mean(axis=0)
        # People who are merely near must not keep a vehicle from its goal, or drive it off that.
        costs += _CROWDING * patience * min(left / _STEPS[-1], 1.0) * moves.crowding
        costs += _DANGER * moves.danger
        costs[[0, 2]] -= _STEADY, _STEADY * (chosen is not None)
        if in_the_way:
            costs += 2 * _DANGER * np.maximum(1.2 - right_of_way.gaps(places) / passing, 0.0)
            costs[0] = np.inf
        order = costs.argsort(kind="stable")
        # The way and the stop need no look, so nothing after them does.
        order = order[: int((order < 2).argmax()) + 1]
        free = _reachable(known, rest, places[order[:-1]], team.others(), passing)
        if best := order[np.append(free, True).argmax()]:
            self.place = places[best]
        return self.place

    def _patience(self, request: PlanRequest) -> float:
        """It fades from 1 as the arrival slips, since the waypoint may lie within the crowd."""
        if (waypoint := request.waypoints[:1]).tobytes() != self._waypoint:
            self._waypoint, self._soonest = waypoint.tobytes(), math.inf
        position = request.belief.mean[: waypoint.shape[1]]
        arrival = request.start + float(lengths(waypoint - position).sum()) / _PACE
        self._soonest = min(self._soonest, arrival)
        return math.exp(-(((arrival - self._soonest) / _PATIENCE) ** 2))


def _side_steps(scenario: Scenario, yaw: float) -> Matrix:
    """The moves to try. Someone may be where no sensor looks, so those that way are short."""
    bearings, axes = yaw + 2 * np.pi * np.arange(24) / 24, scenario.dynamics.axes
    seen = np.full(len(bearings), not scenario.sensors)
    for sensor in scenario.sensors.values():
        facing = yaw + math.atan2(*sensor.mount_rotation[1::-1, 0])
        seen |= np.cos(bearings - facing) >= math.cos(sensor.horizontal_fov / 2) - 1e-9
    level = np.pad(np.column_stack((np.cos(bearings), np.sin(bearings))), ((0, 0), (0, axes - 2)))
    upright = np.vstack((np.eye(axes)[2:], -np.eye(axes)[2:]))
    return np.vstack(
        [step * np.vstack((level[seen | (step <= _STEPS[1])], upright)) for step in _STEPS]
    )


def _along(way: Matrix, rest: Vector) -> tuple[Vector, Vector]:
    """The point that progress is measured toward, and the direction in which the way goes on."""
    flown = arc_lengths(way)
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
