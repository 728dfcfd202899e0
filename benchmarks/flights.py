"""Records RotorPy flights, runs `brt identify`, builds, and flies starts and winds it never saw."""

from __future__ import annotations

import itertools
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import OUTPUT, print_table
from benchmarks.known_noise import run_identify
from brt_planner import Outcome, Planner, Tree, build_tree, load_scenario
from brt_planner.cli.workers import worker_pool
from brt_planner.growth.loop import run_all
from support import CONFIG
from support.airframe import Airframe
from support.quadrotor import Conditions, Record, fly
from support.recording import Recording, joined, write_bag

ARRIVED = 0.5
"""Metres from the goal's centre, within which a flight that the tracker completed has arrived."""

_RECORDED = 1_000_000
"""The number of the first flight that is recorded. Those that are judged count from 0."""
_WIDE = 20.0
"""`tube_sigmas` while recording, since the noise that the tube comes from is still a guess."""
_DEADLINE = 30.0
"""Seconds for a plan. Simulated time stands still meanwhile, so a busy machine changes nothing."""
_BATCH = 50
"""Flights that share a planner."""


def record(
    tree: Tree, conditions: Conditions, seconds: float, bag: Path, executor: Executor | None
) -> None:
    """One bag of as many flights as fill that time, with a gap after each."""
    numbers, parts = itertools.count(_RECORDED), list[Recording]()
    while (flown := np.cumsum([0, *(np.ptp(part.input_times) for part in parts)]))[-1] < seconds:
        batches = [list(itertools.islice(numbers, 3)) for _ in range(2)]
        tasks = [partial(_recordings, tree, batch, conditions) for batch in batches]
        if not (more := [part for batch in run_all(tasks, executor) for part in batch]):
            raise SystemExit("every flight that was to be recorded was refused")
        parts += more
    write_bag(bag, joined(parts[: np.searchsorted(flown, seconds)], pause=5.0))


def _recordings(tree: Tree, numbers: Sequence[int], conditions: Conditions) -> list[Recording]:
    planner, conditions = Planner(tree, deadline=_DEADLINE), replace(conditions, tube_sigmas=_WIDE)
    return [flown[1] for number in numbers if (flown := fly(planner, number, conditions))]


def fly_all(tree: Tree, numbers: Sequence[int], conditions: Conditions) -> list[Record | None]:
    """The flights with those numbers; None for one that was refused."""
    planner = Planner(tree, deadline=_DEADLINE)
    return [flown[0] if (flown := fly(planner, number, conditions)) else None for number in numbers]


def summary(flights: Sequence[Record | None]) -> dict[str, object]:
    """One column of the table. A refusal counts as a flight that did not arrive."""
    records = [record for record in flights if record]
    aborted = Counter(r.outcome.name for r in records if r.outcome != Outcome.NONE)
    arrived = sum(r.outcome == Outcome.NONE and r.miss <= ARRIVED for r in records)
    errors = np.concatenate([r.errors for r in records])
    return {
        "flights": len(flights),
        "arrived": f"{arrived} ({arrived / len(flights):.1%})",
        "collisions": sum(min(r.clearance, r.margin) <= 0 for r in records),
        "refused": len(flights) - len(records),
        "aborted by the tracker": ", ".join(f"{n} {name}" for name, n in aborted.items()) or 0,
        "farthest from the goal at the end (m)": f"{max(r.miss for r in records):.2f}",
        "tracking error, root mean square (m)": f"{np.sqrt(np.square(errors).mean()):.3f}",
        "tracking error, largest (m)": f"{errors.max():.3f}",
        "largest deviation (standard deviations)": f"{max(r.deviation for r in records):.1f}",
        "least clearance beyond the radius (m)": f"{min(r.clearance for r in records):.2f}",
    }


def main() -> None:
    """Prints the command's report, and a table of the flights."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, default=CONFIG / "warehouse_exact.yaml")
    parser.add_argument("--flights", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first flight's number")
    parser.add_argument("--minutes", type=float, default=10, help="to record; 0 flies it as it is")
    parser.add_argument("--check", type=int, default=4, help="flights to repeat by RotorPy's RK45")
    parser.add_argument("--wind", type=float, default=Conditions.wind, help="its mean, in m/s")
    parser.add_argument(
        "--acceleration-source",
        choices=("difference", "auto"),
        default=Conditions.acceleration_source,
    )
    parser.add_argument("--jobs", type=int)
    options, started = parser.parse_args(), time.perf_counter()
    conditions = Conditions(options.wind, options.acceleration_source)
    with worker_pool(options.jobs) as executor, TemporaryDirectory() as folder:
        tree = build_tree(load_scenario(options.scenario), executor=executor)
        if options.minutes:
            OUTPUT.mkdir(exist_ok=True)
            bag, new = Path(folder, "rotorpy"), OUTPUT / "identified.yaml"
            record(tree, conditions, 60 * options.minutes, bag, executor)
            run_identify(options.scenario, bag, new, "--skip-gaps", "--stated-error")
            tree = build_tree(load_scenario(new), executor=executor)
        numbers = range(options.first, options.first + options.flights)
        checks = min(options.check, options.flights)
        tasks = [
            partial(fly_all, tree, [number], replace(conditions, airframe=Airframe))
            for number in numbers[:checks]
        ]
        for first in range(0, len(numbers), _BATCH):
            tasks.append(partial(fly_all, tree, numbers[first : first + _BATCH], conditions))
        results = [record for batch in run_all(tasks, executor) for record in batch]
    slow, quick = results[:checks], results[checks:]
    columns = {"All flights": summary(quick)}
    if any(slow):
        columns |= {f"The first {checks}": summary(quick[:checks]), "By RK45": summary(slow)}
    rows = [(key, *(column[key] for column in columns.values())) for key in columns["All flights"]]
    print()
    print_table(("", *columns), rows)
    for number, r in zip(numbers, quick, strict=True):
        if r and (r.message or r.miss > ARRIVED or min(r.clearance, r.margin) <= 0):
            print(f"flight {number}: {replace(r, errors=r.errors.max())}")
    print(f"{time.perf_counter() - started:.0f} s in all")


if __name__ == "__main__":
    main()
