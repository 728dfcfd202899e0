"""`brt plot`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from brt_planner.cli.inspecting import warn_of_map
from brt_planner.cli.outputs import checked_output, map_files
from brt_planner.cli.querying import flag_numbers, flagged_belief, flagged_keywords, flagged_plan
from brt_planner.errors import InputError, PlanningError
from brt_planner.io.maps.files import read_map_file
from brt_planner.io.paths import resolve_path
from brt_planner.io.scenario_document import is_map
from brt_planner.io.scenario_file import load_scenario, parse_scenario
from brt_planner.planning.goal_place import check_goal, nearest_goal
from brt_planner.sim import monte_carlo as simulation
from brt_planner.tree.tree import load_tree


def plot(options: Namespace) -> int:
    """Saves a picture of a tree, a scenario or a map."""
    from brt_planner.plots.canvas import picture_format

    picture_format(options.output)
    if _is_tree(options.tree):
        _plot_tree(options)
    elif is_map(resolve_path(options.tree)):
        _plot_map(options)
    else:
        _plot_scenario(options)
    print(f"wrote {options.output}", file=sys.stderr)
    return 0


def _is_tree(name: str) -> bool:
    """By its content, since a tree may have any name."""
    path = resolve_path(name)
    try:
        with open(path, "rb") as stream:
            return path.suffix.lower() == ".npz" or stream.read(4) == b"PK\x03\x04"
    except OSError:
        return True  # Loading gives the reason.


def _plot_tree(options: Namespace) -> None:
    from brt_planner.plots.pictures import plot_tree

    tree, runs = load_tree(options.tree), None
    checked_output(options.output, tree.scenario, {options.tree: "the tree itself"})
    if found := flagged_plan(options, tree):
        runs = simulation.simulate(
            tree.scenario, found, runs=options.runs, seed=options.seed
        ).states
    plot_tree(options.output, tree, found, runs)


def _plot_map(options: Namespace) -> None:
    from brt_planner.plots.bare_map import plot_map

    checked_output(options.output, None, map_files(options.tree, Path(), "the map"))
    if options.mean or options.position or options.covariance or options.std or options.recover:
        raise InputError(f"{options.tree} is a map; a plan needs the tree from `brt build`")
    mark = flag_numbers("--goal", options.goal, 2, 3) if options.goal else None
    path = resolve_path(options.tree)
    content = read_map_file(path)
    try:
        plot_map(options.output, path.name, content, mark)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plot_scenario(options: Namespace) -> None:
    """A goal that cannot be used is drawn all the same: that is when the picture helps most."""
    from brt_planner.plots.free_space import plot_scenario

    scenario = load_scenario(options.tree)
    checked_output(options.output, scenario, {options.tree: "the scenario itself"})
    warn_of_map(scenario)
    keywords = flagged_keywords(options, scenario)
    if flagged_belief(options, scenario) or "recover" in keywords:
        raise InputError(f"{options.tree} is a scenario; a plan needs the tree from `brt build`")
    if "goal" in keywords:
        center = scenario.goal_state(keywords["goal"])
        scenario = parse_scenario(
            {**scenario.document, "goal": {**scenario.document["goal"], "center": center}}
        )
    goal, fault, better = scenario.goal.means.center[: scenario.dynamics.axes], "", None
    try:
        check_goal(scenario, goal)
    except PlanningError as error:
        fault, better = error.message, nearest_goal(scenario, goal)
        print(f"warning: {fault}", file=sys.stderr)
    plot_scenario(options.output, scenario, fault, better if len(goal) > 1 else None)
