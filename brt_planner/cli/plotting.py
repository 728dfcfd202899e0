"""`brt plot`."""

from __future__ import annotations

import sys
from argparse import Namespace

from brt_planner.cli.querying import flagged_plan
from brt_planner.flight import simulation
from brt_planner.tree.tree import load_tree


def plot(options: Namespace) -> int:
    """Saves a picture."""
    from brt_planner.plots.pictures import plot_tree

    tree, runs = load_tree(options.tree), None
    if found := flagged_plan(options, tree):
        runs = simulation.simulate(
            tree.scenario, found, runs=options.runs, seed=options.seed
        ).states
    plot_tree(options.output, tree, found, runs)
    print(f"wrote {options.output}", file=sys.stderr)
    return 0
