"""By default, a node takes the acceleration that is measured or commanded."""

import numpy as np
import pytest
from geometry_msgs.msg import AccelWithCovarianceStamped

from brt_planner.ros.common import estimates
from brt_planner.ros.common.conversion import SECOND, header, setpoint, trajectory
from brt_planner.ros.common.inbox import Inbox
from brt_planner.ros.common.parameters import Parameters
from brt_planner.ros.common.rates import Rates
from support.clients import PLANNER, ask, code, odometry, send


def test_the_best_known_acceleration_is_used(rig, warehouse_path):
    rig.start("planner_node", {"tree_path": warehouse_path, "max_belief_age": 300, "deadline": 60})
    assert rig.transition(PLANNER, "configure", "activate"), rig.log(PLANNER)
    now = rig.node.get_clock().now().nanoseconds

    def after(*speeds):
        for speed in speeds:
            nonlocal now
            now += SECOND // 10
            send(rig, f"{PLANNER}/odometry", odometry([22, 8, 2], [0, speed, 0], time=now))
        response = ask(rig)
        assert code(response) == "NONE", response.error_msg
        return list(response.plan.mean[6:9])

    assert after(0.0) == [0, 0, 0]
    assert after(0.1, 0.2) == pytest.approx([0, 1, 0])
    assert after(-1.0) == [0, 0, 0], "a jump is no acceleration"
    point = setpoint(np.zeros(3), np.zeros(3), np.array([0.5, 0, 0.2]), 0.0)
    send(rig, "brt_tracker/command", trajectory(header("map", now), [point]))
    assert after() == [0.5, 0, 0.2]
    measured = AccelWithCovarianceStamped(header=header("map", now))
    measured.accel.accel.linear.x = -0.3
    send(rig, f"{PLANNER}/acceleration", measured)
    assert after() == [-0.3, 0, 0]
    assert after(0.0, 0.0, 0.0) == [0, 0, 0], "both are out of date by now"


@pytest.mark.parametrize(("steers", "share"), [(True, 1.0), (False, 0.2)])
def test_the_tracker_sees_new_drag_sooner_than_the_planner(rig, steers, share):
    settings = Parameters(rig.node, estimates.declarations("difference"))
    rates = Rates(settings, history := Inbox(), Inbox(), steers)
    for step in range(1, 26):
        now, slowed = step * SECOND // 25, max(step - 21, 0) / 25
        rates.commands.append((now, "map", np.zeros(3)))
        history.receive("odometry", odometry([0, 0, 0], [2 - slowed, 0, 0], time=now), now)
    assert rates.acceleration(history[-1], "map", 0.5).value[0] == pytest.approx(-share, abs=0.15)
