"""A scenario's own sensors, through the planner node's real interfaces."""

import array
import math
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner import build_tree, msg, parse_scenario
from brt_planner.io.sensor_data import cloud_points
from brt_planner.ros.common.conversion import SECOND, header, nanoseconds
from brt_planner.ros.common.sensed_topic import sensed_from_message
from brt_planner.ros.planner.sensor_clock import SensorClock
from brt_planner.sim.range_sensor import SimulatedSensor
from brt_planner.sim.vehicle import attitude_of
from brt_planner.srv import PlanTo
from brt_planner.world.grid import FREE, OCCUPIED
from support.clients import LATCHED, PLANNER, belief, code, odometry, restart, send
from support.clouds import cloud_message
from support.rviz import shown
from support.unmapped import CAMERA, DOME, scene_of, unmapped_document

EYE = np.array([0.0, 0, 1.5])
WALL = scene_of({"type": "box", "min": [-20, 5.1, 0], "max": [20, 6, 9]})
SENSORS = {
    "lidar": DOME | {"mount": {"position": [0.1, 0, 0], "rpy": [0, 25, 0]}},
    "camera": CAMERA | {"no_return": "unknown"},
}
DOCUMENT = unmapped_document(DOME, name="field", sensors=SENSORS, movers={"max_speed": 2})
SCENARIO = parse_scenario(DOCUMENT)


class Vehicle:
    """Hovers at EYE, with its nose along y."""

    def __init__(self, rig):
        self.rig, self.stamps = rig, rig.collect(Header, f"{PLANNER}/sensor_stamp")
        self._publishers = {}
        poses = rig.node.create_publisher(Odometry, f"{PLANNER}/odometry", 10)
        self.timer = rig.node.create_timer(
            0.04, lambda: poses.publish(odometry(EYE, yaw=90, time=rig.now()))
        )

    def publish(self, topic, message):
        if topic not in self._publishers:
            made = self.rig.node.create_publisher(type(message), f"{PLANNER}/{topic}", 1)
            self._publishers[topic] = made
        self._publishers[topic].publish(message)

    def repeat(self, topic, message, until, clock=0):
        def step():
            message.header = header(message.header.frame_id, self.rig.now() + clock)
            self.publish(topic, message)
            self.rig.pause(0.1)
            return until()

        self.rig.until(step)

    def show(self, source, topic, message, clock=0):
        first = self.rig.now()

        def taken():
            return any(s.frame_id == source and nanoseconds(s.stamp) >= first for s in self.stamps)

        self.repeat(topic, message, taken, clock)

    def plan_to(self, x, y):
        target = PointStamped(point=Point(x=float(x), y=float(y), z=1.5))
        start = belief([*EYE, *[0] * 6], SCENARIO.start.covariance)
        return self.rig.call(
            PlanTo, f"{PLANNER}/plan_to", PlanTo.Request(target=target, belief=start)
        )


@pytest.fixture(scope="module")
def started(shared_lockstep_rig, tmp_path_factory):
    build_tree(SCENARIO, iterations=0).save(path := tmp_path_factory.mktemp("field") / "tree.npz")
    shared_lockstep_rig.start("planner_node", {"tree_path": str(path), "deadline": 60})
    return Vehicle(shared_lockstep_rig)


@pytest.fixture
def vehicle(started, tmp_path):
    settings = {"sensing.own_clock": "", "sensing.map_file": str(tmp_path / "flown.bt")}
    assert restart(started.rig, **settings)
    started.rig.pause(0.2)
    # The first request frees the ball at the start, and with it the sensors' blind zones.
    assert code(started.plan_to(0, 3.5)) == "GOAL_UNSAFE"
    return started


def lidar_cloud(frame):
    sensor = SimulatedSensor(SCENARIO.sensors["lidar"])
    points, position, rotation = sensor.scan(WALL, EYE, attitude_of(np.pi / 2))
    return cloud_message(points @ rotation.T + position if frame == "map" else points, frame)


@pytest.mark.parametrize(("frame", "clock"), [("livox", 0), ("map", 0), ("os_sensor", 77 * SECOND)])
def test_a_scan_frees_what_it_sees_in_any_frame_and_on_any_clock(vehicle, frame, clock):
    if clock:
        assert restart(vehicle.rig, **{"sensing.own_clock": "lidar"})
    vehicle.rig.pause(0.2)
    assert "unseen space" in vehicle.plan_to(0, 3.5).error_msg
    vehicle.show("lidar", "sensors/lidar/points", lidar_cloud(frame), clock)
    assert code(vehicle.plan_to(0, 3.5)) == "NONE"
    assert "sensed obstacle" in vehicle.plan_to(0, 5.1).error_msg
    assert [code(vehicle.plan_to(0, y)) for y in (7, -4)] == ["GOAL_UNSAFE"] * 2


def test_a_stamp_that_repeats_stands_still_on_the_nodes_clock_too():
    clock, period = SensorClock(latency=0), SECOND // 100
    times = [clock.on_node_clock(min(i, 9) * period, 77 * SECOND + i * period) for i in range(200)]
    assert times == [77 * SECOND + min(i, 9) * period for i in range(200)]


def test_a_depth_image_needs_its_camera_info_and_then_frees_its_view(vehicle):
    image = Image(header=header("camera_optical"), height=480, width=848, step=1696)
    image.encoding = "16UC1"
    image.data = array.array("B", np.full((480, 848), 5100, "<u2").tobytes())
    log = vehicle.rig.log
    vehicle.repeat("sensors/camera/depth", image, lambda: "no CameraInfo" in log(PLANNER))
    info = CameraInfo(height=480, width=848, k=np.array([425, 0, 423.5, 0, 425, 239.5, 0, 0, 1]))
    vehicle.repeat("sensors/camera/camera_info", info, iter([False, False, True]).__next__)
    vehicle.show("camera", "sensors/camera/depth", image)
    assert [code(vehicle.plan_to(*xy)) for xy in [(0, 4), (0, 5.1), (4, 0)]] == [
        "NONE",
        "GOAL_UNSAFE",
        "GOAL_UNSAFE",
    ]


def test_a_planner_that_is_configured_in_flight_frees_nothing_until_it_is_told_to(vehicle):
    rig, topic = vehicle.rig, "brt_tracker/committed_plan"
    send(rig, topic, msg.Plan(mean=array.array("d", [0.0] * 9)), LATCHED)
    assert restart(rig)
    rig.pause(0.2)
    assert "configured in flight" in vehicle.plan_to(0, 0.2).error_msg
    rig.call(Trigger, f"{PLANNER}/clear_obstacles", Trigger.Request())
    assert code(vehicle.plan_to(0, 0.2)) == "NONE"
    send(rig, topic, msg.Plan(), LATCHED)


def test_one_bad_estimate_does_not_move_the_ball_that_is_freed_at_the_start(vehicle):
    rig, outlier = vehicle.rig, EYE + np.array([8.0, 0, 0])
    assert restart(rig)
    rig.pause(0.2)
    vehicle.timer.cancel()
    send(rig, f"{PLANNER}/odometry", odometry(outlier, yaw=90, time=rig.now() + 1))
    answers = [code(vehicle.plan_to(x, 0.2)) for x in (0, 8)]
    vehicle.timer.reset()
    assert answers == ["NONE", "GOAL_UNSAFE"]


def test_a_cloud_of_five_megabytes_comes_through(vehicle):
    small = lidar_cloud("livox")
    copies = 5_000_000 // len(small.data) + 1
    small.width, small.row_step, small.data = copies * small.width, 0, small.data * copies
    for _ in range(3):
        vehicle.show("lidar", "sensors/lidar/points", small)
    assert code(vehicle.plan_to(0, 3.5)) == "NONE"


def test_a_silent_sensor_is_an_error_whatever_the_others_do(vehicle):
    def error():
        status = vehicle.rig.status(PLANNER)[0]
        return status.message if status.level == status.ERROR else ""

    cloud = lidar_cloud("livox")
    vehicle.rig.node.create_timer(0.5, lambda: vehicle.publish("sensors/lidar/points", cloud))
    message = vehicle.rig.until(error)
    vehicle.rig.node.destroy_timer(list(vehicle.rig.node.timers)[-1])
    assert ("sensor 'camera'" in message, "'lidar'" in message) == (True, False), message
    wrong = cloud_message(np.tile([0.0, 0, -3], (50, 1)), "livox")
    vehicle.rig.node.create_timer(0.5, lambda: vehicle.publish("sensors/lidar/points", wrong))
    vehicle.rig.until(lambda: "outside the sensor's field of view" in error())
    vehicle.rig.node.destroy_timer(list(vehicle.rig.node.timers)[-1])


def test_the_tracker_rviz_and_the_next_flight_get_the_map(vehicle, tmp_path):
    rig = vehicle.rig
    vehicle.show("lidar", "sensors/lidar/points", lidar_cloud("livox"))
    clouds = rig.collect(PointCloud2, f"{PLANNER}/sensed_obstacles", LATCHED)
    arrays = rig.collect(MarkerArray, f"{PLANNER}/map_markers", LATCHED)
    assert code(vehicle.plan_to(0, 3.5)) == "NONE"
    rig.until(lambda: {"field/unseen", "field/sensed"} <= {each.ns for each in shown(arrays)})

    def behind():
        layers = sensed_from_message(clouds[-1], SCENARIO) if clouds else ()
        return min(
            (cells.clearance(np.array([[0, -1.3, 1.0]]), 9)[0] for cells in layers), default=9
        )

    rig.until(lambda: behind() < 0.2)
    for name in "flown.bt", "flown_2.bt":
        answer = rig.call(Trigger, f"{PLANNER}/save_map", Trigger.Request())
        assert answer.message == f"saved {tmp_path / name}"
    saved = parse_scenario(DOCUMENT | {"map": {"file": str(tmp_path / "flown.bt")}}).map
    assert saved.states_at(np.array([[0, 3.5, 1.5], [0, 5.1, 1.5]])).tolist() == [FREE, OCCUPIED]


def test_a_detectors_tracks_are_shown_until_they_stop(vehicle):
    arrays = vehicle.rig.collect(MarkerArray, f"{PLANNER}/mover_markers", LATCHED)
    track = msg.Track(id=7, center=Point(x=2.0, z=0.9), size=Vector3(x=0.5, y=0.5, z=1.8))
    vehicle.repeat("tracks", msg.Tracks(tracks=[track]), lambda: shown(arrays))
    (box,) = shown(arrays)
    assert (box.type, box.pose.position.x, box.scale.z) == (Marker.CUBE, 2.0, 1.8)
    vehicle.rig.until(lambda: not shown(arrays))


@pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")
def test_tf_places_a_registered_cloud_and_must_agree_with_the_mount(vehicle):
    from tf2_ros import StaticTransformBroadcaster

    links = []
    for parent, child, x, pitch in [
        ("map", "camera_init", 30.0, 0),
        ("base_link", "level", 0.1, 0),
        ("base_link", "tipped", 0.1, 25),
    ]:
        links.append(link := TransformStamped(header=header(parent), child_frame_id=child))
        turn, half = link.transform.rotation, math.radians(pitch / 2)
        link.transform.translation.x, turn.y, turn.w = x, math.sin(half), math.cos(half)
    StaticTransformBroadcaster(vehicle.rig.node).sendTransform(links)
    log, topic = vehicle.rig.log, "sensors/lidar/points"
    vehicle.repeat(topic, lidar_cloud("level"), lambda: "not the scenario's mount" in log(PLANNER))
    registered = cloud_points(lidar_cloud("map")) - [30, 0, 0]
    for cloud in lidar_cloud("tipped"), cloud_message(registered, "camera_init"):
        assert vehicle.rig.call(Trigger, f"{PLANNER}/clear_obstacles", Trigger.Request()).success
        assert code(vehicle.plan_to(0, 3.5)) == "GOAL_UNSAFE"
        vehicle.show("lidar", topic, cloud)
        assert code(vehicle.plan_to(0, 3.5)) == "NONE"
        assert "sensed obstacle" in vehicle.plan_to(0, 5.1).error_msg
