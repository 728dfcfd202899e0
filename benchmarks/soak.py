"""The planner node under load: four clients, bad requests, odometry, clouds, lifecycle cycles."""

from __future__ import annotations

import sys
import threading
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import Point
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from benchmarks.common import OUTPUT, print_table, resident_megabytes
from brt_planner import Belief, ErrorCode, Scenario, build_tree, load_scenario, load_tree
from brt_planner.model.arrays import Vector
from brt_planner.ros.common.conversion import (
    belief_to_message,
    doubles,
    header,
    plan_from_message,
    xyz,
)
from brt_planner.srv import ComputePlan, PlanTo
from support import CONFIG
from support.clouds import UNMAPPED, box_surface, cloud_message, lidar_scan
from support.queries import draw_beliefs
from support.recheck import faults
from support.rig import ProbingRig

_CLIENTS = 4
_HOVERING = np.array([22.0, 8.0, 2.0])
_PASSER_BY = {"type": "box", "min": [20.4, 6.0, 0.0], "max": [21.0, 6.6, 1.9]}
"""There for a second and gone for two, so that the memory never stops changing."""
_POINTS = 30_000


class Query(NamedTuple):
    """A request, and what a plan must be sound for."""

    request: ComputePlan.Request | PlanTo.Request
    belief: Belief | None
    """None if it must be refused."""
    goal: Vector | None = None


def requests(scenario: Scenario, count: int) -> Iterator[Query]:
    """Of each ten, one is spoilt, one starts from the odometry, and one has a goal of its own."""
    rng, goals = np.random.default_rng(0), iter(draw_beliefs(scenario, count // 10 + 1, 1))
    for i, belief in enumerate(draw_beliefs(scenario, count, 0, scale=(0.2, 3.0))):
        request: Any = ComputePlan.Request(belief=belief_to_message(belief, header("map")))
        if i % 10 == 9:
            _spoil(request, belief, rng)
            yield Query(request, None)
        elif i % 10 == 4:
            hovering = Belief(scenario.start.calm(_HOVERING), scenario.start.covariance)
            yield Query(ComputePlan.Request(), hovering)
        elif i % 10 == 7:
            goal, spoilt = next(goals).mean[:3], i % 100 == 7
            request = PlanTo.Request(belief=request.belief)
            request.target.point = xyz(Point, goal * np.nan if spoilt else goal)
            yield Query(request, None if spoilt else belief, goal)
        else:
            yield Query(request, belief)


def clouds(scenario: Scenario) -> list[Any]:
    """Three seconds of a lidar on the hovering vehicle, and the unmapped crates from all sides."""
    rng = np.random.default_rng(0)
    crates = np.vstack([box_surface(box["min"], box["max"], 0.08) for box in UNMAPPED])
    scans = [
        lidar_scan(scenario, [*UNMAPPED, *more], _HOVERING, _POINTS - len(crates), rng)
        for more in [[_PASSER_BY]] * 10 + [[]] * 20
    ]
    return [cloud_message(np.vstack((scan, crates))) for scan in scans]


def _spoil(request: ComputePlan.Request, belief: Belief, rng: np.random.Generator) -> None:
    message, kind = request.belief, rng.integers(6)
    if kind == 0:
        message.mean[rng.integers(len(message.mean))] = float(rng.choice([np.nan, np.inf, 1e300]))
    elif kind == 1:
        message.covariance = doubles(rng.normal(size=rng.integers(80)))
    elif kind == 2:
        message.covariance = doubles(-belief.covariance)
    elif kind == 3:
        message.mean = doubles(np.zeros(rng.integers(10, 10_000)))
    elif kind == 4:
        message.header.frame_id = "elsewhere"
    else:
        request.goal = "x" * int(rng.integers(1, 10_000))


@contextmanager
def streaming(
    rig: ProbingRig, topic: str, messages: Sequence[Any], rate: float
) -> Iterator[list[float]]:
    """Publishes the messages in turn from a thread, and notes when."""
    publisher = rig.node.create_publisher(type(messages[0]), topic, 1)
    stop, times = threading.Event(), [time.monotonic()]

    def stream() -> None:
        while not stop.wait(max(times[0] + len(times) / rate - time.monotonic(), 0.0)):
            publisher.publish(messages[len(times) % len(messages)])
            times.append(time.monotonic())

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield times
    finally:
        stop.set()
        thread.join()


def unsound(scenario: Scenario, query: Query, response: Any) -> bool:
    """Whether an answer is a plan that should not have been given."""
    if response.error_code != ErrorCode.NONE:
        return False
    plan = plan_from_message(response.plan)
    return query.belief is None or bool(
        faults(scenario, query.belief, plan, goal=query.goal, obstacles=UNMAPPED)
    )


def main() -> int:
    """Exits with 1 if a request went unanswered, a plan was unsound, or the memory grew 5%."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the requests and cycles")
    parser.add_argument("--requests", type=int, default=20_000)
    parser.add_argument("--cycles", type=int, default=200)
    parser.add_argument("--tree", type=Path, help="the warehouse's, if it is already built")
    options = parser.parse_args()
    count, cycles = (n // 10 if options.quick else n for n in (options.requests, options.cycles))
    if not (tree := options.tree):
        OUTPUT.mkdir(exist_ok=True)
        build_tree(load_scenario(CONFIG / "warehouse.yaml")).save(tree := OUTPUT / "soak.npz")
    scenario, odometry = load_tree(tree).scenario, Odometry(header=header("map"))
    odometry.pose.pose.position = xyz(Point, _HOVERING)
    codes, wrong, memory = Counter[str](), 0, list[float]()
    with ProbingRig() as rig:
        name = rig.start("planner_node", {"tree_path": tree})
        process, cycle = rig.processes[name].pid, ("deactivate", "cleanup", "configure", "activate")
        executor, clients = rclpy.executors.SingleThreadedExecutor(), []
        for i in range(_CLIENTS):
            executor.add_node(node := rclpy.create_node(f"client_{i}", namespace=rig.namespace))
            services = (ComputePlan, "plan"), (PlanTo, "plan_to")
            clients.append({k.Request: node.create_client(k, f"{name}/{s}") for k, s in services})
            for client in clients[-1].values():
                rig.until(client.service_is_ready)
        rig.transition(name, "configure", "activate", *cycle)
        waiting, pending = requests(scenario, count), dict[int, tuple[Any, Query]]()
        taken = list[Header]()
        node.create_subscription(Header, f"{name}/sensor_stamp", lambda s: taken.append(s), 100)
        with (
            streaming(rig, f"{name}/obstacle_cloud", clouds(scenario), 10) as scans,
            streaming(rig, f"{name}/odometry", [odometry], 200) as times,
        ):
            rig.until(lambda: executor.spin_once(timeout_sec=0.1) or len(taken) > 10)
            heard, before = time.monotonic(), (len(taken), len(scans))
            while codes.total() < count and time.monotonic() < heard + 30:
                for i, own in enumerate(clients):
                    if i not in pending and (query := next(waiting, None)):
                        pending[i] = own[type(query.request)].call_async(query.request), query
                executor.spin_once(timeout_sec=0.1)
                for i in [i for i, (future, _) in pending.items() if future.done()]:
                    (future, query), heard = pending.pop(i), time.monotonic()
                    codes[ErrorCode(future.result().error_code).name] += 1
                    wrong += unsound(scenario, query, future.result())
                    if codes.total() in (count // 10, count):
                        memory.append(resident_megabytes(process))
            sensed = f"{len(taken) - before[0]} of {len(scans) - before[1]}"
            done = sum(rig.transition(name, *cycle) for _ in range(cycles))
        memory.append(resident_megabytes(process))
        exit_code = rig.interrupt(name)
    growth = 100 * (max(memory) / memory[0] - 1)
    rows = [
        ("requests answered", f"{codes.total()} of {count}"),
        ("answers", ", ".join(f"{number} {code}" for code, number in codes.most_common())),
        ("unsound plans", wrong),
        ("clouds taken in during the requests", sensed),
        ("odometry rate (Hz)", f"{len(times) / (times[-1] - times[0]):.0f}"),
        ("lifecycle cycles", f"{done} of {cycles}"),
        (
            "resident MB after a tenth of the requests, all, and the cycles",
            ", ".join(f"{x:.1f}" for x in memory),
        ),
        ("growth after warm-up", f"{growth:.1f}%"),
        ("exit code on Ctrl-C", exit_code),
    ]
    print_table(("", "Measured"), rows)
    return int(codes.total() < count or wrong > 0 or done < cycles or growth >= 5 or exit_code != 0)


if __name__ == "__main__":
    sys.exit(main())
