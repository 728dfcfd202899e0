"""A query's goal and obstacles, as users give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import real_numbers
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario


def checked_goal(scenario: Scenario, goal: Any) -> Vector | None:
    """The position; None for none, or for the tree's own. Raises `INVALID_GOAL`."""
    if goal is None:
        return None
    axes = scenario.dynamics.axes
    position = real_numbers("goal", goal, (axes,), ErrorCode.INVALID_GOAL)
    return None if np.array_equal(position, scenario.goal.means.center[:axes]) else position


def checked_obstacles(scenario: Scenario, obstacles: Any) -> Obstacles:
    """The shapes, grown by the robot's radius. Raises `INVALID_OBSTACLES`."""
    try:
        field = Field([plain_copy(obstacles)], 0, "obstacles")
        return read_obstacles(field, scenario.dynamics.axes, scenario.robot_radius)
    except InputError as error:
        raise PlanningError(ErrorCode.INVALID_OBSTACLES, str(error)) from None
