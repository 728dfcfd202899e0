"""Where each item of a mission is flown to, and whether a plan can end there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from brt_planner.errors import PlanningError
from brt_planner.mission.dwell import LARGEST_OFFSET
from brt_planner.mission.items import LAND, RETURN, TAKE_OFF, Item
from brt_planner.mission.mission import Cause, MissionError
from brt_planner.model.arrays import Vector, lengths
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.planning.goal_place import aim, check_goal, nearest_start, unusable
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_DESCENTS = np.arange(0.0, 150.0, 0.02)
"""Metres below a place, at which it is looked for the ground."""


class Home(NamedTuple):
    """Where a mission took off, and the place above it that it climbed to."""

    ground: Vector
    above: Vector

    def after(self, item: Item, here: Vector, place: Vector) -> Home:
        """A take-off makes a new one."""
        return Home(here, place) if item.type == TAKE_OFF else self


class Places:
    """By the scenario alone. What is sensed, and the zones, are found out on the way."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._axes = scenario, scenario.dynamics.axes
        optimizer = CorridorOptimizer(scenario)
        self._gains = optimizer.usual, optimizer.firmest

    def of(self, item: Item, here: Vector, home: Home, autopilot: bool) -> Vector:
        """For a vehicle that comes from `here`. Raises `MissionError` for a malformed item."""
        if item.position is not None and len(item.position) < self._axes:
            message = f"{item.label}.position has 2 numbers, but the tree has {self._axes} axes"
            raise MissionError(Cause.INVALID_GOAL, message)
        if item.position is not None:
            place = item.position[: self._axes]
        elif self._axes != 3 or (item.type == LAND and autopilot):
            place = home.above if item.type == RETURN else here
        elif item.type == LAND:
            place = self._lowest(item, here, home)
        else:
            goal = self.scenario.goal.means.center
            below, usual = (home.above, home.above[2]) if item.type == RETURN else (here, goal[2])
            place = np.append(below[:2], usual if item.height is None else item.height)
        near = self.scenario.robot_radius + LARGEST_OFFSET
        if item.look_at is not None and (
            len(place) < 2 or lengths(item.look_at[:2] - place[:2]) < near
        ):
            message = f"{item.label}.look_at is at the place itself, or straight above or below it"
            raise MissionError(Cause.INVALID_GOAL, message)
        return place

    def check(self, item: Item, place: Vector) -> None:
        """Raises `MissionError` if no plan can end there; or for a dwell, not near enough."""
        scenario = self.scenario
        try:
            check_goal(scenario, place, self._gains[-1])
            aims = (aim(scenario, place, gains) for gains in self._gains if item.dwell)
            end = next((state[: self._axes] for state in aims if state is not None), place)
            if lengths(end - place) > LARGEST_OFFSET:
                cause = "too close to an obstacle or a limit for a dwell"
                raise unusable(place, cause, nearest_start(scenario, place))
        except PlanningError as refusal:
            raise MissionError(Cause.GOAL_UNSAFE, f"{item.label}: {refusal}") from None

    def level_with(self, here: Vector, place: Vector) -> Vector:
        """A place at the vehicle's height; or from the ground, at that of the scenario's goal."""
        scenario, limits = self.scenario, self.scenario.state_limits
        if self._axes != 3:
            return place[: self._axes]
        floors = limits.walls(3) & (limits.normals[:, 2] < 0)
        low = limits.normals @ scenario.goal_state(here) > limits.room(scenario.goal.covariance)
        grounded = (low & floors).any() or scenario.world.clearance(here, 1.0) <= 0
        return np.append(place[:2], (scenario.goal.means.center if grounded else here)[2])

    def _lowest(self, item: Item, here: Vector, home: Home) -> Vector:
        """Straight down, as far as a plan can start again; never below the take-off."""
        needed = 1.1 * self.scenario.start_clearance
        column = here - _DESCENTS[:, None] * [0.0, 0.0, 1.0]
        room = Space(self.scenario).point_room(column, 2 * needed)
        ends = room < min(needed, room[0] - 1e-3)
        if home.ground[2] < home.above[2] - needed:
            ends |= column[:, 2] < home.ground[2]
        if not ends.any():
            message = f"{item.label} finds no ground below {here.round(2).tolist()}"
            advice = "give the scenario a lowest z in limits.position"
            raise MissionError(Cause.INVALID_GOAL, f"{message}; {advice}")
        return column[max(int(ends.argmax()) - 1, 0)]
