"""A map before any scenario, with the coordinates to choose a goal by."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from brt_planner.io.maps.cloud import RESOLUTION, Cloud, fitting_resolution
from brt_planner.io.maps.nav2 import FloorPlan
from brt_planner.io.maps.octree import Octree
from brt_planner.io.maps.terrain import highest_points
from brt_planner.io.maps.window import Window
from brt_planner.io.paths import PathLike
from brt_planner.model.arrays import Vector
from brt_planner.plots.canvas import GOAL, UNSEEN, WALL, add_legend, new_figure, save_figure
from brt_planner.plots.cells import ABOVE, draw_masks
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice

_WIDTH = 11.0
"""Inches."""
_COLUMNS = 250_000
"""A cloud is drawn with at most so many cells."""
_SLAB = 0.2
"""Metres above and below the cut's height that it shows."""


def plot_map(
    path: PathLike, name: str, content: FloorPlan | Octree | Cloud, mark: Vector | None
) -> None:
    """A floor plan; or a 3-D map's cut, at the mark's height or halfway up, and its top."""
    if isinstance(content, Cloud):
        low, high = content.bulk(Window(), RESOLUTION)
    else:
        low, high = content.bounds()
    span, flat = np.maximum(high - low, RESOLUTION), isinstance(content, FloorPlan)
    upright = not flat and span[1] > 0.6 * span[0]
    rows, columns = (1, 2) if upright else (2 - flat, 1)
    tallest = 9.0 / rows
    height = np.clip(0.85 * _WIDTH / columns * span[1] / span[0], 1.5, tallest)
    figure = new_figure(_WIDTH, rows * (height + 0.7) + 0.4)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    if isinstance(content, FloorPlan):
        _draw_cells(panels[0], content.grid(Window(), True), name)
    else:
        z = (low[2] + high[2]) / 2 if mark is None or len(mark) < 3 else mark[2]
        z = float(np.clip(z, low[2], high[2]))
        window = Window(low, high, heights=(z - _SLAB, z + _SLAB))
        cell = fitting_resolution(span[:2], _COLUMNS, RESOLUTION)
        if isinstance(content, Cloud):
            cell = max(cell, min(content.gap / 2, span.max() / 50))
        _draw_cells(panels[0], _cut(content, window, cell), f"{name}, cut at z = {z:.2f} m")
        _draw_top(panels[1], content, window, cell)
    for axes in panels:
        _frame(axes, low[:2], high[:2], mark)
    add_legend(figure, panels[0])
    save_figure(figure, path)


def _cut(content: Octree | Cloud, window: Window, cell: float) -> Grid:
    if isinstance(content, Octree):
        return content.grid(window, True)
    if any(points.size for points in content.within(window, cell)):
        return content.grid(window, cell)
    return Grid(Lattice(window.low[:2], cell), np.full((1, 1), FREE), False)


def _draw_cells(axes: Axes, grid: Grid, title: str) -> None:
    masks = grid.states == UNKNOWN, grid.states == OCCUPIED
    draw_masks(axes, grid.lattice, ABOVE, masks, (UNSEEN, WALL), ("unknown", "occupied"), 0.5)
    axes.set_title(title)


def _draw_top(axes: Axes, content: Octree | Cloud, window: Window, cell: float) -> None:
    cell = content.cell if isinstance(content, Octree) else cell
    first, end = (corner[:2] for corner in window.cells(cell))
    if isinstance(content, Octree):
        window.check_size(first, end, cell)
        tops = content.tops(first.astype(int), end.astype(int))
    else:
        tops = highest_points(content, first, end, cell)
    extent = cell * np.array([first[0], end[0], first[1], end[1]])
    image = axes.imshow(tops.T, origin="lower", extent=tuple(extent))
    axes.figure.colorbar(image, ax=axes, label="z (m)", shrink=0.8)
    axes.set_title("the highest thing, from above")


def _frame(axes: Axes, low: Vector, high: Vector, mark: Vector | None) -> None:
    if mark is not None:
        axes.plot(*mark[:2], "*", color=GOAL, markersize=14, label="goal")
        low, high = np.minimum(low, mark[:2]), np.maximum(high, mark[:2])
    border = 0.02 * (high - low).max() + RESOLUTION
    xlim, ylim = zip(low - border, high + border, strict=True)
    axes.set(xlim=xlim, ylim=ylim, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params("x", labelrotation=30 * (np.abs(xlim).max() > 1e4))
    axes.minorticks_on()
    axes.grid(alpha=0.5, linewidth=0.6)
    axes.grid(which="minor", alpha=0.2, linewidth=0.4)
