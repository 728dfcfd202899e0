"""`brt info` and `brt verify`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import PurePath

import numpy as np

from brt_planner.errors import CertificateError, TreeFileError
from brt_planner.io.maps.digest import map_digest
from brt_planner.mapping.mapper import cell_size
from brt_planner.mapping.settings import SensingSettings
from brt_planner.mapping.voxel_window import REACH_IN_CELLS
from brt_planner.mission.stopping_distance import Braking
from brt_planner.steering.margins import delay_margin, margin_warning
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.stored_world import map_header
from brt_planner.tree.tree import Tree, load_tree
from brt_planner.world.grid import OCCUPIED, UNKNOWN, Grid
from brt_planner.world.scenario import Scenario
from brt_planner.world.sensor import Sensor

_GAPS_SHOWN = 5
_SCAN_AGE = 0.2
"""Seconds, for a sensor at 10 Hz."""


def info(options: Namespace) -> int:
    """Prints what a tree is, for people or as JSON."""
    tree = load_tree(options.tree)
    if not options.json:
        print(describe(tree))
        return 0
    scenario, coverage = tree.scenario, tree.coverage
    facts = {
        "name": scenario.name,
        "frame_id": scenario.frame_id,
        "nodes": len(tree.nodes),
        "depth": tree.depth,
        **{
            name: getattr(tree, name)
            for name in ("method", "seed", "iterations", "solver", "bilevel")
        },
        "coverage": coverage
        and {"share": coverage.share, "interval": coverage.interval, **asdict(coverage)},
        "map": scenario.map and {**map_header(scenario.map), "sha256": map_digest(scenario.map)},
        "delay_margin": delay_margin(scenario),
        "warnings": _warnings(scenario),
        "scenario": scenario.document,
    }
    print(json.dumps(facts))
    return 0


def verify(options: Namespace) -> int:
    """Loading is what certifies. An edge that fails is a failed check, not bad input."""
    try:
        tree = load_tree(options.tree)
    except TreeFileError as error:
        if isinstance(error.__cause__, CertificateError):
            raise CertificateError(str(error)) from None
        raise
    print(f"{options.tree}: all {len(tree.nodes) - 1} edges hold")
    return 0


def describe(tree: Tree) -> str:
    """A few lines on a tree and its coverage."""
    scenario, dynamics, coverage = tree.scenario, tree.scenario.dynamics, tree.coverage
    lines = [
        f"goal      {scenario.name}, in frame {scenario.frame_id}",
        f"model     {dynamics.state_dim} states, {dynamics.input_dim} inputs, "
        f"{len(scenario.obstacles)} obstacles, edges of {scenario.horizon} x {dynamics.dt:g} s",
        f"tree      {len(tree.nodes)} nodes, depth {tree.depth}",
        f"built by  {tree.method}, seed {tree.seed}, {tree.iterations} iterations, {tree.solver}",
    ]
    if scenario.map is not None:
        lines.insert(2, f"map       {describe_map(scenario.document['map']['file'], scenario.map)}")
    lines += [
        f"sensor    {name}: {_describe_sensor(scenario, sensor)}"
        for name, sensor in scenario.sensors.items()
    ]
    lines += ["coverage  not measured"] if coverage is None else _describe_coverage(coverage)
    if (margin := delay_margin(scenario)) is not None:
        lines.append(f"vehicle   {_describe_vehicle(scenario, margin)}")
    return "\n".join(lines + [f"warning   {warning}" for warning in _warnings(scenario)])


def _describe_sensor(scenario: Scenario, sensor: Sensor) -> str:
    if scenario.unseen is None:
        return f"{sensor.type}; with no `unseen` key, what it has not seen counts as free"
    window = REACH_IN_CELLS * cell_size(scenario, SensingSettings())
    reach, why = min(
        (sensor.max_range, "its range.max"),
        (sensor.thinnest / sensor.spacing, "unseen.thinnest fits between its rays beyond"),
        (window, "the map's window ends there"),
    )
    braking, text = (
        Braking.of(scenario),
        f"{sensor.type}, shows free space to {reach:.1f} m ({why})",
    )
    if (speed := braking.speed_allowed(reach, _SCAN_AGE)) < braking.top_speed:
        return f"{text}; that slows the vehicle to about {speed:.1f} m/s per axis"
    return text


def _describe_vehicle(scenario: Scenario, margin: float) -> str:
    if (loop := scenario.loop) is None:
        return f"not stated; the feedback bears {margin:.2f} s of delay"
    room = loop.usual_stray + scenario.state_limits.risk.quantile * loop.blur
    return f"bears {margin:.2f} s of further delay; plans keep {room:.2f} m more clearance for it"


def _warnings(scenario: Scenario) -> list[str]:
    of_map = scenario.map.warnings if scenario.map else ()
    return [text for text in (*of_map, margin_warning(scenario)) if text]


def warn_of_map(scenario: Scenario) -> None:
    """Prints the ways in which the map's cells may show less than is there."""
    for warning in scenario.map.warnings if scenario.map else ():
        print(f"warning: {warning}", file=sys.stderr)


def _describe_coverage(coverage: Coverage) -> list[str]:
    low, high = coverage.interval
    lines = [
        f"coverage  {coverage.share:.2%}: {coverage.planned} of {coverage.samples} fresh samples "
        f"(95% confidence interval {low:.2%} to {high:.2%})"
    ]
    if coverage.unsafe:
        lines.append(
            f"          not counted: {coverage.unsafe} that break a constraint or cannot brake"
        )
    if coverage.sealed:
        lines.append(f"          not counted: {coverage.sealed} in space sealed off from the goal")
    for gap in coverage.gaps[:_GAPS_SHOWN]:
        first, last = (", ".join(f"{x:.1f}" for x in corner) for corner in (gap.low, gap.high))
        where = f"at ({first})" if gap.samples == 1 else f"from ({first}) to ({last})"
        cause = "; sealed off: no passage to the goal was found" if gap.sealed else ""
        lines.append(f"gap       {gap.samples} missed {where}{cause}")
    if len(coverage.gaps) > _GAPS_SHOWN:
        lines.append("          `brt info --json` lists more gaps")
    return lines


def describe_map(file: str, grid: Grid) -> str:
    """One line on a map."""
    occupied, unknown = (np.count_nonzero(grid.states == state) for state in (OCCUPIED, UNKNOWN))
    line = (
        f"{PurePath(file).name}, {' x '.join(map(str, grid.states.shape))} cells of "
        f"{grid.lattice.cell:g} m, {occupied / grid.states.size:.1%} occupied"
    )
    if unknown:
        counts_as = "blocked" if grid.unknown_blocked else "free"
        line += f", {unknown / grid.states.size:.1%} unknown ({counts_as})"
    return line
