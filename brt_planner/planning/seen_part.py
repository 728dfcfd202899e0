"""How much of a polyline lies in space that is known to be free."""

from __future__ import annotations

import math

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, arc_lengths, interpolated
from brt_planner.search.cost_grid import Mobility
from brt_planner.search.graph_search import Route
from brt_planner.world.space import Space

_SPACING = 0.1
"""Metres between the places that are looked at, at most."""
_PASSING, _RESTING = 0.7, 0.9
"""The shares of the needed clearance that a polyline must have. A flight can round its corners."""


class SeenPart:
    """Of the polyline's first so many metres."""

    def __init__(self, known: Space, mobility: Mobility, points: Matrix, most: float) -> None:
        """`known` has all that is not known to be free as obstacles."""
        self._points, self._spacing = points, min(mobility.needed / 1.5, _SPACING)
        self._corners = arc_lengths(points)
        self._marks = marks = self._spaced(0.0, most)
        self.end: Vector = points[-1]
        self._swing = 2 * (mobility.radius + mobility.needed)
        self._room = room = known.point_room(self.at(marks), mobility.needed + mobility.comfort)
        self.room_at_start = float(room[0])
        least = min(_PASSING * mobility.needed, room[0] - mobility.needed / 8)
        passes = np.logical_and.accumulate(room >= least)
        self._rests = passes & (room >= _RESTING * mobility.needed)
        self.length = float(marks[self._rests].max(initial=0.0))
        """To the last place at which the vehicle can rest."""
        self.whole = bool(self._rests[-1] and marks[-1] == self._corners[-1])
        """Whether that is the polyline's end."""
        self.blocked = math.inf if self._rests[-1] else float(marks[passes].max(initial=0.0))
        """Where it meets what is not known to be free."""

    def at(self, distances: Vector) -> Matrix:
        """The positions so far along the polyline."""
        return interpolated(distances, self._corners, self._points)

    def beyond(self, metres: float) -> tuple[Vector, Matrix]:
        """Distances from where it is blocked, up to so many metres, and the positions there."""
        marks = self._spaced(self.blocked, self.blocked + metres)
        return marks - marks[0], self.at(marks)

    def tightest(self, metres: float) -> Vector:
        """The position with the least room in the first metres, a little away from the start."""
        room = np.where(self._marks <= metres, self._room, np.inf)[3:]
        return self.at(self._marks[3:][[room.argmin()]] if len(room) else self._marks[-1:])[0]

    def route(self, length: float) -> Route | None:
        """Up to the last place to rest within that length; None if there is none but the start."""
        last = int(np.flatnonzero(self._rests & (self._marks <= length)).max(initial=0))
        if not (last or self.whole):
            return None
        corners = np.append(0.0, self._corners[1:][self._corners[1:] < self._marks[last] - 1e-6])
        # The room sets the speed at corners. What is nearest is mostly above or below.
        room = np.full(len(corners), self._swing)
        return Route(self.at(np.append(corners, self._marks[last])), room)

    def _spaced(self, first: float, last: float) -> Vector:
        last = min(last, self._corners[-1])
        return np.append(np.arange(first, last, self._spacing), last)
