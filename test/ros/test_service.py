"""The planner node, in a process of its own, through its real interfaces."""

import signal
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner import Belief, ErrorCode
from brt_planner.ros.common.conversion import coordinates, doubles, nanoseconds, plan_from_message
from brt_planner.srv import ComputePlan
from support.clients import LATCHED, PLANNER, ask, belief, code, restart, send
from support.recheck import faults

FAR = [9, 1, 0, 0]


@pytest.fixture(scope="module")
def started(shared_rig):
    shared_rig.start("planner_node", {})
    return shared_rig


@pytest.fixture
def room(started, room_path):
    assert restart(started, tree_path=str(room_path), deadline=20, max_belief_age=300)
    return started


def test_the_error_codes_are_the_librarys():
    assert {error.name: getattr(ComputePlan.Response, error.name) for error in ErrorCode} == {
        error.name: error.value for error in ErrorCode
    }


def test_a_plan_comes_back_sound_and_stamped_with_its_belief(room, room_tree):
    response = ask(room, belief(FAR, frame="/map", time=12_000_000_345))
    plan = response.plan
    assert (code(response), response.error_msg, response.planning_time > 0) == ("NONE", "", True)
    assert (plan.header.frame_id, nanoseconds(plan.header.stamp)) == ("map", 12_000_000_345)
    assert (plan.goal, plan.dt, plan.state_dim, plan.input_dim, plan.nodes[-1]) == (
        "room",
        0.1,
        4,
        2,
        0,
    )
    start = Belief(np.array(FAR, float), 1e-3 * np.eye(4))
    assert faults(room_tree.scenario, start, plan_from_message(plan)) == []


def test_an_empty_request_takes_the_latest_belief(room):
    assert code(ask(room)) == "NO_BELIEF"
    send(room, f"{PLANNER}/belief", belief([8, 1, 0, 0]))
    send(room, f"{PLANNER}/belief", belief(FAR, frame=""), qos=10)
    assert list(ask(room).plan.mean[:4]) == FAR
    send(
        room,
        f"{PLANNER}/belief",
        belief(FAR, time=room.node.get_clock().now().nanoseconds - 900 * 10**9),
    )
    assert code(ask(room)) == "STALE_BELIEF"


def test_each_refusal_has_its_code_and_no_plan(room):
    for message, goal, expected, text in [
        (belief([9, 1, 0]), "", "INVALID_BELIEF", "needs 4"),
        (belief(FAR, -1.0), "", "INVALID_BELIEF", "negative"),
        (belief(FAR, frame="odom"), "", "FRAME_MISMATCH", "odom"),
        (belief(FAR), "roof", "UNKNOWN_GOAL", "choose from room"),
        (belief([5, 1, 0, 0]), "", "START_UNSAFE", "obstacles[0]"),
        (belief(FAR, 4.0), "room", "COVARIANCE_TOO_LARGE", "times"),
    ]:
        response = ask(room, message, goal)
        assert (code(response), text in response.error_msg, len(response.plan.mean)) == (
            expected,
            True,
            0,
        )
    assert restart(room, deadline="1e-9")
    assert code(ask(room, belief(FAR))) == "TIMEOUT"
    status, values = room.status(PLANNER)
    assert ("deadline of 1e-09 s" in status.message, values["refused TIMEOUT"]) == (True, "1")


def test_a_folder_serves_several_goals(room, room_tree, planar_tree, tmp_path):
    room_tree.save(tmp_path / "a.npz")
    planar_tree.save(tmp_path / "b.NPZ")
    (tmp_path / "notes.txt").touch()
    assert restart(room, tree_path=str(tmp_path))
    assert ask(room, belief(FAR), "room").plan.state_dim == 4
    assert ask(room, belief([30, 0, 0, 0, 0, 0]), "planar_benchmark").plan.state_dim == 6
    assert code(ask(room, belief([4000, 0, 0, 0, 0, 0]), "planar_benchmark")) == "NO_PLAN"
    assert code(ask(room, belief(FAR))) == "UNKNOWN_GOAL"
    room_tree.save(tmp_path / "c.npz")
    assert not restart(room)
    assert "both have the goal 'room'" in room.log(PLANNER)


def test_only_an_active_node_plans(room):
    send(room, f"{PLANNER}/belief", belief(FAR))
    for label in "deactivate", "cleanup", "configure":
        assert room.transition(PLANNER, label)
        assert code(ask(room, belief(FAR))) == "NOT_ACTIVE"
    assert room.transition(PLANNER, "activate")
    assert (code(ask(room)), code(ask(room, belief(FAR)))) == ("NO_BELIEF", "NONE")


def test_a_failed_configure_logs_why_and_can_be_repeated(room, room_path, tmp_path):
    (tmp_path / "cut.npz").write_bytes(room_path.read_bytes()[:3000])
    for parameters, cause in [
        ({"tree_path": ""}, "tree_path is not set"),
        ({"tree_path": str(tmp_path / "cut.npz")}, "cut.npz: the file is truncated"),
        ({"tree_path": str(room_path), "deadline": -1}, "deadline must be at least"),
    ]:
        assert not restart(room, **parameters)
        assert (room.state(PLANNER), cause in room.log(PLANNER)) == ("unconfigured", True)
    assert restart(room, deadline=20)
    assert code(ask(room, belief(FAR))) == "NONE"


def test_an_invalid_transition_does_not_kill_the_node(room):
    request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_CONFIGURE))
    room.client(ChangeState, f"{PLANNER}/change_state").call_async(request)
    assert code(ask(room, belief(FAR))) == "NONE"


def test_any_request_gets_a_sound_plan_or_one_of_our_errors(room, room_tree):
    rng, planned = np.random.default_rng(0), 0
    for _ in range(300):
        root = rng.normal(size=(4, 4)) * 10 ** rng.uniform(-4, -1)
        start = Belief(rng.uniform([0, 0, -2, -2], [10, 6, 2, 2]), root @ root.T)
        for values in start.mean, start.covariance:
            if rng.random() < 0.2:
                values.flat[rng.integers(values.size)] = rng.choice(
                    [np.nan, np.inf, -1, 1e11, 1e300, 1e-320]
                )
        message = belief(start.mean, start.covariance)
        if rng.random() < 0.1:
            message.covariance = doubles(rng.normal(size=rng.integers(40)))
        response = ask(room, message)
        assert code(response) != "INTERNAL", response.error_msg
        if code(response) == "NONE":
            planned += 1
            assert faults(room_tree.scenario, start, plan_from_message(response.plan)) == []
    assert planned > 80


def test_late_subscribers_get_the_tree_and_the_last_plan(room, room_tree):
    plan = plan_from_message(ask(room, belief(FAR, time=77)).plan)
    kinds = {
        "tree_markers": MarkerArray,
        "plan_markers": MarkerArray,
        "path": Path,
        "trajectory": MultiDOFJointTrajectory,
    }

    def drawn():
        stamps = {nanoseconds(messages[-1].header.stamp) for messages in topics[2:]}
        return stamps == {77} and len(topics[1][-1].markers) > 1

    topics = [room.collect(kind, f"{PLANNER}/{name}", LATCHED) for name, kind in kinds.items()]
    room.until(lambda: all(topics) and drawn())
    tree, tube, path, trajectory = (messages[-1] for messages in topics)
    assert sum(marker.ns == "room/nodes" for marker in tree.markers) == len(room_tree.nodes)
    assert {marker.ns for marker in tube.markers} == {"", "mean", "tube"}
    assert np.allclose(
        [coordinates(pose.pose.position)[:2] for pose in path.poses], plan.mean[:, :2]
    )
    point = trajectory.points[13]
    assert nanoseconds(point.time_from_start) == 1_300_000_000
    assert coordinates(point.velocities[0].linear)[:2] == pytest.approx(plan.mean[13, 2:])
    assert coordinates(point.accelerations[0].linear)[:2] == pytest.approx(plan.feedforward[13])
    room.transition(PLANNER, "deactivate")
    room.until(lambda: [marker.action for marker in topics[0][-1].markers] == [Marker.DELETEALL])


def test_diagnostics_count_plans_and_refusals(room):
    send(room, f"{PLANNER}/belief", belief(FAR))
    ask(room), ask(room, goal="roof"), ask(room, goal="roof")
    arrays = room.collect(DiagnosticArray, "/diagnostics")
    name = f"{room.namespace}/{PLANNER}"
    status = room.until(lambda: [s for array in arrays for s in array.status if s.name == name])[-1]
    values = {pair.key: pair.value for pair in status.values}
    assert (values["plans"], values["refused UNKNOWN_GOAL"], status.level) == (
        "1",
        "2",
        status.WARN,
    )
    assert min(float(values["belief age (s)"]), float(values["planning time p50 (ms)"])) > 0
    assert "nodes" in values["tree room"]


def test_a_fault_inside_the_planner_is_an_internal_error(rig, room_path):
    program = (
        "from brt_planner.ros.main import run; from brt_planner import Planner;"
        "Planner.plan = lambda *_: 1 / 0; run('planner_node')"
    )
    rig.start(
        "planner_node",
        {"tree_path": room_path, "autostart": True, "deadline": 20},
        command=(sys.executable, "-c", program),
    )
    assert [code(ask(rig, belief(FAR))) for _ in range(2)] == ["INTERNAL"] * 2
    assert "ZeroDivisionError" in rig.log(PLANNER)


def catches(process, number):
    with open(f"/proc/{process.pid}/status") as lines:
        (mask,) = (line.split()[1] for line in lines if line.startswith("SigCgt"))
    return int(mask, 16) >> (number - 1) & 1


@pytest.mark.parametrize(
    "labels", [None, (), ("configure",), ("configure", "activate"), ("shutdown",)]
)
def test_ctrl_c_exits_cleanly_in_any_state(rig, room_path, labels):
    names = [rig.start(node, {"tree_path": room_path}) for node in ("planner_node", "tracker_node")]
    for name in names:
        if labels is None:
            # Python's own handler is there from the start, but that of SIGTERM is the node's.
            rig.until(lambda name=name: catches(rig.processes[name], signal.SIGTERM))
        else:
            assert rig.state(name) == "unconfigured"
            assert rig.transition(name, *labels)
        assert (rig.interrupt(name), "Traceback" in rig.log(name)) == (0, False)


def test_ctrl_c_again_and_again_still_exits_cleanly(rig, room_path):
    name = rig.start("planner_node", {"tree_path": room_path})
    assert rig.state(name) == "unconfigured"
    process = rig.processes[name]
    rig.until(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
    assert process.returncode == 0
