"""The tracker's process on a simulated vehicle with late, noisy estimates, and how flights end."""

import signal
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import Belief, Outcome, Planner
from brt_planner.action import FollowPlan
from brt_planner.msg import Plan
from brt_planner.ros.common.conversion import coordinates, fill_plan_message, header, nanoseconds
from support.clients import LATCHED, odometry, restart, send

TRACKER = "brt_tracker"
LATE = {"rate": 20, "delay": 0.2, "lag": 0.03, "noise.position": 0.01, "noise.velocity": 0.02}
FAILING = """
from brt_planner.control.tracker import Tracker
from brt_planner.ros.main import run
command = Tracker.command
def failing(self, now):
    result = command(self, now)
    if failing.broken or abs(result.velocity).max() > 1.2:
        failing.broken = True
        raise ZeroDivisionError("injected")
    return result
failing.broken, Tracker.command = False, failing
run("tracker_node")
"""


class Vehicle:
    """Plans in this process, from the true state, which spares the planner's."""

    def __init__(self, rig, tree, path, command=()):
        self.rig, self.path, self.planner = rig, path, Planner(tree, deadline=30)
        wiring = {f"~/{topic}": f"{TRACKER}/{topic}" for topic in ("command", "input")}
        settings = {"tree_path": path, "position": [9, 1], "disturbance": 0.2, **LATE}
        rig.start("simulator_node", settings, wiring)
        settings = {"tree_path": path, "autostart": True, "max_estimate_age": 1.0}
        settings |= {"heading": "travel", "tube_sigmas": 10}
        rig.start("tracker_node", settings, {"~/odometry": "brt_simulator/odometry"}, command)
        self.truth = rig.collect(Odometry, "brt_simulator/truth")
        self.commands = rig.collect(MultiDOFJointTrajectory, f"{TRACKER}/command")
        self.client = rig.action(FollowPlan, f"{TRACKER}/follow_plan")
        rig.until(lambda: self.truth)
        assert rig.state(TRACKER) == "active"
        self.until_it_has_estimates()

    def until_it_has_estimates(self):
        self.rig.until(lambda: self.status()[1].get("estimate age (s)", "n")[0] == "0")

    def status(self):
        return self.rig.status(TRACKER)

    def position(self):
        return coordinates(self.truth[-1].pose.pose.position)[:2]

    def speed(self):
        return np.linalg.norm(coordinates(self.truth[-1].twist.twist.linear))

    def fly(self, goal=None, start=None):
        """From a hover. The plan is stamped as late as the estimates are."""
        scenario = self.planner.tree.scenario
        belief = Belief(
            scenario.start.calm(self.position() if start is None else start),
            scenario.start.covariance,
        )
        plan = self.planner.plan(belief, goal=goal, recover=True)
        stamped = header("map", self.rig.now() - 2 * 10**8)
        message = fill_plan_message(Plan(), plan, scenario.name, stamped)
        handle = self.rig.result(self.client.send_goal_async(FollowPlan.Goal(plan=message)))
        return handle.get_result_async()

    def speeding(self):
        """Begins a flight to the room's other end, and returns once it is under way."""
        result = self.fly([1, 1] if self.position()[0] > 5 else [9, 1])
        self.rig.until(lambda: self.speed() > 1 or result.done())
        assert not result.done(), result.result().result.error_msg
        return result

    def outcome(self, result):
        answer = self.rig.result(result).result
        return Outcome(answer.error_code), answer.error_msg

    def until_silent(self):
        """Until the vehicle has reported for half a second, with no command in between."""
        sent = None
        while sent != len(self.commands):
            sent, enough = len(self.commands), len(self.truth) + 10
            self.rig.until(lambda enough=enough: len(self.truth) >= enough)

    def assert_it_was_left_at_rest(self):
        self.until_silent()
        (last,) = self.commands[-1].points
        assert np.linalg.norm(coordinates(last.velocities[0].linear)) < 0.3
        assert np.linalg.norm(coordinates(last.accelerations[0].linear)) < 1.0
        end = nanoseconds(self.commands[-1].header.stamp)
        then = next(m for m in self.truth if nanoseconds(m.header.stamp) >= end)
        assert np.linalg.norm(coordinates(then.twist.twist.linear)) < 0.4


@pytest.fixture
def vehicle(lockstep_rig, exact_room_tree, exact_room_path, request):
    return Vehicle(lockstep_rig, exact_room_tree, exact_room_path, getattr(request, "param", ()))


def test_it_arrives_on_late_estimates_and_on_ctrl_c_brakes_and_delivers_the_result(vehicle):
    rig, scenario = vehicle.rig, vehicle.planner.tree.scenario
    assert vehicle.outcome(vehicle.fly()) == (Outcome.NONE, "")
    assert np.linalg.norm(vehicle.position() - [1, 1]) < 0.5
    positions = np.array([coordinates(message.pose.pose.position) for message in vehicle.truth])
    assert scenario.obstacles.clearances(positions[:, :2]).min() > 0
    assert max(abs(c.points[0].velocities[0].angular.z) for c in vehicle.commands) == 1.5
    assert "Euler" not in rig.log(TRACKER)

    cloud = rig.node.create_publisher(PointCloud2, f"{TRACKER}/sensed_obstacles", LATCHED)
    cloud.publish(PointCloud2(width=5, height=1))
    rig.until(lambda: "dropped" in vehicle.status()[1].get("sensed obstacles", ""))

    result, process = vehicle.speeding(), vehicle.rig.processes[TRACKER]
    process.send_signal(signal.SIGINT)
    assert vehicle.outcome(result)[0] == Outcome.NOT_ACTIVE
    vehicle.assert_it_was_left_at_rest()
    assert rig.interrupt(TRACKER) == 0


@pytest.mark.parametrize("vehicle", [(sys.executable, "-c", FAILING)], indirect=True, ids=[""])
def test_a_tracker_that_keeps_failing_still_brakes(vehicle):
    outcome, message = vehicle.outcome(vehicle.fly())
    assert (outcome, "injected" in message) == (Outcome.INTERNAL, True)
    vehicle.assert_it_was_left_at_rest()


def test_a_late_estimate_and_a_pilot_each_end_a_flight_with_their_cause(vehicle, room_path):
    rig, result = vehicle.rig, vehicle.speeding()
    rig.set("brt_simulator", delay=1.2)
    outcome, message = vehicle.outcome(result)
    assert (outcome, "without a usable estimate" in message) == (Outcome.STALE_ESTIMATE, True)
    rig.until(lambda: vehicle.status()[1]["mode"] == "hovering" and vehicle.speed() < 0.2)
    status, values = vehicle.status()
    assert (status.level, status.message[:14]) == (DiagnosticStatus.ERROR, "STALE_ESTIMATE")
    assert values["stop"] == "not certified"
    rig.set("brt_simulator", delay=0.2)
    rig.until(lambda: vehicle.status()[1]["steering by"] == "the estimate")

    control = rig.node.create_publisher(Bool, f"{TRACKER}/control", LATCHED)
    rig.be_found_by(TRACKER)
    result = vehicle.fly()
    control.publish(Bool(data=False))
    assert vehicle.outcome(result)[0] == Outcome.CONTROL_LOST
    vehicle.until_silent()
    sent = len(vehicle.commands)
    assert vehicle.outcome(vehicle.fly(start=np.array([9.0, 1.0])))[0] == Outcome.CONTROL_LOST
    control.publish(Bool(data=True))
    rig.until(lambda: "control" not in vehicle.status()[1])
    assert (vehicle.status()[1]["mode"], len(vehicle.commands)) == ("idle", sent)

    assert restart(rig, TRACKER, tree_path=str(room_path))
    assert rig.log(TRACKER).count("discretization: exact") == 1


def test_one_bad_height_is_not_the_one_that_a_planar_flight_keeps(
    lockstep_rig, exact_room_tree, exact_room_path
):
    rig, scenario = lockstep_rig, exact_room_tree.scenario
    settings = {"tree_path": exact_room_path, "autostart": True}
    rig.start("tracker_node", settings | {"max_estimate_age": 1000, "max_plan_age": 1000})
    commands = rig.collect(MultiDOFJointTrajectory, f"{TRACKER}/command")
    client, now = rig.action(FollowPlan, f"{TRACKER}/follow_plan"), rig.now()
    rig.until(lambda: rig.state(TRACKER) == "active")
    for age, height in (3, 1.5), (2, 1.5), (1, 0.1):
        estimate = odometry([9, 1, height], time=now - age * 10**7)
        send(rig, f"{TRACKER}/odometry", estimate, to=TRACKER)
    belief = Belief(scenario.start.calm(np.array([9.0, 1.0])), scenario.start.covariance)
    plan = Planner(exact_room_tree, deadline=30).plan(belief)
    message = fill_plan_message(Plan(), plan, scenario.name, header("map", rig.now()))
    client.send_goal_async(FollowPlan.Goal(plan=message))
    rig.until(lambda: commands)
    assert commands[0].points[0].transforms[0].translation.z == 1.5
