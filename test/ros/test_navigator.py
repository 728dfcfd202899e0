"""Missions through the real nodes, on a tree built from a map file.

One set of processes serves all cases, and each begins wherever the one before left the vehicle.
"""

import numpy as np
import pytest
import yaml
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, PointStamped
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from brt_planner import msg
from brt_planner.action import FlyMission, Navigate
from brt_planner.mission.items import parse_items
from brt_planner.mission.mission import Cause
from brt_planner.ros.common.conversion import coordinates, xyz
from brt_planner.ros.mission_client import MissionClient
from brt_planner.ros.navigator import node as navigator_node
from brt_planner.srv import AddZone, LimitSpeed, PlanTo, RemoveZone
from support import CONFIG
from support.clients import LATCHED
from support.hall import EAST, NORTH_DOOR, SOUTH_DOOR, WEST, clearance
from support.site import NAVIGATOR, SIMULATOR, Site, pose

VEHICLE = {
    "rate": 25,
    "delay": 0.1,
    "lag": 0.05,
    "floor": 0.2,
    "noise.position": 0.01,
    "noise.velocity": 0.02,
    "noise.acceleration": 0.1,
    "sensor.range": 7,
    "sensor.rate": 5,
    "sensor.vertical_fov": 70,
    "sensor.spacing": 3,
}


def gap(site, *doors):
    return clearance([coordinates(message.pose.pose.position) for message in site.truth], doors)


@pytest.fixture(scope="module")
def started(shared_lockstep_rig, hall_path):
    navigator = {"sensor_range": 4, "required_sensors": "cloud"}
    return Site(shared_lockstep_rig, hall_path, [3, 4.5, 0.2], (WEST, EAST), VEHICLE, navigator)


@pytest.fixture
def site(started):
    del started.truth[:-1]
    yield started
    print(*map(started.rig.log, started.rig.processes), sep="\n")
    assert gap(started) > 0


def test_the_causes_are_the_actions_and_the_parameter_file_holds_the_defaults():
    for action in Navigate, FlyMission:
        assert all(getattr(action.Result, cause.name) == cause for cause in Cause)
    values = yaml.safe_load((CONFIG / "ros/parameters.yaml").read_text())[f"/**/{NAVIGATOR}"]
    defaults = {name: default for name, (default, _) in navigator_node._PARAMETERS.items()}
    assert values["ros__parameters"].items() <= (defaults | {"tree_path": ""}).items()


def test_it_takes_off_and_flies_to_the_goal_of_a_tree_built_from_a_map(site):
    assert site.ending(site.go([3, 3, 1.2], WEST)) == "NONE"
    assert (site.answer.status, site.answer.result.waypoints_reached) == (4, 2)
    assert site.is_at(WEST)
    assert {report.waypoint for report in site.feedback} == {0, 1}
    assert ("recovering", False) in {(report.state, report.certified) for report in site.feedback}
    assert site.feedback[-1].certified
    assert site.feedback[-1].distance_remaining < 0.3


def test_limits_that_outrun_the_sensor_are_warned_of(site):
    assert "a sensor range of 4 m allows" in site.rig.log(NAVIGATOR)
    assert "a sensor range of 4 m allows" in site.status()[0]


def test_bad_goals_are_refused_with_their_cause(site):
    assert site.ending(site.go()) == "INVALID_GOAL"
    assert site.ending(site.go([np.inf, 1, 1])) == "INVALID_GOAL"
    assert site.ending(site.go(EAST, frame="odom")) == "FRAME_MISMATCH"
    assert site.ending(site.go([5, 3, 1.2])) == "GOAL_UNSAFE"


def test_a_wall_that_appears_in_flight_is_flown_round(site):
    handle, goal = site.cross()
    site.shut(SOUTH_DOOR)
    assert site.ending(handle) == "NONE"
    assert site.is_at(goal)
    assert site.feedback[-1].replans >= 1
    assert gap(site, SOUTH_DOOR) > 0


def test_a_way_that_is_shut_is_waited_for_until_it_opens(site):
    site.shut(SOUTH_DOOR, NORTH_DOOR)
    handle, goal = site.cross(speed=-1)
    site.until_waiting("BLOCKED")
    assert site.speed() < 0.4
    assert gap(site, SOUTH_DOOR, NORTH_DOOR) > 0
    site.shut()
    assert site.ending(handle) == "NONE"
    assert site.is_at(goal)
    site.rig.call(Trigger, "brt_planner/clear_obstacles", Trigger.Request())


def test_a_click_takes_the_place_of_a_goal_in_flight_and_keeps_the_height(site):
    handle, _ = site.cross()
    x, _, height = site.position()
    arrivals = site.rig.log(NAVIGATOR).count("reached the goal")
    site.clicks.publish(pose([x, 3.5, 0]))
    assert site.ending(handle) == "PREEMPTED"
    site.rig.until(lambda: site.rig.log(NAVIGATOR).count("reached the goal") > arrivals)
    assert site.is_at([x, 3.5, height])


def test_a_mission_is_flown_and_its_progress_is_printed(site, capsys):
    x, y, _ = site.position()
    near = {"type": "go_to", "name": "near", "position": [x, y, 1.5], "heading": 40, "dwell": 0.5}
    walled = {"type": "go_to", "position": [5, 3, 1.2], "if_unreachable": "skip"}
    MissionClient(site.rig.node, site.rig.until, parse_items([walled, near])).fly(60)
    printed, turn = capsys.readouterr().out, site.truth[-1].pose.pose.orientation
    for words in "[0] (go_to): skipped", "'near' (go_to): dwelling", "1 of 2 items done":
        assert words in printed
    assert np.degrees(2 * np.arctan2(turn.z, turn.w)) == pytest.approx(40, abs=5)
    assert "items[0]: skipped at (" in site.rig.log(NAVIGATOR)
    client = site.rig.action(FlyMission, f"{NAVIGATOR}/fly_mission")
    goal = FlyMission.Goal(items=[msg.MissionItem(type="land", dwell=float("nan"))])
    assert site.ending(site.rig.result(client.send_goal_async(goal))) == "INVALID_GOAL"
    assert "items[0].dwell" in site.answer.result.error_msg


def test_an_operator_pauses_limits_the_speed_and_closes_a_zone(site):
    def call(kind, service, **values):
        return site.rig.call(kind, service, kind.Request(**values))

    assert "no mission" in call(Trigger, f"{NAVIGATOR}/pause").message
    assert not call(LimitSpeed, f"{NAVIGATOR}/limit_speed", speed_limit=-1.0).success
    assert call(LimitSpeed, f"{NAVIGATOR}/limit_speed", speed_limit=0.5).success
    handle, goal = site.cross(speed=0.3)
    assert call(Trigger, f"{NAVIGATOR}/pause").success
    site.rig.until(lambda: site.feedback[-1].state == "paused")
    here = site.position()
    zone = msg.Zone(name="<b>", type="cylinder", center=(here[:2] + 0.1).tolist(), radius=0.4)
    assert (
        "radius"
        in call(
            AddZone,
            "brt_planner/add_zone",
            zone=msg.Zone(name="a", type="sphere", center=zone.center),
        ).message
    )
    assert call(AddZone, "brt_planner/add_zone", zone=zone).success
    call(Trigger, "brt_planner/clear_obstacles")
    site.rig.until(lambda: np.linalg.norm(site.position()[:2] - zone.center) > 0.65, 10)
    assert "leaving the zone '<b>'" in {report.reason for report in site.feedback}
    assert max(np.linalg.norm(coordinates(m.twist.twist.linear)) for m in site.truth) < 0.8
    target = PointStamped(point=xyz(Point, here))
    assert (
        "the zone '<b>'"
        in call(PlanTo, "brt_planner/plan_to", target=target, recover=True).error_msg
    )
    assert call(RemoveZone, "brt_planner/remove_zone", name="<b>").success
    assert call(LimitSpeed, f"{NAVIGATOR}/limit_speed").success
    assert call(Trigger, f"{NAVIGATOR}/resume").success
    assert (site.ending(handle), site.is_at(goal)) == ("NONE", True)


def test_a_cancel_ends_at_rest(site):
    handle, goal = site.cross()
    site.rig.result(handle.cancel_goal_async())
    assert (site.ending(handle), site.answer.status) == ("CANCELED", GoalStatus.STATUS_CANCELED)
    assert site.speed() < 0.4
    assert not site.is_at(goal)


def test_a_sensor_that_stops_holds_the_vehicle_until_it_is_back(site):
    handle, goal = site.cross(speed=0.3)
    site.rig.set(SIMULATOR, **{"sensor.enabled": False})
    site.until_waiting("SENSOR_SILENT")
    assert site.speed() < 0.4
    assert not site.is_at(goal)
    site.rig.set(SIMULATOR, **{"sensor.enabled": True})
    assert site.ending(handle) == "NONE"
    assert site.is_at(goal)


def test_deactivating_brakes_and_delivers_the_result(site):
    handle, goal = site.cross()
    assert site.rig.transition(NAVIGATOR, "deactivate")
    assert site.ending(handle) == site.ending(site.go(goal)) == "NOT_ACTIVE"
    site.rig.until(lambda: site.speed() < 0.2)
    assert not site.is_at(goal)
    assert site.rig.transition(NAVIGATOR, "activate")


def test_a_planner_that_dies_is_named_and_the_vehicle_stops(site):
    handle, goal = site.cross(speed=0.3)
    site.rig.processes["brt_planner"].kill()
    assert site.ending(handle) == "PLANNER_LOST"
    assert site.speed() < 0.4
    assert not site.is_at(goal)
    site.rig.until(lambda: site.status()[1].get("last result") == "PLANNER_LOST")


def test_the_pilot_ends_a_mission_that_waits_and_ctrl_c_delivers_the_result(site):
    """With the planner dead, missions wait for seconds, which is time enough to end them."""
    control = site.rig.node.create_publisher(Bool, "brt_tracker/control", LATCHED)
    site.rig.until(lambda: control.get_subscription_count() == 2)
    handle = site.go(WEST)
    site.rig.until(lambda: site.feedback)
    # Or else it would drift once commands end, since no pilot flies it.
    site.rig.processes[SIMULATOR].terminate()
    control.publish(Bool(data=False))
    assert site.ending(handle) == site.ending(site.go(WEST)) == "CONTROL_LOST"
    control.publish(Bool(data=True))

    def taken():
        ended = site.go(WEST).get_result_async()
        site.rig.until(lambda: ended.done() or site.feedback)
        return [ended] if site.feedback else []

    (ended,) = site.rig.until(taken)
    assert site.rig.interrupt(NAVIGATOR) == 0
    assert Cause(site.rig.result(ended).result.error_code) == Cause.NOT_ACTIVE
