"""`brt plan` and `brt simulate`."""

from __future__ import annotations

import json
import sys
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

import numpy as np

from brt_planner.cli.exit_codes import exit_code
from brt_planner.cli.outputs import checked_output
from brt_planner.cli.querying import flagged_belief, flagged_keywords, flagged_plan, flagged_planner
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io.paths import replacing
from brt_planner.io.queries import QueryLine, answer_line, read_queries
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.sim import monte_carlo as simulation
from brt_planner.tree.tree import load_tree

_BATCH = 32


def plan(options: Namespace) -> int:
    """Writes one answer per query, even for a line that is no query."""
    tree = load_tree(options.tree)
    belief, defaults = (
        flagged_belief(options, tree.scenario),
        flagged_keywords(options, tree.scenario),
    )
    if (belief is None) == (options.queries is None):
        raise InputError("give either --queries, or one belief by --mean or --position")
    queries: Sequence[QueryLine | PlanningError]
    queries = (
        [QueryLine(belief)] if belief else read_queries(options.queries, tree.scenario.dynamics)
    )
    to_file = options.output not in (None, "-")
    if to_file:
        inputs = dict.fromkeys(filter(None, (options.tree, options.queries)), "also an input")
        checked_output(options.output, tree.scenario, inputs)
    planner = flagged_planner(options, tree)
    codes, times = Counter[ErrorCode](), []
    with replacing(options.output) if to_file else nullcontext(sys.stdout.buffer) as stream:
        for outcome, seconds in _answers(planner, queries, defaults):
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
    return max(exit_code(code) for code, count in codes.items() if count)


def simulate(options: Namespace) -> int:
    """Prints observed violation rates beside the certified ones."""
    tree = load_tree(options.tree)
    if (found := flagged_plan(options, tree)) is None:
        raise InputError("give the belief to fly from, by --mean or --position")
    goal = tree.scenario.goal
    result = simulation.simulate(tree.scenario, found, runs=options.runs, seed=options.seed)
    last = result.states[:, -1]
    arrival = last.mean(axis=0)
    errors = last - arrival
    if found.goal is not None:
        arrival[: len(found.goal)] += goal.means.center[: len(found.goal)] - found.goal
    facts = {
        "runs": options.runs,
        "failure_rate": result.failure_rate,
        "risk_bound": found.risk_bound,
        "uncertified_steps": int(found.uncertified_steps),
        "last_mean": float(np.linalg.norm(goal.means.coordinates(arrival))),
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
    for row in result.violations:
        if row.waived:
            print(f"in the waived steps, which no bound covers, {row.label}: {row.waived:.2g}")
    print(
        f"at the end, as shares of the goal's: mean offset {facts['last_mean']:.2f}, "
        f"covariance {facts['last_covariance']:.2f}"
    )
    return 0


def _answers(
    planner: Planner, queries: Sequence[QueryLine | PlanningError], defaults: dict[str, Any]
) -> Iterator[tuple[Plan | PlanningError, float]]:
    """Planned in batches: writing a plan takes longer than making one, and empties the caches."""
    for first in range(0, len(queries), _BATCH):
        batch = []
        for query in queries[first : first + _BATCH]:
            started = time.perf_counter()
            outcome = _answer(planner, query, defaults) if isinstance(query, QueryLine) else query
            batch.append((outcome, time.perf_counter() - started))
        yield from batch


def _answer(planner: Planner, query: QueryLine, defaults: dict[str, Any]) -> Plan | PlanningError:
    try:
        return planner.plan(query.belief, **defaults | query.keywords)
    except PlanningError as error:
        return error
    except Exception as error:  # A fault of ours costs one answer, and not the file's others.
        return PlanningError(ErrorCode.INTERNAL, f"the planner failed with {error!r}")


def _summary(outcome: Plan | PlanningError) -> str:
    if isinstance(outcome, PlanningError):
        return f"{outcome.code.name}: {outcome.message}"
    way = f"through nodes {list(outcome.nodes)}"
    if outcome.goal is not None:
        way = f"to {outcome.goal.round(3).tolist()}"
    elif not outcome.nodes:
        way = "to the goal"
    if outcome.uncertified_steps:
        way += f", certified from step {outcome.uncertified_steps}"
    return (
        f"a plan of {outcome.steps} steps ({outcome.duration:.1f} s) {way}, "
        f"risk bound {outcome.risk_bound:.2g}"
    )
