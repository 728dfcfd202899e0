"""Flights of the real PX4 firmware in its SIH simulator, in real time, judged on its ground truth.

Start it as docs/tutorials/first-flight.md says, and set BRT_PX4_DOMAIN to its ROS domain. Nothing
is armed unless the ground truth is heard, which only a simulator has. Run this file by itself.
"""

import os
import signal

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from brt_planner import build_tree
from brt_planner.action import Navigate
from brt_planner.autopilot.px4 import versioned
from brt_planner.ros.bridge.port import filled
from support import document, scenario
from support.clients import LATCHED
from support.rig import ProbingRig

DOMAIN = os.environ.get("BRT_PX4_DOMAIN")
pytestmark = pytest.mark.skipif(not DOMAIN, reason="no PX4 is running: BRT_PX4_DOMAIN is not set")

WAYPOINTS = (10, 0, 4), (10, 10, 5), (0, 10, 4), (5, 5, 4.5), (0, 0, 4)
ESTIMATES = {"~/odometry": "brt_bridge/odometry"}
HOLD, LAND = {"param2": 4.0, "param3": 3.0}, {"param2": 4.0, "param3": 6.0}


class Sih:
    """The running firmware. Wherever it stands is made the map's origin."""

    def __init__(self, rig):
        self.rig = rig
        self.messages = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not built")
        self.truth = self._collect("VehicleLocalPosition", "vehicle_local_position_groundtruth")
        self.states = self._collect("VehicleStatus", "vehicle_status")
        self.statuses = rig.collect(String, "brt_bridge/status", LATCHED)
        kind = self.messages.VehicleCommand
        self._commands = rig.node.create_publisher(kind, "/fmu/in/vehicle_command", 1)
        try:
            rig.until(lambda: self.truth and self.states, 10.0)
        except TimeoutError:
            pytest.skip(f"no PX4 simulator with ground truth is running in the domain {DOMAIN}")
        last = self.truth[-1]
        self.start = np.array([last.y, last.x, -last.z])

    def _collect(self, name, topic):
        kind = getattr(self.messages, name)
        topic = versioned(f"/fmu/out/{topic}", getattr(kind, "MESSAGE_VERSION", 0))
        return self.rig.collect(kind, topic, qos_profile_sensor_data)

    @property
    def armed(self):
        return self.states[-1].arming_state == 2

    @property
    def status(self):
        return self.statuses[-1].data if self.statuses else ""

    def path(self, since=0):
        return np.array([[m.y, m.x, -m.z] for m in self.truth[since:]]) - self.start

    def select(self, mode):
        """As a pilot's ground station does."""
        ends = {"target_system": self.states[-1].system_id, "target_component": 1}
        fields = {"command": 176, "param1": 1.0, "from_external": True} | mode | ends
        self._commands.publish(filled(self.messages.VehicleCommand(), fields))

    def ask(self, service):
        response = self.rig.call(Trigger, f"brt_bridge/{service}", Trigger.Request())
        assert response.success, response.message

    def take_off(self, tree):
        rig, bridge = self.rig, {"autopilot": "px4", "vehicle": "/", "allow_arming": True}
        origin = [*(-self.start).tolist(), 0.0]
        rig.start(
            "bridge_node", bridge | {"tree_path": tree, "origin": origin, "take_off_height": 4}
        )
        nodes = "planner_node", "tracker_node", "navigator_node"
        names = [
            rig.start(node, {"tree_path": tree, "autostart": True}, ESTIMATES) for node in nodes
        ]
        # While the nodes start, they can hold the simulator up.
        rig.until(lambda: all("]: active" in rig.log(name) for name in names))
        rig.until(lambda: self.status.startswith("offering"))
        self.ask("take_off")

    def navigate(self):
        """The goal's handle."""
        places = [dict(zip("xyz", map(float, place), strict=True)) for place in WAYPOINTS]
        poses = [filled(PoseStamped(), {"pose": {"position": place}}) for place in places]
        client = self.rig.action(Navigate, "brt_navigator/navigate")
        return self.rig.result(client.send_goal_async(Navigate.Goal(waypoints=poses)))

    def assert_no_contact(self):
        posts, path = document("px4_sih")["obstacles"], self.path()[:, :2]
        for post in posts:
            assert np.linalg.norm(path - post["center"], axis=1).min() > post["radius"] + 0.2


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    path = tmp_path_factory.mktemp("px4") / "tree.npz"
    build_tree(scenario("px4_sih"), iterations=0).save(path)
    return path


@pytest.fixture
def sih(tree, monkeypatch):
    if rclpy.ok() and str(rclpy.get_default_context().get_domain_id()) != DOMAIN:
        pytest.skip("other tests have started ROS in another domain; run this file by itself")
    monkeypatch.setenv("ROS_DOMAIN_ID", DOMAIN)
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if not rclpy.ok():
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ProbingRig() as rig:
        vehicle = Sih(rig)
        try:
            vehicle.take_off(tree)
            yield vehicle
        finally:
            vehicle.select(LAND)
            rig.until(lambda: not vehicle.armed)


def test_it_takes_off_flies_five_waypoints_lands_and_disarms(sih):
    outcome = sih.navigate().get_result_async()
    sih.rig.until(outcome.done, 150.0)
    result = outcome.result().result
    assert (result.error_code, result.waypoints_reached) == (0, 5), result.error_msg
    sih.ask("land")
    sih.rig.until(lambda: not sih.armed, 1.0)
    sih.assert_no_contact()
    # Three standard deviations of this scenario's tube.
    assert all(np.linalg.norm(sih.path() - place, axis=1).min() < 2.2 for place in WAYPOINTS)


@pytest.mark.parametrize(
    ("fault", "code", "cause"),
    [
        ("cancel", "CANCELED", "cancel"),
        ("killed tracker", "CONTROL_LOST", "the tracker's commands have stopped"),
        ("killed navigator", None, ""),
        ("take-over", "CONTROL_LOST", "the pilot has control: the vehicle is in Hold"),
        ("Ctrl-C", "NOT_ACTIVE", ""),
    ],
)
def test_after_a_fault_it_rests_clear_of_the_posts(sih, fault, code, cause):
    rig, goal = sih.rig, sih.navigate()
    outcome = goal.get_result_async()
    rig.until(lambda: np.hypot(sih.truth[-1].vx, sih.truth[-1].vy) > 0.8 or outcome.done())
    assert not outcome.done(), outcome.result()
    if fault == "cancel":
        goal.cancel_goal_async()
    elif fault == "take-over":
        sih.select(HOLD)
    elif fault == "Ctrl-C":
        for process in rig.processes.values():
            process.send_signal(signal.SIGINT)
    else:
        rig.processes[f"brt_{fault.split()[1]}"].kill()
    if code:
        result = rig.result(outcome).result
        assert result.error_code == getattr(Navigate.Result, code), result.error_msg
        assert cause in result.error_msg
    # With no navigator, the tracker flies its committed plan to the end.
    rig.pause(2.0 if code else 12.0)
    since = len(sih.truth)
    rig.pause(3.0)
    path = sih.path(since)
    # With this IMU, PX4's own hold wanders at 0.3 m/s.
    assert np.linalg.norm(path[-1] - path[0]) < 1.5 and path[-1, 2] > 1.5
    sih.assert_no_contact()
