"""A mission's waypoints: whether they can be flown to, and which have been passed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.control.reference import Reference
from brt_planner.errors import PlanningError
from brt_planner.mission.mission import Cause, MissionError
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.planning.goal_place import check_goal
from brt_planner.planning.proposal import passing_steps
from brt_planner.steering.cruise_gains import CruiseGains
from brt_planner.world.scenario import Scenario

MOST_WAYPOINTS = 1000


def checked_waypoints(scenario: Scenario, waypoints: ArrayLike, gains: CruiseGains) -> Matrix:
    """One row for each. Raises `MissionError`. `gains` are the firmest that a plan can end with."""
    axes = scenario.dynamics.axes
    try:
        places = np.array(waypoints, dtype=float)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.shape[1:] != (axes,) or not 0 < len(places) <= MOST_WAYPOINTS:
        message = f"a mission takes 1 to {MOST_WAYPOINTS:,} waypoints of {axes} numbers each"
        raise MissionError(Cause.INVALID_GOAL, message)
    for i, place in enumerate(places):
        if not np.abs(place).max() < LARGEST_VALUE:
            raise MissionError(Cause.INVALID_GOAL, f"waypoint {i} is not finite")
        try:
            check_goal(scenario, place, gains)
        except PlanningError as refusal:
            raise MissionError(Cause.GOAL_UNSAFE, f"waypoint {i}: {refusal}") from None
    return places


def level_with(scenario: Scenario, state: Vector, place: Vector) -> Vector:
    """A place at the vehicle's height; or from the ground, at that of the scenario's goal."""
    limits = scenario.state_limits
    floors = limits.walls(3) & (limits.normals[:, 2] < 0)
    low = limits.normals @ state > limits.room(scenario.goal.covariance)
    grounded = (low & floors).any() or scenario.world.clearance(state[:3], 1.0) <= 0
    return np.append(place[:2], (scenario.goal.means.center if grounded else state)[2])


class Progress:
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
