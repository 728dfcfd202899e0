"""A mission as it was planned on the ground, from above."""

from __future__ import annotations

import math

from brt_planner.io.paths import PathLike
from brt_planner.mission.ground_check import CheckedItem
from brt_planner.plots.canvas import FLOWN, GOAL, PLAN, add_legend, new_figure, save_figure
from brt_planner.plots.overhead import draw_obstacles
from brt_planner.world.scenario import Scenario

_ARROW = 26.0
"""Points."""


def plot_check(path: PathLike, scenario: Scenario, checked: list[CheckedItem], title: str) -> None:
    """Each way, each item's number and name, and where it faces."""
    figure = new_figure(9, 6.2)
    axes = figure.add_subplot()
    draw_obstacles(axes, scenario)
    names: dict[tuple[float, float], list[str]] = {}
    for number, each in enumerate(checked):
        x, y = (*each.place, 0.0)[:2]
        if each.plan is None:
            axes.plot(x, y, "X", color=PLAN, markersize=11, zorder=9, label="cannot be reached")
        else:
            axes.plot(*each.plan.mean[:, :2].T, color=FLOWN, zorder=8, label="way")
            axes.plot(x, y, "o", color=GOAL, zorder=9, label="item")
        if (yaw := each.item.heading_at(each.place)) is not None:
            tip = _ARROW * math.cos(yaw), _ARROW * math.sin(yaw)
            arrow = {"arrowstyle": "<|-", "color": GOAL, "linewidth": 1.5}
            axes.annotate("", (x, y), tip, textcoords="offset points", arrowprops=arrow, zorder=9)
        names.setdefault((x, y), []).append(f"{number} {each.item.name[:30] or each.item.type}")
    for place, texts in names.items():
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        words = "\n".join(texts[:4] + ["..."] * (len(texts) > 4))
        axes.annotate(
            words, place, (7, -7), textcoords="offset points", va="top", bbox=backing, zorder=7
        )
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    add_legend(figure, axes)
    save_figure(figure, path)
