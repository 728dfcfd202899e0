"""A mission from above, still or animated."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from brt_planner.io.paths import PathLike
from brt_planner.plots.canvas import (
    FLOWN,
    GOAL,
    PLAN,
    add_legend,
    new_figure,
    save_animation,
    save_figure,
)
from brt_planner.plots.overhead import draw_scene
from brt_planner.sim.mission_log import MissionLog
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

_UNMAPPED, _SENSED = "#f5b04c", "#8a4b00"


def plot_mission(path: PathLike, scenario: Scenario, unmapped: Obstacles, log: MissionLog) -> None:
    """The path flown, every plan that was made, and the obstacles that the map lacks."""
    figure, axes = _scene(scenario, unmapped, log)
    axes.plot(*np.unique(log.sensed[:, :2], axis=0).T, "s", color=_SENSED, ms=2, label="sensed")
    for i, (_, points) in enumerate(log.paths):
        label = None if i else "plans"
        axes.plot(*points[:, :2].T, "--", color=PLAN, linewidth=0.9, zorder=8, label=label)
    axes.plot(*log.positions[:, :2].T, "-o", markevery=[0], color=FLOWN, zorder=9, label="flown")
    add_legend(figure, axes)
    save_figure(figure, path)


def animate_mission(
    path: PathLike, scenario: Scenario, unmapped: Obstacles, log: MissionLog
) -> None:
    """A GIF in real time, with the plan that is being flown."""
    figure, axes = _scene(scenario, unmapped, log)
    (plan,) = axes.plot([], [], "--", color=PLAN, zorder=8, label="plan")
    (trail,) = axes.plot(*log.positions[0, :2], "-o", markevery=[-1], color=FLOWN, label="flown")
    trail.set_zorder(9)
    add_legend(figure, axes)
    began, seconds = log.paths[0][0], log.times[-1] - log.paths[0][0]

    def show(share: float) -> None:
        time = began + share * seconds
        plan.set_data(*[points for start, points in log.paths if start <= time][-1][:, :2].T)
        trail.set_data(*log.positions[: np.searchsorted(log.times, time) + 1, :2].T)

    save_animation(figure, path, show, seconds)


def _scene(scenario: Scenario, unmapped: Obstacles, log: MissionLog) -> tuple[Figure, Any]:
    figure = new_figure(8.6, 6.0)
    axes = figure.add_subplot()
    draw_scene(axes, scenario)
    for i, (low, high) in enumerate(zip(unmapped.low[:, :2], unmapped.high[:, :2], strict=True)):
        corner, (width, depth) = (low[0], low[1]), high - low
        box = unmapped.kinds[i] == "box"
        shape = Rectangle(corner, width, depth) if box else Circle(corner, unmapped.radius[i])
        shape.set(color=_UNMAPPED, label="_" * bool(i) + "not in the map")
        axes.add_patch(shape)
    axes.plot(*log.waypoints[:-1, :2].T, "D", color=GOAL, zorder=10, label="waypoint")
    return figure, axes
