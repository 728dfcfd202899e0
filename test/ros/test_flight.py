"""Odometry in, plan, follow: planner, tracker and simulator, each in its own process."""

import copy
import subprocess
import sys

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from nav_msgs.msg import Odometry
from PIL import Image
from std_msgs.msg import Bool
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner.action import FollowPlan
from brt_planner.control.tracker import Outcome
from brt_planner.ros.common.conversion import coordinates, doubles
from support import FIXTURES
from support.clients import LATCHED, ask, code, send
from support.site import CALM

TRACKER = "brt_tracker"


class Mission:
    def __init__(self, rig, tree, position, obeying=True):
        self.rig, self.progress = rig, []
        rig.start_planner(tree, autostart=True)
        if obeying:
            rig.start_vehicle(tree, position, autostart=True, disturbance=CALM)
        else:
            rig.start("tracker_node", *rig.listening(tree, autostart=True))
            rig.start("simulator_node", {"tree_path": tree, "position": position})
        self.odometry = rig.collect(Odometry, "brt_simulator/odometry")
        self.commands = rig.collect(MultiDOFJointTrajectory, f"{TRACKER}/command")
        self.client = rig.action(FollowPlan, f"{TRACKER}/follow_plan")
        assert [rig.state(name) for name in ("brt_planner", TRACKER)] == ["active"] * 2
        # Nodes find each other in their own time.
        rig.until(lambda: self.odometry and code(ask(rig)) == "NONE")
        rig.until(lambda: rig.status(TRACKER)[0].message == "idle" and self.has_estimates())

    def has_estimates(self):
        return self.rig.status(TRACKER)[1]["estimate age (s)"] != "none received"

    def plan(self):
        """Just after an estimate, so that the plan arrives within its first step."""
        seen = len(self.odometry)
        self.rig.until(lambda: len(self.odometry) > seen)
        response = ask(self.rig)
        assert code(response) == "NONE", response.error_msg
        return response.plan

    def follow(self, plan):
        progress = self.progress = []

        def note(message):
            progress.append(message.feedback)

        return self.rig.result(self.client.send_goal_async(FollowPlan.Goal(plan=plan), note))

    def take_off(self):
        handle = self.follow(self.plan())
        self.rig.until(lambda: self.progress and self.progress[-1].step >= 5 and self.speed() > 1)
        return handle

    def outcome(self, handle):
        answer = self.rig.result(handle.get_result_async())
        return answer.status, Outcome(answer.result.error_code).name

    def speed(self):
        return np.linalg.norm(coordinates(self.odometry[-1].twist.twist.linear))

    def commanded_speed(self):
        return np.linalg.norm(coordinates(self.commands[-1].points[0].velocities[0].linear))

    def until_hovering(self):
        self.rig.until(lambda: self.rig.status(TRACKER)[1]["mode"] == "hovering", seconds=10)

    def positions(self):
        return np.array([coordinates(message.pose.pose.position) for message in self.odometry])


@pytest.fixture(scope="module")
def mission(shared_lockstep_rig, warehouse_path):
    """Each case begins wherever the one before left the vehicle."""
    started = Mission(shared_lockstep_rig, warehouse_path, [27, 9, 2])
    assert not started.commands
    return started


@pytest.fixture
def disobedient(lockstep_rig, room_path):
    return Mission(lockstep_rig, room_path, [9, 1], obeying=False)


def test_the_outcomes_are_the_actions():
    assert all(getattr(FollowPlan.Result, outcome.name) == outcome for outcome in Outcome)


def test_a_cancel_brakes_to_a_hover(mission):
    handle = mission.take_off()
    mission.rig.result(handle.cancel_goal_async())
    assert mission.outcome(handle) == (GoalStatus.STATUS_CANCELED, "CANCELED")
    shares = [feedback.progress for feedback in mission.progress]
    assert shares == sorted(shares)
    assert 0 < shares[-1] < 0.6
    mission.until_hovering()
    assert mission.speed() < 0.4


def test_odometry_that_stops_aborts_and_brakes(mission):
    handle = mission.take_off()
    mission.rig.set("brt_simulator", publish=False)
    assert mission.outcome(handle) == (GoalStatus.STATUS_ABORTED, "STALE_ESTIMATE")
    mission.rig.until(lambda: mission.commanded_speed() < 0.01, seconds=5)
    mission.rig.set("brt_simulator", publish=True)
    mission.rig.until(lambda: mission.rig.status(TRACKER)[1]["steering by"] == "the estimate")
    mission.until_hovering()
    assert mission.speed() < 0.5


def test_bad_plans_are_refused_a_good_one_replaces_and_deactivating_ends_it(mission):
    first = mission.take_off()
    for spoil, expected in [
        (lambda plan: setattr(plan, "feedback", doubles(np.zeros(7))), "INVALID_PLAN"),
        (lambda plan: plan.feedforward.__setitem__(3, np.nan), "INVALID_PLAN"),
        (lambda plan: setattr(plan, "goal", "roof"), "INVALID_PLAN"),
        (lambda plan: setattr(plan.header, "frame_id", "odom"), "FRAME_MISMATCH"),
        (lambda plan: setattr(plan.header.stamp, "sec", 5), "OUTDATED_PLAN"),
    ]:
        plan = copy.deepcopy(mission.plan())
        spoil(plan)
        assert mission.outcome(mission.follow(plan)) == (GoalStatus.STATUS_ABORTED, expected)
    second = mission.follow(plan := mission.plan())
    assert mission.outcome(first) == (GoalStatus.STATUS_ABORTED, "REPLACED")
    assert mission.rig.transition(TRACKER, "deactivate")
    assert mission.outcome(second)[1] == mission.outcome(mission.follow(plan))[1] == "NOT_ACTIVE"
    mission.rig.pause(0.2)
    sent = len(mission.commands)
    mission.rig.pause(0.3)
    assert len(mission.commands) == sent
    assert mission.commanded_speed() < 0.5


def test_the_example_mission_reaches_the_goal_and_the_tracker_holds_it(
    lockstep_rig, warehouse_path, warehouse_tree
):
    rig, mission = lockstep_rig, Mission(lockstep_rig, warehouse_path, [27, 9, 2])
    process = rig.processes[rig.start("example_mission", {"patience": 600})]
    # The clock does not wait for a user's node, so it stands until the plan has been sent.
    rig.until(lambda: "flying" in rig.log("example_mission"), hold_clock=True)
    rig.until(lambda: process.poll() is not None)
    assert process.returncode == 0, rig.log("example_mission")
    mission.until_hovering()
    # A plan may end anywhere in the goal set, whose radius is 0.3 m.
    assert np.linalg.norm(mission.positions()[-1] - [2.5, 2.5, 1.5]) < 0.4
    assert warehouse_tree.scenario.obstacles.clearances(mission.positions()).min() > 0
    (last,) = mission.commands[-1].points
    assert coordinates(last.transforms[0].translation) == pytest.approx(
        mission.positions()[-1], abs=0.1
    )
    assert (
        max(np.linalg.norm(coordinates(c.points[0].velocities[0].linear)) for c in mission.commands)
        > 2
    )


def test_a_vehicle_that_does_not_follow_leaves_the_tube_unless_a_pilot_has_taken_over(disobedient):
    mission, rig = disobedient, disobedient.rig
    assert mission.outcome(mission.follow(mission.plan()))[1] == "LEFT_TUBE"
    # Behind a bridge, the result comes once no take-over has been reported.
    send(rig, f"{TRACKER}/control", Bool(data=True), LATCHED, to=TRACKER)
    control = next(each for each in rig.node.publishers if each.topic_name.endswith("/control"))
    assert mission.outcome(mission.follow(mission.plan()))[1] == "LEFT_TUBE"

    # A take-over that is reported after the tube was left is still the cause.
    mission.until_hovering()
    flight = mission.follow(mission.plan())
    rig.until(lambda: "stop" in rig.status(TRACKER)[1])
    replan = mission.follow(mission.plan())
    control.publish(Bool(data=False))
    result = rig.result(flight.get_result_async()).result
    assert (result.error_code, "LEFT_TUBE" in result.error_msg) == (Outcome.CONTROL_LOST, True)
    assert mission.outcome(replan)[1] == "CONTROL_LOST"


def test_the_demo_flies_saves_a_picture_and_leaves_no_process(tmp_path):
    command = [
        sys.executable,
        "-m",
        "brt_planner.demo",
        FIXTURES / "room_v1.yaml",
        "--output",
        tmp_path,
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert "activate -> active" in result.stdout
    assert Image.open(tmp_path / "flight.png").width > 500
    running = subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True).stdout
    assert str(tmp_path) not in running
