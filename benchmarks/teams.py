"""RMADER's test, with noise: vehicles swap places across a circle of radius 10 m."""

from __future__ import annotations

import time
from argparse import ArgumentParser
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.common import print_table, spread
from brt_planner import parse_scenario
from brt_planner.cli.workers import worker_pool
from brt_planner.growth.loop import run_all
from support.teams import ended, send, team_at
from support.unmapped import unmapped_document

RADIUS, BODY = 10.0, 0.15
LIMITS = {
    "position": {"min": [-15, -15, 0.5], "max": [15, 15, 5]},
    "velocity": 10,
    "acceleration": 20,
    "input": 30,
}


@dataclass(frozen=True)
class Link:
    """The radio, and how many vehicles lose theirs in flight."""

    vehicles: int = 10
    delay: float = 0.1
    loss: float = 0.0
    silent: int = 0


ROWS = {
    "rmader": Link(),
    "bad_link": Link(delay=0.5, loss=0.5, silent=1),
    "two": Link(2),
    "twenty": Link(20),
}


def swap(link: Link, seed: int) -> tuple[float, list[float], float]:
    """The least distance; the seconds of those that arrived; and one vehicle's processor load."""
    values = unmapped_document(None, sensors=None, unseen=None, limits=LIMITS, robot_radius=BODY)
    values["start"]["position"] = {"min": [-12, -12, 1], "max": [12, 12, 4]}
    rng = np.random.default_rng(seed)
    turns = 2 * np.pi * (rng.permutation(link.vehicles) / link.vehicles + rng.random())
    starts = np.column_stack((RADIUS * np.cos(turns), RADIUS * np.sin(turns), 0 * turns + 2))
    team = team_at(parse_scenario(values), starts, delay=link.delay, loss=link.loss, seed=seed)
    began, clock = team.now, time.process_time()
    missions, seconds = send(team, starts * [-1, -1, 1]), dict[int, float]()

    def over() -> bool:
        if team.now > began + 3:
            team.silent.update(team.flights[: link.silent])
        for i, mission in enumerate(missions):
            if mission.outcome == 0:
                seconds.setdefault(i, team.now - began)
        return ended(missions[link.silent :])

    team.run(over, 60)
    load = (time.process_time() - clock) / (team.now - began) / link.vehicles
    team.run(seconds=2)
    return team.least_distance(), list(seconds.values()), load


def main() -> int:
    """Prints a row for each link. Exits with 1 after a collision."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    options, rows, collisions = parser.parse_args(), [], 0
    with worker_pool(options.jobs) as executor:
        for name in options.rows:
            tasks = [partial(swap, ROWS[name], options.seed + i) for i in range(options.runs)]
            distances, times, loads = zip(*run_all(tasks, executor), strict=True)
            collisions += (touched := sum(distance < 2 * BODY for distance in distances))
            seconds = np.concatenate(times)
            arrived = f"{len(seconds)} of {options.runs * ROWS[name].vehicles}"
            mean = f"{seconds.mean():.1f}" if len(seconds) else ""
            rows.append((name, touched, f"{min(distances):.2f}", arrived, mean, spread(loads)))
    heading = "Runs with a collision", "Least distance (m)", "Arrived", "Mean seconds", "Load"
    print_table(("", *heading), rows)
    return 1 if collisions else 0


if __name__ == "__main__":
    raise SystemExit(main())
