"""Missions in which the planner, the navigator or the sensor dies, or a door narrows, at random.

They are those of `benchmarks.missions`, judged on the true path until 20 s after the result.
"""

from __future__ import annotations

import time
from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import print_table, reference_time
from benchmarks.missions import Obstacle, Sensor, clearances, planner_for, prepare, with_estimator
from brt_planner import build_tree
from brt_planner.cli.workers import worker_pool
from brt_planner.growth.loop import run_all
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.world.kinematics import Kinematics
from support import CONFIG

RESULTS = {
    "the planner dies": {"PLANNER_LOST"},
    "the navigator dies": {"no end"},
    "the sensor dies": {"SENSOR_SILENT"},
    "a door narrows": {"NONE", "BLOCKED"},
}
"""What each fault may end in. A mission whose last plan was committed before it may arrive too."""

SENSOR = Sensor(360, 120, 4, 0.02)
AFTERWARDS = 20.0

_REACTION = 0.35
"""Seconds until braking acts: two scans, a step of the plan, and the vehicle's lag."""


@dataclass(frozen=True)
class Record:
    """How one mission went."""

    index: int
    fault: str
    result: str
    named: bool
    clearance: float
    could_stop: bool
    at_rest: bool
    commands: list[float]
    """The processor seconds of each `Tracker.command`."""
    T: float
    """Just after them, and under the same load."""


def narrow_door(flight: MissionSimulation, rng: np.random.Generator) -> tuple[list[Obstacle], bool]:
    """Two jambs across the way ahead, too close for the vehicle; and whether it can still stop."""
    scenario, state, way = flight.scenario, flight.states[-1], flight.navigator.planner.way
    if way is None or way.steps < 20:
        return [], True
    ahead = way.mean[rng.integers(5, min(25, way.steps - 10))]
    across, jambs = int(np.abs(ahead[3:5]).argmin()), list[Obstacle]()
    for side in -1, 1:
        low, high = np.append(ahead[:2] - 0.1, -1.0), np.append(ahead[:2] + 0.1, 10.0)
        low[across], high[across] = sorted(ahead[across] + side * np.array([0.1, 1.0]))
        jambs.append({"type": "box", "min": low.tolist(), "max": high.tolist()})
    gap = min(np.linalg.norm(state[:3] - state[:3].clip(j["min"], j["max"])) for j in jambs)
    speed, braking = np.linalg.norm(state[3:6]), Kinematics(scenario).top_acceleration.min()
    seconds = _REACTION + speed / braking / 2 + braking / scenario.scales.input.min() / 2
    return jambs, bool(gap - scenario.robot_radius > speed * seconds)


def timed(function: Callable[[float], Any], seconds: list[float], now: float) -> Any:
    """Calls it, and notes how long that took."""
    began = time.process_time()
    result = function(now)
    seconds.append(time.process_time() - began)
    return result


def mission(path: Path, seed: int, index: int) -> Record:
    """Flies the mission with that number."""
    flight, goal, obstacles = prepare(planner_for(path), seed, index, SENSOR)
    navigator: Any = flight.navigator
    rng, fault = np.random.default_rng([seed, index, 1]), list(RESULTS)[index % len(RESULTS)]
    navigator.tracker.command = partial(timed, navigator.tracker.command, commands := list[float]())
    flown, could_stop, jambs = navigator.navigate([goal], flight.now), True, list[Obstacle]()
    flight.run(seconds=0.5)
    flight.run(seconds=rng.uniform(0, 0.8 * flown.time_remaining))
    before, close = len(flight.states), flown.time_remaining < 1.5
    if fault == "the planner dies":
        navigator.clients.latency, flight.sensor = 1e9, None
    elif fault == "the navigator dies":
        navigator.executor.tick = lambda now: None
    elif fault == "the sensor dies":
        flight.sensor, close = None, flown.time_remaining < 2.5
    else:
        jambs, could_stop = narrow_door(flight, rng)
        flight.place(obstacles + jambs)
    flight.run(lambda: flown.outcome is not None, 0 if fault == "the navigator dies" else 90)
    flight.run(seconds=AFTERWARDS)
    states, result = (
        np.array(flight.states),
        "no end" if flown.outcome is None else flown.outcome.name,
    )
    parts = (states[:before, :3], obstacles), (states[before:, :3], obstacles + jambs)
    return Record(
        index,
        fault,
        result,
        result in RESULTS[fault] or (close and result == "NONE"),
        float(min(clearances(flight.scenario, *part).min() for part in parts)),
        could_stop,
        bool(np.linalg.norm(states[-100:, 3:6].mean(axis=0)) < 0.1),
        commands,
        reference_time(1),
    )


def main() -> int:
    """Prints a row for each fault. Exits with 1 if a target is missed."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, default=CONFIG / "workshop.yaml")
    parser.add_argument("--missions", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with TemporaryDirectory() as folder, worker_pool(options.jobs) as executor:
        path = options.scenario if options.scenario.suffix == ".npz" else Path(folder, "tree.npz")
        if path != options.scenario:
            build_tree(with_estimator(options.scenario), executor=executor).save(path)
        tasks = [partial(mission, path, options.seed, index) for index in range(options.missions)]
        records: list[Record] = list(run_all(tasks, executor))
    rows = []
    for fault in RESULTS:
        own = [record for record in records if record.fault == fault]
        touched = [record.could_stop for record in own if record.clearance <= 0]
        counts = sum(touched), touched.count(False), sum(r.at_rest for r in own)
        rows.append((fault, len(own), *counts, sum(record.named for record in own)))
    heading = "Fault", "Missions", "Contacts", "Contacts too late to stop", "At rest", "Cause named"
    print_table(heading, rows)
    seconds = np.concatenate([record.commands for record in records])
    shares = np.concatenate([np.divide(record.commands, record.T) for record in records])
    for name, rank in ("p99", 99), ("at most", 100):
        value, share = np.percentile(seconds, rank), np.percentile(shares, rank)
        print(f"Tracker.command, {name}: {1000 * value:.2f} ms, T/{1 / share:.0f}")
    missed = [
        r for r in records if not (r.named and r.at_rest and (r.clearance > 0 or not r.could_stop))
    ]
    for record in missed:
        print(record.index, record.fault, record.result, f"clearance {record.clearance:.2f} m")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
