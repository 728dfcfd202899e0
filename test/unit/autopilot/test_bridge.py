"""Whole bridges against stand-in vehicles, in memory. test/ros/test_bridges.py adds ROS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brt_planner import Belief, InputError, Outcome, Planner, Tracker
from brt_planner.autopilot.link import BridgeSettings
from brt_planner.autopilot.relay import Bridge
from support.bridge_field import Field, every_stack, with_a_switch
from support.memory_port import MemoryPort
from support.stand_ins import STAND_INS, turned, vector


@every_stack
def test_a_plan_is_flown_through_a_turned_and_shifted_frame(stack, room_tree):
    # The vehicle is at (9, 1) in the map, and its own frame's x axis points along the map's y.
    field = Field(stack, (-1, -4, 1), origin=(5, 2, 0, np.pi / 2)).hand_over()
    field.vehicle.lags, field.vehicle.drag = (0.04, 0.01), 0.0  # This tree knows of no vehicle.
    tracker, port = Tracker(room_tree.scenario), field.port

    def observe():
        stamp, position, velocity = field.estimate()
        tracker.observe(stamp, state := np.r_[position[:2], velocity[:2]])
        return state

    def law():
        observe()
        sent = tracker.command(port.time)
        return [*sent.position, 1.0], [*sent.velocity, 0.0], [*sent.acceleration, 0.0]

    assert_allclose(observe(), [9, 1, 0, 0], atol=0.01)
    plan = Planner(room_tree, deadline=60).plan(
        Belief(observe(), room_tree.scenario.start.covariance)
    )
    flight, field.law = tracker.follow(plan, port.time, port.time), law
    field.run(plan.steps * plan.dt + 2.0)
    assert flight.outcome == Outcome.NONE, flight.message
    assert_allclose(field.vehicle.position, [-1, 4, 1], atol=0.15)


@with_a_switch
def test_it_offers_a_hold_and_leaves_the_choice_to_the_pilot(stack):
    field = Field(stack)
    field.run(1.5)
    assert field.vehicle.offered and field.phase == "offering" and not field.control
    field.vehicle.place += (0, 3, 0)
    field.run(5.0)
    assert field.vehicle.mode == "HOLD" and not field.vehicle.fights
    field.vehicle.select("OFFBOARD")
    field.run(3.0)
    assert field.phase == "holding" and field.control
    assert_allclose([*field.vehicle.position, field.vehicle.yaw], [9, 4, 1, 0.7], atol=0.05)


def test_a_crazyflie_hears_nothing_until_the_bridge_is_engaged():
    field = Field("crazyswarm2")
    assert "no estimate comes on cf231/odom" in field.bridge.handover.engage(field.port.time)
    field.run(2.0)
    field.command([9, 1, 1], [0, 0, 0], [1, 0, 0])
    field.bridge.handover.close(field.port.time)
    field.run(1.0)
    assert field.bridge.handed_back and field.vehicle.trajectory[0] == "hover"
    assert not field.vehicle.setpoints and not field.port.sent["cf231/land"]


@every_stack
def test_when_the_tracker_dies_the_acceleration_ends_and_the_vehicle_is_handed_back(stack):
    field = Field(stack).hand_over().cruise()
    field.law = None
    field.run(0.2)
    assert field.vehicle.speed > 1 and not field.vehicle.setpoint[2].any()
    field.assert_ends_safely()
    assert "commands have stopped" in field.bridge.status
    assert field.cause == "the tracker's commands have stopped"


@with_a_switch
def test_the_proof_of_life_ends_with_the_commands_and_returns_only_when_asked(stack):
    field = Field(stack).hand_over().cruise()
    field.law, died = None, field.port.time
    field.run(3.0)
    # A tracker that has started again, and takes no notice of ~/control.
    field.heeds_control, field.law = False, lambda: (field.estimate()[1], [0, 0, 0], [3, 0, 0])
    field.run(3.0)
    assert field.vehicle.last_proof - died < 0.7 and field.vehicle.mode == "HOLD"
    assert field.bridge.handover.engage(field.port.time) == ""
    field.run(3.0)
    assert field.vehicle.mode == "OFFBOARD" and field.vehicle.speed < 0.05
    assert not field.control and "has not yet ended its commands" in field.bridge.status
    field.law = None
    field.run(0.6)
    assert field.control


@with_a_switch
@pytest.mark.parametrize("cause", ["in a failsafe", "already"])
def test_a_bridge_that_starts_with_the_switch_on_offboard_waits_to_be_engaged(stack, cause):
    field = Field(stack)
    field.vehicle.intention = field.vehicle.mode = "OFFBOARD"
    if cause == "already":
        field.vehicle.prove_life()
    else:
        field.vehicle.control()
    field.run(2.5)
    assert field.vehicle.mode == "HOLD" and not field.vehicle.setpoints
    assert field.phase == "released" and cause in field.bridge.status


@with_a_switch
def test_after_a_hand_back_disarming_makes_it_offer_again(stack):
    field = Field(stack).hand_over()
    field.bridge.handover.release(field.port.time, "asked")
    field.assert_ends_safely()
    field.vehicle.select("LAND")
    field.run(5.0)
    assert not field.vehicle.armed and field.phase == "offering"


@every_stack
def test_a_short_gap_in_the_commands_is_survived(stack):
    field = Field(stack).hand_over().cruise()
    law, field.law = field.law, None
    field.run(0.3)
    field.law = law
    field.run(1.5)
    assert field.phase == "following" and field.vehicle.speed > 1.3


@with_a_switch
@pytest.mark.parametrize("heeds_control", [True, False])
def test_the_pilot_takes_over_and_nothing_resumes(stack, heeds_control):
    field = Field(stack).hand_over().cruise()
    field.heeds_control = heeds_control
    field.vehicle.select("POSCTL")
    field.run(4.0)
    assert field.phase == "offering" and not field.control
    assert field.cause.startswith("the pilot has control: the vehicle is in P")
    # Only a setpoint that was already on its way.
    assert field.vehicle.fights <= 1
    there = field.vehicle.position
    field.vehicle.select("OFFBOARD")
    field.run(3.0)
    assert field.phase == "holding" and field.control == heeds_control
    assert_allclose(field.vehicle.position, there, atol=0.1)


def test_a_take_over_between_two_ticks_still_ends_the_flight():
    field = Field("px4").hand_over().cruise()
    for mode in "POSCTL", "OFFBOARD":
        field.vehicle.select(mode)
        field.vehicle.publish_mode()
    field.run(0.1)
    assert field.phase == "holding" and field.law is None


def test_a_crazyflies_pilot_takes_over_with_the_sticks():
    field = Field("crazyswarm2").hand_over().cruise()
    sticks, before = field.port.writer("geometry_msgs/msg/Twist", "cf231/cmd_vel_legacy"), 0
    for i in range(60):
        sticks({})
        field.run(0.06)
        before = before if i else field.vehicle.setpoints
    assert field.vehicle.setpoints == before and not field.port.sent["cf231/land"]
    assert field.bridge.handed_back and not field.control
    assert "another node" in field.bridge.handover.engage(field.port.time)


@pytest.mark.parametrize("how", ["button", "one stray setpoint", "lost calls"])
def test_a_crazyflie_is_landed(how):
    field = Field("crazyswarm2").hand_over().cruise()
    if how == "one stray setpoint":
        field.port.writer("geometry_msgs/msg/Twist", "cf231/cmd_vel_legacy")({})
    else:
        field.vehicle.lose = 3 * (how == "lost calls")
        field.port.writer("sensor_msgs/msg/Joy", "joy")({"buttons": [0, 1]})
    field.assert_ends_safely()


def test_a_crazyflie_that_cannot_be_landed_is_held():
    field = Field("crazyswarm2").hand_over().cruise()
    key = "crazyflie_interfaces/srv/Land", "cf231/land"
    server, field.law = field.port.listeners.pop(key), None
    field.run(5.0)
    assert field.vehicle.position[2] == pytest.approx(1, abs=0.05) and field.vehicle.speed < 0.05
    assert not field.bridge.handed_back and "cannot land without cf231/land" in field.bridge.status
    field.port.listeners[key] = server
    field.assert_ends_safely()


@every_stack
def test_a_closing_bridge_lets_the_tracker_brake_first(stack):
    field = Field(stack).hand_over().cruise()
    field.bridge.handover.close(field.port.time)
    field.cruise((0, 0, 0), 0.8)
    assert "handing the vehicle back" in field.bridge.handover.engage(field.port.time)
    field.assert_ends_safely(within=0.6)
    assert "shutting down" in field.bridge.status


def test_a_closing_bridge_does_not_wait_for_a_tracker_that_flies_on():
    field = Field("px4").hand_over().cruise()
    field.bridge.handover.close(field.port.time)
    field.run(5.0)
    field.assert_ends_safely()


@every_stack
def test_a_reset_of_unknown_size_ends_a_flight_and_moves_nothing(stack):
    field = Field(stack).hand_over().cruise((0, 0, 0))
    # The law would fly back to where the estimate was.
    field.law = lambda: ([9, 1, 1], [0, 0, 0], 4 * ([9, 1, 1] - field.estimate()[1]))
    field.vehicle.jump((0.05 if stack == "px4" else 1.0, 0, 0))
    field.assert_ends_safely(within=0.04 if stack == "px4" else 0.15)
    assert ("reset its estimator" if stack == "px4" else "jumped by 1.0") in field.bridge.status


@pytest.mark.parametrize("ticks", [0, 1], ids=["sizes first", "odometry first"])
def test_px4s_announced_resets_are_followed_and_the_map_stays_where_it_was(ticks):
    field = Field("px4").hand_over().cruise((0, 0, 0))
    field.law = lambda: (*field.estimate()[1:], ([9, 2, 1] - field.estimate()[1]))
    field.run(0.02 * ticks)
    field.vehicle.jump(np.array([3, -2, 0.5]), announced=True)
    field.run(0.5)
    field.vehicle.reset_heading(1.5)
    field.run(10.0)
    assert field.phase == "following" and len(field.port.sent["brt_tracker/control"]) == 2
    assert_allclose(field.vehicle.position, [9, 2, 1], atol=0.05)
    published = [vector(m.pose.pose.position) for m in field.port.sent["~/odometry"]]
    assert np.abs(np.diff(published, axis=0)).max() < 0.05


def test_a_step_of_the_autopilots_clock_is_no_jump():
    field = Field("px4").hand_over().cruise(seconds=3.0)
    field.vehicle.boot -= 0.4
    field.run(1.0)
    field.vehicle.boot += 0.4
    field.run(3.0)
    assert field.phase == "following" and field.vehicle.speed > 1.5


def test_two_resets_with_one_size_are_not_followed():
    field = Field("px4").hand_over().cruise((0, 0, 0))
    for _ in range(2):
        field.vehicle.jump(np.array([0.1, 0, 0]), announced=True)
    field.assert_ends_safely()
    assert "unknown amount" in field.cause


def test_a_reset_before_arming_moves_the_vehicle_in_the_map():
    field = Field("px4", (9, 1, 0))
    field.run(0.5)
    field.vehicle.jump(np.array([-4.0, 2, 0]), announced=True)
    field.run(0.2)
    assert_allclose(field.estimate()[1], [5, 3, 0])


def test_a_failsafe_is_not_blamed_on_the_pilot():
    field = Field("px4").hand_over().cruise()
    field.vehicle.intention, field.vehicle.mode = "POSCTL", "LAND"
    field.run(0.1)
    assert field.cause == "the autopilot's failsafe has control: the vehicle is in Land"


def test_tf_places_the_body_in_the_map():
    field = Field("px4", (-1, -4, 1), origin=(5, 2, 0, np.pi / 2), body_frame="uav")
    field.run(0.2)
    [sent] = field.port.sent["/tf"][-1].transforms
    assert (sent.header.frame_id, sent.child_frame_id) == ("map", "uav")
    q = sent.transform.rotation
    assert_allclose(vector(sent.transform.translation), [9, 1, 1], atol=1e-6)
    nose = turned(np.array([1, 0, 0]), q.x, q.y, q.z, q.w)
    assert_allclose(nose, [-np.sin(0.7), np.cos(0.7), 0], atol=1e-6)


@pytest.mark.parametrize("scale", [0.85, 1.61], ids=["5 g too heavy", "Brushless"])
def test_a_crazyflies_thrust_is_scaled_before_a_plan_may_fly(scale):
    field = Field("crazyswarm2")
    field.vehicle.thrust_scale = scale
    field.run(2.0)
    field.hand_over().cruise((0, 0, 0), 0.1)
    height = field.vehicle.position[2]
    # A law with no stiffness at all, which an error in the thrust would carry away.
    field.cruise((-1, 0, 0), 4.0)
    assert field.vehicle.position[2] == pytest.approx(height, abs=0.1)
    field.law = None
    field.assert_ends_safely()


@pytest.mark.parametrize(
    ("kind", "topic"),
    [("VelocityWorld", "cf231/cmd_velocity_world"), ("FullState", "all/cmd_full_state")],
)
def test_every_command_topic_of_crazyswarm2_takes_over(kind, topic):
    field = Field("crazyswarm2").hand_over().cruise()
    field.port.writer(f"crazyflie_interfaces/msg/{kind}", topic)({})
    field.run(0.1)
    assert "another node" in field.cause


def test_ardupilot_is_asked_for_its_landed_state_again_after_a_restart():
    field = Field("ardupilot")
    for _ in range(2):
        field.run(3.5)
        assert field.phase == "offering" and field.vehicle.streams_landed_state
        field.vehicle.streams_landed_state = False


@every_stack
def test_a_hold_moves_with_a_reset(stack):
    field = Field(stack).hand_over()
    field.vehicle.jump((3, -2, 0.5))
    field.run(3.0)
    assert field.phase == "holding"
    assert_allclose(field.vehicle.position, [9, 1, 1], atol=0.03)


@pytest.mark.parametrize(
    ("stack", "fault", "cause"),
    [
        *((stack, ("spoilt", True), "position is [nan") for stack in STAND_INS),
        *((stack, ("mute", True), "no estimate comes") for stack in STAND_INS),
        ("px4", ("pose_frame", 0), "pose_frame 0"),
        ("px4", ("valid", False), "xy_valid"),
        ("px4", ("publish_mode", lambda: None), "px4_1/fmu/out/vehicle_status_v4"),
    ],
)
def test_an_unusable_estimate_is_not_passed_on_and_ends_the_flight(stack, fault, cause):
    field = Field(stack).hand_over().cruise((-0.3, 0, 0))
    setattr(field.vehicle, *fault)
    field.assert_ends_safely()
    assert cause in field.bridge.status
    assert np.isfinite([vector(m.pose.pose.position) for m in field.port.sent["~/odometry"]]).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"acceleration": [np.nan, 0, 0]}, "acceleration is [nan"),
        ({"velocity": [0, 1e30, 0]}, "velocity is"),
        ({"frame_id": "odom"}, "frame is 'odom'"),
        ({"age": 3.0}, "stamped 3.01 s ago"),
        ({"position": [3, 1, 1]}, "6.0 m from the vehicle"),
    ],
)
def test_a_bad_command_ends_in_a_hand_back(changes, cause):
    field = Field("px4").hand_over()
    field.command(
        **{"position": [9, 1, 1], "velocity": [0, 0, 0], "acceleration": [5, 0, 0]} | changes
    )
    field.assert_ends_safely(within=0.01)
    assert cause in field.bridge.status


@with_a_switch
def test_an_armed_vehicle_stays_on_the_ground(stack):
    field = Field(stack, (9, 1, 0))
    field.vehicle.armed = True
    field.hand_over()
    for _ in range(50):
        # A barometer's drift.
        field.vehicle.error[2] -= 0.01
        field.command(field.estimate()[1], [0, 0, 0], [0, 0, 2])
        field.run(0.04)
    assert not np.array(field.vehicle.track)[:, 2].any()
    assert not field.control and "on the ground" in field.bridge.status


def test_a_crazyflie_on_the_ground_is_not_engaged():
    field = Field("crazyswarm2", (9, 1, 0))
    field.run(1.2)
    assert "on the ground" in field.bridge.handover.engage(field.port.time)


@every_stack
def test_with_ground_start_a_command_takes_off_and_touching_down_hands_back(stack):
    field = Field(stack, (9, 1, 0), ground_start=True)
    field.vehicle.armed = True
    field.hand_over()
    assert field.vehicle.landed and (field.switch or not field.vehicle.setpoints)
    field.cruise((0, 0, 0.7), 2.5)
    assert field.vehicle.position[2] > 0.8
    if field.switch:
        field.cruise((0, 0, -0.7), 0.1).run(6.0)
        assert "touched down" in field.bridge.status and field.vehicle.landed


@pytest.mark.parametrize("offboard_mode", ["OFFBOARD", "GUIDED"])
def test_ardupilots_guided_mode_is_commanded_only_if_it_is_named(offboard_mode):
    field = Field("mavros", offboard_mode=offboard_mode)
    field.run(0.5)
    field.vehicle.select("GUIDED")
    field.run(0.7)
    before = field.vehicle.setpoints
    field.run(0.2)
    assert field.control == (field.vehicle.setpoints > before) == (offboard_mode == "GUIDED")


@every_stack
def test_only_a_measured_acceleration_is_published(stack):
    field = Field(stack).hand_over().cruise((-2, 1, 0.5), 0.4)
    published = [vector(m.accel.accel.linear) for m in field.port.sent["~/acceleration"]]
    assert bool(published) == (stack == "px4") and np.linalg.norm(field.vehicle.acceleration) > 1
    assert all(np.allclose(last, field.vehicle.acceleration, atol=0.2) for last in published[-1:])


def test_a_crazyflie_must_be_named():
    with pytest.raises(InputError, match="cf231"):
        Bridge(MemoryPort(), BridgeSettings("crazyswarm2"))
