"""A tree file's map and roadmap."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.fields import Field
from brt_planner.model.arrays import Stack
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.tree.archive import Archive
from brt_planner.world.grid import UNKNOWN, Grid, Lattice
from brt_planner.world.roadmap_data import RoadmapData

_MOST_WARNING_BYTES = 10_000


def map_header(grid: Grid) -> dict[str, Any]:
    """All of a map but its cells, as JSON values."""
    return {
        "shape": list(grid.states.shape),
        "origin": grid.lattice.origin.tolist(),
        "cell": float(grid.lattice.cell),
        "yaw": float(grid.lattice.yaw),
        "unknown": "blocked" if grid.unknown_blocked else "free",
    }


def map_arrays(grid: Grid) -> dict[str, Stack]:
    """The members that hold a map. Warnings are no header key, which older readers would refuse."""
    arrays = {"map": np.asarray(grid.states, np.uint8)}
    if grid.warnings:
        arrays["map_warnings"] = np.frombuffer("\n".join(grid.warnings).encode(), np.uint8)
    return arrays


def without_folders(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """A scenario's values with only the name of its map's file, since trees are passed on."""
    if "map" not in document or document["map"]["file"].startswith("package://"):
        return document
    return {**document, "map": {**document["map"], "file": PurePath(document["map"]["file"]).name}}


def stored_map(archive: Archive, field: Field) -> Grid:
    """The map that `map_header` and the array `map` describe."""
    entries = field.mapping(("shape", "origin", "cell", "yaw", "unknown"))
    shape = [size.integer(1, limits.MAP_CELLS) for size in entries["shape"].items(3)]
    if len(shape) < 2 or np.prod(shape, dtype=float) > limits.MAP_CELLS:
        raise entries["shape"].error(f"must be 2-D or 3-D, of at most {limits.MAP_CELLS:,} cells")
    lattice = Lattice(
        entries["origin"].numbers(len(shape)),
        entries["cell"].number(limits.SMALLEST_CELL),
        entries["yaw"].number(),
    )
    states = archive.array("map", "u1", tuple(shape))
    if states.max() > UNKNOWN:
        raise InputError("'map' is damaged (a cell is neither free, occupied nor unknown)")
    blocked = entries["unknown"].choice(("blocked", "free")) == "blocked"
    return Grid(lattice, states, blocked, _stored_warnings(archive))


def _stored_warnings(archive: Archive) -> tuple[str, ...]:
    if "map_warnings" not in archive:
        return ()
    data = archive.array("map_warnings", "u1", (range(_MOST_WARNING_BYTES),)).tobytes()
    lines = tuple(data.decode(errors="replace").split("\n"))
    if not all(line.isprintable() for line in lines):
        raise InputError("'map_warnings' is damaged (it is not plain text)")
    return lines


def roadmap_arrays(roadmap: RoadmapData) -> dict[str, Stack]:
    """The members that hold a roadmap."""
    return {
        "roadmap_points": np.asarray(roadmap.points, "<f8"),
        "roadmap_links": np.asarray(roadmap.links, "<i4").reshape(-1, 2),
        "roadmap_room": np.asarray(roadmap.room, "<f4"),
    }


def stored_roadmap(archive: Archive, axes: int) -> RoadmapData:
    """A roadmap that is safe to index and to compute with, though perhaps not true."""
    points = archive.array("roadmap_points", "<f8", (range(limits.ROADMAP_POINTS + 1), axes))
    links = archive.array("roadmap_links", "<i4", (range(limits.ROADMAP_LINKS + 1), 2))
    room = archive.array("roadmap_room", "<f4", (len(links),))
    if not ((np.abs(points) < LARGEST_VALUE).all() and np.isfinite(room).all()):
        raise InputError("its roadmap is damaged (a number is not finite)")
    if links.size and not (links.min() >= 0 and links.max() < len(points)):
        raise InputError("its roadmap is damaged (a link joins a point that it does not have)")
    return RoadmapData(points, links, room)
