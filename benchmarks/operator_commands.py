"""Missions with a pause, a speed limit and a no-fly zone, each at a random moment.

The vehicle is that of `benchmarks.missions`, with no sensor. Contacts and zones are judged on the
true path. The speed limit binds the plan, so the true speed has the gusts' share on top.
"""

from __future__ import annotations

import time
from argparse import ArgumentParser
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, spread
from benchmarks.missions import (
    DELAY,
    LAG,
    LATENCY,
    NOISE,
    RATE,
    Obstacle,
    clearances,
    draw_obstacle,
    with_estimator,
)
from brt_planner import Belief, Navigator, Planner, PlanningError, Tree
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.planning.route_search import default_roadmap
from brt_planner.sim.mission_simulation import TICK, MissionSimulation
from brt_planner.sim.simulator import Simulator
from brt_planner.tree.node import Node
from brt_planner.world.kinematics import Kinematics
from support import CONFIG

_REACTION = 0.35
"""Seconds until braking acts: the planner's answer, a step of the plan, and the vehicle's lag."""
_LASTS = {"pause": 2.0, "limit": 3.0, "zone": 4.0}
"""Seconds until each command is taken back."""


@dataclass(frozen=True)
class Record:
    """How one mission went. Times are in seconds after the command."""

    index: int
    result: str
    clearance: float
    entered: bool
    avoidable: bool
    left: bool
    slowed: float
    braking: float
    """What slowing would take at the scenario's full limits, with the reaction."""
    true_excess: float
    stopped: bool


def draw_ends(planner: Planner, rng: np.random.Generator) -> Matrix:
    """A start and a goal, 6 to 10 m apart, with a way between them."""
    scenario = planner.tree.scenario
    while True:
        ends = scenario.start.sample(rng, 2)[:, :3]
        if (
            6 < np.linalg.norm(ends[1] - ends[0]) < 10
            and clearances(scenario, ends, []).min() > 0.6
        ):
            with suppress(PlanningError):
                belief = Belief(scenario.start.calm(ends[0]), scenario.start.covariance)
                planner.plan(belief, goal=ends[1])
                return ends


def zone_gaps(zone: Obstacle, points: Matrix) -> Vector:
    """From each point to the zone; 0 or less inside."""
    if zone["type"] == "box":
        return np.linalg.norm(points - points.clip(zone["min"], zone["max"]), axis=1)
    axes = len(zone["center"])
    return np.linalg.norm(points[:, :axes] - zone["center"], axis=1) - zone["radius"]


def mission(planner: Planner, seed: int, index: int) -> Record:
    """Flies the mission with that number."""
    scenario, rng = planner.tree.scenario, np.random.default_rng([seed, index])
    start, goal = draw_ends(planner, rng)
    simulator = Simulator(scenario, start, 0.0, rate=RATE, lag=LAG, seed=int(rng.integers(2**31)))
    simulator.delay, simulator.noise = DELAY, NOISE
    navigator = Navigator(planner.tree, latency=LATENCY)
    flight, limit = MissionSimulation(navigator, simulator), rng.uniform(0.3, 1.5)
    flown = navigator.navigate([goal], flight.now)
    flight.run(seconds=0.3)
    # Each may come while another lasts. All come before the mission can end.
    ticks = {name: int(rng.uniform(0, 0.7 * flown.time_remaining) / TICK) for name in _LASTS}
    spans = {name: slice(tick, tick + round(_LASTS[name] / TICK)) for name, tick in ticks.items()}
    first, way, planned, zone = len(flight.states), navigator.planner.route, [], Obstacle()

    def add_zone() -> None:
        step = int(np.linalg.norm(way - flight.states[-1][:3], axis=1).argmin() + rng.integers(30))
        place = way[min(step, len(way) - 1)] + rng.uniform(-0.3, 0.3, 3)
        zone.update(draw_obstacle(rng, place))
        navigator.add_zone("zone", zone)

    commands = [
        (spans["pause"].start, navigator.pause),
        (spans["pause"].stop, navigator.resume),
        (spans["limit"].start, lambda: navigator.limit_speed(limit)),
        (spans["limit"].stop, lambda: navigator.limit_speed(None)),
        (spans["zone"].start, add_zone),
        (spans["zone"].stop, lambda: navigator.remove_zone("zone")),
    ]
    for tick in range(max(span.stop for span in spans.values()) + 1):
        for when, command in commands:
            if when == tick:
                command()
        flight.run(seconds=TICK)
        held = next(each for each in flight.committed[::-1] if not each.is_ahead(flight.now))
        planned.append(np.linalg.norm(held.at(flight.now)[0][3:6]))
    flight.run(lambda: flown.outcome is not None, 60)
    flight.run(seconds=1)

    states = np.array(flight.states)[first:]
    speeds, kinematics = np.linalg.norm(states[:, 3:6], axis=1), Kinematics(scenario)
    deceleration = kinematics.top_acceleration.min()
    delay = _REACTION + deceleration / scenario.scales.input.min() / 2
    gaps, speed = zone_gaps(zone, states[spans["zone"], :3]), speeds[ticks["zone"]]
    gaps -= scenario.robot_radius
    fast = np.array(planned)[spans["limit"]]
    slowed = int(np.flatnonzero(fast > limit * 1.01).max(initial=-1)) + 1
    return Record(
        index,
        "no end" if flown.outcome is None else flown.outcome.name,
        float(clearances(scenario, states[:, :3], []).min()),
        bool(gaps.min() <= 0),
        bool(gaps[0] > speed * (delay + speed / deceleration / 2) + 3 * NOISE[0]),
        bool(gaps[-1] > 0),
        slowed * TICK,
        delay + max(fast.max() - limit, 0.0) / deceleration,
        float(speeds[spans["limit"]][slowed:].max(initial=0.0) - limit),
        bool(speeds[spans["pause"]][-10:].min() < 0.3 or gaps.min() < scenario.start_clearance),
    )


def main() -> int:
    """Exits with 1 if a target is missed."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, default=CONFIG / "workshop.yaml")
    parser.add_argument("--missions", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=np.inf, help="of processor time, at most")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    scenario, records = with_estimator(options.scenario), list[Record]()
    # A mission's plans use no edge, so none is grown. The roadmap is laid once.
    nodes, roadmap = (Node.root(scenario),), default_roadmap(scenario)
    planner = Planner(Tree(scenario, nodes, "maxellipsoid", 0, 0, "clarabel", False, None, roadmap))
    while len(records) < options.missions and time.process_time() < options.seconds:
        records.append(mission(planner, options.seed, len(records)))
    faults = {
        "contacts": [r for r in records if r.clearance <= 0],
        "did not arrive": [r for r in records if r.result != "NONE"],
        "zones entered that full braking avoids": [r for r in records if r.entered and r.avoidable],
        "zones not left within 4 s": [r for r in records if not r.left],
        "limits kept later than twice full braking": [
            r for r in records if r.slowed > 2 * r.braking
        ],
        "pauses not at rest after 2 s, away from the zone": [r for r in records if not r.stopped],
    }
    slowed = [r for r in records if r.slowed]
    rows = [("missions", str(len(records))), *((k, str(len(v))) for k, v in faults.items())]
    rows += [
        ("zones that came too near to avoid", str(sum(not r.avoidable for r in records))),
        ("seconds until the plan keeps the limit", spread(r.slowed for r in slowed)),
        ("the same, as a share of full braking", spread(r.slowed / r.braking for r in slowed)),
        ("the most that the true speed is above it then", spread(r.true_excess for r in records)),
    ]
    print_table(("", scenario.name), rows)
    for name, failed in faults.items():
        for record in failed:
            print(f"{name}: {record}")
    return int(any(faults.values()))


if __name__ == "__main__":
    raise SystemExit(main())
