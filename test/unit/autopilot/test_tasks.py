"""Take-offs, landings and sweeps, on stand-in vehicles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brt_planner import InputError
from support.bridge_field import Field, with_a_switch
from support.stand_ins import vector


def on_the_ground(stack, **settings):
    field = Field(stack, (9, 1, 0), **{"allow_arming": True, "take_off_height": 1.8} | settings)
    field.vehicle.armed = False
    field.run(2.5)
    return field


@pytest.mark.parametrize("stack", ["px4", "mavros", "ardupilot", "crazyswarm2"])
def test_it_takes_off_grants_control_lands_and_disarms(stack):
    field = on_the_ground(stack)
    task = field.bridge.tasks.take_off()
    field.run(2.0)
    assert not field.control and field.cause == "the take-off is under way"
    assert field.finish(task) == "" and field.control
    field.run(2.0)
    assert_allclose(field.vehicle.position, [9, 1, 1.8], atol=0.05)
    assert field.bridge.tasks.take_off().failure == ""
    field.cruise((1, 0, 0))
    assert field.finish(field.bridge.tasks.land()) == ""
    field.run(0.1)
    assert field.vehicle.landed and not field.vehicle.armed and field.vehicle.impact < 1.1
    assert not field.control and field.vehicle.position[0] < 11


@pytest.mark.parametrize("acceptance", [0.3, -1.0], ids=["late", "never"])
def test_a_take_off_outlasts_px4s_own_change_to_hold(acceptance):
    field = on_the_ground("px4")
    field.vehicle.acceptance, field.vehicle.deliberation = acceptance, 0.5
    assert field.finish(field.bridge.tasks.take_off()) == ""
    field.run(2.0)
    assert field.control


def test_a_reset_that_mends_the_estimate_during_the_take_off_leaves_no_error():
    field = on_the_ground("px4")
    task = field.bridge.tasks.take_off()
    field.until(lambda: field.vehicle.position[2] > 0.1)
    for _ in range(10):
        field.vehicle.error[2] += 0.03
        field.run(0.02)
    field.vehicle.jump(np.array([0, 0, -0.3]), announced=True)
    assert field.finish(task) == ""
    field.run(2.0)
    assert_allclose(field.estimate()[1], field.vehicle.position, atol=0.02)


def test_it_lands_though_the_vehicle_never_seems_to_stop():
    field = Field("px4", allow_arming=True).hand_over()
    field.vehicle.velocity[0] = 0.4
    field.run(0.04)
    task = field.bridge.tasks.land()
    while field.vehicle.mode == "OFFBOARD" and task.failure is None:
        field.vehicle.velocity[0] = 0.4
        field.run(0.02)
    assert field.finish(task) == "" and field.vehicle.landed


def test_a_crazyflie_that_has_just_left_the_ground_is_landed_and_not_dropped():
    field = on_the_ground("crazyswarm2")
    field.bridge.tasks.take_off()
    field.until(lambda: field.vehicle.position[2] > 0.2)
    assert field.bridge.vehicle.mode.landed
    assert field.finish(field.bridge.tasks.land()) == ""
    assert field.vehicle.landed and field.vehicle.idle_in_air == 0


def test_px4_takes_off_to_the_same_height_with_no_sea_level():
    field = on_the_ground("px4")
    field.vehicle.sea_level, field.vehicle.error[2] = None, 7.0
    field.run(0.2)
    assert field.finish(field.bridge.tasks.take_off()) == ""
    assert np.array(field.vehicle.track)[:, 2].max() == pytest.approx(1.8, abs=0.15)


@pytest.mark.parametrize("task", ["take_off", "land"])
def test_by_default_it_neither_arms_nor_changes_a_mode(task):
    field = on_the_ground("px4", allow_arming=False)
    with pytest.raises(InputError, match="allow_arming"):
        getattr(field.bridge.tasks, task)()
    field.run(3.0)
    assert not field.port.sent["px4_1/fmu/in/vehicle_command"]


@with_a_switch
def test_a_vehicle_that_will_not_arm_is_not_left_ready_to_climb(stack):
    field = on_the_ground(stack)
    field.vehicle.may_arm = False
    assert "did not arm" in field.finish(field.bridge.tasks.take_off())
    field.vehicle.armed = True
    field.run(3.0)
    assert field.vehicle.landed


@with_a_switch
@pytest.mark.parametrize("task", ["take_off", "land", "sweep"])
def test_the_pilot_takes_over_from_a_task_and_keeps_the_vehicle(stack, task):
    field = (
        on_the_ground(stack) if task == "take_off" else Field(stack, allow_arming=True).hand_over()
    )
    running = getattr(field.bridge.tasks, task)()
    field.until(lambda: field.vehicle.speed > 0.2)
    field.vehicle.select("POSCTL")
    assert "the pilot has control" in field.finish(running)
    field.run(3.0)
    assert field.vehicle.mode == "POSCTL" and not field.control
    assert "the pilot has control" in field.finish(field.bridge.tasks.land())
    with pytest.raises(InputError, match="the pilot has control"):
        field.bridge.tasks.take_off()
    assert field.vehicle.mode == "POSCTL"


@pytest.mark.parametrize("how", ["release", "close"])
def test_a_take_off_that_is_released_asks_for_nothing_more(how):
    field = on_the_ground("px4")
    task = field.bridge.tasks.take_off()
    field.until(lambda: field.vehicle.speed > 0.2)
    getattr(field.bridge.handover, how)(field.port.time, *["asked"] * (how == "release"))
    assert field.finish(task) in ("asked", "the bridge is shutting down")
    field.run(4.0)
    assert field.vehicle.mode == "HOLD" and field.phase == "released"


def test_a_sweep_moves_each_axis_stays_near_and_publishes_what_it_sent():
    field = Field("px4", (-1, -4, 1), origin=(5, 2, 0, np.pi / 2)).hand_over()
    start = len(field.vehicle.track)
    assert field.finish(field.bridge.tasks.sweep()) == "" and field.control
    moves = np.abs(np.array(field.vehicle.track[start:]) - [-1, -4, 1]).max(axis=0)
    assert moves.min() > 0.05 and moves.max() < 0.5
    logged = field.port.sent["~/sweep_command"][-500].points[0]
    assert_allclose(vector(logged.transforms[0].translation), [9, 1, 1], atol=0.5)
    # The map's x is the vehicle's south, and its y is east.
    x, y, z = vector(logged.accelerations[0].linear)
    sent = [m.acceleration for m in field.port.sent["px4_1/fmu/in/trajectory_setpoint"]]
    assert np.abs(np.array(sent) - [-x, y, -z]).max(axis=1).min() < 1e-9


def test_a_sweep_that_strays_is_given_up():
    field = Field("px4").hand_over()
    task = field.bridge.tasks.sweep()
    field.vehicle.drag = -3.0
    assert "strayed" in field.finish(task)
    field.vehicle.drag = 1.0
    field.run(6.0)
    assert_allclose(field.vehicle.position, [9, 1, 1], atol=0.1)
