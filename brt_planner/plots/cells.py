"""Maps and free space, drawn as images of their cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.transforms import Affine2D

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.plots.canvas import ELSEWHERE, UNSEEN, WALL
from brt_planner.world.grid import OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.scenario import Scenario

ABOVE, SIDE = 1, 2
"""A view, as the axis that points up in the picture. The x axis always points right."""

_MOST_PIXELS = 700
"""Cells along an image's side. More are merged, so that no thin wall falls between pixels."""
_FLOOR = 0.5
"""Metres at the bottom and top of the start region that are taken for floor and ceiling."""


def draw_map(axes: Axes, scenario: Scenario, view: int = ABOVE, other_heights: bool = True) -> None:
    """A floor plan, or a 3-D map's cut through the goal over what stands at other heights."""
    grid, goal = scenario.map, scenario.goal.means.center
    assert grid is not None
    states = cut(grid.lattice, grid.states, goal, view, UNKNOWN)
    masks = [
        np.zeros_like(states, bool),
        (states == UNKNOWN) & grid.unknown_blocked,
        states == OCCUPIED,
    ]
    if grid.lattice.dim == 3 and other_heights:
        masks[0] = (grid.states[..., flown_layers(scenario, grid)] == OCCUPIED).any(axis=2)
    where = f" at z = {goal[2]:g} m" if masks[0].any() else ""
    labels = "occupied at other heights", f"unknown{where}", f"occupied{where}"
    draw_masks(axes, grid.lattice, view, masks, (ELSEWHERE, UNSEEN, WALL), labels, order=0.6)
    axes.update_datalim(np.array(grid.bounds)[:, [0, view]])


def flown_layers(scenario: Scenario, grid: Grid) -> slice:
    """A 3-D map's layers in the start region, without the floor and ceiling that hide the rest."""
    low, high = scenario.start.low[2], scenario.start.high[2]
    inset = min(_FLOOR, (high - low) / 4)
    ends = (np.array([low + inset, high - inset]) - grid.lattice.origin[2]) / grid.lattice.cell
    return slice(*np.clip(np.floor(ends) + np.array([0, 1]), 0, grid.states.shape[2]).astype(int))


def cut(lattice: Lattice, values: Stack, point: Vector, view: int, outside: int) -> Matrix:
    """The layer of cells that holds a point."""
    if lattice.dim == 2:
        return values
    across = ABOVE + SIDE - view
    layer = int(lattice.indices(point)[across])
    if 0 <= layer < values.shape[across]:
        return values.take(layer, axis=across)
    return np.full_like(values.take(0, axis=across), outside)


def merged(mask: Stack, factor: int) -> Stack:
    """Blocks of `factor` cells a side, each true if any of its cells is."""
    for axis in range(mask.ndim if factor > 1 else 0):
        mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], factor), axis=axis)
    return mask


def draw_masks(
    axes: Axes,
    lattice: Lattice,
    view: int,
    masks: Sequence[Matrix],
    colors: Sequence[str],
    labels: Sequence[str],
    order: float,
) -> None:
    """Each mask over those before it, with a legend entry if it shows. The view does not move."""
    factor = 1 + (max(masks[0].shape) - 1) // _MOST_PIXELS
    codes = np.zeros(merged(masks[0], factor).shape, np.uint8)
    for code, mask in enumerate(masks, start=1):
        codes[merged(mask, factor)] = code
    x, y = lattice.origin[[0, view]]
    width, height = np.multiply(codes.shape, factor * lattice.cell)
    before = axes.dataLim.frozen()
    image = axes.imshow(
        to_rgba_array([(1, 1, 1, 0), *colors])[codes.T],
        origin="lower",
        extent=(x, x + width, y, y + height),
        transform=Affine2D().rotate_around(x, y, lattice.yaw) + axes.transData,
        interpolation="antialiased",
        zorder=order,
    )
    # matplotlib would frame the image as it lies before it is turned.
    axes.dataLim.set(before)
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    for code, (color, label) in enumerate(zip(colors, labels, strict=True), start=1):
        if (codes == code).any():
            axes.plot([], [], "s", color=color, markersize=8, label=label)
