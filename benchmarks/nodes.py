"""The processor time that the planner, the tracker and the navigator take on the demo's mission.

It flies in real time, with a lidar at 10 Hz, so nothing else may run beside it.
"""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped

from benchmarks.common import print_table, reference_time
from brt_planner import build_tree, load_scenario
from brt_planner.action import Navigate
from brt_planner.ros.common.conversion import SECOND, xyz
from brt_planner.sim import example
from support import CONFIG
from support.rig import ProbingRig

_NODES = "brt_planner", "brt_tracker", "brt_navigator"
_TARGET = 12
"""Times T, for each second of flight."""


def processor_seconds(process_id: int) -> float:
    """Of all of a process's threads, on Linux."""
    fields = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure_flight(tree: Path) -> tuple[float, dict[str, float], str]:
    """The flight's seconds, each node's processor time for one of them, and how it has failed."""
    with ProbingRig() as rig:
        rig.start_navigation(tree, example.START, True, example.WORKSHOP, {"sensor": "required"})
        client = rig.action(Navigate, "brt_navigator/navigate")
        rig.until(lambda: rig.status("brt_navigator")[0].message == "idle")
        rig.until(lambda: rig.status("brt_tracker")[1]["estimate age (s)"].startswith("0"))
        poses = [
            PoseStamped(pose=Pose(position=xyz(Point, p))) for p in np.array(example.WAYPOINTS)
        ]
        began, ids = rig.now(), {name: rig.processes[name].pid for name in _NODES}
        before = {name: processor_seconds(ids[name]) for name in _NODES}
        handle = rig.result(client.send_goal_async(Navigate.Goal(waypoints=poses)))
        result = rig.result(handle.get_result_async()).result
        seconds = (rig.now() - began) / SECOND
        shares = {name: (processor_seconds(ids[name]) - before[name]) / seconds for name in _NODES}
    return seconds, shares, result.error_msg


def main() -> int:
    """Exits with 1 if the mission fails, or the target is missed."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--tree", type=Path, help="the demo's workshop.npz; default: build it")
    tree = parser.parse_args().tree
    with TemporaryDirectory() as folder:
        if tree is None:
            scenario = example.write_scenario(CONFIG / "workshop.yaml", Path(folder))
            build_tree(load_scenario(scenario)).save(tree := Path(folder, "workshop.npz"))
        seconds, shares, failure = measure_flight(tree)
    T = reference_time()
    shares["together"] = total = sum(shares.values())
    print(f"{failure or 'arrived'} after {seconds:.1f} s; T = {1000 * T:.0f} ms\n")
    rows = ([name, f"{share:.3f}", f"{share / T:.1f}"] for name, share in shares.items())
    print_table(["Node", "Processor time (s per s)", f"In T (target: {_TARGET} together)"], rows)
    return int(bool(failure) or total > _TARGET * T)


if __name__ == "__main__":
    sys.exit(main())
