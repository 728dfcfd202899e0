"""What the planner's benchmarks share: options, built trees, timed queries and their judge."""

from __future__ import annotations

import hashlib
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.against import OtherCommit
from benchmarks.common import OUTPUT, brt_command, print_table, reference_time
from brt_planner import Plan, Planner, PlanningError, Scenario, Tree, load_tree
from brt_planner.io.queries import QueryLine, answer_line, read_queries
from brt_planner.model.arrays import Vector
from support.queries import draw_beliefs
from support.recheck import faults
from support.solids import solids_of

# A process inherits its parent's peak memory, so a small one stands between.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True, eq=False)
class Built:
    """A scenario's tree, and what the whole `brt build` command took."""

    source: Path
    path: Path
    tree: Tree
    seconds: float
    T: float
    megabytes: float
    other: Path | None = None
    """The tree that the commit of `--against` built."""

    @property
    def scenario(self) -> Scenario:
        """The tree's."""
        return self.tree.scenario


@dataclass(frozen=True, eq=False)
class Run:
    """Queries, what each got, and how long that took."""

    queries: Sequence[QueryLine]
    outcomes: Sequence[Plan | PlanningError]
    seconds: Vector
    T: float
    unsound: int = 0

    @property
    def plans(self) -> list[Plan]:
        """Those that were returned."""
        return [outcome for outcome in self.outcomes if isinstance(outcome, Plan)]

    @property
    def refused(self) -> Vector:
        """Whether each query was."""
        return np.array([not isinstance(outcome, Plan) for outcome in self.outcomes], bool)

    @property
    def per_step(self) -> float:
        """The median planning time for a step of a plan, in T."""
        steps = np.maximum([plan.steps for plan in self.plans], 1)
        return float(np.median(self.seconds[~self.refused] / steps)) / self.T


def bench_parser(description: str | None, rows: Sequence[str]) -> ArgumentParser:
    """The options of a `Bench`."""
    parser = ArgumentParser(description=description)
    add = parser.add_argument
    add("scenarios", nargs="*", type=Path, help="scenarios with maps; default: the workshop")
    add("--only", nargs="+", choices=rows, default=rows, metavar="ROW", help=", ".join(rows))
    add("--quick", action="store_true", help="a tenth of the queries")
    add("--reuse", action="store_true", help="take the trees and build times of an earlier run")
    add("--against", metavar="COMMIT", help="also build and plan with that commit, taking turns")
    add("--seed", type=int, default=0, help="of the builds, and added to those of the queries")
    add("--jobs", type=int, default=2, help="processes that build and judge; default: 2")
    add("--output", type=Path, default=OUTPUT, help="for trees, and for queries that failed")
    add("--generator", type=Path, help="a program that prints query lines for a scenario")
    add("--auditor", type=Path, help="a program that judges SCENARIO QUERIES PLANS")
    return parser


class Bench:
    """Builds each tree once, and answers, times and judges queries on it."""

    def __init__(self, options: Namespace) -> None:
        self.options, self._built = options, dict[Path, Built]()
        options.output.mkdir(parents=True, exist_ok=True)
        self._other = OtherCommit(options.against, options.output) if options.against else None
        self._comparisons: list[tuple[str, ...]] = []

    def count(self, full: int) -> int:
        """How many queries to ask."""
        return max(full // 10, 2) if self.options.quick else full

    def written(self, document: Mapping[str, Any]) -> Path:
        """A scenario file with these values."""
        path = self.options.output / f"{document['name']}.json"
        path.write_text(json.dumps(document))
        return path

    def build(self, source: Path) -> Built:
        """The scenario's tree."""
        if source not in self._built:
            digest = hashlib.sha256(source.read_bytes()).hexdigest()[:8]
            path = self.options.output / f"{source.stem}-{digest}-{self.options.seed}.npz"
            seconds, T, megabytes = self._build(source, path)
            theirs = self._other.folder / path.name if self._other else None
            if self._other and theirs:
                before = self._build(source, theirs, self._other)[0]
                self._compare(f"{source.stem}, build (s)", "", seconds, before, seconds / before)
            self._built[source] = Built(
                source, path, load_tree(path), seconds, T, megabytes, theirs
            )
        return self._built[source]

    def _build(self, source: Path, path: Path, other: OtherCommit | None = None) -> list[float]:
        """The seconds, T and the megabytes."""
        record, options = path.with_suffix(".build"), self.options
        if not (options.reuse and path.exists() and record.exists()):
            note(f"building {source.stem}" + (f" with {other.name}" if other else ""))
            before, flags = reference_time(3), ["--jobs", options.jobs, "--seed", options.seed]
            words = "build", source.resolve(), "-o", path.resolve(), *flags
            seconds, megabytes = metered(*words, other=other)
            record.write_text(json.dumps([seconds, (before + reference_time(3)) / 2, megabytes]))
        return list(json.loads(record.read_text()))

    def draw(
        self,
        built: Built,
        count: int,
        *,
        seed: int = 0,
        goals: bool = False,
        at_rest: bool = False,
        **drawing: Any,
    ) -> list[QueryLine]:
        """Random starts, by the generator if there is one. `drawing` is for `draw_beliefs`."""
        scenario, axes = built.scenario, built.scenario.dynamics.axes
        seed += self.options.seed
        if self.options.generator:
            flags = ["--count", count, "--seed", seed]
            flags += ["--goals"] * goals + ["--at-rest"] * at_rest
            for name, value in drawing.items():
                flags += [f"--{name}", *np.atleast_1d(value)]
            path = self.options.output / "drawn.jsonl"
            path.write_text(_python(self.options.generator, built.source, *flags).stdout)
            return queries_in(path, scenario)
        beliefs = draw_beliefs(scenario, 2 * count if goals else count, seed, **drawing)
        for belief in beliefs if at_rest else ():
            belief.mean[axes:] = 0.0
        return [
            QueryLine(beliefs[i], {"goal": beliefs[count + i].mean[:axes]} if goals else {})
            for i in range(count)
        ]

    def run(self, name: str, built: Built, queries: Sequence[QueryLine], **settings: Any) -> Run:
        """Plans in turn, with T measured before and after; then judges on all cores."""
        planner, outcomes, seconds = Planner(built.tree, **settings), [], []
        planner.warm_up()
        if self._other and built.other:
            self._other.load(built.other, settings)
        before, turns = reference_time(3), []
        for query in queries:
            started, used = time.perf_counter(), time.process_time()
            outcome: Plan | PlanningError
            try:
                outcome = planner.plan(query.belief, **query.keywords)
            except PlanningError as error:
                outcome = error
            seconds.append(time.perf_counter() - started)
            outcomes.append(outcome)
            if self._other:
                ours = isinstance(outcome, Plan), time.process_time() - used
                turns.append((*ours, *self._other.plan(query.belief, query.keywords)))
        if turns:
            planned, ours_s, their_planned, their_s = np.transpose(turns)
            counts = f"{planned.sum():.0f}; {their_planned.sum():.0f}"
            medians = 1000 * np.median(ours_s), 1000 * np.median(their_s)
            self._compare(f"{name}, p50 (ms)", counts, *medians, np.median(ours_s / their_s))
        run = Run(queries, outcomes, np.array(seconds), (before + reference_time(3)) / 2)
        found = _Judge(built, run, self.options.auditor).all(self.options.jobs)
        refused = self.options.output / f"refused-{name.replace(' ', '-')}.jsonl"
        refused.write_text("".join(map(query_line, compress(queries, run.refused))))
        codes = Counter(each.code.name for each in outcomes if isinstance(each, PlanningError))
        median = 1000 * np.median(seconds or [np.nan])
        note(
            f"{name}: {len(run.plans)} of {len(queries)}, refused {dict(codes)}, faults "
            f"{dict(found)}, p50 {median:.3g} ms, T {1000 * run.T:.0f} ms"
        )
        return replace(run, unsound=found["unsound"])

    def print_comparison(self) -> None:
        """With `--against`. Queries are timed by the processor, and the ratio is their median."""
        if self._other:
            name = self._other.name
            print_table(("", f"Planned: now; {name}", "Now", name, "Ratio"), self._comparisons)

    def _compare(self, label: str, planned: str, *figures: Any) -> None:
        self._comparisons.append((label, planned, *(f"{figure:.3g}" for figure in figures)))


class _Judge:
    """Counts the unsound plans of a run, and their faults by name."""

    _current: _Judge

    def __init__(self, built: Built, run: Run, auditor: Path | None) -> None:
        self._built, self._auditor = built, auditor
        pairs = zip(run.queries, run.outcomes, strict=True)
        self._pairs = [(query, plan) for query, plan in pairs if isinstance(plan, Plan)]

    def all(self, jobs: int) -> Counter[str]:
        """Forked processes inherit the plans, and the map's index."""
        _Judge._current, jobs = self, min(jobs, len(self._pairs))
        shares = [slice(first, None, jobs) for first in range(jobs)]
        if jobs <= 1:
            return sum(map(self._some, shares), Counter())
        if self._auditor is None:
            solids_of(self._built.scenario)
        with multiprocessing.get_context("fork").Pool(jobs) as pool:
            return sum(pool.map(self._some, shares), Counter())

    @classmethod
    def _some(cls, share: slice) -> Counter[str]:
        self = cls._current
        return (self._audited if self._auditor else self._rechecked)(self._pairs[share])

    def _rechecked(self, pairs: Sequence[tuple[QueryLine, Plan]]) -> Counter[str]:
        counts = Counter[str]()
        for query, plan in pairs:
            keywords = dict(query.keywords)
            unasked = not keywords.pop("recover", False) and plan.uncertified_steps > 0
            found = faults(self._built.scenario, query.belief, plan, **keywords)
            if found := found + ["unasked recovery"] * unasked:
                counts.update(["unsound", *found])
        return counts

    def _audited(self, pairs: Sequence[tuple[QueryLine, Plan]]) -> Counter[str]:
        with tempfile.TemporaryDirectory() as folder:
            queries, plans = Path(folder, "queries.jsonl"), Path(folder, "plans.jsonl")
            queries.write_text("".join(query_line(query) for query, _ in pairs))
            with plans.open("w") as stream:
                stream.writelines(answer_line(plan, 0.0) for _, plan in pairs)
            report = _python(self._auditor, self._built.source, queries, plans, codes=(0, 1))
        if not report.stdout.strip():
            raise RuntimeError(f"the auditor gave no report:\n{report.stderr}")
        facts = json.loads(report.stdout)
        return Counter({**facts.get("faults", {}), "unsound": facts["unsound"]})


def queries_in(path: Path, scenario: Scenario) -> list[QueryLine]:
    """A file's queries, which must all be well formed."""
    queries = []
    for entry in read_queries(path, scenario.dynamics):
        if isinstance(entry, PlanningError):
            raise entry
        queries.append(entry)
    return queries


def query_line(query: QueryLine) -> str:
    """As `brt plan --queries` reads it."""
    belief = query.belief
    values = {"mean": belief.mean, "covariance": belief.covariance, **query.keywords}
    return json.dumps(values, default=np.ndarray.tolist) + "\n"


def metered(*words: object, other: OtherCommit | None = None) -> tuple[float, float]:
    """The seconds of a whole `brt` command, and the peak megabytes of its largest process."""
    where: dict[str, Any] = {"cwd": other.folder, "env": other.environment} if other else {}
    ended = _python("-c", _METER, *brt_command(where.get("cwd")), *words, **where)
    seconds, kibibytes = map(float, ended.stdout.split())
    return seconds, kibibytes * 1024 / 1e6


def note(text: str) -> None:
    """Says how far a benchmark has come."""
    print(text, file=sys.stderr, flush=True)


def _python(
    *words: object, codes: Sequence[int] = (0,), **where: Any
) -> subprocess.CompletedProcess[str]:
    ended = subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, **where
    )
    if ended.returncode not in codes:
        raise RuntimeError(f"exit code {ended.returncode}:\n{ended.stderr}")
    return ended
