"""Missions with no map, in simulated time, judged on the true shapes."""

from __future__ import annotations

import sys
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import reference_time
from benchmarks.runs import note
from benchmarks.targets import Targets
from brt_planner.mission.mission import Cause
from brt_planner.model.arrays import Vector
from support import unmapped_worlds as worlds
from support.unmapped import CAMERA, DOME, RING

_SENSORS = {"dome": DOME, "ring": RING, "camera": CAMERA}
_WORLDS: dict[str, Callable[..., Any]] = {
    world.__name__: world
    for world in (worlds.grove, worlds.offices, worlds.loft, worlds.blind_alley, worlds.yard)
}
_LONGEST = 240.0
"""Seconds of one mission."""
_TICKS_PER_CYCLE = 10
"""One request in so many commands, and two scans."""


def missions(world: str, sensor: str, seeds: range, targets: Targets) -> None:
    """In the yard no way leads out, and the right result is `BLOCKED`."""
    name, wanted = f"{world}, {sensor}", Cause.BLOCKED if world == "yard" else Cause.NONE
    wrong, unsafe, seconds, loads, replans = 0, 0, [], [], []
    for seed in seeds:
        flight = worlds.Flight(_WORLDS[world](np.random.default_rng(seed)), _SENSORS[sensor], seed)
        mission = flight.mission(_LONGEST)
        right = mission.outcome == wanted and (wanted != Cause.NONE or flight.miss() < 0.4)
        clearance, blind = flight.clearance(), flight.blind_places()
        note(
            f"{name}, seed {seed}: {getattr(mission.outcome, 'name', None)} after "
            f"{flight.duration:.1f} s, {clearance:.2f} m clear, {blind} blind {mission.message}"
        )
        wrong, unsafe = wrong + (not right), unsafe + (clearance < 0 or blind > 0)
        seconds.append(flight.duration)
        loads.append(flight.load)
        replans.append(_replanning(flight))
    T = reference_time(3)
    targets.at_most(f"{name}: touched, or flew through the unseen", unsafe, 0, f"of {len(seeds)}")
    targets.at_most(f"{name}: not {wanted.name}", wrong, len(seeds) // 20, f"of {len(seeds)}")
    targets.at_most(f"{name}: median seconds", float(np.median(seconds)), None)
    targets.time(f"{name}: scan to plan", np.concatenate(replans), 50, T, 2)
    targets.time(f"{name}: scan to plan", np.concatenate(replans), 99, T, 2 / 3)
    targets.time(f"{name}: each second flown", np.array(loads), 50, T, 1 / 6)


def long_flight(seed: int, targets: Targets) -> None:
    """The last tenth of 400 m of grove, against the first."""
    flight = worlds.Flight(worlds.grove(np.random.default_rng(seed), 400.0), RING, seed)
    mission = flight.mission(2 * _LONGEST)
    first, *_, last = (np.median(part) for part in np.array_split(_replanning(flight), 10))
    snapshot = flight.navigator.mapper.snapshot()
    megabytes = (
        sum(cells.nbytes for cells in (snapshot.grid.states, *snapshot.tiles.values())) / 1e6
    )
    failed = mission.outcome != Cause.NONE or flight.clearance() < 0
    targets.at_most("400 m: touched, or did not arrive", failed, 0, f"{flight.duration:.0f} s")
    detail = f"{1000 * last:.1f} against {1000 * first:.1f} ms"
    targets.at_most("400 m: scan to plan, last tenth over first", last / first, 1.3, detail)
    targets.at_most("400 m: the map's megabytes", megabytes, 34)


def _replanning(flight: Any) -> Vector:
    """For each request: one scan taken in, and the commands that plan and certify."""
    commands, scans = (np.array(flight.seconds[name]) for name in ("command", "sense"))
    count = min(len(commands) // _TICKS_PER_CYCLE, len(scans) // 2)
    cycles = commands[: count * _TICKS_PER_CYCLE].reshape(count, -1)
    # Of a cycle's two scans only one comes before its plan, and so does one check of the old plan.
    checked = cycles[:, _TICKS_PER_CYCLE // 2 - 1 :: _TICKS_PER_CYCLE // 2].min(axis=1)
    beyond = cycles.sum(axis=1) - checked - (_TICKS_PER_CYCLE - 1) * np.median(commands)
    return (beyond + scans[: 2 * count].reshape(count, 2).mean(axis=1))[3:-5]


def main() -> int:
    """Prints the table, and returns 1 if a target was missed."""
    parser, rows = ArgumentParser(description=__doc__), [*_WORLDS, "long"]
    parser.add_argument("--only", nargs="+", choices=rows, default=rows)
    parser.add_argument("--sensors", nargs="+", choices=_SENSORS, default=list(_SENSORS))
    parser.add_argument("--count", type=int, default=5, help="missions in each row")
    parser.add_argument("--seed", type=int, default=0, help="of the first mission")
    options, targets = parser.parse_args(), Targets()
    for world in filter(_WORLDS.__contains__, options.only):
        for sensor in options.sensors:
            missions(world, sensor, range(options.seed, options.seed + options.count), targets)
    if "long" in options.only:
        long_flight(options.seed, targets)
    return targets.print()


if __name__ == "__main__":
    sys.exit(main())
