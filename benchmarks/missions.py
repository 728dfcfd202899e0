"""Closed-loop missions among obstacles that only the sensor shows, in simulated time.

The plant is a continuous point mass with a lag and gusts, which uses none of the planner's
matrices. Estimates are noisy and 0.1 s late. Each answer of the planner is 60 ms late.
Collisions are judged on the true path by the geometry of `recheck`.
"""

from __future__ import annotations

from argparse import ArgumentParser
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import print_table, spread
from brt_planner import (
    Belief,
    Navigator,
    Planner,
    PlanningError,
    Scenario,
    build_tree,
    load_scenario,
    load_tree,
    parse_scenario,
)
from brt_planner.cli.workers import worker_pool
from brt_planner.growth.loop import run_all
from brt_planner.mapping.mapper import Mapper
from brt_planner.mission.mission import Cause
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.dynamics import BLOCKS
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.sim.range_sensor import RangeSensor
from brt_planner.sim.simulator import Simulator
from brt_planner.world.sensed import SensingSettings
from support import CONFIG
from support.solids import Shapes, solids_of

NOISE = [0.02, 0.04, 0.15]
"""Of the estimates' position, velocity and acceleration."""
DELAY, LAG, RATE, LATENCY = 0.1, 0.05, 25.0, 0.06
RANGE = 7.0
"""Metres."""
OBSTACLES = 3
_ENDS_CLEAR = 0.6
"""Metres beyond the vehicle's radius that are free round a start or a goal."""
_SHORTEST, _LONGEST = 6.0, 25.0
"""Metres between a start and its goal, in a straight line."""
_ARRIVED, _AT_REST = 0.5, 0.5
"""Metres from the goal, and metres per second, a second after the mission has ended."""
_TIME_LIMIT = 90.0

Obstacle = dict[str, Any]


@dataclass(frozen=True)
class Sensor:
    """Its fields of view and the spacing of its rays, in degrees; and its noise, in metres."""

    horizontal: float
    vertical: float
    spacing: float
    noise: float


SENSORS = {
    "sphere": Sensor(360, 180, 4, 0.0),
    "lidar60": Sensor(360, 60, 3, 0.02),
    "lidar30": Sensor(360, 30, 2, 0.02),
    "camera": Sensor(90, 60, 2, 0.02),
}


@dataclass(frozen=True)
class Record:
    """How one mission went."""

    index: int
    cause: str
    arrived: bool
    at_rest: bool
    clearance: float
    obstacles: int
    replans: int
    stopped: bool
    seconds: float
    message: str


def with_estimator(path: Path) -> Scenario:
    """The scenario, told of the estimates' noise as a user would, unless it has an estimator."""
    scenario = load_scenario(path)
    document, dynamics = dict(scenario.document), scenario.dynamics
    blocks = BLOCKS[: dynamics.state_dim // dynamics.axes]
    document.setdefault("estimator", {"std": dict(zip(blocks, NOISE, strict=False))})
    if "map" in document:
        file = document["map"]["file"]
        file = file if file.startswith(("~", "package://")) else str(path.resolve().parent / file)
        document["map"] = {**document["map"], "file": file}
    return parse_scenario(document)


@lru_cache(maxsize=1)
def planner_for(path: Path) -> Planner:
    """Each worker loads a tree once."""
    return Planner(load_tree(path))


def clearances(scenario: Scenario, points: Matrix, more: list[Obstacle]) -> Vector:
    """Of each point, beyond the vehicle's radius."""
    found = [
        solids.distances(points).min(axis=1, initial=np.inf)
        if isinstance(solids, Shapes)
        else solids.distances(points)
        for solids in solids_of(scenario, more).values()
    ]
    return np.min(found, axis=0)


def draw_obstacle(rng: np.random.Generator, place: Vector) -> Obstacle:
    """A ball, a pillar or a crate, from 0.4 to 1.2 m across."""
    kind, size = rng.choice(["sphere", "cylinder", "box"]), rng.uniform(0.2, 0.6, len(place))
    if kind == "box":
        return {"type": "box", "min": (place - size).tolist(), "max": (place + size).tolist()}
    center = place if kind == "sphere" else place[:2]
    return {"type": str(kind), "center": center.tolist(), "radius": float(size[0])}


def draw_mission(planner: Planner, rng: np.random.Generator) -> tuple[Matrix, list[Obstacle]]:
    """A start and a goal, and obstacles that each lie on the way round the ones before.

    An obstacle is left out if there would be no way round it for a planner that knew of it and
    took it to be 0.2 m larger all round, as its cells may be.
    """
    scenario, axes = planner.tree.scenario, planner.tree.scenario.dynamics.axes
    for _ in range(10_000):
        ends = scenario.start.sample(rng, 2)[:, :axes]
        belief = Belief(scenario.start.calm(ends[0]), scenario.start.covariance)
        apart = np.linalg.norm(ends[1] - ends[0])
        if not _SHORTEST < apart < _LONGEST or clearances(scenario, ends, []).min() < _ENDS_CLEAR:
            continue
        with suppress(PlanningError):
            plan, placed = planner.plan(belief, goal=ends[1]), list[Obstacle]()
            for _ in range(3 * OBSTACLES):
                place = plan.mean[int(rng.uniform(0.25, 0.75) * plan.steps), :axes]
                more = [*placed, draw_obstacle(rng, place + rng.uniform(-0.2, 0.2, axes))]
                if len(placed) < OBSTACLES and clearances(scenario, ends, more).min() > _ENDS_CLEAR:
                    with suppress(PlanningError):
                        plan = planner.plan(belief, goal=ends[1], obstacles=[*map(_larger, more)])
                        placed = more
            if placed:
                return ends, placed
    raise SystemExit(f"{scenario.name} has no room for a mission of {_SHORTEST:g} m")


def _larger(obstacle: Obstacle) -> Obstacle:
    changes = {"min": -0.2, "max": 0.2, "radius": 0.2}
    return obstacle | {
        key: np.add(obstacle[key], changes[key]).tolist() for key in changes.keys() & obstacle
    }


def prepare(
    planner: Planner, seed: int, index: int, sensor: Sensor
) -> tuple[MissionSimulation, Vector, list[Obstacle]]:
    """The vehicle at the start of the mission with that number, its goal, and the obstacles."""
    scenario, axes = planner.tree.scenario, planner.tree.scenario.dynamics.axes
    rng = np.random.default_rng([seed, index])
    (start, goal), obstacles = draw_mission(planner, rng)
    simulator = Simulator(scenario, start, 0.0, rate=RATE, lag=LAG, seed=int(rng.integers(2**31)))
    simulator.delay, simulator.noise = DELAY, NOISE
    simulator.yaw = rng.uniform(-np.pi, np.pi)
    navigator = Navigator(
        planner.tree,
        latency=LATENCY,
        heading="keep" if sensor.horizontal == 360 else "travel",
        patience=5.0,
        sensor="required",
        sensor_fov=sensor.horizontal,
    )
    navigator.mapper = Mapper(scenario, SensingSettings(vertical_fov=sensor.vertical))
    flight = MissionSimulation(
        navigator,
        simulator,
        RangeSensor(axes, RANGE, sensor.horizontal, sensor.vertical, sensor.spacing),
        obstacles,
        range_noise=sensor.noise,
        seed=int(rng.integers(2**31)),
    )
    return flight, goal, obstacles


def mission(path: Path, seed: int, index: int, sensor: Sensor) -> Record:
    """Flies the mission with that number."""
    flight, goal, obstacles = prepare(planner_for(path), seed, index, sensor)
    scenario, axes = flight.scenario, len(goal)
    began, flown, seen = flight.now, flight.navigator.navigate([goal], flight.now), set[str]()

    def ended() -> bool:
        seen.add(flown.state)
        return flown.outcome is not None

    flight.run(ended, _TIME_LIMIT)
    seconds = flight.now - began
    flight.run(seconds=1.0)
    states = np.array(flight.states)
    return Record(
        index,
        "no end" if flown.outcome is None else flown.outcome.name,
        flown.outcome == Cause.NONE and bool(np.linalg.norm(states[-1, :axes] - goal) < _ARRIVED),
        bool(np.linalg.norm(states[-1, axes : 2 * axes]) < _AT_REST),
        float(clearances(scenario, states[:, :axes], obstacles).min()),
        len(obstacles),
        flown.replans,
        "stopping" in seen,
        seconds,
        flown.message,
    )


def summary(records: list[Record]) -> dict[str, str]:
    """One column of the table."""
    causes = Counter(record.cause for record in records if not record.arrived)
    return {
        "missions": str(len(records)),
        "collisions": str(sum(record.clearance <= 0 for record in records)),
        "arrived": str(sum(record.arrived for record in records)),
        "the others": ", ".join(f"{count} {cause}" for cause, count in causes.items()) or "none",
        "not at rest at the end": str(sum(not record.at_rest for record in records)),
        "had to stop on the way": str(sum(record.stopped for record in records)),
        "least clearance (m)": f"{min(record.clearance for record in records):.2f}",
        "unmapped obstacles": spread(record.obstacles for record in records),
        "replans": spread(record.replans for record in records),
        "seconds of flight": spread(record.seconds for record in records),
    }


def main() -> int:
    """Prints a column for each map and sensor. Exits with 1 if a target is missed."""
    parser = ArgumentParser(description=__doc__)
    maps = [CONFIG / "workshop.yaml", CONFIG / "warehouse_exact.yaml"]
    parser.add_argument("scenarios", nargs="*", type=Path, default=maps, help="or built trees")
    parser.add_argument("--missions", type=int, default=200, help="for each sensor, on all maps")
    parser.add_argument("--sensors", nargs="+", choices=SENSORS, default=["sphere"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    count, columns = -(-options.missions // len(options.scenarios)), {}
    with TemporaryDirectory() as folder, worker_pool(options.jobs) as executor:
        for number, given in enumerate(options.scenarios):
            path = given if given.suffix == ".npz" else Path(folder, f"{number}.npz")
            if path != given:
                build_tree(with_estimator(given), executor=executor).save(path)
            for name in options.sensors:
                fly = partial(mission, path, options.seed, sensor=SENSORS[name])
                tasks = [partial(fly, index) for index in range(count)]
                columns[f"{given.stem}, {name}"] = list(run_all(tasks, executor))
    tables = [summary(records) for records in columns.values()]
    print_table(
        ("", *columns),
        [(key, *(table[key] for table in tables)) for key in tables[0]],
    )
    for column, records in columns.items():
        for record in records:
            if not (record.arrived and record.at_rest and record.clearance > 0):
                print(column, record)
    flown = [record for records in columns.values() for record in records]
    safe = all(r.clearance > 0 and r.at_rest and r.cause != "no end" for r in flown)
    return 0 if safe and sum(record.arrived for record in flown) >= 0.98 * len(flown) else 1


if __name__ == "__main__":
    raise SystemExit(main())
