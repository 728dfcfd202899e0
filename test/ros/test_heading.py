"""A mission's heading, through the real nodes, where the estimate has none."""

from nav_msgs.msg import Odometry

from brt_planner import msg
from brt_planner.mission.items import parse_items
from brt_planner.ros.common.conversion import coordinates, nanoseconds
from brt_planner.ros.common.readings import rotation
from brt_planner.ros.mission_client import MissionClient
from support.clients import belief
from support.site import CALM, NAVIGATOR, SIMULATOR

START = [3.8, 1.0]


def test_a_navigator_that_hears_only_beliefs_goes_by_the_trackers_heading(
    lockstep_rig, exact_room_path
):
    rig = lockstep_rig
    rig.start_planner(exact_room_path, True)
    rig.start_vehicle(exact_room_path, START, True, disturbance=CALM)
    rig.start("navigator_node", {"tree_path": exact_room_path, "autostart": True, "patience": 1})
    beliefs = rig.node.create_publisher(msg.Belief, f"{NAVIGATOR}/belief", 1)
    truth = rig.collect(Odometry, f"{SIMULATOR}/truth")

    def relay(heard):
        pose = heard.pose.pose
        velocity = rotation(pose.orientation).apply(coordinates(heard.twist.twist.linear))
        mean = [*coordinates(pose.position)[:2], *velocity[:2]]
        beliefs.publish(belief(mean, time=nanoseconds(heard.header.stamp)))

    rig.node.create_subscription(Odometry, f"{SIMULATOR}/odometry", relay, 1)
    rig.until(lambda: rig.state(NAVIGATOR) == "active", hold_clock=True)
    rig.until(lambda: "not found" not in rig.status(NAVIGATOR)[0].message)
    items = parse_items([{"type": "go_to", "position": [3.8, 2.0], "heading": 90}])
    MissionClient(rig.node, rig.until, items).fly(60)
    yaw = rotation(truth[-1].pose.pose.orientation).as_euler("zyx", degrees=True)[0]
    assert abs(yaw - 90) < 10
