"""How much of a polyline lies in space that is known to be free."""

from __future__ import annotations

import math

import numpy as np

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.planning.polytopes import planes_reach
from brt_planner.search.cost_grid import Mobility
from brt_planner.search.graph_search import Route
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_PASSING, _RESTING = 0.7, 0.95
"""The shares of the needed clearance that a polyline must have. A flight can round its corners."""


class SeenPart:
    """Of the polyline's first so many metres."""

    def __init__(
        self, among: Scenario, snapshot: Snapshot, mobility: Mobility, points: Matrix, most: float
    ) -> None:
        """`among` has the obstacles that the snapshot lacks."""
        self._points, self._spacing = points, mobility.needed / 1.5
        self._corners = np.append(0.0, lengths(np.diff(points, axis=0)).cumsum())
        self._marks = marks = self._spaced(0.0, most)
        samples, margin = self.at(marks), planes_reach(among) + 2 * mobility.radius
        box = samples.min(axis=0) - margin, samples.max(axis=0) + margin
        self.known = among.in_world(among.world.plus(layers=snapshot.not_free_within(*box)))
        """With all that is not known to be free, round the polyline, as obstacles."""
        self._room = room = Space(self.known).point_room(samples, mobility.needed + mobility.comfort)
        passes = np.logical_and.accumulate(room >= min(_PASSING * mobility.needed, 0.8 * room[0]))
        self._rests = passes & (room >= _RESTING * mobility.needed)
        self.length = float(marks[self._rests].max(initial=0.0))
        """To the last place at which the vehicle can rest."""
        self.whole = bool(self._rests[-1] and marks[-1] == self._corners[-1])
        """Whether that is the polyline's end."""
        self.blocked = math.inf if self._rests[-1] else float(marks[passes].max(initial=0.0))
        """Where it meets what is not known to be free."""

    def at(self, distances: Vector) -> Matrix:
        """The positions so far along the polyline."""
        return np.column_stack([np.interp(distances, self._corners, x) for x in self._points.T])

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
        if not last:
            return None
        corners = self._corners[self._corners < self._marks[last] - 1e-6]
        if not len(corners):
            return None
        room = np.minimum.reduceat(self._room[: last + 1], self._marks.searchsorted(corners))
        return Route(self.at(np.append(corners, self._marks[last])), room)

    def _spaced(self, first: float, last: float) -> Vector:
        last = min(last, self._corners[-1])
        return np.append(np.arange(first, last, self._spacing), last)
