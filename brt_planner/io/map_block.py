"""Reads a scenario's `map` block, and finds the start region that goes with a map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.fields import Field
from brt_planner.io.maps.cloud import NO_PADDING, RESOLUTION, Cloud
from brt_planner.io.maps.cloud_warnings import cloud_warnings
from brt_planner.io.maps.files import CLOUDS, FLOOR_PLANS, map_suffix, read_map_file
from brt_planner.io.maps.specks import without_specks
from brt_planner.io.maps.terrain import terrain_grid
from brt_planner.io.maps.window import Window, cell_count, listed
from brt_planner.io.paths import resolve_path
from brt_planner.model.arrays import Vector
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.world.grid import FREE, UNKNOWN, Grid

_CLOUD_KEYS = ("resolution", "padding", "terrain")
_RECOVERY_SECONDS = 2.0
"""How long a recovering plan may stay outside the position limits."""
_LEAST_MARGIN, _MOST_MARGIN = 1.0, 10.0
"""Metres kept beyond the limits and the robot's radius; the most is for unlimited speed."""
_START_HEIGHTS = 1.0
"""Metres above and below the goal to start from, where neither map nor limits bound the height."""
_NEAR_GOAL = 2.0
"""Metres round the goal that a tree with no map covers. Routes serve every other place."""


def read_map(
    field: Field,
    source: Path | Grid | None,
    axes: int,
    state_limits: ChanceConstraints,
    robot_radius: float,
    explored: bool = False,
) -> Grid:
    """The map near the position limits. `source` is the scenario's folder, or a tree's own map.

    If unknown space is `explored`, it is by default unseen rather than solid.
    """
    entries = field.mapping(("file",), ("unknown", "clear_specks", "heights", *_CLOUD_KEYS))
    if axes not in (2, 3):
        raise field.error(f"needs a model with 2 or 3 axes, not {axes}")
    name = entries["file"].file_name()
    blocked = not explored
    if "unknown" in entries:
        blocked = entries["unknown"].choice(("blocked", "free")) == "blocked"
    cell = RESOLUTION
    if "resolution" in entries:
        cell = entries["resolution"].number(limits.SMALLEST_CELL)
    heights = _heights(entries["heights"]) if "heights" in entries else None
    padding = entries["padding"].repeated(3, 0.0) if "padding" in entries else NO_PADDING
    terrain = "terrain" in entries and entries["terrain"].truth()
    specks = entries["clear_specks"].number(0.0) if "clear_specks" in entries else 0.0
    if not isinstance(source, Path):
        if source is None or source.lattice.dim > axes:
            raise field.error("is given, but the tree holds no map for this model")
        return source
    path = (source / resolve_path(name)).absolute()
    _check_keys(field, entries, map_suffix(path), axes)
    if not name.startswith("package://"):
        # The document must give the same scenario from any working directory.
        field.value["file"] = str(path.parent.resolve() / path.name)
    window = map_window(state_limits, axes, robot_radius, heights)
    content = read_map_file(path)
    try:
        if isinstance(content, Cloud):
            grid = (terrain_grid if terrain else Cloud.grid)(content, window, cell, padding)
            if explored and "unknown" not in entries:
                # Points show where something is, and not where nothing is.
                grid.states[grid.states == FREE] = UNKNOWN
            warnings = cloud_warnings(content, cell, robot_radius, terrain, padding)
            return replace(grid, warnings=tuple(warnings))
        grid = content.grid(window, blocked)
        return without_specks(grid, specks) if specks else grid
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def map_window(
    state_limits: ChanceConstraints,
    axes: int,
    robot_radius: float,
    heights: tuple[float, float] | None,
) -> Window:
    """What can matter of a map.

    A plan's tube stays inside the position limits, so only cells within the robot's radius of them
    can touch it. The rest of the margin is for the bow between steps, and for recoveries.
    """
    low, high = _box(state_limits)
    speeds = np.full(3, np.inf)
    if len(low) >= 2 * axes:
        speeds[:axes] = np.maximum(-low, high)[axes : 2 * axes]
    margin = robot_radius + np.clip(_RECOVERY_SECONDS * speeds, _LEAST_MARGIN, _MOST_MARGIN)
    low, high = np.append(low[:axes], -np.inf)[:3], np.append(high[:axes], np.inf)[:3]
    return Window(low, high, margin, heights)


def start_positions(
    grid: Grid, state_limits: ChanceConstraints, goal: Vector
) -> tuple[Vector, Vector]:
    """The box in which to look for the free space that joins the goal's position."""
    axes, dim = len(goal), grid.lattice.dim
    least, most = (corner[:axes] for corner in _box(state_limits))
    low = np.where(np.isfinite(least), least, np.minimum(goal, most) - _START_HEIGHTS)
    high = np.where(np.isfinite(most), most, np.maximum(goal, least) + _START_HEIGHTS)
    first, last = grid.bounds
    if not grid.unknown_blocked:
        # Free space goes on beyond the cells: to the limits, unless those stand for "no limit".
        first, last = np.minimum(first, goal[:dim]), np.maximum(last, goal[:dim])
        wide_first = np.where(np.isfinite(least[:dim]), least[:dim], first)
        wide_last = np.where(np.isfinite(most[:dim]), most[:dim], last)
        if cell_count((wide_last - wide_first) / grid.lattice.cell) <= limits.MAP_CELLS:
            first, last = wide_first, wide_last
    low[:dim], high[:dim] = np.maximum(first, least[:dim]), np.minimum(last, most[:dim])
    if (low > high).any():
        raise InputError(
            "nothing of the map lies within limits.position; its nearest part reaches from "
            f"{listed(grid.bounds[0])} to {listed(grid.bounds[1])}"
        )
    return low, high


def positions_near(goal: Vector, state_limits: ChanceConstraints) -> tuple[Vector, Vector]:
    """The start region where sensors stand in for a map: stored edges would soon be cut."""
    least, most = (corner[: len(goal)] for corner in _box(state_limits))
    return np.clip(goal - _NEAR_GOAL, least, most), np.clip(goal + _NEAR_GOAL, least, most)


def _box(faces: ChanceConstraints) -> tuple[Vector, Vector]:
    """The bounds that faces put on single states."""
    size = faces.normals.shape[1]
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    for normal, offset in zip(faces.normals, faces.offsets, strict=True):
        if np.count_nonzero(normal) == 1:
            i = int(np.flatnonzero(normal)[0])
            if normal[i] > 0:
                high[i] = min(high[i], offset / normal[i])
            else:
                low[i] = max(low[i], offset / normal[i])
    return low, high


def _heights(field: Field) -> tuple[float, float]:
    ends = field.mapping(("min", "max"))
    low, high = field.ordered(np.array([ends["min"].number()]), np.array([ends["max"].number()]))
    return float(low[0]), float(high[0])


def _check_keys(field: Field, entries: dict[str, Field], suffix: str, axes: int) -> None:
    for key in _CLOUD_KEYS:
        if key in entries and suffix not in CLOUDS:
            raise entries[key].error(
                "is for point clouds; this map has cells of its own, so remove it"
            )
    if "clear_specks" in entries and suffix in CLOUDS:
        raise entries["clear_specks"].error("is for unknown space, and a cloud has none; remove it")
    if "heights" in entries and suffix in FLOOR_PLANS:
        raise entries["heights"].error(
            "is for 3-D maps; a floor plan reaches from floor to ceiling, "
            "and limits.position bounds the height"
        )
    if "heights" in entries and axes == 3:
        raise entries["heights"].error(
            "is for a model with 2 axes; with 3, limits.position bounds the height"
        )
    if "heights" not in entries and axes == 2 and suffix not in FLOOR_PLANS:
        raise field.error(
            "is 3-D and the model has 2 axes, so it needs `heights: {min: ..., max: ...}`, "
            "the slab that the vehicle flies in"
        )
