"""A team through real processes, on one topic, judged on the true paths."""

import array

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from scipy.spatial.distance import pdist
from std_msgs.msg import UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from brt_planner.action import Navigate
from brt_planner.report.flight import measure
from brt_planner.report.page import page
from brt_planner.report.recording import read_recording
from brt_planner.report.topics import MOVERS, TEAM, TRUTH
from brt_planner.ros.common.conversion import SECOND, coordinates, nanoseconds
from brt_planner.ros.planner.team_link import QOS
from brt_planner.sim.walker import Walker
from support.clients import LATCHED, PLANNER, restart
from support.rviz import shown
from support.site import CALM, pose
from support.teams import root_only, square

STARTS = {"a": [-1.8, 0, 1.5], "b": [0, -1.8, 1.5], "c": [1.8, -1.8, 1.5]}
GOALS = {"a": [1.8, 0, 1.5], "b": [0, 1.5, 1.5], "c": [-1.8, -1.8, 1.5]}
"""Flown straight, b would meet a, and c flies through where b starts."""
WALK = [[-4.0, 4.6], [4.0, 4.6]]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root_only(square()).save(path := tmp_path_factory.mktemp("team") / "square.npz")
    return path


def start(rig, tree, name):
    others = " ".join(f"{rig.namespace}/{other}/{TRUTH}" for other in STARTS if other != name)
    simulator = {"vehicles": others, "walkers": f"[{{path: {WALK}}}]", "seed": ord(name)}
    with rig.vehicle(name):
        rig.start_planner(tree, True, **{"team.size": len(STARTS), "team.name": name})
        rig.start_vehicle(
            tree, STARTS[name], True, **simulator, disturbance=CALM, rate=25, **{"sensor.rate": 5}
        )
        rig.start("navigator_node", *rig.listening(tree, True))


def test_three_vehicles_cross_beside_a_walker(lockstep_rig, tree, tmp_path):
    rig = lockstep_rig
    for name in STARTS:
        start(rig, tree, name)
    truths = [rig.collect(Odometry, f"{name}/{TRUTH}") for name in STARTS]
    contacts = [rig.collect(PointStamped, f"{n}/brt_simulator/contacts", LATCHED) for n in STARTS]
    clients = {name: rig.action(Navigate, f"{name}/brt_navigator/navigate") for name in STARTS}
    rig.until(lambda: rig.status(f"c/{PLANNER}")[1]["teammates heard"] == "2")
    with rig.recording(tmp_path / "bag", [f"c/{topic}" for topic in (TRUTH, MOVERS, TEAM)]):
        goals = [
            clients[n].send_goal_async(Navigate.Goal(waypoints=[pose(GOALS[n])])) for n in GOALS
        ]
        results = [rig.result(rig.result(goal).get_result_async()).result for goal in goals]
        rig.pause(0.5)
    assert [(each.error_code, each.error_msg) for each in results] == [(0, "")] * 3

    paths = [
        {nanoseconds(m.header.stamp): coordinates(m.pose.pose.position) for m in truth}
        for truth in truths
    ]
    times = np.arange(max(map(min, paths)), min(map(max, paths)), SECOND // 50)
    places = np.array(
        [
            [np.interp(times, list(path), axis) for axis in np.transpose(list(path.values()))]
            for path in paths
        ]
    )
    assert np.abs(places[..., -1] - list(GOALS.values())).max() < 0.35
    nearest = min(pdist(moment).min() for moment in places.transpose(2, 0, 1))
    walker = np.transpose([Walker(np.array(WALK)).position(time / SECOND) for time in times])
    assert min(nearest, np.linalg.norm(places[:, :2] - walker, axis=1).min()) > 0.5
    assert contacts == [[], [], []]

    flight = measure(recording := read_recording(tmp_path / "bag", None, None), square())
    assert len(flight.movers) > 5 and np.abs(flight.movers[:, 1] - WALK[0][1]).max() < 0.5
    assert nearest - 0.9 < np.nanmin(flight.teammate_clearances) < 2
    assert len(flight.reserved) > 20
    assert "Nearest mover" in page(recording, flight)


def test_a_planner_joins_only_if_asked_and_then_says_what_is_wrong(lockstep_rig, tree):
    rig = lockstep_rig
    rig.start_planner(tree, True)
    rig.start("simulator_node", {"tree_path": tree})
    sent, drawn = rig.collect(UInt8MultiArray, "brt_team", QOS), rig.collect(MarkerArray, TEAM)
    rig.until(lambda: rig.status(PLANNER)[1]["belief age (s)"].startswith("0"))
    assert (sent, drawn, rig.node.count_publishers(f"{rig.namespace}/brt_team")) == ([], [], 0)

    assert restart(rig, **{"team.size": 2})
    rig.until(lambda: len(sent) > 3 and shown(drawn))
    status, values = rig.status(PLANNER)
    assert "heard 0 of its 1 teammates" in status.message
    assert values["name"] == rig.namespace.strip("/")
    radio = rig.node.create_publisher(UInt8MultiArray, "brt_team", QOS)
    rig.be_found_by(PLANNER)
    radio.publish(UInt8MultiArray(data=array.array("B", bytes(sent[-1].data)[:-2])))
    rig.until(lambda: "its checksum is wrong" in rig.status(PLANNER)[0].message)
