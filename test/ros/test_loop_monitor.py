"""A late loop's cause, whenever the node hears of the time that has passed."""

import time

import pytest

from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.loop_monitor import LoopMonitor


@pytest.mark.parametrize("passes_on_the_old_time", [0, 1, 2])
def test_a_node_that_did_not_run_was_starved(shared_lockstep_rig, passes_on_the_old_time):
    rig, monitor = shared_lockstep_rig, LoopMonitor(shared_lockstep_rig.node)
    monitor.tick(0.1)
    time.sleep(0.2)
    for _ in range(passes_on_the_old_time):
        monitor.tick(0.1)
    assert monitor.report() == ({"late loops": "0"}, "")
    rig.clock.set(rig.now() + SECOND // 5)
    monitor.tick(0.1)
    assert monitor.report()[1].startswith("a loop took 0.20 s: the computer is starved")


def test_time_that_passed_on_the_nodes_clock_alone_is_a_step(shared_lockstep_rig):
    rig, monitor = shared_lockstep_rig, LoopMonitor(shared_lockstep_rig.node)
    monitor.tick(0.1)
    rig.clock.set(rig.now() + 3600 * SECOND)
    monitor.tick(0.1)
    assert monitor.report()[1] == "a loop took 3600.00 s: the clock stepped forward"
