"""The tree file format, which docs/reference/tree-files.md describes."""

from __future__ import annotations

import dataclasses
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.document import parse_json
from brt_planner.io.fields import Field
from brt_planner.io.scenario_file import stored_scenario
from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge, widened
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.tree.archive import Archive, pack
from brt_planner.tree.coverage import Coverage, Gap
from brt_planner.tree.node import Node
from brt_planner.tree.stored_world import (
    map_arrays,
    map_header,
    roadmap_arrays,
    stored_map,
    stored_roadmap,
    without_folders,
)
from brt_planner.world.scenario import Scenario

if TYPE_CHECKING:
    from pathlib import Path

FORMAT = "brt_planner tree"
VERSION = 2

_MOST_SEPARATORS = 1024
_COUNT = 10**11


def encode(scenario: Scenario, nodes: tuple[Node, ...], record: dict[str, Any]) -> bytes:
    """The file for a tree. `record` holds the tree's other fields."""
    coverage = record["coverage"] and dataclasses.asdict(record["coverage"])
    header = {"format": FORMAT, "version": VERSION, **record, "coverage": coverage}
    header |= {"seed": str(record["seed"]), "scenario": without_folders(scenario.document)}
    grid, roadmap = scenario.map, record["roadmap"]
    header |= {"map": None if grid is None else map_header(grid), "roadmap": roadmap is not None}
    edges = [node.edge for node in nodes[1:]]
    width = max((edge.separators.shape[1] for edge in edges), default=0)
    values = {
        "center": [edge.start.means.center for edge in edges],
        "factor": [edge.start.means.factor for edge in edges],
        "covariance": [edge.start.covariance for edge in edges],
        "feedback": [edge.feedback for edge in edges],
        "feedforward": [edge.feedforward for edge in edges],
        "mean_feedback": [edge.mean_feedback for edge in edges],
        "separators": [widened(edge.separators, width) for edge in edges],
    }
    arrays = {
        "header": np.frombuffer(json.dumps(header, separators=(",", ":")).encode(), np.uint8),
        "parent": np.array([node.parent for node in nodes[1:]], "<i8"),
    }
    for name, shape in _shapes(scenario, width).items():
        arrays[name] = np.array(values[name], "<f8").reshape(len(edges), *shape)
    if grid is not None:
        arrays |= map_arrays(grid)
    return pack(arrays if roadmap is None else arrays | roadmap_arrays(roadmap))


def decode(path: Path) -> tuple[Scenario, tuple[Node, ...], dict[str, Any]]:
    """What `encode` was given, not yet certified. Raises `InputError`."""
    archive = Archive(path)
    header = _header(archive)
    has_map = "map" in header and header["map"].value is not None
    grid = stored_map(archive, header["map"]) if has_map else None
    try:
        scenario = stored_scenario(header["scenario"].value, grid)
    except InputError as error:
        raise InputError(f"its scenario is invalid: {error}") from None
    parents = archive.array("parent", "<i8", (range(limits.NODES),))
    arrays = {
        name: archive.array(name, "<f8", (len(parents), *shape))
        for name, shape in _shapes(scenario, range(_MOST_SEPARATORS + 1)).items()
    }
    nodes = [Node.root(scenario)]
    for parent, center, factor, covariance, *law in zip(parents, *arrays.values(), strict=True):
        start = BeliefSet(Ellipsoid(center, factor), covariance)
        nodes.append(Node(Edge(start, *law), int(parent)))
    seed = header["seed"].text()
    if not (seed.isascii() and seed.isdigit()):
        raise header["seed"].error("is not a whole number")
    record = {
        "method": header["method"].text(),
        "seed": int(seed),
        "iterations": header["iterations"].integer(0, _COUNT),
        "solver": header["solver"].text(),
        "bilevel": header["bilevel"].value is True,
        "coverage": _coverage(header["coverage"], scenario.dynamics.axes),
    }
    if "roadmap" in header and header["roadmap"].value is True:
        record["roadmap"] = stored_roadmap(archive, scenario.dynamics.axes)
    return scenario, tuple(nodes), record


def _shapes(scenario: Scenario, separators: Any) -> dict[str, tuple[Any, ...]]:
    """Per edge, in the order of `Ellipsoid`'s, `BeliefSet`'s and `Edge`'s fields."""
    (n, m), steps = scenario.dynamics.B.shape, scenario.horizon
    return {
        "center": (n,),
        "factor": (n, n),
        "covariance": (n, n),
        "feedback": (steps, m, n),
        "feedforward": (steps, m),
        "mean_feedback": (steps, m, n),
        "separators": (steps, separators, scenario.dynamics.axes),
    }


def _header(archive: Archive) -> dict[str, Field]:
    data = archive.array("header", "u1", (range(4 * limits.SCENARIO_BYTES),)).tobytes()
    try:
        header = parse_json(data.decode())
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError("not a tree file: its header is not ours")
    version = Field({"version": header.get("version")}, "version", "version").integer(1, _COUNT)
    if version > VERSION:
        raise InputError(
            f"written in format version {version}, newer than this release's {VERSION}; "
            "upgrade brt_planner, or build the tree again"
        )
    keys = ("method", "seed", "iterations", "solver", "bilevel", "coverage", "scenario")
    return Field([header], 0, "header").mapping(("format", "version", *keys), ("map", "roadmap"))


def _coverage(field: Field, axes: int) -> Coverage | None:
    if field.value is None:
        return None
    entries = field.mapping(("planned", "samples", "unsafe", "target", "gaps"), ("sealed",))
    gaps = []
    for item in entries["gaps"].items(1000):
        gap = item.mapping(("low", "high", "samples", "sealed"))
        low, high = (tuple(gap[end].numbers(axes).tolist()) for end in ("low", "high"))
        gaps.append(Gap(low, high, gap["samples"].integer(0, _COUNT), gap["sealed"].value is True))
    samples = entries["samples"].integer(0, _COUNT)
    planned, unsafe = entries["planned"].integer(0, samples), entries["unsafe"].integer(0, _COUNT)
    sealed = entries["sealed"].integer(0, _COUNT) if "sealed" in entries else 0
    return Coverage(planned, samples, unsafe, entries["target"].number(0.0), tuple(gaps), sealed)
