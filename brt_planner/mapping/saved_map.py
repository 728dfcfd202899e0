"""All that a flight has mapped, as a file that the next scenario's `map` can name."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.maps.octomap_writer import octomap_bytes
from brt_planner.io.paths import PathLike, replacing
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.mapping.voxel_window import TILE, overlaps, tile_from_map, tiles_in
from brt_planner.model.arrays import Stack
from brt_planner.world.grid import OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_MOST_TILES = 20_000
"""Of the scenario's own map."""


def save_map(scenario: Scenario, snapshot: Snapshot, path: PathLike) -> None:
    """Writes an OctoMap .bt, with the scenario's own map in it. Raises `InputError`."""
    if snapshot.grid is None or snapshot.lattice is None:
        raise InputError("only a scenario with the key `unseen` maps free space, and can save it")
    if not str(path).lower().endswith(".bt"):
        raise InputError(f"{path}: the map is saved as an OctoMap, so its name must end in .bt")
    lattice, window = snapshot.lattice, snapshot.grid.states
    tiles = {key: window[part] for key, part in tiles_in(snapshot.first, window.shape)}
    tiles.update(snapshot.tiles)
    if scenario.map is not None:
        tiles = _with_map(tiles, scenario, scenario.map, lattice)
    blocks = np.reshape(list(tiles.values()), (-1, *TILE))
    tile, *within = np.nonzero(blocks != UNKNOWN)
    corners = np.reshape(list(tiles), (-1, 3)) * TILE + np.round(lattice.origin / lattice.cell)
    indices = corners.astype(np.int64)[tile] + np.column_stack(within)
    data = octomap_bytes(indices, blocks[blocks != UNKNOWN], lattice.cell)
    with replacing(path) as stream:
        stream.write(data)


def _with_map(
    tiles: dict[tuple[int, ...], Stack], scenario: Scenario, grid: Grid, lattice: Lattice
) -> dict[tuple[int, ...], Stack]:
    """The map's solids are not in the tiles, and where the vehicle has not been, nothing is."""
    low, high = Space(scenario).box()
    flown = np.reshape(list(tiles), (-1, 3))[:, 2]
    if grid.lattice.dim == 2:
        ends = np.array([flown.min(initial=0), flown.max(initial=0) + 1 - 1e-6]) * TILE[2]
        bounds = np.column_stack((grid.bounds, lattice.origin[2] + ends * lattice.cell))
    else:
        bounds = np.array(grid.bounds)
    margin = scenario.robot_radius + lattice.cell
    first, last = lattice.indices(bounds.clip(low - margin, high + margin)) // TILE
    if np.prod(last + 1 - first) > _MOST_TILES:
        raise InputError("the scenario's own map is too large to be saved with the flight's")
    keys = {*tiles, *(key for key, _ in tiles_in(first * TILE, (last + 1 - first) * TILE))}
    merged = {}
    for key in keys:
        states = tiles[key] if key in tiles else tile_from_map(grid, lattice, key)
        solid = overlaps(grid, OCCUPIED, lattice, np.array(key) * TILE, TILE)
        merged[key] = np.where(solid, OCCUPIED, states)
    return merged
