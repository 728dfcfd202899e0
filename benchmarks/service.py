"""The planner node as a client sees it. `performance` reports these figures."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from lifecycle_msgs.srv import ChangeState

from benchmarks.common import reference_time, resident_megabytes
from brt_planner import load_tree
from brt_planner.ros.common.conversion import belief_to_message, header
from brt_planner.ros.rig import Rig
from brt_planner.srv import ComputePlan
from support.queries import draw_beliefs


def measure_node(tree: Path, count: int, seed: int) -> dict[str, float]:
    """The configure time, the service's overhead, the first request and the memory."""
    scenario = load_tree(tree).scenario
    beliefs, frame = draw_beliefs(scenario, count, seed), header(scenario.frame_id)
    requests = [ComputePlan.Request(belief=belief_to_message(b, frame)) for b in beliefs]
    with Rig() as rig:
        name = rig.start("planner_node", {"tree_path": tree})
        client = rig.client(ComputePlan, f"{name}/plan")
        rig.state(name)
        rig.client(ChangeState, f"{name}/change_state")
        T, started = reference_time(), time.perf_counter()
        rig.transition(name, "configure")
        configure = time.perf_counter() - started
        rig.transition(name, "activate")
        again, overheads = [], []
        for _ in range(11):
            rig.pause(0.3)
            again.append(rig.result(client.call_async(requests[0])).planning_time)
        for request in requests:
            started = time.perf_counter()
            response = rig.result(client.call_async(request))
            overheads.append(time.perf_counter() - started - response.planning_time)
        return {
            "configure": configure / T,
            "first": again[0] / float(np.median(again[1:])),
            "overhead": 1000 * float(np.median(overheads)),
            "memory": resident_megabytes(rig.processes[name].pid),
        }
