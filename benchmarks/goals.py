"""Any goal, refined plans, replanning, recovery, landing, refusals and new obstacles."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.common import reference_time
from benchmarks.maps import is_small
from benchmarks.runs import Bench, Built, bench_parser, note, queries_in
from benchmarks.targets import Targets
from brt_planner import Belief, Plan, Planner
from brt_planner.io.queries import QueryLine
from support import CONFIG
from support.hard_queries import hopeless, recoveries
from support.open_space import open_space

_SPHERE = 0.5
"""The radius in metres of the sphere that is dropped on a plan."""
_LONG = 3.0
"""A plan is long if its middle lies so many metres from both of its ends."""


def any_goal(bench: Bench, targets: Targets) -> None:
    """Each query has a goal of its own."""
    for built in _with_maps(bench, _warehouse(bench, "exact")):
        name = f"{built.scenario.name}, any goal"
        run = bench.run(name, built, bench.draw(built, bench.count(300), goals=True))
        parts = 10 if built.scenario.map is None or is_small(built.scenario) else 3
        targets.planned(name, run, 99)
        targets.time(f"{name}: planning", run.seconds, 50, run.T, parts)
        targets.time(f"{name}: planning", run.seconds, 99, run.T, parts / 4)


def refined(bench: Bench, targets: Targets) -> None:
    """Flights from rest, shortened."""
    built = _warehouse(bench, "exact")
    queries = bench.draw(built, bench.count(40), seed=5, at_rest=True)
    run = bench.run("refined", built, queries, procedure="refined")
    targets.planned("refined", run, 100)
    for label, most in ("duration", 6.4), ("effort", 100):
        mean = float(np.mean([getattr(plan, label) for plan in run.plans] or [np.nan]))
        targets.at_most(f"refined: mean {label}", mean, most)
    targets.time("refined: planning", run.seconds, 50, run.T, 2)


def replanning(bench: Bench, targets: Targets) -> None:
    """Plain queries from every third state of the planner's own plans."""
    for built in _warehouse(bench, "euler"), bench.build(CONFIG / "winding.yaml"):
        name, start = f"{built.scenario.name}, asked again", built.scenario.start
        first = bench.run(built.scenario.name, built, bench.draw(built, bench.count(20), seed=1))
        states = [(plan, step) for plan in first.plans for step in range(3, plan.steps, 3)]
        queries = [
            QueryLine(Belief(p.mean[k], start.covariance), {"recover": True}) for p, k in states
        ]
        run = bench.run(name, built, queries)
        longer = sum(
            isinstance(again, Plan) and (again.steps - plan.steps + step) * plan.dt > 1 - 1e-9
            for (plan, step), again in zip(states, run.outcomes, strict=True)
        )
        targets.planned(name, run, 100)
        share, detail = 100 * longer / max(len(states), 1), f"{longer} of {len(states)}"
        targets.at_most(f"{name}: 1 s longer than what was left (%)", share, 1, detail)


def recovery(bench: Bench, targets: Targets) -> None:
    """Starts at every limit and at every kind of obstacle; every other one has its own goal."""
    warehouse = _warehouse(bench, "euler")
    if path := bench.options.recoveries:
        run = bench.run(path.stem, warehouse, queries_in(path, warehouse.scenario))
        targets.planned(path.name, run, 100)
    for built in _with_maps(bench, warehouse, bench.build(CONFIG / "winding.yaml")):
        by_face = recoveries(built.scenario, 2 if bench.options.quick else 4, 0)
        faces = [face for face, queries in by_face.items() for _ in queries]
        queries = [query for queries in by_face.values() for query in queries]
        others, axes = bench.draw(built, len(queries), seed=2), built.scenario.dynamics.axes
        for query, other in list(zip(queries, others, strict=True))[1::2]:
            query.keywords["goal"] = other.belief.mean[:axes]
        run = bench.run(f"{built.scenario.name} recovery", built, queries)
        if run.refused.any():
            note(f"  refused at {sorted({faces[i] for i in np.nonzero(run.refused)[0]})}")
        targets.planned(
            f"{built.scenario.name}, recovery at {len(by_face)} kinds of face", run, 100
        )


def landing(bench: Bench, targets: Targets) -> None:
    """A goal 5 cm above the floor."""
    document = _document("warehouse_landing", "exact")
    document["goal"]["center"]["position"][2] = document["limits"]["position"]["min"][2] + 0.05
    document["goal"]["radii"]["position"] = [0.25, 0.25, 0.05]
    built = bench.build(bench.options.landing or bench.written(document))
    run = bench.run("landing", built, bench.draw(built, bench.count(300)))
    targets.planned("landing", run, 99)


def refusals(bench: Bench, targets: Targets) -> None:
    """How long it takes to say no. Queries that get a plan after all are judged, and not timed."""
    for built in _with_maps(bench, _warehouse(bench, "euler")):
        name, by_kind = (
            f"{built.scenario.name}, refusals",
            hopeless(built.scenario, bench.count(15), 0),
        )
        kinds = np.array([kind for kind, queries in by_kind.items() for _ in queries])
        run = bench.run(name, built, [query for queries in by_kind.values() for query in queries])
        for kind in by_kind:
            if len(seconds := run.seconds[run.refused & (kinds == kind)]):
                note(f"  {kind}: {len(seconds)} refused, in up to {1000 * seconds.max():.1f} ms")
        targets.time(f"{name} ({run.refused.sum()}):", run.seconds[run.refused], 99, run.T, 3)
        targets.at_most(f"{name}: unsound plans instead", run.unsound, 0)


def estimator(bench: Bench, targets: Targets) -> None:
    """An estimator's error, and a budget for the whole plan."""
    document = _document("warehouse_estimator", "exact")
    document["estimator"] = {"std": {"position": 0.07, "velocity": 0.04}}
    document["risk"]["plan"] = 0.001
    built = bench.build(bench.written(document))
    run = bench.run("estimator", built, bench.draw(built, bench.count(300), clearance=1.2))
    targets.planned("warehouse with an estimator and risk.plan", run, 99)


def spheres(bench: Bench, targets: Targets) -> None:
    """A sphere on the middle of each long plan that leaves a way round; and `check`."""
    for built in _with_maps(bench, _warehouse(bench, "exact")):
        name, count = built.scenario.name, bench.count(300 if built.scenario.map is None else 100)
        first = bench.run(name, built, bench.draw(built, count, seed=3))
        blocked = [
            (plan, replace(query, keywords={"obstacles": [sphere]}))
            for query, plan in zip(first.queries, first.outcomes, strict=True)
            if isinstance(plan, Plan) and (sphere := _sphere_on(built, plan))
        ]
        if not blocked:
            note(f"{name}: no plan is long enough for a sphere")
            continue
        run = bench.run(f"{name} sphere", built, [query for _, query in blocked])
        targets.planned(f"{name}, a sphere on the plan", run, 99)
        targets.time(f"{name}, a sphere on the plan: planning", run.seconds, 50, run.T, 5)
        planner, seconds, wrong = Planner(built.tree), [], 0
        for plan, query in blocked:
            for keywords in {}, query.keywords:
                started = time.perf_counter()
                verdict = planner.check(plan, **keywords)
                seconds.append(time.perf_counter() - started)
                wrong += verdict.certified == bool(keywords)
        T = reference_time(3)
        targets.time(f"{name}, check of a clear plan:", np.array(seconds[::2]), 50, T, 30)
        targets.time(f"{name}, check of a blocked plan:", np.array(seconds[1::2]), 50, T, 30)
        targets.at_most(f"{name}, check: wrong verdicts", wrong, 0, f"of {len(seconds)}")


def _sphere_on(built: Built, plan: Plan) -> dict[str, Any] | None:
    start, middle, end = plan.mean[[0, plan.steps // 2, -1], : built.scenario.dynamics.axes]
    if np.linalg.norm([start - middle, end - middle], axis=1).min() < _LONG:
        return None
    if not open_space(built.scenario).way_round(start, end, middle, _SPHERE):
        return None
    return {"type": "sphere", "center": middle.tolist(), "radius": _SPHERE}


def _document(name: str, discretization: str) -> dict[str, Any]:
    document = yaml.safe_load((CONFIG / "warehouse.yaml").read_text())
    document["name"], document["model"]["discretization"] = name, discretization
    return document


def _warehouse(bench: Bench, discretization: str) -> Built:
    return bench.build(bench.written(_document(f"warehouse_{discretization}", discretization)))


def _with_maps(bench: Bench, *first: Built) -> Iterator[Built]:
    yield from first
    for source in bench.options.scenarios or [CONFIG / "workshop.yaml"]:
        yield bench.build(source)


_ROWS = {
    row.__name__: row
    for row in (any_goal, refined, replanning, recovery, landing, refusals, estimator, spheres)
}


def main() -> int:
    """Prints the table, and returns 1 if a target was missed."""
    parser = bench_parser(__doc__, list(_ROWS))
    parser.add_argument("--landing", type=Path, help="a scenario for that row, in place of ours")
    parser.add_argument("--recoveries", type=Path, help="more queries for the warehouse")
    bench, targets = Bench(parser.parse_args()), Targets()
    for name in bench.options.only:
        _ROWS[name](bench, targets)
    bench.print_comparison()
    return targets.print()


if __name__ == "__main__":
    sys.exit(main())
