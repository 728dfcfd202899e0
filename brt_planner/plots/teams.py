"""A team among people, from above: what each vehicle has reserved, and whom it has found."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from brt_planner.io.paths import PathLike
from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.plots import canvas
from brt_planner.plots.overhead import draw_obstacles
from brt_planner.sim.example_team import TeamLog
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_COLORS = canvas.FLOWN, canvas.GOAL, "#e07b00", "#7a3fb0"
_TURNS = np.linspace(0, 2 * np.pi, 24)
_CIRCLE = np.column_stack((np.cos(_TURNS), np.sin(_TURNS)))
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def plot_team(path: PathLike, scenario: Scenario, log: TeamLog) -> None:
    """Part of the way there. The scenario must limit the position."""
    figure, show = _figure(scenario, log)
    show(0.45)
    canvas.save_figure(figure, path)


def animate_team(path: PathLike, scenario: Scenario, log: TeamLog) -> None:
    """A GIF at twice the speed."""
    figure, show = _figure(scenario, log)
    canvas.save_animation(figure, path, show, log.seconds / 2)


def discs(centers: Matrix, radii: Vector) -> Stack:
    """The outlines of balls, from above."""
    return centers[:, None, :2] + radii[:, None, None] * _CIRCLE


def _figure(scenario: Scenario, log: TeamLog) -> tuple[Figure, Callable[[float], None]]:
    """With what sets it to a share of the flight."""
    figure = canvas.new_figure(8.6, 5.9)
    draw_obstacles(axes := figure.add_subplot(), scenario)
    paths, tubes, trails = np.array([each.positions[:, :2] for each in log.moments]), [], []
    for i, goal in enumerate(log.goals):
        color, hidden = _COLORS[i % len(_COLORS)], "_" * bool(i)
        pale = 0.75 + 0.25 * np.array(to_rgb(color))
        tubes.append(_polygons(axes, facecolors=[pale], linewidths=0, zorder=0.5))
        trails += axes.plot(
            *paths[0, i], "-o", markevery=[-1], ms=10, color=color, label=f"{hidden}vehicle"
        )
        axes.fill([], [], color=pale, label=f"{hidden}reserved")
        axes.plot(*goal[:2], "*", color=color, markersize=12)
    (people,) = axes.plot([], [], "o", color=canvas.WALL, ms=10, label="person")
    boxes = _polygons(axes, facecolors="none", edgecolors=canvas.PLAN, zorder=5)
    axes.fill([], [], facecolor="none", edgecolor=canvas.PLAN, label="found by a lidar")
    low, high = Space(scenario).box()
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    canvas.add_legend(figure, axes)

    def show(share: float) -> None:
        moment = log.moments[index := round(share * (len(log.moments) - 1))]
        for i, reserved in enumerate(moment.reserved):
            tubes[i].set_verts(list(discs(reserved.centers, reserved.radii)))
            trails[i].set_data(*paths[: index + 1, i].T)
        people.set_data(*moment.walkers.T)
        movers = [mover for found in moment.movers for mover in found]
        boxes.set_verts([mover.center[:2] + _SQUARE * mover.half_size[:2] for mover in movers])
        axes.set_title(f"after {moment.time - log.moments[0].time:.0f} s")

    return figure, show


def _polygons(axes: Any, **style: Any) -> PolyCollection:
    return axes.add_collection(PolyCollection([], **style))
