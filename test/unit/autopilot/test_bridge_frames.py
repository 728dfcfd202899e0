"""The bridges' conversions, against values worked by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brt_planner import InputError
from brt_planner.autopilot import crazyswarm2, mavros, messages, px4
from brt_planner.autopilot.telemetry import Clock
from brt_planner.autopilot.values import AutopilotState, Origin, Setpoint
from support.memory_port import message

NAN, HALF, COS30 = math.nan, math.sqrt(0.5), math.sqrt(0.75)
COS15, SIN15 = math.cos(math.radians(15)), math.sin(math.radians(15))

# A vehicle that faces north with its nose 30 degrees down. The columns are where its nose, its left
# side and its top point, in east-north-up.
DIVING_NORTH = np.array([[0, -1, 0], [COS30, 0, 0.5], [-0.5, 0, COS30]])
# A quarter turn about z, times 30 degrees about the left-pointing y.
DIVING_NORTH_XYZW = HALF * np.array([-SIN15, SIN15, COS15, COS15])


def point(values, names="xyz"):
    return dict(zip(names, values, strict=True))


def values(fields):
    return [fields[axis] for axis in "xyz"]


def vehicle_odometry(**changes):
    fields = {
        "timestamp": 9_000_000,
        "timestamp_sample": 8_500_000,
        "pose_frame": 1,
        "velocity_frame": 1,
        "position": [0, 0, 0],
        "velocity": [0, 0, 0],
        "q": [1, 0, 0, 0],
        "position_variance": [1, 2, 3],
        "velocity_variance": [4, 5, 6],
    }
    return message(fields | changes)


def odometry(child, frame="map", position=(1, 2, 3), q=DIVING_NORTH_XYZW, covariance=(0,) * 36):
    pose = {"position": point(position), "orientation": point(q, "xyzw")}
    return message(
        {
            "header": {"frame_id": frame, "stamp": {"sec": 8, "nanosec": 500_000_000}},
            "child_frame_id": child,
            "pose": {"pose": pose, "covariance": covariance},
            "twist": {"twist": {"linear": point((2, 1, 0))}, "covariance": covariance},
        }
    )


@pytest.mark.parametrize(
    ("ned", "enu"),
    [([1, 0, 0], [0, 1, 0]), ([0, 1, 0], [1, 0, 0]), ([0, 0, 1], [0, 0, -1])],
    ids=["north", "east", "down"],
)
def test_px4_each_axis_both_ways(ned, enu):
    ned, enu = np.array(ned), np.array(enu)
    state = px4.read_odometry(vehicle_odometry(position=ned, velocity=2 * ned))
    valid = dict.fromkeys(("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), True)
    state = px4.with_local_position(state, message(valid | point(3 * ned, ("ax", "ay", "az"))))
    assert_allclose([state.position, state.velocity, state.acceleration], [enu, 2 * enu, 3 * enu])
    sent = px4.trajectory_setpoint(Setpoint(enu, 0.0, 2 * enu, 3 * enu))
    assert_allclose(
        [sent[name] for name in ("position", "velocity", "acceleration")], [ned, 2 * ned, 3 * ned]
    )


@pytest.mark.parametrize(
    ("heading", "yaw"), [(0, 90), (90, 0), (30, 60), (-120, -150), (170, -80)], ids=str
)
def test_px4_headings_run_clockwise_from_north(heading, yaw):
    heading, yaw = math.radians(heading), math.radians(yaw)
    q = [math.cos(heading / 2), 0, 0, math.sin(heading / 2)]
    assert px4.read_odometry(vehicle_odometry(q=q)).yaw == pytest.approx(yaw)
    sent = px4.trajectory_setpoint(Setpoint(np.zeros(3), yaw, yaw_rate=0.2))
    assert (sent["yaw"], sent["yawspeed"]) == pytest.approx((heading, -0.2))


def test_px4_a_tilted_vehicle_with_a_velocity_in_its_body():
    # Forward at 2 m/s and to the left at 1, with the nose 30 degrees down.
    state = px4.read_odometry(
        vehicle_odometry(q=[COS15, 0, -SIN15, 0], velocity_frame=3, velocity=[2, -1, 0])
    )
    assert_allclose(state.attitude, DIVING_NORTH, atol=1e-12)
    assert_allclose(state.velocity, [-1, 2 * COS30, -1])
    assert_allclose(state.position_covariance, np.diag([2, 1, 3]))
    assert_allclose(state.velocity_covariance.diagonal(), [5, 4 * 0.75 + 6 / 4, 4 / 4 + 6 * 0.75])
    assert state.stamp == 8.5


def test_px4_a_vehicle_that_faces_east_and_banks_to_its_right():
    # A quarter turn about down, times 30 degrees about forward. Its right is south, and dips.
    q = HALF * np.array([COS15, SIN15, SIN15, COS15])
    state = px4.read_odometry(vehicle_odometry(q=q, velocity_frame=3, velocity=[0, 2, 0]))
    assert_allclose(state.attitude, [[1, 0, 0], [0, COS30, -0.5], [0, 0.5, COS30]], atol=1e-12)
    assert_allclose(state.velocity, [0, -2 * COS30, -1], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pose_frame": 0}, "pose_frame 0"),
        ({"velocity_frame": 0}, "velocity_frame 0"),
        ({"velocity_frame": 2}, "velocity_frame 2"),
        ({"pose_frame": 7, "velocity_frame": 7}, "pose_frame 7"),
        ({"position": [0, NAN, 0]}, "position"),
        ({"velocity": [0, 0, math.inf]}, "velocity"),
        ({"q": [NAN, 0, 0, 0]}, "attitude"),
        ({"q": [0, 0, 0, 0]}, "unit quaternion"),
    ],
)
def test_px4_refuses_what_it_cannot_place(changes, cause):
    with pytest.raises(InputError, match=cause):
        px4.read_odometry(vehicle_odometry(**changes))


def test_px4_an_unknown_variance_is_zero_and_another_frame_is_a_reset():
    state = px4.read_odometry(vehicle_odometry(position_variance=[1, NAN, 1]))
    assert not state.position_covariance.any()
    assert px4.read_odometry(vehicle_odometry(pose_frame=2, velocity_frame=2)).epoch != state.epoch


def test_a_stop_without_an_estimate_controls_no_position():
    assert np.isnan(px4.trajectory_setpoint(Setpoint(None, 0.0))["position"]).all()
    assert mavros.position_target(Setpoint(None, 0.0))["type_mask"] == 0b111


def test_mavros_twists_are_in_the_body():
    covariance = np.diag([1.0, 2.0, 3.0, 0, 0, 0]).ravel()
    state = mavros.read_odometry(odometry("base_link", covariance=covariance))
    assert_allclose(state.attitude, DIVING_NORTH, atol=1e-12)
    assert_allclose([state.position, state.velocity], [[1, 2, 3], [-1, 2 * COS30, -1]])
    assert_allclose(state.position_covariance, np.diag([2, 2, 3]))
    assert state.stamp == 8.5


@pytest.mark.parametrize(
    "changes",
    [
        {"child": ""},
        {"child": "map"},
        {"child": "base_link", "covariance": (-1,) + (0,) * 35},
        {"child": "base_link", "position": (NAN, 0, 0)},
    ],
)
def test_mavros_refuses_other_odometry(changes):
    with pytest.raises(InputError):
        mavros.read_odometry(odometry(**changes))


def test_mavros_and_crazyswarm2_take_commands_unturned():
    setpoint = Setpoint(np.array([1.0, 2, 3]), math.pi / 3, np.array([4.0, 5, 6]), -np.ones(3), 0.2)
    target, full = mavros.position_target(setpoint), crazyswarm2.full_state(setpoint)
    for parts in (
        (target["position"], target["velocity"], target["acceleration_or_force"]),
        (full["pose"]["position"], full["twist"]["linear"], full["acc"]),
    ):
        assert [values(part) for part in parts] == [[1, 2, 3], [4, 5, 6], [-1, -1, -1]]
    assert (target["coordinate_frame"], target["type_mask"]) == (1, 0)
    assert (target["yaw"], target["yaw_rate"]) == (math.pi / 3, 0.2)
    assert full["pose"]["orientation"] == pytest.approx({"z": 0.5, "w": COS30})
    assert full["twist"]["angular"] == {"z": 0.2}


def test_crazyswarm2s_two_servers_differ():
    state = crazyswarm2.read_odometry(odometry("", frame="cf231"))
    assert_allclose([state.position, state.velocity], [[1, 2, 3], [2, 1, 0]])
    assert_allclose(state.attitude, DIVING_NORTH, atol=1e-12)
    nose_up = HALF * np.array([SIN15, -SIN15, COS15, COS15])
    cflib, true = odometry("cf231", q=nose_up), odometry("")
    pose = message({"header": true.header, "pose": true.pose.pose})
    assert_allclose(crazyswarm2.read_odometry(cflib, pose).velocity, [-1, 2 * COS30, -1])
    pose.header.stamp.sec = 7
    for old in pose, None:
        with pytest.raises(InputError, match="log pose"):
            crazyswarm2.read_odometry(cflib, old)


def test_crazyswarm2_stays_within_the_radios_sixteen_bits():
    with pytest.raises(InputError, match="32 m"):
        crazyswarm2.read_odometry(odometry("", position=(32.5, 0, 1)))
    sent = crazyswarm2.full_state(Setpoint(np.array([33.0, 0, 1]), 0.0))
    assert 32 <= sent["pose"]["position"]["x"] < 32.767


def test_an_origin_places_the_estimate_and_the_command_alike():
    origin = Origin(np.array([10, 20, 1, math.pi / 2]))
    east = np.array([1.0, 0, 0])
    state = origin.to_map(
        AutopilotState(0.0, east, 2 * east, np.eye(3), np.diag([1.0, 2, 3]), acceleration=3 * east)
    )
    motion = state.position, state.velocity, state.acceleration
    assert_allclose(motion, [[10, 21, 1], [0, 2, 0], [0, 3, 0]], atol=1e-12)
    assert_allclose(state.position_covariance, np.diag([2, 1, 3]), atol=1e-12)
    assert state.yaw == pytest.approx(math.pi / 2)
    back = origin.from_map(Setpoint(state.position, -0.75 * math.pi, *motion[1:]))
    motion = back.position, back.velocity, back.acceleration
    assert_allclose(motion, [east, 2 * east, 3 * east], atol=1e-12)
    assert back.yaw == pytest.approx(0.75 * math.pi)


def test_the_published_twist_is_in_the_body():
    velocity, covariance = np.array([-1, 2 * COS30, -1]), np.diag([1.0, 2, 2])
    state = AutopilotState(8.5, np.ones(3), velocity, DIVING_NORTH, velocity_covariance=covariance)
    sent = messages.odometry(state, "map")
    assert_allclose(values(sent["twist"]["twist"]["linear"]), [2, 1, 0], atol=1e-12)
    assert_allclose(sent["twist"]["covariance"][[0, 7, 14]], [2, 1, 2])
    q = list(sent["pose"]["pose"]["orientation"].values())
    assert abs(q @ DIVING_NORTH_XYZW) == pytest.approx(1)
    assert sent["header"]["stamp"] == {"sec": 8, "nanosec": 500_000_000}


def test_a_synchronised_stamp_keeps_its_age_and_another_clock_is_aligned():
    assert Clock().ours(99.7, now=100.0) == 99.7
    assert Clock().ours(103.0, now=100.0) == 100.0
    clock = Clock()
    assert clock.ours(5.0, now=100.01) == pytest.approx(100.01)
    assert clock.ours(5.1, now=100.31) == pytest.approx(100.11)
    # PX4's time synchronisation has converged.
    assert clock.ours(100.3, now=100.4) == 100.3
