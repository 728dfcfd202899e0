"""The bridge's process, with each stack's real messages and a stand-in vehicle: not firmware.

Those packages are on no registry. The unit tests of `autopilot` have the same logic without them.
"""

import signal
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from brt_planner import Outcome
from brt_planner.action import FollowPlan, Navigate
from brt_planner.autopilot.messages import odometry
from brt_planner.autopilot.values import AutopilotState
from brt_planner.ros.bridge.port import filled
from brt_planner.ros.common.readings import world_velocity
from brt_planner.srv import PlanTo
from support.clients import code
from support.vehicles import PACKAGES, Pilot, tree_for

every_stack = pytest.mark.parametrize("stack", PACKAGES)
ESTIMATES = {f"~/{topic}": f"brt_bridge/{topic}" for topic in ("odometry", "acceleration")}


@pytest.fixture
def rig(lockstep_rig):
    return lockstep_rig


def start(pilot, tree, *executables, **bridge):
    rig = pilot.rig
    rig.start("bridge_node", {"tree_path": tree, **pilot.vehicle.settings, **bridge})
    parameters = {"tree_path": tree, "autostart": True, "deadline": 60.0}
    names = [rig.start(executable, parameters, ESTIMATES) for executable in executables]
    rig.until(lambda: all("]: active" in rig.log(name) for name in names))
    pilot.hand_over()


def send_goal(rig, kind, action, goal):
    """The result's future."""
    client = rig.action(kind, action)
    rig.pause(0.5)
    return rig.result(client.send_goal_async(goal())).get_result_async()


def follow(rig):
    def heard(response):
        return code(response) != "NO_BELIEF" and response

    def goal():
        request = filled(PlanTo.Request(), {"target": {"point": {"x": 9.0, "y": 5.0}}})
        response = rig.until(lambda: heard(rig.call(PlanTo, "brt_planner/plan_to", request)))
        assert code(response) == "NONE", response.error_msg
        return FollowPlan.Goal(plan=response.plan)

    return send_goal(rig, FollowPlan, "brt_tracker/follow_plan", goal)


def in_flight(rig, stack, folder):
    pilot = Pilot(rig, stack, (9, 1, 1))
    start(pilot, tree_for(folder, planar=True, stack=stack), "planner_node", "tracker_node")
    # The tracker refuses a plan until it has discovered the bridge, and one that comes late.
    for _ in range(5):
        flight = follow(rig)
        rig.until(lambda flight=flight: pilot.vehicle.speed > 0.8 or flight.done())
        if not flight.done() or pilot.status.startswith("following"):
            break
    assert not flight.done(), flight.result()
    return pilot, flight


@every_stack
def test_take_off_a_mission_and_a_landing(rig, stack, tmp_path):
    pilot = Pilot(rig, stack, (6, 1.5, 0))
    nodes = "planner_node", "tracker_node", "navigator_node"
    start(pilot, tree_for(tmp_path, planar=False, stack=stack), *nodes, ground_start=True)
    places = [6.0, 1.5, 1.2], [2.0, 2.0, 1.5]
    waypoints = [
        filled(PoseStamped(), {"pose": {"position": dict(zip("xyz", place, strict=True))}})
        for place in places
    ]
    mission = send_goal(
        rig, Navigate, "brt_navigator/navigate", lambda: Navigate.Goal(waypoints=waypoints)
    )
    result = rig.result(mission).result
    assert (result.error_code, result.waypoints_reached) == (0, 2), result.error_msg
    assert np.linalg.norm(pilot.vehicle.position - places[-1]) < 0.3
    # The wall is at x = 4 to 4.2, up to y = 5.
    x, y, _ = np.array(pilot.vehicle.track).T
    assert np.hypot(np.maximum(np.abs(x - 4.1) - 0.1, 0), np.maximum(y - 5, 0)).min() > 0.2
    pilot.land()


@every_stack
def test_the_services_take_off_and_land(rig, stack, room_path):
    pilot = Pilot(rig, stack, (6, 1.5, 0))
    parameters = {"tree_path": room_path, "allow_arming": True, **pilot.vehicle.settings}
    rig.start("bridge_node", parameters)
    rig.until(lambda: pilot.status.endswith(("disarmed", "not been engaged")))
    assert (response := pilot.ask("take_off")).success, response.message
    assert pilot.vehicle.position[2] == pytest.approx(1.0, abs=0.1)
    assert (response := pilot.ask("land")).success, response.message
    assert pilot.vehicle.landed


@every_stack
def test_a_killed_tracker_ends_in_a_hand_back(rig, stack, tmp_path):
    pilot, _ = in_flight(rig, stack, tmp_path)
    rig.processes["brt_tracker"].kill()
    assert pilot.assert_handed_back() < 2.0
    assert "commands have stopped" in pilot.status


@every_stack
def test_the_pilots_take_over_ends_the_flight_with_that_cause(rig, stack, tmp_path):
    pilot, flight = in_flight(rig, stack, tmp_path)
    pilot.take_over()
    result = rig.result(flight).result
    assert result.error_code == Outcome.CONTROL_LOST, result.error_msg
    rig.until(lambda: pilot.vehicle.speed < 0.05 and not pilot.status.startswith("following"))
    assert rig.result(follow(rig)).result.error_code == Outcome.CONTROL_LOST
    there = pilot.vehicle.position
    if pilot.switch:
        pilot.hand_over()
    rig.pause(1.0)
    assert np.linalg.norm(pilot.vehicle.position - there) < 0.15


@every_stack
def test_the_pilots_take_over_ends_a_mission_with_that_cause(rig, stack, tmp_path):
    pilot = Pilot(rig, stack, (9, 1, 1))
    start(
        pilot,
        tree_for(tmp_path, planar=True, stack=stack),
        "planner_node",
        "tracker_node",
        "navigator_node",
    )
    places = [{"pose": {"position": {"x": 9.0, "y": y}}} for y in (3.0, 5.0)]
    goal = Navigate.Goal(waypoints=[filled(PoseStamped(), place) for place in places])
    mission = send_goal(rig, Navigate, "brt_navigator/navigate", lambda: goal)
    rig.until(lambda: pilot.vehicle.speed > 0.6)
    pilot.take_over()
    result = rig.result(mission).result
    assert result.error_code == Navigate.Result.CONTROL_LOST, result.error_msg
    assert result.waypoints_reached == 0
    assert "the pilot has control: the vehicle is" in result.error_msg


@every_stack
def test_ctrl_c_for_all_brakes_and_then_hands_back(rig, stack, tmp_path):
    pilot, _ = in_flight(rig, stack, tmp_path)
    for process in rig.processes.values():
        process.send_signal(signal.SIGINT)
    assert pilot.assert_handed_back() < 2.0
    rig.until(lambda: rig.processes["brt_bridge"].poll() is not None)
    assert rig.processes["brt_bridge"].returncode == 0
    assert "Traceback" not in rig.log("brt_bridge")


def test_a_closed_terminal_lands_a_crazyflie(rig, room_path):
    pilot = Pilot(rig, "crazyswarm2", (9, 1, 1))
    start(pilot, room_path)
    rig.processes["brt_bridge"].send_signal(signal.SIGHUP)
    assert pilot.assert_handed_back() < 0.1


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"autopilot": "px4"}, "build the branch of github.com/PX4/px4_msgs"),
        ({"autopilot": "mavros", "ground_start": True}, "a planar one cannot climb"),
    ],
)
def test_a_bridge_that_cannot_work_says_why_and_ends(rig, room_path, parameters, cause):
    program = (
        "import sys; sys.modules['px4_msgs'] = None;"
        "from brt_planner.ros.main import run; run('bridge_node')"
    )
    command = sys.executable, "-c", program
    name = rig.start("bridge_node", {"tree_path": room_path, **parameters}, command=command)
    assert rig.processes[name].wait(60) == 1
    assert cause in rig.log(name) and "Traceback" not in rig.log(name)


def test_the_nodes_read_the_bridges_odometry_as_it_was_meant():
    facing_north = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    velocity, covariance = np.array([1.0, 2, 3]), np.diag([4.0, 5, 6])
    state = AutopilotState(8.5, np.ones(3), velocity, facing_north, velocity_covariance=covariance)
    read = world_velocity(filled(Odometry(), odometry(state, "map")), "auto")
    np.testing.assert_allclose(read.value, velocity)
    np.testing.assert_allclose(read.covariance, covariance, atol=1e-12)
