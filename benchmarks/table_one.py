"""The paper's Table I, with our default method beside its three. Run it again to resume."""

from __future__ import annotations

import json
import sys
import time
from argparse import ArgumentParser
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import OUTPUT, print_table, spread
from brt_planner import (
    Planner,
    Tree,
    build_tree,
    load_scenario,
    load_tree,
    parse_scenario,
    simulate,
)
from brt_planner.cli.workers import worker_pool
from brt_planner.io.paths import replacing
from brt_planner.plots.canvas import new_figure, save_figure
from brt_planner.plots.overhead import draw_plan, draw_scene, draw_tree
from brt_planner.tree.growth.loop import run_all
from brt_planner.tree.growth.published import ITERATIONS
from support import CONFIG
from support.queries import ANNULUS, draw_beliefs, timed_plans
from support.recheck import faults

_OPEN_LOOP = "maxellipsoid-open-loop"
_PAPER = {
    _OPEN_LOOP: "249 from 15",
    "maxcovar": "40 from 382",
    "randcovar": "40 from 255",
    "maxellipsoid": "",
}
_REGIONS = (10, 40, 400)


@dataclass(frozen=True)
class Run:
    """One tree and its queries. Whatever it finds in the folder, it does not do again."""

    folder: Path
    method: str
    seed: int
    quick: bool
    region: int = 40
    """The half-width in metres of the square that the Voronoi bias samples."""

    @property
    def file(self) -> Path:
        """Where its tree is kept."""
        return self.folder / f"{self.method}-{self.region}-{self.seed}.npz"

    def __call__(self) -> dict[str, float]:
        record = self.file.with_suffix(".json")
        figures = json.loads(record.read_text()) if record.exists() and self.file.exists() else {}
        for key, stage in ("build", self._build), ("paper", self._query):
            if key not in figures:
                figures |= stage()
                with replacing(record) as stream:
                    stream.write(json.dumps(figures).encode())
        print(f"{self.file.stem}: {figures['paper']} planned", file=sys.stderr, flush=True)
        return figures

    def _build(self) -> dict[str, float]:
        document = dict(load_scenario(CONFIG / "planar_benchmark.yaml").document)
        document["start"] = document["start"] | {"position": self.region}
        iterations = (
            min(ITERATIONS[self.method], 50) if self.quick and self.method in ITERATIONS else None
        )
        started = time.perf_counter()
        tree = build_tree(
            parse_scenario(document), method=self.method, seed=self.seed, iterations=iterations
        )
        seconds = time.perf_counter() - started
        tree.save(self.file)
        reach = max(float(np.linalg.norm(node.beliefs.means.center[:2])) for node in tree.nodes)
        return {"build": seconds, "nodes": len(tree.nodes), "depth": tree.depth, "reach": reach}

    def _query(self) -> dict[str, float]:
        tree, figures = load_tree(self.file), {"unsound": 0.0}
        beliefs = draw_beliefs(tree.scenario, 25 if self.quick else 250, 0, annulus=ANNULUS)
        for procedure in "paper", "tiered":
            results = timed_plans(Planner(tree, procedure=procedure), beliefs)
            plans = [
                (belief, plan) for belief, (plan, _) in zip(beliefs, results, strict=True) if plan
            ]
            figures[procedure] = len(plans)
            figures[f"{procedure} ms"] = 1000 * float(
                np.median([seconds for _, seconds in results])
            )
            figures["unsound"] += sum(bool(faults(tree.scenario, *pair)) for pair in plans)
        return figures


def draw(trees: list[Tree], path: Path) -> None:
    """Above, the trees; below, Monte Carlo runs of the first query that each can plan."""
    figure, angles = new_figure(4 * len(trees), 8), np.linspace(0, 2 * np.pi, 100)
    panels = figure.subplots(2, len(trees), sharex=True, sharey=True)
    for tree, above, below in zip(trees, *panels, strict=True):
        for axes in above, below:
            draw_scene(axes, tree.scenario)
            ring = (np.outer(ANNULUS, wave(angles)) for wave in (np.cos, np.sin))
            axes.fill(
                *(np.append(inner, outer[::-1]) for inner, outer in ring), alpha=0.15, linewidth=0
            )
        draw_tree(above, tree)
        above.set(title=f"{tree.method}, {len(tree.nodes)} nodes", xlim=(-48, 48), ylim=(-48, 48))
        planner = Planner(tree, procedure="tiered" if tree.method == "maxellipsoid" else "paper")
        below.set_title("no query was planned")
        for belief in draw_beliefs(tree.scenario, 250, 0, annulus=ANNULUS):
            if plan := timed_plans(planner, [belief])[0][0]:
                draw_plan(below, plan, simulate(tree.scenario, plan, runs=30).states)
                below.set_title(f"30 runs of a plan of {plan.duration:.0f} s")
                break
    save_figure(figure, path)


def main() -> None:
    """Prints the table, then each seed of the published method."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50 iterations and 25 queries")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    parser.add_argument(
        "--study", action="store_true", help="vary the published method's Voronoi region instead"
    )
    options = parser.parse_args()
    folder = OUTPUT / ("table_one_quick" if options.quick else "table_one")
    folder.mkdir(parents=True, exist_ok=True)
    # The slowest first, so that the jobs end together.
    cases = (
        [(_OPEN_LOOP, r) for r in _REGIONS]
        if options.study
        else [(m, 40) for m in ("randcovar", "maxcovar", _OPEN_LOOP, "maxellipsoid")]
    )
    runs = [
        Run(folder, method, seed, options.quick, region)
        for (method, region), seed in product(cases, range(options.seeds))
    ]
    with worker_pool(options.jobs) as executor:
        results = dict(zip(runs, run_all(runs, executor), strict=True))

    def row(method: str, region: int, keys: tuple[str, ...]) -> list[str]:
        found = [
            figures
            for run, figures in results.items()
            if (run.method, run.region) == (method, region)
        ]
        return [
            spread((figures[key] for figures in found), ".1f" if "ms" in key else ".0f")
            for key in keys
        ]

    if options.study:
        rows = [
            (region, *row(_OPEN_LOOP, region, ("nodes", "depth", "paper"))) for region in _REGIONS
        ]
        print_table(("Region's half-width (m)", "Nodes", "Depth", "Planned"), rows)
    else:
        keys = "nodes", "build", "paper", "paper ms", "tiered", "tiered ms", "unsound"
        heading = (
            "Method",
            "In the paper",
            "Nodes",
            "Build (s)",
            "Planned, paper's procedure",
            "ms",
            "Planned, ours",
            "ms",
            "Unsound",
        )
        print_table(
            heading, [(method, paper, *row(method, 40, keys)) for method, paper in _PAPER.items()]
        )
        draw(
            [load_tree(Run(folder, method, 0, options.quick).file) for method in _PAPER],
            folder / "trees.png",
        )
    published = [(run, figures) for run, figures in results.items() if run.method == _OPEN_LOOP]
    print_table(
        ("Region (m)", "Seed", "Depth", "Farthest node (m)", "Planned"),
        [
            (run.region, run.seed, f["depth"], f"{f['reach']:.0f}", f["paper"])
            for run, f in published
        ],
    )


if __name__ == "__main__":
    main()
