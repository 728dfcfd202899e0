"""The planner node under load: four clients, malformed requests, odometry, lifecycle cycles."""

from __future__ import annotations

import sys
import threading
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rclpy
from brt_planner.srv import ComputePlan
from nav_msgs.msg import Odometry

from benchmarks.common import CONFIG, OUTPUT, draw_beliefs, print_table, resident_megabytes
from benchmarks.recheck import faults
from brt_planner import Belief, ErrorCode, Scenario, build_tree, load_scenario
from brt_planner.ros.conversion import belief_to_message, doubles, header, plan_from_message
from brt_planner.ros.rig import Rig

_CLIENTS = 4
_HOVERING = np.array([22.0, 8.0, 2.0])


def requests(scenario: Scenario, count: int) -> Iterator[tuple[ComputePlan.Request, Belief | None]]:
    """Each with the belief that a plan must be sound for; None if it must be refused."""
    rng = np.random.default_rng(0)
    for i, belief in enumerate(draw_beliefs(scenario, count, 0, scale=(0.2, 3.0))):
        request = ComputePlan.Request(belief=belief_to_message(belief, header("map")))
        if i % 10 == 9:
            _spoil(request, belief, rng)
            yield request, None
        elif i % 10 == 4:
            yield (
                ComputePlan.Request(),
                Belief(scenario.start.calm(_HOVERING), scenario.start.covariance),
            )
        else:
            yield request, belief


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
def odometry_stream(rig: Rig, topic: str) -> Iterator[list[float]]:
    """Publishes at 200 Hz from a thread, and notes when."""
    publisher, message = (
        rig.node.create_publisher(Odometry, topic, 1),
        Odometry(header=header("map")),
    )
    position = message.pose.pose.position
    position.x, position.y, position.z = _HOVERING.tolist()
    stop, times = threading.Event(), [time.monotonic()]

    def stream() -> None:
        while not stop.wait(max(times[0] + len(times) / 200 - time.monotonic(), 0.0)):
            publisher.publish(message)
            times.append(time.monotonic())

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield times
    finally:
        stop.set()
        thread.join()


def main() -> int:
    """Exits with 1 if a request went unanswered, a plan was unsound, or the memory grew 5%."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2,000 requests and 20 cycles")
    count, cycles = (2000, 20) if parser.parse_args().quick else (20_000, 200)
    scenario, tree = load_scenario(CONFIG / "warehouse.yaml"), OUTPUT / "soak.npz"
    OUTPUT.mkdir(exist_ok=True)
    build_tree(scenario).save(tree)
    codes, unsound, memory = Counter[str](), 0, list[float]()
    with Rig() as rig:
        name = rig.start("planner_node", {"tree_path": tree})
        process, cycle = rig.processes[name].pid, ("deactivate", "cleanup", "configure", "activate")
        nodes = [rclpy.create_node(f"client_{i}", namespace=rig.namespace) for i in range(_CLIENTS)]
        clients = [node.create_client(ComputePlan, f"{name}/plan") for node in nodes]
        executor = rclpy.executors.SingleThreadedExecutor()
        for node, client in zip(nodes, clients, strict=True):
            executor.add_node(node)
            rig.until(client.service_is_ready)
        rig.transition(name, "configure", "activate", *cycle)
        waiting, pending = requests(scenario, count), dict[Any, tuple[Any, Belief | None]]()
        with odometry_stream(rig, f"{name}/odometry") as times:
            rig.pause(1.0)
            heard = time.monotonic()
            while codes.total() < count and time.monotonic() < heard + 30:
                for client in clients:
                    if client not in pending and (entry := next(waiting, None)):
                        pending[client] = client.call_async(entry[0]), entry[1]
                executor.spin_once(timeout_sec=0.1)
                for client in [client for client, (future, _) in pending.items() if future.done()]:
                    (future, belief), heard = pending.pop(client), time.monotonic()
                    codes[ErrorCode(future.result().error_code).name] += 1
                    if future.result().error_code == ErrorCode.NONE:
                        plan = plan_from_message(future.result().plan)
                        unsound += belief is None or bool(faults(scenario, belief, plan))
                    if codes.total() in (count // 10, count):
                        memory.append(resident_megabytes(process))
            done = sum(rig.transition(name, *cycle) for _ in range(cycles))
        memory.append(resident_megabytes(process))
        exit_code = rig.interrupt(name)
    growth = 100 * (max(memory) / memory[0] - 1)
    rows = [
        ("requests answered", f"{codes.total()} of {count}"),
        ("answers", ", ".join(f"{number} {code}" for code, number in codes.most_common())),
        ("unsound plans", unsound),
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
    return int(
        codes.total() < count or unsound > 0 or done < cycles or growth >= 5 or exit_code != 0
    )


if __name__ == "__main__":
    sys.exit(main())
