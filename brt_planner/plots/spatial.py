"""The view of a scenario with three axes in perspective."""

from __future__ import annotations

from itertools import product

import numpy as np
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.plots.canvas import GOAL, OBSTACLE
from brt_planner.plots.cells import flown_layers, merged
from brt_planner.world.grid import OCCUPIED, Grid
from brt_planner.world.scenario import Scenario

_BOX_SIDES = ((0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5))
_MAP_BLOCKS = {2: 160, 3: 48}
"""Blocks along a map's longest side, by its dimensions: few enough faces to animate."""


def draw_scene_3d(axes: Axes3D, scenario: Scenario) -> None:
    """The map, the obstacles at their true size, and the goal."""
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
    if scenario.map is not None:
        faces = list(np.clip(_map_faces(scenario, scenario.map, low, high), low, high))
        alpha = 0.2 if scenario.map.lattice.dim == 2 else 0.1
        if faces:
            axes.add_collection3d(
                Poly3DCollection(faces, facecolors=OBSTACLE, linewidths=0, alpha=alpha)
            )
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


def _map_faces(scenario: Scenario, grid: Grid, low: Vector, high: Vector) -> Stack:
    """The upright sides of the occupied blocks in view, with neighbours in a row joined."""
    lattice, dim = grid.lattice, grid.lattice.dim
    solid = grid.states == OCCUPIED
    if dim == 3:
        layers = flown_layers(scenario, grid)
        solid[..., : layers.start] = solid[..., layers.stop :] = False
    factor = 1 + (max(solid.shape) - 1) // _MAP_BLOCKS[dim]
    blocks, parts = np.atleast_3d(merged(solid, factor)), []
    for across, along in (0, 1), (1, 0):
        sides = np.diff(blocks, axis=across, prepend=False, append=False)
        steps = np.diff(np.moveaxis(sides, along, -1).astype(np.int8), prepend=0, append=0)
        (plane, layer, first), last = np.nonzero(steps > 0), np.nonzero(steps < 0)[-1]
        corners = np.empty((len(plane), 4, 3))
        corners[..., across] = plane[:, None]
        corners[..., along] = np.column_stack((first, last, last, first))
        corners[..., 2] = layer[:, None] + np.array([0, 0, 1, 1])
        parts.append(corners)
    faces = np.concatenate(parts)
    faces[..., :dim] = lattice.centers(factor * faces[..., :dim] - 0.5)
    if dim == 2:
        faces[..., 2] = np.where(faces[..., 2], scenario.start.high[2], scenario.start.low[2])
    return faces[((faces.max(axis=1) >= low) & (faces.min(axis=1) <= high)).all(axis=1)]


def _turned(center: Vector, radii: Vector, heights: Vector) -> list[Matrix]:
    """The quadrilaterals of a surface of revolution about an upright axis."""
    angles = np.linspace(0, 2 * np.pi, 13)
    x, y = center[0] + np.outer(radii, np.cos(angles)), center[1] + np.outer(radii, np.sin(angles))
    grid = np.stack((x, y, np.broadcast_to(heights[:, None], x.shape)), axis=-1)
    quads = np.stack((grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]), axis=2)
    return list(quads.reshape(-1, 4, 3))
