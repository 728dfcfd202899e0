"""Builds and queries on maps, the node on the largest, and how the work grows with the area."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from benchmarks.runs import Bench, Built, bench_parser, metered
from benchmarks.targets import Targets
from brt_planner import Scenario
from support import CONFIG

SMALL_MAP = 500.0
"""Square metres. A start region up to this size has the tighter targets."""

_ROWS = ("maps", "node", "area")
_CELL = 0.05


def is_small(scenario: Scenario) -> bool:
    """Whether the start region is a single hall or room, and not a whole building."""
    extent = (scenario.start.high - scenario.start.low)[:2]
    return bool(np.prod(extent) <= SMALL_MAP)


def own_goal(bench: Bench, targets: Targets, built: Built) -> None:
    """Queries for the tree's own goal, and the build."""
    name, small = built.scenario.name, is_small(built.scenario)
    run = bench.run(name, built, bench.draw(built, bench.count(300)))
    targets.planned(name, run, 99)
    targets.time(f"{name}: planning", run.seconds, 50, run.T, 30 if small else 15)
    targets.time(f"{name}: planning", run.seconds, 99, run.T, None)
    duration = float(np.mean([plan.duration for plan in run.plans] or [np.nan]))
    targets.at_most(f"{name}: mean duration (s)", duration, None)
    detail = f"{built.seconds:.1f} s, {len(built.tree.nodes)} nodes"
    targets.at_most(f"{name}: build / T", built.seconds / built.T, 400 if small else 2000, detail)


def node(bench: Bench, targets: Targets, trees: list[Built]) -> None:
    """The planner node on the map with the most cells, and on the largest tree file."""
    if not find_spec("rclpy"):
        targets.not_run("node", "ROS is not installed")
        return
    from benchmarks.service import measure_node

    most_cells = max(
        trees, key=lambda each: each.scenario.map.states.size if each.scenario.map else 0
    )
    for built in dict.fromkeys((most_cells, max(trees, key=lambda each: each.path.stat().st_size))):
        name, figures = built.scenario.name, measure_node(built.path, bench.count(100), 0)
        targets.at_most(f"node on {name}: resident memory (MB)", figures["memory"], 500)
        targets.at_most(f"node on {name}: configure / T", figures["configure"], 60)


def area(bench: Bench, targets: Targets) -> None:
    """One floor of rooms, beside five by two of them."""
    figures = []
    for columns, rows in (1, 1), (5, 2):
        built = bench.build(_floors(bench, columns, rows))
        run = bench.run(built.scenario.name, built, bench.draw(built, bench.count(200)))
        targets.planned(built.scenario.name, run, 99)
        start = run.queries[int(run.refused.argmin())].belief.mean
        planning = metered("plan", built.path, "--mean", *start, "--deadline", 60)[1]
        figures.append([built.seconds / built.T, built.megabytes, planning, run.per_step])
    for (label, most), small, large in zip(
        (
            ("build time / T", 15),
            ("peak memory of the build (MB)", 10),
            ("peak memory of brt plan (MB)", 10),
            ("planning p50 per plan step / T", 2),
        ),
        *figures,
        strict=True,
    ):
        detail = f"{small:.4g} to {large:.4g}"
        targets.at_most(f"10 times the area, ratio of {label}", large / small, most, detail)


def _floors(bench: Bench, columns: int, rows: int) -> Path:
    """The workshop's vehicle on tiles of 16 x 10 m: four rooms, with doors to their neighbours."""
    x, y = np.meshgrid(np.arange(0, 16, _CELL), np.arange(0, 10, _CELL), indexing="ij")
    doors = (np.abs(y - 2.0) < 0.8) | (np.abs(y - 8.0) < 0.8), np.abs(x % 8 - 5.5) < 0.8
    tile = ((x % 8 < 0.19) & ~doors[0]) | ((y % 5 < 0.19) & ~doors[1])
    tile |= (np.hypot(x % 8 - 4.5, y % 5 - 2.8) < 0.3) | (np.hypot(x - 11, y - 7) < 0.6)
    blocked, name = np.tile(tile, (columns, rows)), f"floors_{columns * rows}"
    blocked[:4] = blocked[-4:] = blocked[:, :4] = blocked[:, -4:] = True
    folder = bench.options.output
    Image.fromarray(np.where(blocked.T[::-1], 0, 254).astype(np.uint8)).save(folder / f"{name}.pgm")
    plan = {"image": f"{name}.pgm", "resolution": _CELL, "origin": [0, 0, 0], "negate": 0}
    plan |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / f"{name}_map.yaml").write_text(yaml.safe_dump(plan))
    document = yaml.safe_load((CONFIG / "workshop.yaml").read_text())
    document |= {"name": name, "map": {"file": f"{name}_map.yaml"}}
    document["limits"]["position"]["max"][:2] = 16 * columns, 10 * rows
    return bench.written(document)


def main() -> int:
    """Prints the table, and returns 1 if a target was missed."""
    bench, targets = Bench(bench_parser(__doc__, _ROWS).parse_args()), Targets()
    only, sources = bench.options.only, bench.options.scenarios or [CONFIG / "workshop.yaml"]
    for source in sources if "maps" in only else ():
        own_goal(bench, targets, bench.build(source))
    if "node" in only:
        node(bench, targets, [bench.build(source) for source in sources])
    if "area" in only:
        area(bench, targets)
    bench.print_comparison()
    return targets.print()


if __name__ == "__main__":
    sys.exit(main())
