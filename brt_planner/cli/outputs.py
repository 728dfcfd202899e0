"""No command writes over what it was given to read."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from brt_planner.errors import InputError
from brt_planner.io.maps.files import FLOOR_PLANS
from brt_planner.io.maps.nav2 import image_path
from brt_planner.io.paths import PathLike, check_writable, resolve_path
from brt_planner.world.scenario import Scenario


def checked_output(
    name: PathLike, scenario: Scenario | None, inputs: Mapping[PathLike, str]
) -> Path:
    """The path to write, unless it is the scenario's map or one of `inputs`, each with its role."""
    output = check_writable(name)
    if output.is_file():
        maps: dict[PathLike, str] = {}
        if scenario is not None and "map" in scenario.document:
            # A tree knows only its map's name, so that is sought beside the output.
            maps = map_files(scenario.document["map"]["file"], output.parent, "the scenario's map")
        for path, role in {**maps, **inputs}.items():
            with suppress(OSError):
                if output.samefile(resolve_path(path)):
                    raise InputError(f"{output} is {role}; name another file with -o")
    return output


def map_files(name: PathLike, folder: Path, role: str) -> dict[PathLike, str]:
    """A map's file and any image, with their roles, as far as they can be found."""
    files: dict[PathLike, str] = {}
    with suppress(InputError, OSError):
        path = folder / resolve_path(name)
        files[path] = role
        if path.suffix.lower() in FLOOR_PLANS and path.is_file():
            files[image_path(path)] = f"the image of {role}"
    return files
