"""Goals, stops, checks and sensed obstacles, through the planner node's real interfaces.

The room's wall at x = 5 leaves a gap from y = 4 to 6, which every flight from FAR must take.
"""

import array
import threading
from importlib.util import find_spec

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PointStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from brt_planner import Belief, load_tree
from brt_planner.ros.common.conversion import (
    SECOND,
    doubles,
    header,
    nanoseconds,
    plan_from_message,
)
from brt_planner.ros.common.sensed_topic import sensed_from_message
from brt_planner.srv import CheckPlan, PlanStop, PlanTo
from brt_planner.world.grid import OCCUPIED
from support import FIXTURES
from support.clients import (
    BEST_EFFORT,
    LATCHED,
    PLANNER,
    ask,
    belief,
    code,
    odometry,
    restart,
    send,
)
from support.clouds import box_surface, cloud_message
from support.recheck import faults
from support.rviz import cube_centers, shown

FAR = [9, 1, 0, 0]
START = Belief(np.array(FAR, float), 1e-3 * np.eye(4))
SHUT = box_surface([4.9, 4.0], [5.1, 6.0])
DEFAULTS = {"procedure": "tiered", "sensing.lifetime": 0, "sensing.max_cells": 200_000}


class Sensor:
    def __init__(self, rig):
        self.rig, self.stamps = rig, rig.collect(Header, f"{PLANNER}/sensor_stamp")
        self.reports = rig.collect(DiagnosticArray, "/diagnostics")
        self.publishers = {
            kind: rig.node.create_publisher(kind, f"{PLANNER}/obstacle_{name}", BEST_EFFORT)
            for kind, name in ((PointCloud2, "cloud"), (OccupancyGrid, "grid"))
        }

    def repeat(self, message, condition, stamped=True):
        """Publishes until the condition holds, since a best-effort link may drop a message."""
        first = self.rig.node.get_clock().now().nanoseconds

        def step():
            if stamped:
                message.header.stamp = self.rig.node.get_clock().now().to_msg()
            self.publishers[type(message)].publish(message)
            self.rig.pause(0.05)
            return condition(first)

        self.rig.until(step)

    def show(self, message):
        """Returns once the node has said that it has taken the message in."""
        self.repeat(message, lambda first: any(nanoseconds(s.stamp) >= first for s in self.stamps))

    def status(self, condition):
        name = f"{self.rig.namespace}/{PLANNER}"
        self.reports.clear()

        def found():
            for status in (s for report in self.reports for s in report.status if s.name == name):
                if condition(status, values := {pair.key: pair.value for pair in status.values}):
                    return status, values
            return None

        return self.rig.until(found)


@pytest.fixture(scope="module")
def sensor(shared_rig):
    shared_rig.start("planner_node", {"deadline": 20, "max_belief_age": 60, "sensing.max_age": 30})
    return Sensor(shared_rig)


@pytest.fixture
def room(sensor, room_path):
    assert restart(sensor.rig, tree_path=str(room_path), **DEFAULTS)
    return sensor.rig


def plan_to(rig, place, start=FAR, frame="map", **more):
    point = Point(**dict(zip("xyz", map(float, place), strict=False)))
    target = PointStamped(header=header(frame), point=point)
    message = {"belief": belief(start)} if start else {}
    return rig.call(PlanTo, f"{PLANNER}/plan_to", PlanTo.Request(target=target, **message, **more))


def stop(rig, start, **more):
    return rig.call(
        PlanStop, f"{PLANNER}/plan_stop", PlanStop.Request(belief=belief(start), **more)
    )


def check(rig, plan, step=0):
    return rig.call(CheckPlan, f"{PLANNER}/check_plan", CheckPlan.Request(plan=plan, step=step))


def clear(rig):
    return rig.call(Trigger, f"{PLANNER}/clear_obstacles", Trigger.Request())


def grid(value, origin=(5.2, 4.0), yaw=np.pi / 2):
    """Turned by a quarter, it covers the gap: 2 m along y and 0.4 m along -x."""
    message = OccupancyGrid(header=header("map"))
    message.info.width, message.info.height, message.info.resolution = 40, 8, 0.05
    pose = message.info.origin
    pose.position.x, pose.position.y = origin
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
    message.data = array.array("b", [value] * 320)
    return message


def test_a_plan_goes_to_any_target_and_then_checks_out(room, room_tree):
    response = plan_to(room, [3, 2, np.nan], frame="")
    plan = plan_from_message(response.plan)
    assert (code(response), response.plan.goal, plan.nodes) == ("NONE", "room", ())
    assert faults(room_tree.scenario, START, plan, goal=[3, 2]) == []
    assert plan.goal == pytest.approx([3, 2], abs=0.1)
    for step in 0, 7, plan.steps, 2**32 - 1:
        assert check(room, response.plan, step).certified
    again = plan_to(room, [3, 2], plan.mean[10].tolist(), previous=response.plan)
    assert (code(again), again.plan.steps <= plan.steps) == ("NONE", True)
    assert restart(room, procedure="refined")
    refined = plan_from_message(plan_to(room, [3, 2]).plan)
    assert 0 < refined.steps <= plan.steps
    assert faults(room_tree.scenario, START, refined, goal=[3, 2]) == []


def test_a_stop_comes_to_rest(room, room_tree):
    moving = Belief(np.array([8.5, 1, -2, 0]), 1e-3 * np.eye(4))
    plan = plan_from_message(stop(room, moving.mean).plan)
    assert faults(room_tree.scenario, moving, plan, goal=plan.goal) == []
    assert plan.mean[-1, 2:] == pytest.approx([0, 0], abs=0.2)


def test_a_recovery_says_from_where_it_is_certified(room):
    close = [5.15, 2, 0, 0]
    for call in (
        lambda **more: plan_to(room, [8, 1], close, **more),
        lambda **m: stop(room, close, **m),
    ):
        assert code(call()) == "START_UNSAFE"
        response = call(recover=True)
        assert (code(response), 0 < response.uncertified_steps <= 20) == ("NONE", True)
        assert not check(room, response.plan).certified
        assert check(room, response.plan, response.uncertified_steps).certified


def test_each_bad_goal_and_plan_has_its_code(room):
    def spoilt(**changes):
        plan = ask(room, belief(FAR)).plan
        for name, value in changes.items():
            setattr(plan, name, value(getattr(plan, name)))
        return plan

    cut = spoilt(feedback=lambda values: values[:-1])
    for response, expected, text in [
        (plan_to(room, [np.nan, 1]), "INVALID_GOAL", "not finite"),
        (plan_to(room, [3, 2], frame="odom"), "FRAME_MISMATCH", "target's frame is 'odom'"),
        (plan_to(room, [7.5, 3]), "GOAL_UNSAFE", "obstacles[1]"),
        (plan_to(room, [3, 2], start=None), "NO_BELIEF", "nothing has come"),
        (plan_to(room, [3, 2], goal="roof"), "UNKNOWN_GOAL", "choose from room"),
        (plan_to(room, [3, 2], previous=cut), "INVALID_PLAN", "feedback has"),
        (stop(room, [9, 1, 0]), "INVALID_BELIEF", "needs 4"),
        (check(room, cut), "INVALID_PLAN", "feedback has"),
        (check(room, CheckPlan.Request().plan), "INVALID_PLAN", "0 states"),
        (check(room, spoilt(dt=lambda _: 0.2)), "INVALID_PLAN", "dt"),
        (check(room, spoilt(mean=lambda v: doubles(np.nan * np.array(v)))), "INVALID_PLAN", "mean"),
        (check(room, spoilt(header=lambda _: header("odom"))), "FRAME_MISMATCH", "odom"),
        (check(room, spoilt(goal=lambda _: "roof")), "UNKNOWN_GOAL", "roof"),
    ]:
        assert (code(response), text in response.error_msg) == (expected, True), response.error_msg
        assert not getattr(response, "certified", False)
    assert not check(room, spoilt(feedforward=lambda v: doubles(2 * np.array(v)))).certified
    assert room.transition(PLANNER, "deactivate")
    answers = plan_to(room, [3, 2]), stop(room, FAR), check(room, cut)
    assert [code(answer) for answer in answers] == ["NOT_ACTIVE"] * 3
    assert (room.transition(PLANNER, "cleanup"), clear(room).success) == (True, False)


def test_every_service_respects_a_cloud_until_it_is_cleared(room, sensor, room_tree):
    before = ask(room, belief(FAR)).plan
    means = plan_from_message(before).mean[:, :2]
    middle = means[np.argmax(means[:, 0] < 3.2)]
    box = {"type": "box", "min": (middle - 0.2).tolist(), "max": (middle + 0.2).tolist()}
    sensor.show(cloud_message(np.vstack((box_surface(box["min"], box["max"]), middle))))
    verdict = check(room, before)
    assert (code(verdict), verdict.certified, "sensed" in verdict.reason) == ("NONE", False, True)
    assert np.linalg.norm(means[verdict.failing_step] - middle) < 1.2
    assert check(room, before, before.steps - 1).certified
    for response, goal in (ask(room, belief(FAR)), None), (plan_to(room, [1, 2]), [1, 2]):
        plan = plan_from_message(response.plan)
        assert faults(room_tree.scenario, START, plan, goal=goal, obstacles=[box]) == []
    assert code(plan_to(room, middle)) == "GOAL_UNSAFE"
    assert code(stop(room, [*box["min"], 0, 0])) == "START_UNSAFE"
    assert room.transition(PLANNER, "deactivate", "activate")
    assert not check(room, before).certified
    assert (clear(room).success, check(room, before).certified) == (True, True)


def test_a_grid_shuts_the_way_and_the_next_one_opens_it(room, sensor):
    for value, is_open in (100, False), (-1, False), (0, True), (-1, True):
        sensor.show(grid(value))
        assert (code(ask(room, belief(FAR))) == "NONE") == is_open


def test_the_body_is_left_out_and_what_is_seen_through_goes(room, sensor):
    plan, eye = ask(room, belief(FAR)).plan, np.array([8.0, 5, 1.5])
    wall = np.column_stack((np.full(50, 5.05), np.linspace(4.02, 6, 50), np.full(50, 1.5)))

    def seen(points):
        now = room.node.get_clock().now().nanoseconds
        send(room, f"{PLANNER}/odometry", odometry(eye, time=now))
        sensor.show(cloud_message(np.vstack((points, eye + np.array([0.08, 0, 0])))))
        return check(room, plan).certified

    assert not seen(wall)
    assert code(stop(room, [8, 5, 0, 0])) == "NONE"
    room.until(lambda: seen(eye + 5 * (wall - eye)))


def test_cells_go_when_their_time_is_up(room, sensor):
    assert restart(room, **{"sensing.lifetime": 0.5})
    plan = ask(room, belief(FAR)).plan
    sensor.repeat(cloud_message(SHUT), lambda _: not check(room, plan).certified)
    room.until(lambda: check(room, plan).certified)


def test_bad_messages_are_dropped_by_name_and_the_known_obstacles_stay(room, sensor):
    plan = ask(room, belief(FAR)).plan
    sensor.show(cloud_message(SHUT))
    here = np.array([FAR[:2]], float)
    cut, huge, short, flat = cloud_message(here), cloud_message(here), grid(0), grid(0)
    cut.width, huge.width, short.info.width, flat.info.resolution = 2, 10**9, 41, 0.0
    elsewhere = grid(0)
    elsewhere.header.frame_id = "odom"
    for message, cause in [
        (cut, "16 bytes, but 2 x 1 points need 32"),
        (huge, "the limit is 1,000,000"),
        (cloud_message(here, time=5 * SECOND), "it is stale"),
        (cloud_message(here, ""), "its frame is ''"),
        (short, "320 values for 41 x 8"),
        (flat, "resolution of 0 m"),
        (elsewhere, "its frame is 'odom', but the tree's is 'map'"),
        (cloud_message(here, "lidar"), "its frame is 'lidar', but the tree's is 'map'"),
    ]:
        sensor.repeat(message, lambda _, cause=cause: cause in room.log(PLANNER), stamped=False)
    status, values = sensor.status(lambda status, _: "'lidar'" in status.message)
    assert (status.level, int(values["clouds dropped, stale"]) > 0) == (status.WARN, True)
    assert (check(room, plan).certified, code(stop(room, FAR))) == (False, "NONE")


def test_past_the_bound_the_node_warns_and_forgets_nothing(room, sensor):
    assert restart(room, **{"sensing.max_cells": 100})
    plan = ask(room, belief(FAR)).plan
    sensor.show(cloud_message(SHUT))
    sensor.show(cloud_message(box_surface([6.5, 0.5], [9.5, 2.5])))
    _, values = sensor.status(lambda status, _: "sensing.max_cells" in status.message)
    assert (int(values["sensed cells"]) <= 125, check(room, plan).certified) == (True, False)


def test_a_flood_does_not_starve_the_service(room, sensor):
    rng, done = np.random.default_rng(0), threading.Event()
    message = cloud_message(rng.uniform([1, 5, 0], [2, 5.5, 50], (25_000, 3)))
    sensor.show(message)

    def flood():
        while not done.wait(0.001):
            sensor.publishers[PointCloud2].publish(message)

    (thread := threading.Thread(target=flood)).start()
    try:
        assert [code(ask(room, belief(FAR))) for _ in range(10)] == ["NONE"] * 10
        sensor.status(lambda _, values: "clouds dropped, in a flood" in values)
    finally:
        done.set()
        thread.join()
    sensor.show(cloud_message(SHUT))
    assert code(ask(room, belief(FAR))) != "NONE"


def test_late_subscribers_get_the_sensed_cells(room, sensor, room_tree):
    sensor.show(cloud_message(np.array([[3.03, 2.01]])))
    arrays = room.collect(MarkerArray, f"{PLANNER}/map_markers", LATCHED)
    clouds = room.collect(PointCloud2, f"{PLANNER}/sensed_obstacles", LATCHED)
    room.until(lambda: shown(arrays) and clouds and clouds[-1].width)
    (marker,), (layer,) = shown(arrays), sensed_from_message(clouds[-1], room_tree.scenario)
    assert (marker.ns, marker.header.frame_id) == ("room/sensed", "map")
    assert np.allclose([cube_centers(marker)[:, :2], layer.centers()], [3.05, 2.05])
    clear(room)
    room.until(lambda: not shown(arrays) and not clouds[-1].width)


def test_each_tree_of_a_folder_sees_a_cloud(room, sensor, room_tree, planar_tree, tmp_path):
    room_tree.save(tmp_path / "a.npz")
    planar_tree.save(tmp_path / "b.npz")
    assert restart(room, tree_path=str(tmp_path))
    plans = (
        ask(room, belief(FAR), "room").plan,
        ask(room, belief([30, 0, 0, 0, 0, 0]), "planar_benchmark").plan,
    )
    assert [check(room, plan).certified for plan in plans] == [True, True]
    middles = [plan_from_message(plan).mean[plan.steps // 2, :2] for plan in plans]
    sensor.show(cloud_message(np.array(middles)))
    assert [check(room, plan).certified for plan in plans] == [False, False]


def test_a_map_is_drawn_and_a_cloud_of_its_own_walls_adds_nothing(room, sensor):
    path, rng = FIXTURES / "workshop_v2.npz", np.random.default_rng(0)
    floor_plan = load_tree(path).scenario.map
    assert restart(room, tree_path=str(path))
    arrays = room.collect(MarkerArray, f"{PLANNER}/map_markers", LATCHED)
    (drawn,) = room.until(lambda: [each for each in shown(arrays) if each.ns == "workshop/map"])
    walls = cube_centers(drawn)
    assert len(walls) > 500
    assert (floor_plan.states_at(walls) == OCCUPIED).all()
    plan = ask(room, belief([4, 3, 1.2, *[0] * 6])).plan
    reach = floor_plan.lattice.cell / 2 + 0.02
    sensor.show(cloud_message(walls + rng.uniform(-reach, reach, walls.shape)))
    assert (check(room, plan).certified, clear(room).message) == (True, "forgot 0 sensed cells")
    sensor.show(cloud_message(plan_from_message(plan).mean[10:11, :3]))
    assert not check(room, plan).certified
    room.until(lambda: {"workshop/map", "workshop/sensed"} <= {each.ns for each in shown(arrays)})


@pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")
def test_a_cloud_is_placed_by_the_transform_at_its_stamp(room, sensor, room_tree):
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    def transform(parent, child, x, y, yaw, time):
        message = TransformStamped(header=header(parent, time), child_frame_id=child)
        shift, turn = message.transform.translation, message.transform.rotation
        shift.x, shift.y, turn.z, turn.w = x, y, float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
        return message

    fixed, moving = StaticTransformBroadcaster(room.node), TransformBroadcaster(room.node)
    fixed.sendTransform(transform("base_link", "scanner", 0.2, 0.0, 0.0, 0))
    now = room.node.get_clock().now().nanoseconds
    # The second point is on the vehicle, behind the scanner.
    message = cloud_message(np.array([[1.05, 0.05], [-0.25, 0]]), "scanner", now - SECOND)
    sensor.repeat(message, lambda _: "tf has no transform" in room.log(PLANNER), stamped=False)

    def taken(_):
        for x, time in (2.0, now - 2 * SECOND), (4.0, now):
            moving.sendTransform(transform("map", "base_link", x, 1.0, np.pi / 2, time))
        return now - SECOND in [nanoseconds(stamp.stamp) for stamp in sensor.stamps]

    sensor.repeat(message, taken, stamped=False)
    clouds = room.collect(PointCloud2, f"{PLANNER}/sensed_obstacles", LATCHED)
    room.until(lambda: clouds and clouds[-1].width)
    (layer,) = sensed_from_message(clouds[-1], room_tree.scenario)
    assert layer.centers().round(6).tolist() == [[2.95, 2.25]]


@pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")
@pytest.mark.parametrize("frame", ["camera_init", "lio_world"])
def test_the_origin_of_a_registered_clouds_frame_is_no_sensor(room, sensor, frame):
    from tf2_ros import StaticTransformBroadcaster

    link = TransformStamped(header=header("map"), child_frame_id=frame)
    link.transform.translation.x, link.transform.translation.y = 8.0, 5.0
    StaticTransformBroadcaster(room.node).sendTransform(link)
    plan, origin = ask(room, belief(FAR)).plan, np.array([8.0, 5, 0])
    wall = np.column_stack((np.full(50, 5.05), np.linspace(4.02, 6, 50), np.zeros(50)))
    sensor.show(cloud_message(wall))
    # The vehicle is on the other side, and looks away. From the origin, its points lie behind.
    for _ in range(14):
        send(room, f"{PLANNER}/odometry", odometry([3, 5, 0], time=room.now()))
        sensor.show(cloud_message(2.2 * (wall - origin), frame))
    assert "sensed" in (verdict := check(room, plan)).reason
    assert plan_from_message(plan).mean[verdict.failing_step, 0] > 4.5
