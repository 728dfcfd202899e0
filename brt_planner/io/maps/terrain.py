"""A cloud that was scanned from the air, as ground that is solid up to its highest points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brt_planner.io.maps.cloud import Cloud, cells_in, dilated
from brt_planner.io.maps.window import Window, cell_count
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.grid import FREE, OCCUPIED, Grid, Lattice

_COVERED = 1 / 3
"""The share of its box that terrain covers at least, seen from above. Walls alone cover less."""


def terrain_grid(cloud: Cloud, window: Window, cell: float, padding: Vector) -> Grid:
    """Each column is occupied up to the highest point near it, and a hole up to its rim's highest.

    The cells fill the window, so that no way leads round the cloud's edge and under it.
    """
    # Between a roof's last point and the first on the ground, the wall may stand anywhere.
    padding = padding + np.array([1.0, 1.0, 0.0]) * cloud.gap
    window, (low, high) = window.widened(padding), cloud.bounds()
    least, most = window.cells(cell)
    first = np.where(np.isfinite(least), least, np.floor(low / cell))
    end = np.where(np.isfinite(most), most, np.floor(high / cell) + 1)
    end = np.maximum(end, first + 1)
    replace(window, heights=(0.0, 0.0)).check_size(first, end, cell, "raise map.resolution, or ")
    tops = highest_points(cloud, first[:2], end[:2], cell)
    if np.isinf(tops).all():
        raise window.missed(low, high)
    tops = _closed(tops, cells_in(padding[:2], cell))
    if window.heights:
        solid = tops >= window.heights[0]
    else:
        layers = np.floor((tops + padding[2]) / cell)
        end[2] = max(min(layers.max() + 1, most[2]), first[2] + 1)
        window.check_size(first, end, cell, "raise map.resolution, or ")
        solid = np.arange(first[2], end[2]) <= layers[..., None]
    states = np.where(solid, np.uint8(OCCUPIED), np.uint8(FREE))
    return Grid(Lattice(first[: window.dim] * cell, cell), states, unknown_blocked=False)


def _closed(tops: Matrix, reach: Vector) -> Matrix:
    from scipy import ndimage  # Slow to import, and few maps need it.

    tops = dilated(tops, reach)
    holes, count = ndimage.label(np.isinf(tops), np.ones((3, 3)))
    rims = np.full(count + 1, -np.inf)
    np.maximum.at(rims, holes[holes > 0], dilated(tops, np.ones(2))[holes > 0])
    # Spreading the points has narrowed each hole by as much.
    return np.maximum(tops, dilated(rims[holes], reach))


def highest_points(cloud: Cloud, first: Vector, end: Vector, cell: float) -> Matrix:
    """The greatest z in each column of cells from `first` up to `end`; -inf in an empty one."""
    tops = np.full((end - first).astype(int), -np.inf)
    for points in cloud.within(Window(), cell):
        columns = np.floor(points[:2] / cell) - first[:, None]
        inside = ((columns >= 0) & (columns < (end - first)[:, None])).all(axis=0)
        np.maximum.at(tops, tuple(columns[:, inside].astype(int)), points[2, inside])
    return tops


def is_terrain(cloud: Cloud, place: Vector) -> bool:
    """Whether the points cover the ground, and put no floor and roof around a place."""
    low, high = cloud.bulk(Window(), cloud.gap)
    cell = max(cloud.gap, cell_count((high - low)[:2]) ** 0.5 / 1000, (high - low).max() / 1e5)
    tops = highest_points(cloud, np.floor(low[:2] / cell), np.floor(high[:2] / cell) + 1, cell)
    reach = np.array([cloud.gap, cloud.gap, np.inf])
    near = np.hstack(list(cloud.within(Window(place - reach, place + reach), cloud.gap / 4)))
    offsets = near - place[:, None]
    sides = {(x > 0, y > 0) for x, y in offsets[:2, offsets[2] > 0].T}
    indoors = len(sides) == 4 and (offsets[2] < 0).any()
    return bool(np.isfinite(tops).mean() > _COVERED and not indoors)
