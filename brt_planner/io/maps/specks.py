"""Counts the thin unknown space between a scanner's beams as free, at the user's request."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from brt_planner.world.grid import FREE, UNKNOWN, Grid


def without_specks(grid: Grid, size: float) -> Grid:
    """An unknown cell stays if it lies in a box, wider than `size`, that holds no free cell.

    That is a morphological opening. Occupied cells never change.
    """
    from scipy import ndimage  # Slow to import, and few maps need it.

    width = min(math.floor(size / grid.lattice.cell + 1e-6), max(grid.states.shape)) + 1
    # Everything outside the array is unknown too.
    border = np.minimum(width, grid.states.shape)
    not_free = np.pad(grid.states != FREE, border[:, None], constant_values=True)
    thick = ndimage.grey_opening(not_free, tuple(np.minimum(width, border + 1)), mode="nearest")
    specks = (grid.states == UNKNOWN) & ~thick[tuple(slice(cells, -cells) for cells in border)]
    if not specks.any():
        return grid
    warning = (
        f"map.clear_specks counts {np.count_nonzero(specks):,} unseen cells as free. Plans may go "
        f"through anything up to {size:g} m thick that the scans missed, such as a cable, a pole "
        "or a pane of glass"
    )
    states = np.where(specks, np.uint8(FREE), grid.states)
    return replace(grid, states=states, warnings=(*grid.warnings, warning))
