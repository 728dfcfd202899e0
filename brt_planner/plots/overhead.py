"""The view of the first two states: from above, or position against speed on a single axis."""

from __future__ import annotations

import numpy as np
from matplotlib import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from brt_planner.model.arrays import Matrix, Stack, Vector, square_root
from brt_planner.model.plan import Plan
from brt_planner.plots.canvas import GOAL, OBSTACLE, PLAN, RUN
from brt_planner.plots.cells import draw_map
from brt_planner.tree.node import depths
from brt_planner.tree.tree import Tree
from brt_planner.world.scenario import Scenario

_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False) + np.pi / 64
_CIRCLE = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES)))


def draw_obstacles(axes: Axes, scenario: Scenario, other_heights: bool = True) -> None:
    """The map, and the obstacles with the robot's radius as a halo."""
    obstacles, dimensions = scenario.obstacles, scenario.dynamics.axes
    if scenario.map is not None:
        draw_map(axes, scenario, other_heights=other_heights)
    if dimensions == 1:
        for low, high, radius in zip(obstacles.low, obstacles.high, obstacles.radius, strict=True):
            axes.axvspan(low[0] - radius, high[0] + radius, color=OBSTACLE)
    else:
        corners = np.where(_CIRCLE > 0, obstacles.high[:, None, :2], obstacles.low[:, None, :2])
        # What hangs above the goal's height can be flown under, so it is drawn lighter.
        overhead = np.zeros(len(obstacles), bool)
        if dimensions > 2:
            overhead = obstacles.low[:, 2] - obstacles.radius > scenario.goal.means.center[2]
        for shrink, alpha in (0.0, 0.25), (scenario.robot_radius, 1.0):
            outlines = corners + (obstacles.radius - shrink)[:, None, None] * _CIRCLE
            _fill(axes, outlines[~overhead], OBSTACLE, alpha, 2)
            _fill(axes, outlines[overhead], OBSTACLE, 0.25 * alpha, 2)
        axes.set_aspect("equal")


def draw_scene(axes: Axes, scenario: Scenario, other_heights: bool = True) -> None:
    """The map, the obstacles, the start region and the goal."""
    draw_obstacles(axes, scenario, other_heights)
    start, dimensions = scenario.start, scenario.dynamics.axes
    (left, bottom), (right, top) = _plane(start.low), _plane(start.high)
    box = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    axes.plot(*box, ":", color=OBSTACLE, linewidth=1, label="start region")
    goal = scenario.goal.means
    _fill(axes, [_outline(goal.center, goal.shape)], GOAL, 0.8, 6)
    axes.plot(*_plane(goal.center), "*", color=GOAL, markersize=12, zorder=7, label="goal")
    second = scenario.dynamics.state_name(1) if scenario.dynamics.state_dim > 1 else ""
    axes.set(xlabel="x (m)", ylabel="y (m)" if dimensions > 1 else second)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.autoscale_view()


def draw_tree(axes: Axes, tree: Tree, alpha: float = 1.0) -> None:
    """Each node's shadow and its edge's centre line, coloured by depth."""
    if len(tree.nodes) == 1:
        return
    colors = cm.viridis(0.85 * np.array(depths(tree.nodes)[1:]) / tree.depth)
    sets = [node.beliefs.means for node in tree.nodes[1:]]
    outlines = [_outline(means.center, means.shape) for means in sets]
    faces = np.column_stack((colors[:, :3], np.full(len(sets), 0.12 * alpha)))
    lines = np.column_stack((colors[:, :3], np.full(len(sets), 0.8 * alpha)))
    axes.add_collection(
        PolyCollection(outlines, facecolors=faces, edgecolors=lines, linewidths=0.7)
    )
    paths = [_plane(node.edge.centers(tree.scenario.dynamics)) for node in tree.nodes[1:]]
    axes.add_collection(LineCollection(paths, colors=lines, linewidths=0.9, zorder=3))
    x, y = np.transpose([path[0] for path in paths])
    axes.scatter(x, y, c=lines, s=7, zorder=3)
    axes.autoscale_view()


def draw_plan(axes: Axes, plan: Plan, runs: Stack | None = None) -> None:
    """The mean, the 3-sigma tube and any Monte Carlo runs."""
    if runs is not None:
        lines = LineCollection(list(_plane(runs)), colors=RUN, linewidths=0.4, alpha=0.3, zorder=4)
        axes.add_collection(lines)
        axes.plot([], [], color=RUN, linewidth=0.6, label=f"{len(runs)} Monte Carlo runs")
    tube = [_outline(mean, 9 * S) for mean, S in zip(plan.mean, plan.covariance, strict=True)]
    _fill(axes, tube, PLAN, 0.16, 3)
    axes.plot(*_plane(plan.mean).T, color=PLAN, zorder=5, label="plan, with its 3-sigma tube")
    axes.plot(*_plane(plan.mean[0]), "o", color=PLAN, zorder=5)
    if plan.goal is not None:
        axes.plot(*_plane(plan.goal), "*", color=PLAN, markersize=12, zorder=7, label="its goal")
    axes.autoscale_view()


def _plane(states: Stack) -> Stack:
    """The first two states; a model with only one gets zeros for the second."""
    return states[..., :2] if states.shape[-1] > 1 else states * np.array([1.0, 0.0])


def _outline(center: Vector, shape: Matrix) -> Matrix:
    return _plane(center) + _CIRCLE @ square_root(_plane(_plane(shape).T))


def _fill(axes: Axes, outlines: Stack | list[Matrix], color: str, alpha: float, order: int) -> None:
    if len(outlines):
        shapes = PolyCollection(
            list(outlines), facecolors=color, linewidths=0, alpha=alpha, zorder=order
        )
        axes.add_collection(shapes)
