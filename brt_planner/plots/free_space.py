"""A scenario before any build: where the vehicle fits, and from where it can reach the goal."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes

from brt_planner.io.paths import PathLike
from brt_planner.model.arrays import Vector
from brt_planner.plots.canvas import (
    GOAL,
    JOINED,
    OBSTACLE,
    PLAN,
    SEALED,
    add_legend,
    new_figure,
    save_figure,
)
from brt_planner.plots.cells import ABOVE, SIDE, cut, draw_map, draw_masks
from brt_planner.plots.overhead import draw_scene
from brt_planner.search.free_space import FreeSpace
from brt_planner.world.scenario import Scenario

_WIDTH, _TALLEST = 10.0, 7.0
"""Inches: of the picture, and of one view."""


def plot_scenario(
    path: PathLike, scenario: Scenario, fault: str = "", better_goal: Vector | None = None
) -> None:
    """Cuts through the goal: from above and, on a 3-D map, from the side."""
    goal, grid = scenario.goal.means.center, scenario.map
    free = FreeSpace(scenario) if scenario.dynamics.axes in (2, 3) and scenario.world else None
    views = [ABOVE, SIDE] if grid is not None and grid.lattice.dim == 3 else [ABOVE]
    heights = [5.0]
    if grid is not None:
        low, high = np.array([scenario.start.low, scenario.start.high])[:, : grid.lattice.dim]
        span = np.maximum(high, grid.bounds[1]) - np.minimum(low, grid.bounds[0])
        heights = [
            np.clip(_WIDTH * span[view] / span[0], 1.2, _TALLEST / len(views) ** 0.5)
            for view in views
        ]
    figure = new_figure(_WIDTH, sum(heights) + 0.6 * len(views) + 0.8)
    panels = figure.subplots(len(views), squeeze=False, gridspec_kw={"height_ratios": heights})[
        :, 0
    ]
    for axes, view in zip(panels, views, strict=True):
        if view == ABOVE:
            draw_scene(axes, scenario, other_heights=False)
        else:
            _draw_side(axes, scenario)
        if free is not None:
            _draw_free_space(axes, free, goal, view)
        if better_goal is not None:
            style = {"color": PLAN, "zorder": 8, "label": "nearest usable goal"}
            axes.plot(*better_goal[[0, view]], "X", markersize=8, **style)
        axes.autoscale_view()
    level = f", at z = {goal[2]:g} m" if free is not None and free.lattice.dim == 3 else ""
    sealed = ""
    if free is not None and free.joined.any():
        sealed = f": {free.sealed_share:.1%} of all free space is sealed off from the goal"
    panels[0].set_title(f"{scenario.name}{level}{sealed}")
    if fault:
        figure.suptitle(textwrap.fill(fault, 120), color=PLAN, fontsize=10)
    add_legend(figure, *panels)
    save_figure(figure, path)


def _draw_side(axes: Axes, scenario: Scenario) -> None:
    goal, (left, _, bottom), (right, _, top) = (
        state[:3] for state in (scenario.goal.means.center, scenario.start.low, scenario.start.high)
    )
    draw_map(axes, scenario, SIDE, other_heights=False)
    box = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    axes.plot(*box, ":", color=OBSTACLE, linewidth=1)
    axes.plot(goal[0], goal[2], "*", color=GOAL, markersize=12, zorder=7)
    axes.set(xlabel="x (m)", ylabel="z (m)", title=f"from the side, at y = {goal[1]:.10g} m")
    axes.ticklabel_format(useOffset=False, style="plain")


def _draw_free_space(axes: Axes, free: FreeSpace, goal: Vector, view: int) -> None:
    masks = [cut(free.lattice, mask, goal, view, False) for mask in (free.passable, free.joined)]
    labels = "free, but sealed off", "free, and joins the goal"
    draw_masks(axes, free.lattice, view, masks, (SEALED, JOINED), labels, order=0.5)
