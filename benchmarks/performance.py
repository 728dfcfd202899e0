"""Coverage, plan quality, speed and memory, beside their targets."""

from __future__ import annotations

import copy
import sys
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np

from benchmarks.runs import Bench, Built, Run, bench_parser
from benchmarks.targets import Targets
from brt_planner import load_scenario
from support import CONFIG
from support.queries import ANNULUS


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


def warehouse(bench: Bench, targets: Targets) -> None:
    """With the start's covariance, and with ones of 0.2 to 3 times that."""
    built, run = _own_goal(bench, targets, "warehouse", 99.5, (40, 5), 400)
    for label, most in ("duration", 9), ("effort", 150):
        mean = float(np.mean([getattr(plan, label) for plan in run.plans] or [np.nan]))
        targets.at_most(f"warehouse: mean {label}", mean, most)
    name, queries = "warehouse, wide", bench.draw(built, bench.count(1000), scale=(0.2, 3.0))
    targets.planned(name, bench.run(name, built, queries), 99)


def planar(bench: Bench, targets: Targets) -> None:
    """The paper's queries."""
    built, _ = _own_goal(bench, targets, "planar_benchmark", 100, (150, 40), 50, annulus=ANNULUS)
    targets.at_most("planar_benchmark: nodes", len(built.tree.nodes), 15)


def others(bench: Bench, targets: Targets) -> None:
    """The shipped scenarios that have no target for their speed."""
    for name in "forest", "offices":
        _own_goal(bench, targets, name, 99, (None, None), None)


def hall(bench: Bench, targets: Targets) -> None:
    """How the work grows with the area."""
    figures = []
    for source in CONFIG / "warehouse.yaml", bench.written(hall_document()):
        built = bench.build(source)
        run = bench.run(built.scenario.name, built, bench.draw(built, bench.count(1000)))
        figures.append(np.array([built.seconds / built.T, run.per_step]))
    targets.planned("hall", run, 99)
    build, step = figures[1] / figures[0]
    targets.at_most("hall: build time / the warehouse's", build, 15)
    targets.at_most("hall: planning p50 per plan step / the warehouse's", step, 2)


def node(bench: Bench, targets: Targets) -> None:
    """The planner node, on the warehouse."""
    if not find_spec("rclpy"):
        targets.not_run("node", "ROS is not installed")
        return
    from benchmarks.service import measure_node

    tree = bench.build(CONFIG / "warehouse.yaml").path
    figures = measure_node(tree, bench.count(1000), bench.options.seed)
    for label, key, most in (
        ("service round trip less planning time, p50 (ms)", "overhead", 2),
        ("resident memory (MB)", "memory", 250),
        ("configure time / T", "configure", 15),
        ("first planning time / the same request's later median", "first", None),
    ):
        targets.at_most(f"node: {label}", figures[key], most)


def _own_goal(
    bench: Bench,
    targets: Targets,
    name: str,
    percent: float,
    parts: tuple[float | None, float | None],
    longest_build: float | None,
    **drawing: Any,
) -> tuple[Built, Run]:
    """`parts` are those of T that the median and the 99th percentile may take."""
    built = bench.build(CONFIG / f"{name}.yaml")
    run = bench.run(name, built, bench.draw(built, bench.count(1000), **drawing))
    targets.planned(name, run, percent)
    for percentile, part in zip((50, 99), parts, strict=True):
        targets.time(f"{name}: planning", run.seconds, percentile, run.T, part)
    detail = f"{built.seconds:.1f} s, {len(built.tree.nodes)} nodes"
    targets.at_most(f"{name}: build / T", built.seconds / built.T, longest_build, detail)
    return built, run


_ROWS = {row.__name__: row for row in (warehouse, planar, others, hall, node)}


def main() -> int:
    """Prints the table, and returns 1 if a target was missed."""
    bench, targets = Bench(bench_parser(__doc__, list(_ROWS)).parse_args()), Targets()
    for name in bench.options.only:
        _ROWS[name](bench, targets)
    bench.print_comparison()
    return targets.print()


if __name__ == "__main__":
    sys.exit(main())
