"""`brt init`."""

from __future__ import annotations

import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.cli.examples import new_file, write
from brt_planner.cli.inspecting import describe_map
from brt_planner.cli.querying import flag_numbers
from brt_planner.errors import InputError, PlanningError
from brt_planner.growth.diagnosis import check_scenario
from brt_planner.io import limits
from brt_planner.io.document import parse_document
from brt_planner.io.maps.cloud import Cloud
from brt_planner.io.maps.files import CLOUDS, FLOOR_PLANS, map_suffix, read_map_file
from brt_planner.io.maps.nav2 import FloorPlan
from brt_planner.io.maps.octree import Octree
from brt_planner.io.maps.rounding import rounding_warning
from brt_planner.io.new_scenario import ScenarioOptions
from brt_planner.io.paths import resolve_path
from brt_planner.io.scenario_file import parse_scenario
from brt_planner.io.sensor_presets import SENSORS
from brt_planner.model.presets import PRESETS
from brt_planner.planning.goal_place import check_goal
from brt_planner.search.free_space import FreeSpace
from brt_planner.world.grid import UNKNOWN
from brt_planner.world.scenario import Scenario

_QUICK_LOOK = 5_000_000
"""Cells whose free space is found in a second or two. Larger maps wait for `brt plot`."""
_MUCH_SEALED = 0.1
"""A share of the free space beyond what cupboards and shafts account for."""


def init(options: Namespace) -> int:
    """Writes a scenario only once it has loaded and its goal is usable, and never over a file."""
    if options.no_map:
        return _init_unmapped(options)
    if options.map is None or options.goal is None:
        raise InputError("give a map and --goal; or, to fly with no map, --no-map --sensor NAME")
    source = resolve_path(options.map).absolute()
    draft = _draft(options, source)
    target = _target(options, source.stem)
    content = read_map_file(source)
    scenario = parse_scenario(parse_document(draft.text(content)))
    _check(scenario)
    print(*_remarks(scenario, content), sep="\n", file=sys.stderr)
    if options.map.startswith("package://"):
        draft = replace(draft, file=options.map)
    elif target is not None and not target.exists():
        draft = replace(draft, file=_seen_from(target.parent, source))
    return _deliver(draft.text(content), target, "brt plot {0} -o view.png, and ")


def _init_unmapped(options: Namespace) -> int:
    if options.sensor is None:
        raise InputError(f"--no-map needs --sensor; choose from {', '.join(SENSORS)}")
    for name in "map", "unknown", "resolution", "terrain", "clear_specks":
        if getattr(options, name) is not None:
            what = options.map if name == "map" else f"--{name.replace('_', '-')}"
            raise InputError(f"--no-map has no use for {what}; leave out one of them")
    goal = flag_numbers("--goal", options.goal or ["0", "0", "1.5"], 3)
    target = _target(options, options.sensor)
    text = _with_vehicle(ScenarioOptions("unmapped", "", goal), options).unmapped_text()
    _check(parse_scenario(parse_document(text)))
    return _deliver(text, target, "check its sensor and its limits, then ")


def _target(options: Namespace, stem: str) -> Path | None:
    return None if options.output == "-" else new_file(options.output or f"{stem}_scenario.yaml")


def _deliver(text: str, target: Path | None, before_build: str) -> int:
    if target is None:
        print(text, end="")
        return 0
    write(target, text.encode())
    advice = f"next: {before_build}brt build {{0}} -o tree.npz"
    print(advice.format(shlex.quote(str(target))), file=sys.stderr)
    return 0


def _with_vehicle(draft: ScenarioOptions, options: Namespace) -> ScenarioOptions:
    """What does not depend on a map."""
    if options.autopilot is not None:
        draft = replace(draft, vehicle=PRESETS[options.autopilot])
    if options.sensor is not None:
        if len(draft.goal) != 3:
            raise InputError("--sensor needs a goal with a height: --goal X Y Z")
        draft = replace(draft, sensor=SENSORS[options.sensor])
    if options.robot_radius is not None:
        radius = flag_numbers("--robot-radius", [options.robot_radius], 1, least=0.0)
        draft = replace(draft, robot_radius=radius[0])
    if options.heights is not None:
        low, high = flag_numbers("--heights", options.heights, 2)
        if low > high:
            raise InputError(f"--heights has {low:g} above {high:g}; swap them")
        draft = replace(draft, heights=(low, high))
    return draft


def _draft(options: Namespace, source: Path) -> ScenarioOptions:
    suffix, goal = map_suffix(source), flag_numbers("--goal", options.goal, 2, 3)
    name = re.sub(r"[^\w.-]+", "_", source.stem)[: limits.NAME_LENGTH]
    draft = _with_vehicle(ScenarioOptions(name, str(source), goal, options.unknown), options)
    if options.resolution is not None:
        if suffix not in CLOUDS:
            raise InputError("--resolution is for point clouds; this map has cells of its own")
        cell = flag_numbers("--resolution", [options.resolution], 1, least=limits.SMALLEST_CELL)
        draft = replace(draft, resolution=cell[0])
    if options.terrain is not None:
        if suffix not in CLOUDS:
            raise InputError("--terrain is for point clouds; this map has cells of its own")
        draft = replace(draft, terrain=options.terrain == "yes")
    if options.clear_specks is not None:
        if suffix in CLOUDS:
            raise InputError("--clear-specks is for unknown space, and a cloud has none")
        size = flag_numbers("--clear-specks", [options.clear_specks], 1, least=0.0)
        draft = replace(draft, clear_specks=size[0])
    if options.heights is not None:
        if len(goal) == 2 and suffix in FLOOR_PLANS:
            raise InputError("--heights on a floor plan needs a goal with a height: --goal X Y Z")
    elif len(goal) == 2 and suffix not in FLOOR_PLANS:
        raise InputError(
            f"{options.map} is a 3-D map: give --goal X Y Z or, to fly at one height, "
            "add the slab that the vehicle takes up with --heights MIN MAX"
        )
    return draft


def _check(scenario: Scenario) -> None:
    goal, grid = scenario.goal.means.center[: scenario.dynamics.axes], scenario.map
    try:
        check_goal(scenario, goal)
    except PlanningError as error:
        hint = ""
        if grid is not None and grid.unknown_blocked and "unknown" in error.message:
            hint = ". If you know that unseen space is clear, add --unknown free"
        elif scenario.document.get("map", {}).get("terrain"):
            hint = ". The cloud was read as terrain, which is solid below; --terrain no undoes that"
        raise InputError(f"{error.message}{hint}") from None
    check_scenario(scenario)


def _remarks(scenario: Scenario, content: FloorPlan | Octree | Cloud) -> Iterator[str]:
    """What was read, and what a user might not expect of it."""
    grid, radius = scenario.map, scenario.robot_radius
    assert grid is not None
    block = scenario.document["map"]
    yield f"map {describe_map(block['file'], grid)}"
    yield from (f"warning: {warning}" for warning in grid.warnings)
    if isinstance(content, Cloud):
        yield from _cloud_remarks(content, block)
    if (
        grid.states.size <= _QUICK_LOOK
        and (sealed := FreeSpace(scenario).sealed_share) > _MUCH_SEALED
    ):
        yield (
            f"warning: {sealed:.0%} of the free space is sealed off from the goal, "
            f"for a --robot-radius of {radius:g} m"
        )
        if grid.unknown_blocked and "clear_specks" not in block and (grid.states == UNKNOWN).any():
            yield (
                "if specks of unknown space between the scans' beams are the cause, "
                "--clear-specks counts them as free, along with any thin thing that they hide"
            )


def _cloud_remarks(cloud: Cloud, block: dict[str, Any]) -> Iterator[str]:
    if cloud.rounding.any():
        yield (
            f"warning: {rounding_warning(cloud.rounding)}. map.padding allows for that; "
            "the cloud exported again as doubles would leave more room"
        )
    if block.get("terrain"):
        yield (
            f"note: the cloud has gaps of about {cloud.gap:.2g} m, and is read as terrain: all is "
            "solid below its highest points. To fly under a roof or a bridge, add --terrain no"
        )
    elif "padding" in block and (np.array(block["padding"]) > cloud.rounding + 0.01).all():
        yield (
            f"warning: the cloud has gaps of about {cloud.gap:.2g} m. map.padding closes those, "
            "but plans may pass through wider ones. If it was scanned from the air, add "
            "--terrain yes"
        )


def _seen_from(folder: Path, source: Path) -> str:
    """A relative path if the two files may well move together, and else an absolute one."""
    real = source.parent.resolve() / source.name
    relative = Path(os.path.relpath(real, folder.resolve()))
    if relative.parts.count("..") > 1:
        return str(real)
    return (
        str(relative) if str(relative)[0].isalnum() or ".." in relative.parts else f"./{relative}"
    )
