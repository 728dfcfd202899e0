"""Which reader a map file gets."""

from __future__ import annotations

from pathlib import Path

from brt_planner.errors import InputError
from brt_planner.io.maps.ascii_rows import plain_text
from brt_planner.io.maps.cloud import Cloud
from brt_planner.io.maps.header import opened
from brt_planner.io.maps.nav2 import FloorPlan, read_floor_plan
from brt_planner.io.maps.octomap import read_octomap
from brt_planner.io.maps.octree import Octree
from brt_planner.io.maps.pcd import read_pcd
from brt_planner.io.maps.ply import read_ply

FLOOR_PLANS, OCTREES, CLOUDS = (".yaml", ".yml"), (".bt", ".ot"), (".pcd", ".ply")

_IMAGES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff")
_MESHES = (".obj", ".stl", ".dae", ".glb", ".gltf")


def map_suffix(path: Path) -> str:
    """The ending of a map's name, which tells its format."""
    suffix = path.suffix.lower()
    if suffix in FLOOR_PLANS + OCTREES + CLOUDS:
        return suffix
    if suffix in _IMAGES:
        cause = "an image has no scale; name the .yaml file that was saved with it"
    elif suffix in _MESHES:
        cause = "a mesh is not read; sample points on its surface, and save them as .pcd or .ply"
    else:
        cause = f"a map's name must end in one of {', '.join(FLOOR_PLANS + OCTREES + CLOUDS)}"
    raise InputError(f"{path}: {cause}")


def read_map_file(path: Path) -> FloorPlan | Octree | Cloud:
    """The file's content. Raises `InputError`, naming the file and the cause."""
    suffix = map_suffix(path)
    if suffix in FLOOR_PLANS:
        return read_floor_plan(path)
    with opened(path) as stream:
        if suffix in OCTREES:
            return read_octomap(stream)
        with plain_text(stream) as plain:
            return read_pcd(plain) if suffix == ".pcd" else read_ply(plain)
