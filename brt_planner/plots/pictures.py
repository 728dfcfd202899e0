"""Whole pictures: a tree with a plan, and a flight, still or animated."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from brt_planner.io.paths import PathLike
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.model.plan import Plan
from brt_planner.plots.canvas import (
    FLOWN,
    PLAN,
    add_legend,
    new_figure,
    save_animation,
    save_figure,
)
from brt_planner.plots.overhead import draw_plan, draw_scene, draw_tree
from brt_planner.plots.spatial import draw_scene_3d
from brt_planner.tree.tree import Tree


def plot_tree(
    path: PathLike, tree: Tree, plan: Plan | None = None, runs: Stack | None = None
) -> None:
    """The tree from above and, beside it, any plan with its tube and Monte Carlo runs."""
    figure = new_figure(13 if plan else 8, 5.6)
    panels = figure.subplots(1, 2 if plan else 1, squeeze=False)[0]
    for axes in panels:
        draw_scene(axes, tree.scenario)
    draw_tree(panels[0], tree)
    panels[0].set_title(f"{tree.scenario.name}: {tree.method}, {len(tree.nodes)} nodes")
    if plan:
        draw_plan(panels[1], plan, runs)
        panels[1].set_title(f"a plan of {plan.duration:.1f} s, risk bound {plan.risk_bound:.2g}")
    add_legend(figure, panels[-1])
    save_figure(figure, path)


def plot_flight(path: PathLike, tree: Tree, plan: Plan, flown: Matrix) -> None:
    """The positions flown over the plan, in perspective and from above."""
    save_figure(_flight(tree, plan, flown)[0], path)


def animate_flight(path: PathLike, tree: Tree, plan: Plan, flown: Matrix) -> None:
    """`plot_flight` as a GIF that takes as long as the plan."""
    figure, trails = _flight(tree, plan, flown)

    def show(share: float) -> None:
        end = 1 + int(share * (len(flown) - 1))
        for trail in trails:
            if hasattr(trail, "set_data_3d"):
                trail.set_data_3d(*flown[:end, :3].T)
            else:
                trail.set_data(*flown[:end, :2].T)

    save_animation(figure, path, show, plan.duration)


def _flight(tree: Tree, plan: Plan, flown: Matrix) -> tuple[Figure, list[Any]]:
    spatial = tree.scenario.dynamics.axes == 3
    figure, trails = new_figure(12 if spatial else 7, 4.8), []
    style: dict[str, Any] = {
        "color": FLOWN,
        "marker": "o",
        "markevery": [-1],
        "zorder": 10,
        "label": "flown",
    }
    if spatial:
        side = figure.add_subplot(1, 2, 1, projection="3d")
        draw_scene_3d(side, tree.scenario)
        side.plot(*plan.mean[:, :3].T, color=PLAN, linewidth=1, zorder=8)
        trails += side.plot(*flown[:, :3].T, **style)
    above = figure.add_subplot(1, 1 + spatial, 1 + spatial)
    draw_scene(above, tree.scenario)
    draw_tree(above, tree, alpha=0.45)
    draw_plan(above, plan)
    trails += above.plot(*flown[:, :2].T, **style)
    add_legend(figure, above)
    return figure, trails
