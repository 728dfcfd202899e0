"""The view of a scenario with three axes in perspective."""

from __future__ import annotations

from itertools import product

import numpy as np
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.plots.canvas import GOAL, OBSTACLE
from brt_planner.world.scenario import Scenario

_BOX_SIDES = ((0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5))


def draw_scene_3d(axes: Axes3D, scenario: Scenario) -> None:
    """The obstacles at their true size, and the goal."""
    obstacles, goal = scenario.obstacles, scenario.goal.means.center[:3]
    low = np.minimum(scenario.start.low[:3], goal) - 1
    high = np.maximum(scenario.start.high[:3], goal) + 1
    sides: list[Matrix] = []
    for first, second, radius, kind in zip(
        obstacles.low,
        obstacles.high,
        obstacles.radius - scenario.robot_radius,
        obstacles.kinds,
        strict=True,
    ):
        if kind == "box":
            corners = np.clip(list(product(*zip(first, second, strict=True))), low, high)
            sides += [corners[list(side)] for side in _BOX_SIDES]
        elif kind == "cylinder":
            sides += _turned(first, np.full(2, radius), np.array([low[2], high[2]]))
        else:
            angles = np.linspace(0, np.pi, 7)
            sides += _turned(first, radius * np.sin(angles), first[2] + radius * np.cos(angles))
    if sides:
        edges = (0.3, 0.3, 0.35, 0.25)
        axes.add_collection3d(
            Poly3DCollection(
                sides, facecolors=OBSTACLE, edgecolors=edges, linewidths=0.3, alpha=0.16
            )
        )
    axes.plot(*goal[:, None], "*", color=GOAL, markersize=12, zorder=9)
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low)
    for name, count in ("x", 5), ("y", 4), ("z", 2):
        axes.locator_params(axis=name, nbins=count)
    axes.xaxis.labelpad = 12
    axes.view_init(elev=32, azim=-68)


def _turned(center: Vector, radii: Vector, heights: Vector) -> list[Matrix]:
    """The quadrilaterals of a surface of revolution about an upright axis."""
    angles = np.linspace(0, 2 * np.pi, 13)
    x, y = center[0] + np.outer(radii, np.cos(angles)), center[1] + np.outer(radii, np.sin(angles))
    grid = np.stack((x, y, np.broadcast_to(heights[:, None], x.shape)), axis=-1)
    quads = np.stack((grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]), axis=2)
    return list(quads.reshape(-1, 4, 3))
