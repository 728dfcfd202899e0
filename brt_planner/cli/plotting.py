"""`brt plot`."""

from __future__ import annotations

import sys
from argparse import Namespace

from brt_planner.cli.planning import _belief, _planner
from brt_planner.flight import simulation
from brt_planner.tree.tree import load_tree


def plot(options: Namespace) -> int:
    """Saves a picture."""
    from brt_planner.plots.pictures import plot_tree

    tree, found, runs = load_tree(options.tree), None, None
    if belief := _belief(options, tree.scenario):
        found = _planner(options, tree).plan(belief)
        runs = simulation.simulate(
            tree.scenario, found, runs=options.runs, seed=options.seed
        ).states
    plot_tree(options.output, tree, found, runs)
    print(f"wrote {options.output}", file=sys.stderr)
    return 0
