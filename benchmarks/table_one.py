"""The paper's Table I, swept over the region of the Voronoi bias. Run it again to resume."""

from __future__ import annotations

import json
import sys
import time
from argparse import ArgumentParser
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.common import OUTPUT, print_table, spread
from brt_planner import Planner, Tree, build_tree, load_tree
from brt_planner.growth.published import ITERATIONS
from brt_planner.io.paths import replacing
from brt_planner.plots.canvas import new_figure, save_figure
from support import scenario
from support.queries import ANNULUS, draw_beliefs, timed_plans
from support.recheck import faults

_REGIONS = (20, 22, 25, 40)
"""Half-widths in metres of the square that the Voronoi bias samples. The scenario's own is 40."""
_CHECKPOINT = 100
"""Iterations between saves of a tree."""
_PATIENCE = 3600.0
"""Seconds for a query, so that no count depends on the machine's load."""

Figures = dict[str, float]


@dataclass(frozen=True)
class Case:
    """A method, and how far its trees grow."""

    label: str
    method: str
    iterations: int | None
    published: int | None = None
    """How many of 250 queries the paper plans."""
    nodes: int | None = None
    """Only so many of the tree's first nodes count."""
    regions: tuple[int, ...] = _REGIONS
    seeds: int = 3


def cases(size: str) -> list[Case]:
    """`full` has the paper's iterations throughout. `short` spares the slow baselines."""
    sets, widest, random = (
        Case(f"{label}, {ITERATIONS[method]} iterations", method, ITERATIONS[method], published)
        for label, method, published in (
            ("MAXELLIPSOID", "maxellipsoid-open-loop", 249),
            ("MAXCOVAR", "maxcovar", 40),
            ("RANDCOVAR", "randcovar", 40),
        )
    )
    few_sets = replace(sets, label="MAXELLIPSOID, first 15 nodes", nodes=15, regions=(22, 40))
    few_random = replace(random, label="RANDCOVAR, first 255 nodes", nodes=255)
    default = Case("Our default", "maxellipsoid", None, regions=(40,))
    if size == "full":
        return [sets, few_sets, widest, few_random, random, default]
    if size == "quick":
        return [replace(case, regions=(40,), seeds=1) for case in (few_sets, default)]
    baselines = replace(widest, seeds=1), replace(few_random, seeds=1, regions=(22, 40))
    return [sets, few_sets, *baselines, default]


def grown(case: Case, region: int, seed: int, folder: Path) -> Tree:
    """The case's tree, grown on from what the folder holds."""
    path = folder / f"{case.method}-{region}-{seed}.npz"
    tree = load_tree(path) if path.exists() else None
    planar = scenario("planar_benchmark", start__position=region)
    while tree is None or not _is_grown(case, tree):
        left = case.iterations and min(
            case.iterations - (tree.iterations if tree else 0), _CHECKPOINT
        )
        tree = build_tree(planar, method=case.method, seed=seed, iterations=left, resume=tree)
        tree.save(path)
    return tree


def _is_grown(case: Case, tree: Tree) -> bool:
    return tree.iterations >= (case.iterations or 0) or len(tree.nodes) >= (case.nodes or np.inf)


def measured(tree: Tree, queries: int) -> Figures:
    """The tree's size, and the share of the paper's queries that each procedure plans."""
    reach = max(float(np.linalg.norm(node.beliefs.means.center[:2])) for node in tree.nodes)
    figures = {"nodes": len(tree.nodes), "reach": reach, "unsound": 0.0}
    beliefs = draw_beliefs(tree.scenario, queries, 0, annulus=ANNULUS)
    for procedure in "paper", "tiered":
        results = timed_plans(Planner(tree, procedure=procedure, deadline=_PATIENCE), beliefs)
        plans = [(belief, plan) for belief, (plan, _) in zip(beliefs, results, strict=True) if plan]
        figures[procedure] = 100 * len(plans) / queries
        figures["unsound"] += sum(bool(faults(tree.scenario, *pair)) for pair in plans)
    return figures


def run(case: Case, region: int, seed: int, queries: int, folder: Path) -> Figures:
    """One tree and its queries. What the folder holds is not done again."""
    record = folder / f"{case.method}-{case.nodes or 'all'}-{region}-{seed}.json"
    if not record.exists():
        tree = grown(case, region, seed, folder)
        figures = measured(replace(tree, nodes=tree.nodes[: case.nodes]), queries)
        figures["kept"] = 100 * (len(tree.nodes) - 1) / max(tree.iterations, 1)
        with replacing(record) as stream:
            stream.write(json.dumps(figures).encode())
        print(f"{record.stem}: {figures}, {time.process_time():.0f} s", file=sys.stderr, flush=True)
    return json.loads(record.read_text())


def draw(results: dict[Case, dict[int, list[Figures]]], path: Path) -> None:
    """The share planned against the region: each seed, their median, and the paper's."""
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    swept = [case for case in results if case.published is not None]
    for case in swept:
        shares = [[run["paper"] for run in runs] for runs in results[case].values()]
        style = "s--" if case.nodes else "o-"
        (line,) = axes.plot(case.regions, np.median(shares, axis=1), style, label=case.label)
        axes.plot(case.regions, shares, ".", color=line.get_color(), alpha=0.5)
    for published in {case.published for case in swept if case.published}:
        axes.axhline(published / 2.5, color="grey", linestyle=":", zorder=0)
        axes.text(41.2, published / 2.5, f"the paper:\n{published} of 250", va="center")
    axes.set(xticks=_REGIONS, xlabel="Half-width of the region of the Voronoi bias (m)")
    axes.set(ylim=(-3, 107), ylabel="Queries planned by the paper's procedure (%)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncol=2, frameon=False)
    save_figure(figure, path)


def main() -> None:
    """Prints the table, and draws it."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("quick", "short", "full"), default="short")
    size = parser.parse_args().size
    queries, folder = {"quick": 10, "short": 50, "full": 250}[size], OUTPUT / f"table_one_{size}"
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[Case, dict[int, list[Figures]]] = defaultdict(dict)
    for case in cases(size):
        for region in case.regions:
            runs = [run(case, region, seed, queries, folder) for seed in range(case.seeds)]
            results[case][region] = runs
    columns = {
        "nodes": "Nodes",
        "kept": "Attempts kept (%)",
        "reach": "Farthest node (m)",
        "paper": "Planned, paper's procedure (%)",
        "tiered": "Planned, ours (%)",
        "unsound": "Unsound",
    }
    rows = [
        (
            case.label,
            region,
            case.seeds,
            *(spread((f[key] for f in runs), ".0f") for key in columns),
        )
        for case, regions in results.items()
        for region, runs in regions.items()
    ]
    print_table(("Tree", "Half-width (m)", "Seeds", *columns.values()), rows)
    draw(results, folder / "table_one.png")


if __name__ == "__main__":
    main()
