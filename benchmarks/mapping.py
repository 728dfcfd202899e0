"""The mapper's time for one scan, and whether that and its memory stay level on a long flight."""

from __future__ import annotations

import sys
import time
from argparse import ArgumentParser

import numpy as np

from benchmarks.common import print_table, reference_time
from brt_planner.sim.vehicle import attitude_of
from brt_planner.sim.walker import Walker
from support.unmapped import CAMERA, DOME, EYE, Scanner, box, pole, scene_of, unmapped_document

_STEP = 0.3
"""Metres between scans."""
_TARGET = 5.0
"""A scan may take T divided by this."""
_LEVEL = 1.5
"""Times by which a scan may be slower at the end of a flight than near its start."""


def flight(sensor: dict, metres: float, people: int) -> tuple[list[float], float, float]:
    """Down a hall of pillars. Each scan's time, the mean of its points, and the map's megabytes."""
    rng, limits = np.random.default_rng(0), unmapped_document(sensor)["limits"]
    limits["position"] = {"min": [-9, -9, 0.3], "max": [metres + 20, 9, 4]}
    places = rng.uniform([-9, 1], [metres + 20, 9], (int(1.5 * metres) + 40, 2))
    walls = [box([-20, y, 0], [metres + 30, y + 1, 5]) for y in (-10, 9)]
    roof = box([-20, -10, 4.3], [metres + 30, 10, 5])
    scene = scene_of(*walls, roof, *(pole(x, y * rng.choice([-1, 1]), 0.2) for x, y in places))
    walkers = [Walker(rng.uniform([0, -8], [metres, 8], (2, 2))) for _ in range(people)]
    scanner = Scanner(sensor, limits=limits, movers={"max_speed": 2.5} if people else None)
    mapper, times, counts = scanner.mapper, [], []
    for step in range(int(metres / _STEP)):
        now, position = 0.1 * step, EYE + np.array([_STEP * step, 0, 0])
        attitude = attitude_of(0.5 * np.sin(now), np.array([2 * np.sin(2 * now), 0, 0]))
        seen = scene.with_bodies([walker.body(now) for walker in walkers])
        scan = scanner.simulated.scan(seen, position, attitude)
        mapper.start_at(position)
        started = time.process_time()
        mapper.add_scan("front", now, *scan)
        snapshot = mapper.snapshot()
        times.append(time.process_time() - started)
        counts.append(len(scan[0]))
    size = sum(tile.nbytes for tile in snapshot.tiles.values()) + snapshot.grid.states.nbytes
    return times, float(np.mean(counts)), size / 1e6


def main() -> int:
    """Prints the table. Returns 1 if a target is missed."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--metres", type=float, default=300.0, help="of the long flight")
    T, rows, missed = reference_time(), [], False
    dome = DOME | {"spacing": 1.0}
    for name, sensor, metres, people in (
        ("lidar", dome, 30, 0),
        ("lidar, 10 people", dome, 30, 10),
        ("camera", CAMERA, 30, 0),
        ("lidar, long", dome, parser.parse_args().metres, 0),
    ):
        times, points, size = flight(sensor, metres, people)
        early, late = np.median(times[50:100]), np.median(times[-50:])
        missed |= bool(np.median(times) > T / _TARGET or late > _LEVEL * early)
        p50, p99 = 1000 * np.percentile(times, [50, 99])
        rows.append([name, metres, *(f"{x:.1f}" for x in (points, p50, p99, late / early, size))])
    print(f"T = {1000 * T:.0f} ms; the target is T/{_TARGET:g}")
    print_table(["", "metres", "points", "p50 ms", "p99 ms", "late / early", "MB"], rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
