"""Taking in clouds of 30,000 points, and checking plans against what they showed."""

from __future__ import annotations

import sys
import time
from argparse import ArgumentParser
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from benchmarks.common import OUTPUT, print_table, reference_time
from brt_planner import Planner, Scenario, build_tree, load_scenario, load_tree, msg
from brt_planner.io.sensor_data import cloud_points
from brt_planner.model.arrays import Vector
from brt_planner.ros.common.conversion import fill_plan_message, header
from brt_planner.ros.planner.requests import given_plan
from brt_planner.srv import CheckPlan
from brt_planner.world.sensed import SensedObstacles
from support import CONFIG
from support.clouds import UNMAPPED, cloud_message, lidar_scan
from support.queries import draw_beliefs, timed_plans
from support.rig import ProbingRig

_POINTS = 30_000
_FLIGHTS = {
    "warehouse": ((27.0, 9.0, 2.0), (18.0, 10.0, 1.5)),
    "workshop": ((1.5, 2.0, 1.2), (3.5, 3.0, 1.5)),
}
_IN_THE_WORKSHOP = [{"type": "box", "min": [2.0, 3.6, 0.0], "max": [3.0, 4.2, 2.0]}]

_Scans = list[tuple[PointCloud2, Vector]]


def flight_scans(scenario: Scenario, unmapped: list[Any], count: int) -> _Scans:
    """Clouds from a lidar on a straight flight, each with the sensor's position."""
    rng, (first, last) = np.random.default_rng(0), _FLIGHTS[scenario.name]
    return [
        (cloud_message(lidar_scan(scenario, unmapped, position, _POINTS, rng)), position)
        for position in np.linspace(first, last, count)
    ]


def intake_times(sensed: SensedObstacles, scans: _Scans) -> list[float]:
    """From the message to the layers that the planner is given."""
    times = []
    for message, position in scans:
        started = time.perf_counter()
        sensed.add_points(cloud_points(message), 0.0, position, position)
        sensed.layers()
        times.append(time.perf_counter() - started)
    return times


def check_times(planner: Planner, plans: list[msg.Plan]) -> tuple[list[float], list[bool]]:
    """From the message to the verdict; and the verdicts."""
    times, verdicts = [], []
    for message in plans:
        started = time.perf_counter()
        verdicts.append(planner.check(given_plan(message, planner.tree.scenario)).certified)
        times.append(time.perf_counter() - started)
    return times, verdicts


def round_trips(tree: Path, scans: _Scans, plans: list[msg.Plan]) -> list[float]:
    """Of `~/check_plan`, as a client in another process sees them."""
    with ProbingRig() as rig:
        name = rig.start("planner_node", {"tree_path": tree, "autostart": True})
        client, times = rig.client(CheckPlan, f"{name}/check_plan"), []
        taken = rig.collect(Header, f"{name}/sensor_stamp")
        publisher = rig.node.create_publisher(PointCloud2, f"{name}/obstacle_cloud", 1)

        def shown(message: PointCloud2) -> bool:
            publisher.publish(message)
            rig.pause(0.05)
            return bool(taken)

        for message, _ in scans:
            taken.clear()
            rig.until(partial(shown, message))
        for plan in plans:
            started = time.perf_counter()
            rig.result(client.call_async(CheckPlan.Request(plan=plan)))
            times.append(time.perf_counter() - started)
    return times


def main() -> int:
    """Exits with 1 if a median misses its target."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--clouds", type=int, default=60)
    parser.add_argument("--plans", type=int, default=300)
    parser.add_argument("--tree", type=Path, help="the warehouse's, if it is already built")
    options = parser.parse_args()
    if not (path := options.tree):
        OUTPUT.mkdir(exist_ok=True)
        build_tree(load_scenario(CONFIG / "warehouse.yaml")).save(path := OUTPUT / "sensing.npz")
    planner, workshop = Planner(load_tree(path)), load_scenario(CONFIG / "workshop.yaml")
    hall = planner.tree.scenario
    plans = [
        fill_plan_message(msg.Plan(), plan, hall.name, header(hall.frame_id))
        for plan, _ in timed_plans(planner, draw_beliefs(hall, options.plans, 0))
        if plan is not None
    ]
    scans, T = flight_scans(hall, UNMAPPED, options.clouds), reference_time()
    indoors = flight_scans(workshop, _IN_THE_WORKSHOP, options.clouds)
    sensed = SensedObstacles(hall)
    measured: list[tuple[str, list[float], int | None]] = [
        ("a cloud, warehouse", intake_times(sensed, scans), 6),
        ("a cloud, workshop map", intake_times(SensedObstacles(workshop), indoors), 6),
    ]
    planner.sense(sensed.layers())
    times, verdicts = check_times(planner, plans)
    label = f"check_plan, {len(sensed)} sensed cells, {sum(verdicts)} of {len(plans)} certified"
    measured += [(label, times, 30), ("its round trip", round_trips(path, scans, plans), None)]
    rows = [
        (
            name,
            *(f"{1000 * value:.2f}" for value in np.percentile(times, [50, 99])),
            f"T/{T / np.median(times):.1f}",
            f"T/{target}" if target else "",
        )
        for name, times, target in measured
    ]
    print_table((f"T = {1000 * T:.1f} ms", "p50 (ms)", "p99 (ms)", "p50", "Target"), rows)
    return int(any(target and np.median(times) > T / target for _, times, target in measured))


if __name__ == "__main__":
    sys.exit(main())
