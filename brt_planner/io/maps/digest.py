"""Tells whether two maps are the same, wherever their files lie."""

from __future__ import annotations

import hashlib

import numpy as np

from brt_planner.world.grid import Grid


def map_digest(grid: Grid | None) -> str | None:
    """SHA-256 of the cells, of where they lie, and of whether unknown space is blocked."""
    if grid is None:
        return None
    lattice = grid.lattice
    frame = [*lattice.origin, lattice.cell, lattice.yaw, *grid.states.shape, grid.unknown_blocked]
    digest = hashlib.sha256(np.array(frame, "<f8").tobytes())
    digest.update(np.ascontiguousarray(grid.states, np.uint8).data)
    return digest.hexdigest()
