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


def checked_output(name: str, scenario: Scenario, inputs: Mapping[PathLike, str]) -> Path:
    """The path to write, unless it is the scenario's map or one of `inputs`, each with its role."""
    output = check_writable(name)
    if output.is_file():
        for path, role in {**_map_files(scenario), **inputs}.items():
            with suppress(OSError):
                if output.samefile(resolve_path(path)):
                    raise InputError(f"{output} is {role}; name another file with -o")
    return output


def _map_files(scenario: Scenario) -> dict[PathLike, str]:
    """Those that can be found: a tree outlives the files that its map came from."""
    files: dict[PathLike, str] = {}
    if "map" in scenario.document:
        with suppress(InputError, OSError):
            path = resolve_path(scenario.document["map"]["file"])
            files[path] = "the scenario's map"
            if path.suffix.lower() in FLOOR_PLANS and path.is_file():
                files[image_path(path)] = "the image of the scenario's map"
    return files
