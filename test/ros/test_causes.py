"""Through the real nodes, each fault is named by its first cause, and the vehicle touches nothing.

One set of processes serves all cases, and each begins wherever the one before left the vehicle.
"""

import array
import signal
import time

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from brt_planner import msg
from brt_planner.cli.main import main as brt
from brt_planner.report.topics import RECORDED
from brt_planner.ros.common.conversion import SECOND, coordinates, header
from brt_planner.srv import AddZone
from support.clients import BEST_EFFORT, LATCHED, PLANNER, restart
from support.clouds import cloud_message
from support.rviz import shown
from support.site import NAVIGATOR, SIMULATOR, TRACKER, Site

SOUTH, NORTH = [3.8, 1.0], [3.8, 5.0]
VEHICLE = {"rate": 25, "delay": 0.06, "sensor.range": 8, "sensor.rate": 5}


@pytest.fixture(scope="module")
def started(shared_lockstep_rig, exact_room_path):
    navigator = {"patience": 3, "required_sensors": ["cloud"]}
    return Site(shared_lockstep_rig, exact_room_path, SOUTH, (SOUTH, NORTH), VEHICLE, navigator)


@pytest.fixture
def site(started):
    yield started
    print(*map(started.rig.log, started.rig.processes), sep="\n")


def test_a_grid_does_not_hide_a_dead_lidar_and_the_report_says_so(site, tmp_path):
    rig, grid = site.rig, OccupancyGrid(header=header("map"), data=array.array("b", [0]))
    grid.info.width, grid.info.height, grid.info.resolution = 1, 1, 0.1
    grids = rig.node.create_publisher(OccupancyGrid, f"{PLANNER}/obstacle_grid", BEST_EFFORT)
    timer = rig.node.create_timer(0.2, lambda: grids.publish(grid))
    rig.until(lambda: "grids taken in" in rig.status(PLANNER)[1])
    with rig.recording(tmp_path / "bag", RECORDED):
        for name in PLANNER, TRACKER, NAVIGATOR, SIMULATOR:
            rig.be_found_by(name)
        assert not rig.set(SIMULATOR, **{"sensor.enabled": False})
        site.shut({"type": "sphere", "center": [3.8, 4.4], "radius": 0.3})
        assert site.ending(site.go(NORTH)) == "SENSOR_SILENT"
        assert site.status()[1]["last result"] == "SENSOR_SILENT"
    assert "'cloud'" in site.answer.result.error_msg
    assert (site.speed() < 0.3, site.feedback[-1].certified, site.contacts) == (True, False, [])
    assert brt(["report", str(tmp_path / "bag"), "-o", str(tmp_path / "page.html")]) == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td>Result</td><td>the mission ended at (" in page
    assert "<td>Contacts</td><td>0</td>" in page and "Inside the tube" in page

    rig.node.destroy_timer(timer)
    site.shut()
    assert not rig.set(SIMULATOR, **{"sensor.enabled": True})
    # Or else it would go on waiting for the grid, which has streamed.
    assert restart(rig, NAVIGATOR)
    site.until_ready()


def test_a_lidar_does_not_hide_a_dead_camera_on_the_same_topic(site):
    """The frame is the tree's, so that no tf is needed, but is spelt unlike the lidar's."""
    rig, cloud = site.rig, cloud_message(np.zeros((0, 3)))
    clouds = rig.node.create_publisher(PointCloud2, f"{SIMULATOR}/cloud", 1)
    stamps, alive = rig.collect(Header, f"{PLANNER}/cloud_stamp"), [True]

    def publish():
        if alive:
            cloud.header = Header(frame_id="/map", stamp=header("", rig.now()).stamp)
        clouds.publish(cloud)

    timer = rig.node.create_timer(0.1, publish)
    rig.until(lambda: sum(each.frame_id == "/map" for each in stamps) > 5)
    alive.clear()
    rig.until(lambda: "'cloud in /map'" in site.status()[0])
    assert site.ending(site.go(NORTH)) == "SENSOR_SILENT"
    rig.node.destroy_timer(timer)
    assert restart(rig, NAVIGATOR)
    site.until_ready()


def test_a_clock_that_steps_forward_is_a_timing_fault_and_the_mission_goes_on(site):
    handle, goal = site.cross()
    site.rig.clock.set(site.rig.now() + 3600 * SECOND)
    assert (site.ending(handle), site.reasons()[:1]) == ("NONE", ["TIMING_FAULT"])
    assert (site.is_at(goal), site.contacts) == (True, [])
    for name in PLANNER, TRACKER, NAVIGATOR:
        assert "the clock stepped forward" in site.rig.status(name)[1]["last late loop"]


def test_a_starved_tracker_is_named_as_that_and_not_as_a_noisy_vehicle(site):
    rig, (handle, goal) = site.rig, site.cross(speed=0.3)
    rig.stepped.remove(TRACKER)
    rig.processes[TRACKER].send_signal(signal.SIGSTOP)
    # At least that long on both clocks: on the nodes' alone, it would be a clock that has stepped.
    end = time.monotonic() + 0.6
    rig.pause(0.6)
    rig.until(lambda: time.monotonic() > end, hold_clock=True)
    rig.processes[TRACKER].send_signal(signal.SIGCONT)
    rig.stepped.add(TRACKER)
    assert "the computer is starved: the node ran for" in rig.status(TRACKER)[0].message
    assert (site.ending(handle), site.reasons()[:1]) == ("NONE", ["TIMING_FAULT"])
    assert (site.is_at(goal), site.contacts) == (True, [])


def test_rviz_gets_the_committed_plan_and_the_way_beyond_it(site):
    topics = f"{NAVIGATOR}/committed_markers", f"{PLANNER}/plan_markers"
    committed, way = (site.rig.collect(MarkerArray, topic, LATCHED) for topic in topics)
    site.rig.be_found_by(NAVIGATOR), site.rig.be_found_by(PLANNER)
    start, handle = site.position(), site.go([9.0, 1.0])

    def drawn(arrays, name):
        return [marker for marker in shown(arrays) if marker.ns == name]

    # The topics are latched, so they begin with whatever the mission before has left.
    site.rig.until(lambda: any(abs(m.points[-1].x - 9) < 1 for m in drawn(way, "mean")))
    site.rig.until(lambda: site.position()[0] > start[0] + 0.2 and drawn(committed, "hold"))
    (hold,), (mean,) = drawn(committed, "hold"), drawn(way, "mean")
    assert coordinates(mean.points[-1])[:2] == pytest.approx([9, 1], abs=0.3)
    assert 0.1 < abs(coordinates(hold.pose.position)[:2] - start).max() < 4
    site.rig.result(handle.cancel_goal_async())
    assert site.ending(handle) == "CANCELED"
    for subscription in list(site.rig.node.subscriptions):
        if subscription.topic_name.endswith("_markers"):
            site.rig.node.destroy_subscription(subscription)


def test_a_planner_that_times_out_is_not_a_blocked_way(site):
    assert restart(site.rig, deadline=1e-9)
    handle, _ = site.cross(speed=-1)
    assert (site.ending(handle), site.reasons()) == ("PLANNER_TIMEOUT", ["PLANNER_TIMEOUT"])
    assert int(site.status()[1]["planner time-outs"]) > 3
    assert "deadline of 1e-09 s" in site.rig.status(PLANNER)[1]["last time-out"]
    assert restart(site.rig, deadline=60)


def test_a_zone_outlives_the_planner_and_is_drawn(site, exact_room_path):
    rig, zone = site.rig, msg.Zone(name="crane", type="sphere", center=[8.0, 5.0], radius=0.5)
    echoes = rig.collect(msg.Zones, f"{TRACKER}/zones", LATCHED)
    assert rig.call(AddZone, f"{PLANNER}/add_zone", AddZone.Request(zone=zone)).success
    rig.until(lambda: echoes and echoes[-1].zones)
    rig.processes[PLANNER].kill()
    rig.start_planner(exact_room_path, True, cloud=True)
    rig.until(lambda: "took over the tracker's zones: 'crane'" in rig.log(PLANNER), hold_clock=True)
    drawn = rig.collect(MarkerArray, f"{PLANNER}/zone_markers", LATCHED)
    (ball,) = rig.until(lambda: shown(drawn))
    assert (ball.pose.position.x, ball.scale.x) == pytest.approx((8.0, 1.0))
    site.until_ready()
    assert site.ending(site.go(zone.center)) == "BLOCKED"
    assert "the zone 'crane'" in site.answer.result.error_msg
    assert all(each.zones for each in echoes[1:])


def test_a_tracker_that_is_restarted_is_a_lost_tracker(site, exact_room_path):
    rig, (handle, _) = site.rig, site.cross()
    rig.processes[TRACKER].kill()
    killed = rig.now()
    rig.pause(1.0)
    rig.start("tracker_node", *rig.listening(exact_room_path, autostart=True))
    assert site.ending(handle) == "TRACKER_LOST"
    assert rig.now() - killed < 4 * SECOND
