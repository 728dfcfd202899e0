"""Coverage, plan quality, speed and memory, beside their targets."""

from __future__ import annotations

import copy
import json
import subprocess
import sys
import time
from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import OUTPUT, brt_command, print_table, reference_time, spread
from brt_planner import Planner, load_scenario, load_tree
from support import CONFIG
from support.queries import ANNULUS, draw_beliefs, timed_plans
from support.recheck import faults

Figures = dict[str, float]

_BLOCK = 100
_WIDE = (0.2, 3.0)
# The row, its figure, and the target as a lower and an upper bound.
_TARGETS: Sequence[tuple[str, str, float | None, float | None]] = (
    ("warehouse: planned (%)", "warehouse planned", 99.5, None),
    ("warehouse, covariances 0.2 to 3 times the start's: planned (%)", "wide planned", 99, None),
    ("planar annulus: planned (%)", "planar planned", 100, None),
    ("unsound plans, in all scenarios", "unsound", None, 0),
    ("warehouse: mean duration (s)", "warehouse duration", None, 9),
    ("warehouse: mean effort", "warehouse effort", None, 150),
    ("warehouse: T / planning time p50", "warehouse p50", 40, None),
    ("warehouse: T / planning time p99", "warehouse p99", 5, None),
    ("planar annulus: T / planning time p50", "planar p50", 150, None),
    ("planar annulus: T / planning time p99", "planar p99", 40, None),
    ("planar: nodes", "planar nodes", None, 15),
    ("planar: build time / T", "planar build", None, 50),
    ("warehouse: build time / T", "warehouse build", None, 400),
    ("hall: build time / the warehouse's", "hall build ratio", None, 15),
    ("hall: planning p50 per plan step / the warehouse's", "hall step ratio", None, 2),
    ("node: service round trip less planning time, p50 (ms)", "overhead", None, 2),
    ("node: resident memory (MB)", "memory", None, 250),
    ("node: configure time / T", "configure", None, 15),
    ("node: first planning time / the same request's later median", "first", None, None),
)


def hall_document() -> dict[str, Any]:
    """Ten warehouses side by side, five by two, with the pad in one corner."""
    hall = copy.deepcopy(dict(load_scenario(CONFIG / "warehouse.yaml").document))
    tile, hall["obstacles"], hall["name"] = hall["obstacles"], [], "hall"
    for x, y, obstacle in product(range(0, 150, 30), (0, 20), tile):
        moved = dict(obstacle)
        for key in {"min", "max", "center"} & set(moved):
            moved[key] = [moved[key][0] + x, moved[key][1] + y, *moved[key][2:]]
        hall["obstacles"].append(moved)
    hall["start"]["position"]["max"], hall["limits"]["position"]["max"] = [149, 39, 5], [150, 40, 6]
    return hall


def build(name: str, scenario: Path, seed: int) -> tuple[Path, Figures]:
    """Times the whole `brt build` command, start-up included."""
    tree, before = OUTPUT / f"{name}-{seed}.npz", reference_time()
    command = [*brt_command(), "build", str(scenario), "-o", str(tree)]
    started = time.perf_counter()
    subprocess.run([*command, "--seed", str(seed), "--jobs", "2"], check=True, capture_output=True)
    seconds, T = time.perf_counter() - started, (before + reference_time()) / 2
    figures = {
        "build": seconds / T,
        "seconds": seconds,
        "nodes": len(load_tree(tree).nodes),
        "T": T,
    }
    return tree, {f"{name} {key}": value for key, value in figures.items()}


def query(name: str, path: Path, count: int, seed: int, **drawing: Any) -> Figures:
    """T is measured again around each block of queries, because a machine's speed drifts."""
    tree = load_tree(path)
    planner, beliefs = Planner(tree), draw_beliefs(tree.scenario, count, seed, **drawing)
    planner.warm_up()
    results, shares, before = [], [], reference_time(3)
    for first in range(0, count, _BLOCK):
        results += (block := timed_plans(planner, beliefs[first : first + _BLOCK]))
        after = reference_time(3)
        shares += [2 * seconds / (before + after) for _, seconds in block]
        before = after
    planned = [
        (b, plan, s) for b, (plan, _), s in zip(beliefs, results, shares, strict=True) if plan
    ]
    figures = {
        "planned": 100 * len(planned) / count,
        "unsound": sum(bool(faults(tree.scenario, belief, plan)) for belief, plan, _ in planned),
        "duration": np.mean([plan.duration for _, plan, _ in planned]),
        "effort": np.mean([plan.effort for _, plan, _ in planned]),
        "p50": 1 / np.percentile(shares, 50),
        "p99": 1 / np.percentile(shares, 99),
        "ms": 1000 * np.median([seconds for _, seconds in results]),
        "step": np.median([share / max(plan.steps, 1) for _, plan, share in planned]),
    }
    return {f"{name} {key}": float(value) for key, value in figures.items()}


def measure(seed: int, count: int, hall: bool) -> Figures:
    """Every figure, for one seed of the trees."""
    files = {name: CONFIG / f"{name}.yaml" for name in ("warehouse", "forest", "offices")}
    files["planar"] = CONFIG / "planar_benchmark.yaml"
    if hall:
        files["hall"] = OUTPUT / "hall.json"
        files["hall"].write_text(json.dumps(hall_document()))
    figures: Figures = {}
    for name, file in files.items():
        print(f"seed {seed}: {name}", file=sys.stderr, flush=True)
        tree, built = build(name, file, seed)
        figures |= built | query(
            name, tree, count, seed, annulus=ANNULUS if name == "planar" else None
        )
        if name == "warehouse":
            figures |= query("wide", tree, count, seed, scale=_WIDE)
            if find_spec("rclpy"):
                from benchmarks.service import measure_node

                figures |= measure_node(tree, count, seed)
    figures["unsound"] = sum(value for key, value in figures.items() if key.endswith(" unsound"))
    if hall:
        figures["hall build ratio"] = figures["hall build"] / figures["warehouse build"]
        figures["hall step ratio"] = figures["hall step"] / figures["warehouse step"]
    return figures


def main() -> None:
    """Prints the targets' table, then one of all scenarios."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, 200 queries, no hall")
    quick = parser.parse_args().quick
    OUTPUT.mkdir(exist_ok=True)
    found = defaultdict(list)
    for seed in range(1 if quick else 3):
        for key, value in measure(seed, 200 if quick else 1000, hall=not quick).items():
            found[key].append(value)
    rows = []
    for label, key, least, most in _TARGETS:
        values = found[key]
        met = [(least is None or x >= least) and (most is None or x <= most) for x in values]
        target = (
            f"at least {least}" if least is not None else "" if most is None else f"at most {most}"
        )
        verdict = f"{sum(met)} of {len(met)}" if target else ""
        rows.append((label, target, spread(values) if values else "not run", verdict))
    yardsticks = [1000 * x for key in found if key.endswith(" T") for x in found[key]]
    print(f"T = {spread(yardsticks)} ms\n")
    print_table(("", "Target", "Median (range) over seeds", "Seeds that meet it"), rows)
    columns = {
        "nodes": "Nodes",
        "seconds": "Build (s)",
        "planned": "Planned (%)",
        "duration": "Mean duration (s)",
        "ms": "Planning p50 (ms)",
    }
    names = [
        name
        for name in ("planar", "warehouse", "hall", "forest", "offices")
        if found[f"{name} nodes"]
    ]
    print_table(
        ("Scenario", *columns.values()),
        [(name, *(spread(found[f"{name} {key}"]) for key in columns)) for name in names],
    )


if __name__ == "__main__":
    main()
