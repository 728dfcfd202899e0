"""`brt build`."""

from __future__ import annotations

import shlex
import shutil
import sys
import time
from argparse import Namespace
from concurrent.futures import BrokenExecutor
from pathlib import Path

from tqdm import tqdm

from brt_planner.cli.inspecting import describe, warn_of_map
from brt_planner.cli.outputs import checked_output
from brt_planner.cli.workers import worker_pool
from brt_planner.errors import BrtError, ScenarioError
from brt_planner.growth.build import BuildInterrupted, build_tree
from brt_planner.growth.diagnosis import check_scenario
from brt_planner.growth.loop import BuildProgress
from brt_planner.io.paths import resolve_path
from brt_planner.io.scenario_file import load_scenario
from brt_planner.tree.tree import METHODS, Tree, load_tree


def build(options: Namespace) -> int:
    """Builds, saves and describes a tree. Ctrl-C saves the tree so far, but over no better one."""
    scenario = load_scenario(options.scenario)
    inputs = {options.scenario: "the scenario itself"}
    output = checked_output(options.output, scenario, inputs)
    partial = output.with_name(f"{output.stem}.partial{output.suffix}")
    source = _resumed_file(options.resume, output, partial)
    earlier = None if source is None else load_tree(source)
    warn_of_map(scenario)
    started, interrupted = time.perf_counter(), False
    try:
        check_scenario(scenario)
        with (
            worker_pool(options.jobs) as executor,
            _bar() as bar,
        ):
            tree = build_tree(
                scenario,
                method=options.method or (earlier.method if earlier else METHODS[0]),
                seed=(earlier.seed if earlier else 0) if options.seed is None else options.seed,
                iterations=options.iterations,
                solver=options.solver,
                executor=executor,
                bilevel=options.bilevel or bool(earlier and earlier.bilevel),
                coverage=options.coverage,
                resume=earlier,
                progress=_Reporter(bar),
            )
    except BuildInterrupted as stop:
        if len(stop.tree.nodes) == 1:
            raise
        tree, interrupted = stop.tree, True
    except ScenarioError as error:
        raise ScenarioError(f"{options.scenario}: {error}") from None
    except BrokenExecutor:
        raise BrtError("a worker process died, perhaps out of memory; try --jobs 1") from None
    spared = interrupted and output.is_file() and not _grows(source, earlier, output)
    target = checked_output(partial, scenario, inputs) if spared else output
    tree.save(target)
    print(f"saved {target} after {time.perf_counter() - started:.1f} s\n{describe(tree)}")
    if interrupted:
        kept = f"{output} is unchanged; " * spared
        name = shlex.quote(str(target))
        print(f"interrupted; {kept}add --resume {name} to go on from this tree", file=sys.stderr)
        return 130
    if source == partial:
        partial.unlink(missing_ok=True)
    if tree.coverage and tree.coverage.share < tree.coverage.target:
        print(
            f"warning: coverage is below the target of {tree.coverage.target:.2%}", file=sys.stderr
        )
    elif len(tree.nodes) == 1 and tree.iterations and not tree.coverage:
        print(
            "warning: no attempted edge was feasible; see docs/reference/scenarios.md, growth",
            file=sys.stderr,
        )
    return 0


def _resumed_file(named: str | None, output: Path, partial: Path) -> Path | None:
    """A bare --resume takes the output or the partial tree beside it, whichever is newer."""
    if named != "":
        return None if named is None else resolve_path(named)
    if partial.is_file() and not (
        output.is_file() and output.stat().st_mtime > partial.stat().st_mtime
    ):
        print(f"resuming {partial}", file=sys.stderr)
        return partial
    return output


def _grows(source: Path | None, earlier: Tree | None, output: Path) -> bool:
    """Whether the output is the resumed tree, and holds nothing that an interrupted one lacks."""
    if source is None or earlier is None or not source.exists():
        return False
    return earlier.coverage is None and source.samefile(output)


def _bar() -> tqdm:
    """Sized here, because tqdm draws nothing on a terminal that reports no size."""
    layout, columns = "{bar:30} {elapsed} {desc}", shutil.get_terminal_size().columns or 80
    return tqdm(total=100, bar_format=layout, ncols=columns, nrows=20, leave=False, disable=None)


class _Reporter:
    """A bar on a terminal; in a log, a line every few seconds."""

    def __init__(self, bar: tqdm) -> None:
        self._bar, self._last_line = bar, -float("inf")

    def __call__(self, progress: BuildProgress) -> None:
        status = f"{progress.nodes} nodes"
        if progress.measured:
            status += f" kept; with routes, {progress.coverage:.2%} covered"
        elif progress.coverage is not None:
            status += f", whose edges serve about {progress.coverage:.0%}; routes serve more"
        if not self._bar.disable:
            # A coverage target ends the build long before its budget, so the bar shows coverage.
            share = (
                progress.iterations / progress.budget
                if progress.coverage is None
                else progress.coverage
            )
            self._bar.n = int(100 * share)
            self._bar.set_description_str(f"{progress.iterations} edges tried, {status}")
        elif progress.measured or time.monotonic() > self._last_line + 5:
            self._last_line = time.monotonic()
            print(f"{progress.iterations} edges tried, {status}", file=sys.stderr, flush=True)
