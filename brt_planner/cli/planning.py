"""`brt plan` and `brt simulate`."""

from __future__ import annotations

import json
import re
import sys
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict

import numpy as np

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.flight import simulation
from brt_planner.formats.fields import Field
from brt_planner.formats.paths import check_writable, replacing, resolve_path
from brt_planner.formats.queries import answer_line, read_queries
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.tree.tree import Tree, load_tree
from brt_planner.world.scenario import Scenario

_BATCH = 32


def plan(options: Namespace) -> int:
    """Writes one answer per query, even for a line that is no belief."""
    tree = load_tree(options.tree)
    belief = _belief(options, tree.scenario)
    if (belief is None) == (options.queries is None):
        raise InputError("give either --queries, or one belief by --mean or --position")
    queries: Sequence[Belief | PlanningError]
    queries = [belief] if belief else read_queries(options.queries, tree.scenario.dynamics)
    planner, to_file = _planner(options, tree), options.output not in (None, "-")
    if to_file and (output := check_writable(options.output)).exists():
        for source in filter(None, (options.tree, options.queries)):
            if output.is_file() and output.samefile(resolve_path(source)):
                raise InputError(f"{output} is also an input; name another file with -o")
    planner.warm_up()
    codes, times = Counter[ErrorCode](), []
    with replacing(options.output) if to_file else nullcontext(sys.stdout.buffer) as stream:
        for outcome, seconds in _answers(planner, queries):
            times.append(seconds)
            stream.write(answer_line(outcome, seconds).encode())
            code = ErrorCode.NONE if isinstance(outcome, Plan) else outcome.code
            codes[code] += 1
            if codes[code] == 1 and (code or belief):
                print(_summary(outcome), file=sys.stderr)
    refusals = "".join(f", {count} {code.name}" for code, count in codes.items() if code)
    print(
        f"planned {codes[ErrorCode.NONE]} of {len(queries)}{refusals}; "
        f"median time {1000 * np.median(times):.2f} ms",
        file=sys.stderr,
    )
    return 2 if codes[ErrorCode.INVALID_BELIEF] else int(codes[ErrorCode.NONE] < len(queries))


def simulate(options: Namespace) -> int:
    """Prints observed violation rates beside the certified ones."""
    tree = load_tree(options.tree)
    if (belief := _belief(options, tree.scenario)) is None:
        raise InputError("give the belief to fly from, by --mean or --position")
    found, goal = _planner(options, tree).plan(belief), tree.scenario.goal
    result = simulation.simulate(tree.scenario, found, runs=options.runs, seed=options.seed)
    last = result.states[:, -1]
    errors = last - last.mean(axis=0)
    facts = {
        "runs": options.runs,
        "failure_rate": result.failure_rate,
        "risk_bound": found.risk_bound,
        "last_mean": float(np.linalg.norm(goal.means.coordinates(last.mean(axis=0)))),
        "last_covariance": goal.width(errors.T @ errors / options.runs),
    }
    if options.json:
        print(json.dumps({**facts, "violations": [asdict(row) for row in result.violations]}))
        return 0
    rows = [row for row in result.violations if row.observed or row.certified >= 1e-9]
    print(f"{_summary(found)}\n{options.runs} runs; each rate is that of the worst step\n")
    print(f"{'':32}{'observed':>10}{'certified':>11}{'allowed':>9}")
    for row in sorted(rows, key=lambda row: -row.certified):
        print(f"{row.label:32}{row.observed:10.2g}{row.certified:11.2g}{row.allowed:9.2g}")
    print(f"{f'{len(result.violations) - len(rows)} others':32}{0:10}{'< 1e-09':>11}")
    print(f"{'any, over the whole plan':32}{result.failure_rate:10.2g}{found.risk_bound:11.2g}\n")
    print(
        f"at the end, as shares of the goal's: mean offset {facts['last_mean']:.2f}, "
        f"covariance {facts['last_covariance']:.2f}"
    )
    return 0


def _answers(
    planner: Planner, queries: Sequence[Belief | PlanningError]
) -> Iterator[tuple[Plan | PlanningError, float]]:
    """Planned in batches: writing a plan takes longer than making one, and empties the caches."""
    for first in range(0, len(queries), _BATCH):
        batch = []
        for query in queries[first : first + _BATCH]:
            started = time.perf_counter()
            try:
                outcome = planner.plan(query) if isinstance(query, Belief) else query
            except PlanningError as error:
                outcome = error
            batch.append((outcome, time.perf_counter() - started))
        yield from batch


def _planner(options: Namespace, tree: Tree) -> Planner:
    names = "deadline", "procedure", "neighbours", "solver"
    return Planner(tree, **{name: getattr(options, name) for name in names})


def _summary(outcome: Plan | PlanningError) -> str:
    if isinstance(outcome, PlanningError):
        return f"{outcome.code.name}: {outcome.message}"
    return (
        f"a plan of {outcome.steps} steps ({outcome.duration:.1f} s) through nodes "
        f"{list(outcome.nodes)}, risk bound {outcome.risk_bound:.2g}"
    )


def _belief(options: Namespace, scenario: Scenario) -> Belief | None:
    n, axes = scenario.dynamics.state_dim, scenario.dynamics.axes
    if options.mean:
        mean = _numbers("--mean", options.mean, n)
    elif options.position:
        mean = np.pad(_numbers("--position", options.position, axes), (0, n - axes))
    elif options.covariance or options.std:
        raise InputError("--covariance and --std go with --mean or --position")
    else:
        return None
    covariance = scenario.start.covariance
    if options.std:
        covariance = np.eye(n) * _numbers("--std", options.std, 1, n, least=0.0) ** 2
    elif options.covariance:
        values = _numbers("--covariance", options.covariance, 1, n, n * n)
        covariance = values.reshape(n, n) if len(values) == n * n else np.eye(n) * values
    try:
        return Belief(mean, covariance).checked(n)
    except PlanningError as error:
        raise InputError(error.message) from None


def _numbers(flag: str, words: list[str], *sizes: int, least: float = -np.inf) -> Vector:
    """Numbers apart by spaces or commas, with or without brackets."""
    values = re.findall(r"[^\s,\[\]]+", " ".join(words))
    if len(values) not in sizes:
        raise InputError(
            f"{flag} has {len(values)} numbers, but needs {' or '.join(map(str, sizes))}"
        )
    return Field([values], 0, flag).numbers(len(values), least)
