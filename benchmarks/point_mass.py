"""The tracker on a continuous point mass, with estimates that are late, noisy or wrong.

python -m benchmarks.point_mass
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import yaml

from benchmarks.common import print_table
from brt_planner import Planner, Scenario, build_tree, load_tree, parse_scenario
from support import CONFIG
from support.conditions import LATE, NOISY, Rows, as_linear, for_rough_air, routing_planner
from support.plant import Conditions, fly, from_time, frozen, restamped, scaled, shifted
from support.queries import draw_beliefs

WRONG: Rows = {
    "1 s late": lambda: Conditions(delay=1.0),
    "zero twist": lambda: Conditions(spoil=scaled(0, 0)),
    "reversed twist": lambda: Conditions(spoil=scaled(-1, -1)),
    "frozen": lambda: Conditions(spoil=from_time(1.5, frozen())),
    "silent": lambda: Conditions(spoil=from_time(1.5, lambda time, motion: None)),
    "reset by 5 m": lambda: Conditions(spoil=from_time(1.5, shifted(0, 5.0))),
    "0.3 s late, stamped on receipt": lambda: Conditions(delay=0.3, spoil=restamped(0.3)),
}


def shipped(name: str) -> dict[str, Any]:
    """A scenario's values."""
    return yaml.safe_load((CONFIG / f"{name}.yaml").read_text())


def other_models() -> Iterator[tuple[str, Scenario]]:
    """A double integrator in UTM coordinates, and two `linear` models at other speeds."""
    yield "forest", parse_scenario(shipped("forest"))
    yield "starter, as linear", parse_scenario(as_linear(shipped("starter")))
    yield "offices", parse_scenario(shipped("offices"))


def row(planner: Planner, make: Callable[[], Conditions], flights: int) -> list[object]:
    """Outcomes, collisions, the top speed as a share of its limit, and the last speed."""
    scenario = planner.tree.scenario
    axes, limits = scenario.dynamics.axes, scenario.state_limits
    starts = [belief.mean[:axes] for belief in draw_beliefs(scenario, flights, 0)]
    records = [fly(planner, at, make(), seed=i, hover=6) for i, at in enumerate(starts)]
    names = Counter("UNFINISHED" if r.outcome is None else r.outcome.name for r in records)
    walls, speeds = limits.walls(axes), limits.normals[:, axes : 2 * axes]
    touched, shares = 0, []
    for record in records:
        path, velocities = record.motion[:, 0], record.motion[:, 1]
        outside = (path @ limits.normals[walls, :axes].T > limits.offsets[walls]).any()
        touched += bool(outside or scenario.world.clearance(path, 1.0).min() < 0)
        faces = speeds.any(axis=1)
        shares.append((velocities @ speeds[faces].T / limits.offsets[faces]).max())
    return [
        ", ".join(f"{count} {name}".replace("NONE", "arrived") for name, count in names.items()),
        touched,
        f"{np.max(shares):.2f}",
        f"{max(record.last_speed for record in records):.3f}",
    ]


def main() -> None:
    """Prints the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=10, help="per row of the warehouse")
    parser.add_argument("--others", type=int, default=2, help="per row of the other models")
    parser.add_argument("--tree", help="the tree of config/warehouse_exact.yaml, if it is built")
    args = parser.parse_args()
    hall = parse_scenario(shipped("warehouse_exact"))
    planner = Planner(load_tree(args.tree) if args.tree else build_tree(hall), deadline=30)
    rows = [
        ["warehouse_exact", name, *row(planner, make, args.flights)]
        for name, make in (LATE | WRONG).items()
    ]
    rough = routing_planner(parse_scenario(for_rough_air(shipped("warehouse_exact"))))
    rows += [["the same, wider", k, *row(rough, make, args.flights)] for k, make in NOISY.items()]
    for model, scenario in other_models() if args.others else ():
        planner = routing_planner(scenario)
        rows += [[model, name, *row(planner, make, args.others)] for name, make in LATE.items()]
    heading = "Scenario", "Estimates", "Outcomes", "Collisions", "Top speed / limit"
    print_table([*heading, "Last speed (m/s)"], rows)


if __name__ == "__main__":
    main()
