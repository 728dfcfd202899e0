"""Waypoints as the simplest mission, and which of a leg's have been passed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.control.reference import Reference
from brt_planner.mission.items import GO_TO, MOST_ITEMS, Item
from brt_planner.mission.mission import Cause, MissionError
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.planning.proposal import passing_steps


def waypoint_items(waypoints: ArrayLike, axes: int) -> list[Item]:
    """One for each row. Raises `MissionError`."""
    try:
        places = np.array(waypoints, dtype=float)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.shape[1:] != (axes,) or not 0 < len(places) <= MOST_ITEMS:
        message = f"a mission takes 1 to {MOST_ITEMS:,} waypoints of {axes} numbers each"
        raise MissionError(Cause.INVALID_GOAL, message)
    for i, place in enumerate(places):
        if not np.abs(place).max() < LARGEST_VALUE:
            raise MissionError(Cause.INVALID_GOAL, f"waypoint {i} is not finite")
    return [Item(GO_TO, f"waypoint {i}", position=place) for i, place in enumerate(places)]


class WaypointProgress:
    """When the committed plans pass each waypoint but the last, which is only reached at rest."""

    def __init__(self, waypoints: Matrix, radius: float, now: float) -> None:
        self._waypoints, self._radius, self._until = waypoints, radius, now
        self._times: list[float] = []

    def left_at(self, time: float, flown: Reference | None) -> Matrix:
        """The waypoints that will be left at a coming time."""
        if flown is not None and time > self._until:
            first, last = flown.steps_done(self._until), flown.steps_done(time)
            path = flown.plan.mean[first : last + 1, : self._waypoints.shape[1]]
            ahead = self._waypoints[len(self._times) : -1]
            for step in passing_steps(path, ahead, self._radius):
                self._times.append(max(flown.start + (first + step) * flown.plan.dt, self._until))
            self._until = time
        return self._waypoints[len(self._times) :]

    def passed_by(self, time: float) -> int:
        """How many lie behind a vehicle that is known to have flown until then."""
        return sum(each <= time for each in self._times)

    def rewind(self, passed: int, now: float) -> None:
        """For a flight that has ended before its time."""
        self._times, self._until = self._times[:passed], now
