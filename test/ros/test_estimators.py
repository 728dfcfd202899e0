"""What real estimators publish, through the real node."""

import numpy as np
import pytest
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rosgraph_msgs.msg import Clock

from brt_planner.ros.common.conversion import header, nanoseconds, plan_from_message
from support.clients import LATCHED, PLANNER, ask, belief, code, odometry, restart, send

HERE, SECOND = [22, 8, 2], 10**9
FULL = np.array([[4, 1, 0.5], [1, 2, 0], [0.5, 0, 3]]) * 1e-3
START = [0.08**2] * 3 + [0.12**2] * 3 + [0.4**2] * 3
DEFAULTS = {
    "twist_frame": "auto",
    "velocity_source": "zero",
    "acceleration_source": "zero",
    "fallback_std.position": 0,
    "use_sim_time": False,
}


@pytest.fixture(scope="module")
def started(shared_rig):
    shared_rig.start("planner_node", {"max_belief_age": 90, "deadline": 60})
    return shared_rig


@pytest.fixture
def hall(started, warehouse_path):
    assert restart(started, tree_path=str(warehouse_path), **DEFAULTS)
    return started


def plan_for(rig, message, topic="odometry"):
    send(rig, f"{PLANNER}/{topic}", message)
    response = ask(rig)
    assert code(response) == "NONE", response.error_msg
    return plan_from_message(response.plan)


def test_a_yawed_vehicle_with_body_twist_gets_the_plan_of_its_world_belief(hall):
    """As robot_localization and OpenVINS publish it, round-off and all."""
    message = odometry(HERE, [1, 0.5, 0.2], yaw=90, pose=FULL + 1e-13 * np.tri(3), twist=FULL)
    message.header.frame_id = "/map"
    turn = message.pose.pose.orientation
    turn.z, turn.w = 3 * turn.z, 3 * turn.w
    covariance = np.diag(START)
    covariance[:3, :3] = FULL
    covariance[3:6, 3:6] = np.array([[2, -1, 0], [-1, 4, 0.5], [0, 0.5, 3]]) * 1e-3
    expected = plan_from_message(ask(hall, belief([*HERE, -0.5, 1, 0.2, 0, 0, 0], covariance)).plan)
    plan = plan_for(hall, message)
    for name in "feedback", "feedforward", "mean", "covariance":
        assert np.allclose(getattr(plan, name), getattr(expected, name), atol=1e-8)


@pytest.mark.parametrize(
    ("child", "twist", "twist_frame", "velocity"),
    [
        pytest.param("base_link", None, "auto", [0, 1, 0], id="MAVROS local_position, gz-sim"),
        pytest.param(
            "base_link", np.diag([-1.0, 0, 0]), "auto", [1, 0, 0], id="MAVROS global_position"
        ),
        pytest.param("world", None, "auto", [1, 0, 0], id="VINS-Fusion"),
        pytest.param("", None, "auto", [1, 0, 0], id="VINS-Fusion, no child"),
        pytest.param("base_link", None, "World", [1, 0, 0], id="Gazebo Classic p3d"),
        pytest.param("", None, "body", [0, 1, 0], id="body, by parameter"),
    ],
)
def test_each_producers_twist_is_read_in_its_frame(hall, child, twist, twist_frame, velocity):
    assert restart(hall, twist_frame=twist_frame)
    plan = plan_for(hall, odometry(HERE, [1, 0, 0], yaw=90, child=child, twist=twist))
    assert plan.mean[0, 3:6] == pytest.approx(velocity)
    assert np.allclose(plan.covariance[0], np.diag(START))


@pytest.mark.parametrize(
    ("child", "twist_frame", "up"),
    [("base_link", "auto", -0.5), ("base_link", "world", -0.5), ("world", "auto", 0.5)],
)
def test_only_mavros_global_position_counts_its_vertical_speed_down(hall, child, twist_frame, up):
    assert restart(hall, twist_frame=twist_frame)
    message = odometry(HERE, [1, 0, 0.5], child=child, twist=np.diag([-1.0, 0, 0]))
    assert plan_for(hall, message).mean[0, 3:6] == pytest.approx([1, 0, up])


def test_an_overtaken_message_is_not_the_latest_and_a_future_one_hides_none(hall):
    now = hall.node.get_clock().now().nanoseconds
    send(hall, f"{PLANNER}/odometry", odometry(HERE, time=now))
    assert plan_for(hall, odometry([23, 8, 2], time=now - SECOND // 5)).mean[0, 0] == 22
    send(hall, f"{PLANNER}/odometry", odometry(HERE, time=now + 1000 * SECOND))
    assert plan_for(hall, odometry([23, 8, 2], time=now + SECOND // 5)).mean[0, 0] == 23


def test_a_covariance_beyond_the_scenarios_estimator_is_warned_of_once(
    hall, exact_room_tree, tmp_path
):
    exact_room_tree.save(tmp_path / "room.npz")
    assert restart(hall, tree_path=str(tmp_path / "room.npz"))
    before = hall.log(PLANNER).count("larger covariance")
    for std, warnings in (0.03, 0), (0.04, 1), (0.05, 1):
        plan_for(hall, odometry([9, 1, 0], pose=np.diag([0.01, std, 1.0]) ** 2))
        assert hall.log(PLANNER).count("larger covariance") == before + warnings
    assert "0.04 against 0.03, for position y" in hall.log(PLANNER)


def test_an_unknown_covariance_takes_the_fallback_and_says_so_once(hall):
    assert restart(hall, **{"fallback_std.position": [0.05, 0.05, 0.1]})
    before = hall.log(PLANNER).count("no position covariance")
    for value in 0, -1, np.nan, 1e12, 1e308:
        plan = plan_for(hall, odometry(HERE, pose=np.diag([value] * 3), twist=FULL))
        assert np.allclose(plan.covariance[0, :3, :3], np.diag([0.0025, 0.0025, 0.01]))
        assert np.allclose(plan.covariance[0, 3:6, 3:6], FULL)
    assert hall.log(PLANNER).count("no position covariance") == before + 1
    partly_known = plan_for(hall, odometry(HERE, pose=np.diag([0.02, 0.02, 1e12])))
    assert partly_known.covariance[0, 0, 0] == pytest.approx(0.02)


def test_round_off_is_clipped_and_what_is_really_wrong_is_refused(hall):
    assert (
        plan_for(hall, odometry(HERE, pose=np.diag([1e-4, 1e-4, -1e-9]))).covariance[0, 2, 2] >= 0
    )
    unturned, elsewhere = odometry(HERE), odometry(HERE)
    unturned.pose.pose.orientation.w, elsewhere.header.frame_id = 0.0, "odom"
    for message, expected in [
        (odometry(HERE, pose=np.diag([1e-3, 1e-3, -1e-3])), "INVALID_BELIEF"),
        (odometry([np.nan, 8, 2]), "INVALID_BELIEF"),
        (unturned, "INVALID_BELIEF"),
        (elsewhere, "FRAME_MISMATCH"),
    ]:
        send(hall, f"{PLANNER}/odometry", message)
        assert code(ask(hall)) == expected


def pose(position, time=0):
    source = odometry(position, pose=FULL, time=time)
    return PoseWithCovarianceStamped(header=source.header, pose=source.pose)


def test_states_that_a_message_lacks_come_from_the_stated_source(hall):
    assert plan_for(hall, pose(HERE), "pose").mean[0].tolist() == [*HERE] + [0] * 6
    assert restart(hall, velocity_source="difference", acceleration_source="difference")
    now = hall.node.get_clock().now().nanoseconds
    send(hall, f"{PLANNER}/pose", pose([21.9, 8, 2], now - SECOND // 10))
    assert plan_for(hall, pose(HERE, now), "pose").mean[0, 3] == pytest.approx(1)
    send(hall, f"{PLANNER}/odometry", odometry(HERE, time=now - SECOND // 10))
    assert plan_for(hall, odometry(HERE, [0, 0.1, 0], time=now)).mean[0, 7] == pytest.approx(1)

    assert restart(hall, acceleration_source="topic")
    send(hall, f"{PLANNER}/odometry", odometry(HERE, yaw=90))
    assert code(ask(hall)) == "NO_BELIEF"
    for frame, expected in ("map", [0.5, 0]), ("base_link", [0, 0.5]):
        message = AccelWithCovarianceStamped(header=header(frame))
        message.accel.accel.linear.x = 0.5
        assert plan_for(hall, message, "acceleration").mean[0, 6:8] == pytest.approx(expected)


def test_a_planar_tree_takes_x_and_y_and_keeps_the_height(hall, room_path):
    assert restart(hall, tree_path=str(room_path))
    plan = plan_for(hall, odometry([9, 1, 1.7], [0.3, 0, 2], yaw=90, pose=FULL))
    assert plan.mean[0] == pytest.approx([9, 1, 0, 0.3])
    assert np.allclose(plan.covariance[0, :2, :2], FULL[:2, :2])
    paths = hall.collect(Path, f"{PLANNER}/path", LATCHED)
    hall.until(lambda: paths and paths[-1].poses[-1].pose.position.z == 1.7)


def test_simulated_time_starts_at_zero_and_can_jump_back(hall):
    def set_clock(seconds):
        send(hall, "clock", Clock(clock=header("", seconds * SECOND).stamp))

    assert restart(hall, use_sim_time=True)
    assert plan_for(hall, odometry(HERE)).steps > 0
    set_clock(100)
    assert code(ask(hall)) == "STALE_BELIEF"
    send(hall, f"{PLANNER}/odometry", odometry(HERE))
    assert nanoseconds(ask(hall).plan.header.stamp) == 100 * SECOND
    set_clock(99)
    assert "jumped back" in ask(hall).error_msg
    assert plan_for(hall, odometry(HERE, time=99 * SECOND)).steps > 0
    send(hall, f"{PLANNER}/odometry", odometry(HERE, time=1_800_000_000 * SECOND))
    assert "use_sim_time" in ask(hall).error_msg
