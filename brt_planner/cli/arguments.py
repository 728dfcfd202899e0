"""Every command and flag."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from brt_planner import __version__
from brt_planner.cli import (
    building,
    drafting,
    examples,
    identifying,
    inspecting,
    missions,
    planning,
    plotting,
    reporting,
)
from brt_planner.io.new_scenario import ROBOT_RADIUS, SPECK_SIZE
from brt_planner.io.odometry import TWIST_FRAMES
from brt_planner.io.sensor_presets import SENSORS
from brt_planner.model.presets import PRESETS
from brt_planner.planning.planner import PROCEDURES
from brt_planner.steering.solver import SOLVERS
from brt_planner.tree.tree import METHODS


def parser() -> ArgumentParser:
    """Each command's function is left in `run`."""
    top = ArgumentParser(
        prog="brt", description="Certified feedback plans from backward reachable trees."
    )
    top.add_argument("--version", action="version", version=f"brt_planner {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, run: Callable[[Namespace], int], summary: str, tree: bool = True
    ) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(run=run)
        # Before Python 3.14, argparse takes -1e-3 and -1,2 for flags.
        added._negative_number_matcher = re.compile(r"^-\.?\d")
        if tree:
            added.add_argument("tree", help="a file from `brt build`")
        return added

    example = command("example", examples.example, "write a commented starter scenario", False)
    example.add_argument(
        "name",
        nargs="?",
        help="leave out to list them; `inspection` is a mission, `schema` the JSON Schema",
    )
    example.add_argument("-o", "--output", help="default: NAME.yaml; - for standard output")

    init = command("init", drafting.init, "write a commented scenario for a map or a sensor", False)
    init.add_argument("map", nargs="?", help="a map server's .yaml, or a .bt, .ot, .pcd or .ply")
    init.add_argument("--no-map", action="store_true", help="fly by the --sensor alone")
    init.add_argument(
        "--sensor", choices=SENSORS, type=str.lower, help="fly only where it has seen free space"
    )
    init.add_argument(
        "--goal", nargs="+", metavar="X", help="X Y Z, or X Y if planar; with --no-map, 0 0 1.5"
    )
    init.add_argument("-o", "--output", help="default: MAP_scenario.yaml; - for standard output")
    init.add_argument(
        "--heights",
        nargs=2,
        metavar=("MIN", "MAX"),
        help="limits on z; if planar, the slab to project",
    )
    init.add_argument(
        "--autopilot", choices=PRESETS, type=str.lower, help="default: a slow vehicle of any make"
    )
    init.add_argument("--robot-radius", metavar="M", help=f"default: {ROBOT_RADIUS}")
    init.add_argument(
        "--unknown",
        choices=("blocked", "free"),
        type=str.lower,
        help="default: blocked; with --sensor, to be looked at",
    )
    init.add_argument(
        "--resolution", metavar="M", help="a cloud's cell size; default: 0.1 if that fits"
    )
    init.add_argument(
        "--terrain",
        choices=("yes", "no"),
        type=str.lower,
        help="whether all is solid below a cloud's points; default: if it is sparse and outdoors",
    )
    init.add_argument(
        "--clear-specks",
        nargs="?",
        const=str(SPECK_SIZE),
        metavar="M",
        help=f"count unknown space up to M thick as free, at your own risk; default: {SPECK_SIZE}",
    )

    build = command("build", building.build, "grow a tree for a scenario", False)
    build.add_argument("scenario", help="a YAML or JSON file")
    build.add_argument("-o", "--output", required=True, metavar="TREE")
    build.add_argument("--method", choices=METHODS, type=str.lower, help="default: maxellipsoid")
    build.add_argument("--seed", type=int, help="default: 0")
    build.add_argument("--iterations", type=int, help="the most edges to attempt")
    build.add_argument("--coverage", type=float, help="the share to stop at; default: 0.999")
    build.add_argument("--jobs", type=_positive, help="processes; default: one per core, up to 8")
    build.add_argument("--bilevel", action="store_true", help="widen each node by MAXCOVARELL")
    build.add_argument(
        "--resume", nargs="?", const="", metavar="TREE", help="grow this tree; default: the output"
    )
    _solver(build)

    plan = command("plan", planning.plan, "plan from one belief, or from a file of them")
    plan.add_argument(
        "--queries",
        metavar="FILE",
        help="JSON lines of {mean, covariance, goal, recover, obstacles}",
    )
    plan.add_argument("-o", "--output", metavar="FILE", help="JSON lines; - for standard output")
    _query(plan)

    simulate = command(
        "simulate", planning.simulate, "compare a plan's risks with Monte Carlo runs"
    )
    _query(simulate)
    _runs(simulate, 10_000)
    simulate.add_argument("--json", action="store_true")

    plot = command("plot", plotting.plot, "draw a map, a scenario, or a tree and a plan", False)
    plot.add_argument("tree", help="a map, a scenario, or a file from `brt build`")
    plot.add_argument("-o", "--output", required=True, metavar="PICTURE", help=".png, .svg or .pdf")
    _query(plot)
    _runs(plot, 50)

    command("info", inspecting.info, "describe a tree").add_argument("--json", action="store_true")
    command("verify", inspecting.verify, "certify every edge of a tree")

    check = command("check", missions.check, "plan each item of a mission, on the ground")
    fly = command("fly", missions.fly, "fly a mission, and show its progress", False)
    for each in check, fly:
        each.add_argument("mission", help="a YAML or JSON file; see `brt example inspection`")
        each.add_argument(
            "--position", nargs="+", metavar="X", help="where it starts; default: the tree's goal"
        )
    check.add_argument("-o", "--output", metavar="PICTURE", help=".png, .svg or .pdf")
    fly.add_argument("--rehearse", metavar="TREE", help="with a simulated vehicle of its own")
    fly.add_argument("--namespace", default="", metavar="NAME", help="that of the nodes")
    fly.add_argument(
        "--wait", type=float, default=60.0, metavar="SECONDS", help="for the nodes; default: 60"
    )

    identify = command(
        "identify",
        identifying.identify,
        "write a scenario again, as a flight measured it",
        False,
    )
    identify.add_argument("scenario", help="the one that was flown; it is not changed")
    identify.add_argument("bag", help="a ROS 2 bag's folder, or its .db3 or .mcap file")
    identify.add_argument("--odometry", required=True, metavar="TOPIC", help="what the tracker saw")
    identify.add_argument(
        "--input",
        required=True,
        metavar="TOPIC",
        help="a sweep's commands, or the tracker's ~/input",
    )
    identify.add_argument("-o", "--output", required=True, metavar="NEW.yaml")
    identify.add_argument(
        "--twist-frame", choices=TWIST_FRAMES, default="auto", help="as the tracker's twist_frame"
    )
    identify.add_argument("--skip-gaps", action="store_true", help="fit what lies between gaps")
    identify.add_argument(
        "--stated-error", action="store_true", help="raise `estimator` to what the odometry states"
    )

    report = command("report", reporting.report, "write one page about a recorded flight", False)
    report.add_argument("bag", help="a ROS 2 bag's folder, or its .db3 or .mcap file")
    report.add_argument("-o", "--output", metavar="PAGE.html", help="default: the bag's name")
    report.add_argument("--tree", help="the one that was flown, if the bag lacks it")
    report.add_argument("--odometry", metavar="TOPIC", help="if the bag has several estimates")
    report.add_argument("--namespace", metavar="NAME", help="if the bag has several vehicles")
    return top


def _query(command: ArgumentParser) -> None:
    mean, spread = command.add_mutually_exclusive_group(), command.add_mutually_exclusive_group()
    mean.add_argument("--mean", nargs="+", metavar="X", help="the whole state")
    mean.add_argument("--position", nargs="+", metavar="X", help="a position, at rest")
    spread.add_argument(
        "--covariance", nargs="+", metavar="X", help="1, n or n x n numbers; default: the start's"
    )
    spread.add_argument("--std", nargs="+", metavar="X", help="1 or n standard deviations")
    command.add_argument("--goal", nargs="+", metavar="X", help="a position; default: the tree's")
    command.add_argument(
        "--recover", action="store_true", help="allow a start that breaks a state limit or a margin"
    )
    command.add_argument("--procedure", choices=PROCEDURES, type=str.lower, default=PROCEDURES[0])
    command.add_argument("--neighbours", type=_positive, metavar="M", help="nodes to consider")
    command.add_argument("--deadline", type=float, metavar="SECONDS", help="per query; default: 1")
    _solver(command)


def _runs(command: ArgumentParser, default: int) -> None:
    command.add_argument("--runs", type=_positive, default=default, help=f"default: {default}")
    command.add_argument("--seed", type=int, default=0)


def _solver(command: ArgumentParser) -> None:
    command.add_argument("--solver", choices=SOLVERS, type=str.lower, default=SOLVERS[0])


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
