"""`brt check` and `brt fly`."""

from __future__ import annotations

import io
import sys
from argparse import Namespace
from importlib.util import find_spec

import numpy as np

from brt_planner.cli.outputs import checked_output
from brt_planner.cli.querying import flag_numbers
from brt_planner.errors import InputError
from brt_planner.io.paths import resolve_path
from brt_planner.mission.ground_check import CheckedItem, check_items
from brt_planner.mission.items import TAKE_OFF, load_items
from brt_planner.mission.mission import MissionError
from brt_planner.model.arrays import Vector, lengths
from brt_planner.tree.tree import load_tree
from brt_planner.world.scenario import Scenario


def check(options: Namespace) -> int:
    """Prints each item's way and time. Returns 1 if one cannot be reached."""
    _print_any_name()
    items, tree = load_items(options.mission), load_tree(options.tree)
    if options.output:
        # Imported here, because matplotlib would slow the start of every command.
        from brt_planner.plots.canvas import picture_format
        from brt_planner.plots.mission_check import plot_check

        picture_format(options.output)
        inputs = {options.tree: "the tree itself", options.mission: "the mission itself"}
        checked_output(options.output, tree.scenario, inputs)
    try:
        checked = check_items(tree, items, _start(options, tree.scenario))
    except MissionError as error:
        raise InputError(f"{options.mission}: {error}") from None
    print(f"{'item':<6}{'type':<10}{'place':<24}{'way':>8}{'flight':>9}{'dwell':>9}  name")
    for number, each in enumerate(checked):
        print(_row(number, each))
    faults = [each for each in checked if each.plan is None]
    summary = f"{len(checked) - len(faults)} of {len(checked)} items can be reached"
    print(summary := f"{summary}, in {sum(each.seconds for each in checked):.0f} s")
    for each in faults:
        then = "it would be skipped" if each.item.skip else "the mission would fail"
        print(f"{each.fault}; {then}", file=sys.stderr)
    if options.output:
        plot_check(options.output, tree.scenario, checked, summary)
        print(f"wrote {options.output}", file=sys.stderr)
    return int(bool(faults))


def fly(options: Namespace) -> int:
    """Prints the mission's progress until it ends."""
    _print_any_name()
    items = load_items(options.mission)
    if not options.wait > 0:
        raise InputError(f"--wait is {options.wait:g}; give seconds above 0")
    if options.position and not options.rehearse:
        raise InputError("--position is where a simulated vehicle starts; give --rehearse too")
    if options.namespace and options.rehearse:
        raise InputError("--rehearse starts nodes of its own; leave out --namespace")
    if not (find_spec("rclpy") and find_spec("brt_planner.action")):
        raise InputError("this needs ROS 2 and the built package; see docs/tutorials/install.md")
    from brt_planner.ros import mission_client

    if not options.rehearse:
        mission_client.fly(items, options.namespace, options.wait)
        return 0
    start = _start(options, load_tree(options.rehearse).scenario)
    stands = bool(options.position) and len(start) == 3 and items[0].type == TAKE_OFF
    tree = resolve_path(options.rehearse).absolute()
    mission_client.rehearse(items, tree, start.tolist(), stands, options.wait)
    return 0


def _print_any_name() -> None:
    """Or else a letter that the terminal lacks would end the progress in mid-flight."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _start(options: Namespace, scenario: Scenario) -> Vector:
    axes = scenario.dynamics.axes
    if options.position:
        return flag_numbers("--position", options.position, axes)
    return scenario.goal.means.center[:axes]


def _row(number: int, checked: CheckedItem) -> str:
    item, plan, figures = checked.item, checked.plan, f"{'cannot be reached':>26}"
    if plan is not None:
        length = lengths(np.diff(plan.mean[:, : len(checked.place)], axis=0)).sum()
        figures = f"{length:6.1f} m{plan.duration:7.1f} s{item.dwell:7.1f} s"
    place = " ".join(f"{x:.2f}" for x in checked.place)
    return f"{number:<6}{item.type:<10}{place:<24}{figures}  {item.name}".rstrip()
