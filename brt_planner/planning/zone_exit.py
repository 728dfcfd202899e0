"""Where a vehicle goes that finds itself inside a no-fly zone."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space, directions

_DISTANCES = np.geomspace(0.05, 2000.0, 200)
"""Metres along each direction at which it is looked whether the zones have ended."""
_SAME_EXIT = 1.0
"""Metres round a place that no way led to, within which no other is tried."""


class ZoneExit:
    """Keeps to one place until the vehicle is out, or no way leads there."""

    def __init__(self) -> None:
        self._places: Matrix | None = None
        self._zones: tuple[bytes, ...] = ()

    def place(self, known: Scenario, entered: Obstacles, rest: Vector) -> Matrix:
        """One row, or none if there is no way out. `known` lacks the zones that were entered.

        `rest` is where the vehicle could stop soonest.
        """
        zones = entered.low.tobytes(), entered.high.tobytes(), entered.radius.tobytes()
        if self._places is None or not len(self._places) or zones != self._zones:
            self._places, self._zones = _exits(known, entered, rest), zones
        return self._places[:1]

    def try_another(self) -> None:
        """For when no way leads to the place."""
        if self._places is not None and len(self._places):
            self._places = self._places[lengths(self._places - self._places[0]) > _SAME_EXIT]

    def forget(self) -> None:
        """For when the vehicle is outside all zones."""
        self._places = None


def _exits(known: Scenario, entered: Obstacles, rest: Vector) -> Matrix:
    """The nearest first: of those in a straight line, then of the other free ones, then of all."""
    space, needed = Space(known), 1.3 * known.start_clearance
    outward = entered.outward(rest, np.arange(len(entered)))
    rays = rest + np.vstack((outward, directions(len(rest), True)))[:, None] * _DISTANCES[:, None]
    outside = np.array([entered.clearances(ray).min(axis=1) >= needed for ray in rays])
    places = rays[np.arange(len(rays)), outside.argmax(axis=1)][outside.any(axis=1)]
    here = min(float(space.room(rest[None], rest[None], needed)[0]), needed)
    if not len(places := places[space.wall_room(places) >= 0.9 * here]):
        return places
    free = space.point_room(places, 2 * needed) >= 0.9 * here
    straight = space.room(np.tile(rest, (len(places), 1)), places, needed) >= 0.8 * here
    return places[np.lexsort((lengths(places - rest).round(6), ~(free & straight), ~free))]
