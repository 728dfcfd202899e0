import signal
import subprocess
import sys

import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from brt_planner.msg import Plan
from brt_planner.ros.bridge import node as bridge_node
from brt_planner.ros.common.conversion import coordinates
from brt_planner.ros.planner import node as planner_node
from brt_planner.ros.simulator import node as simulator_node
from brt_planner.ros.tracker import node as tracker_node
from support import CONFIG, ROOT
from support.clients import LATCHED, ask, belief, code, send
from support.site import pose
from support.teams import root_only, square
from support.vehicles import PACKAGES, Pilot, tree_for

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import SetRemap
source, given = PythonLaunchDescriptionSource(sys.argv[1]), [a.split(":=", 1) for a in sys.argv[2:]]
service = LaunchService(noninteractive=True)
included = IncludeLaunchDescription(source, launch_arguments=given)
service.include_launch_description(LaunchDescription([SetRemap("/clock", "clock"), included]))
sys.exit(service.run())
"""
"""What `ros2 launch` does, for where there is `launch` but no `ros2` command."""


@pytest.fixture
def launch(rig, tmp_path):
    pytest.importorskip("launch_ros", reason="launch_ros is not on PyPI; source a ROS installation")
    processes = []

    def start(file, *arguments, rig=rig):
        with open(tmp_path / "log", "w") as log:
            command = [sys.executable, "-uc", LAUNCH, ROOT / "launch" / file]
            command += [f"namespace:={rig.namespace}", *arguments]
            processes.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=tmp_path))
        return (tmp_path / "log").read_text

    start.processes = processes
    yield start
    for process in processes:
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def test_the_planners_launch_file_serves_a_plan(rig, launch, room_path):
    launch("planner.launch.py", f"tree:={room_path}")
    assert code(ask(rig, belief([9, 1, 0, 0]))) == "NONE"


def test_the_demos_launch_file_reaches_the_goal(rig, launch, room_path):
    log = launch("demo.launch.py", f"tree:={room_path}", "position:=[9, 1]", "rviz:=false")
    assert rig.until(lambda: "reached the goal" in log())


def test_a_rehearsal_flies_the_users_tree_to_a_click(
    lockstep_rig, launch, exact_room_path, tmp_path
):
    rig, own = lockstep_rig, {"ros__parameters": {"lockstep": True, "deadline": 60}}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump({"/**": own}))
    given = f"tree:={exact_room_path}", "position:=[3.8, 1]", "params_file:=own.yaml"
    log = launch("planner.launch.py", "simulator:=true", "use_sim_time:=true", *given, rig=rig)
    rig.stepped |= {f"brt_{job}" for job in ("planner", "tracker", "navigator", "simulator")}
    truth = rig.collect(Odometry, "brt_simulator/truth")
    clicks = rig.node.create_publisher(PoseStamped, "goal_pose", 1)
    rig.until(lambda: rig.status("brt_navigator")[0].message == "idle")
    rig.be_found_by("brt_navigator")
    assert coordinates(truth[-1].pose.pose.position).tolist() == [3.8, 1, 0]
    clicks.publish(pose([3.8, 3]))
    rig.until(lambda: "reached the goal" in log())
    assert coordinates(truth[-1].pose.pose.position) == pytest.approx([3.8, 3, 0], abs=0.35)


def test_a_cloud_that_is_named_is_required_beside_the_users_own(rig, launch, room_path, tmp_path):
    own = {"ros__parameters": {"required_sensors": "grid", "sensor_timeout": 1000}}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump({"/**/brt_navigator": own}))
    given = "navigator:=true", "cloud:=points", "params_file:=own.yaml"
    launch("planner.launch.py", f"tree:={room_path}", *given)
    status, values = rig.status("brt_navigator")
    assert (values["sensor"], "the sensor 'cloud'" in status.message) == ("required", True)
    send(rig, "brt_planner/sensor_stamp", Header(frame_id="cloud"), to="brt_navigator")
    rig.until(lambda: "the sensor 'grid'" in rig.status("brt_navigator")[0].message, 10)
    rig.until(lambda: rig.node.count_subscribers(rig.node.resolve_topic_name("points")))


@pytest.mark.parametrize("stack", PACKAGES)
def test_an_autopilot_flies_to_rvizs_goal_until_ctrl_c_hands_it_back(rig, launch, tmp_path, stack):
    pilot = Pilot(rig, stack, (9, 1, 1))
    wiring = [f"{name}:={value}" for name, value in pilot.vehicle.settings.items()]
    others = "navigator:=true", "heading:=travel", "grid:=costmap"
    log = launch("planner.launch.py", f"tree:={tree_for(tmp_path, planar=True)}", *wiring, *others)
    rig.until(lambda: log().count("]: active") == 3)
    pilot.hand_over()
    heard = [rig.node.resolve_topic_name(t) for t in ("costmap", "goal_pose")]
    heard.append(rig.node.resolve_topic_name("brt_planner/sensed_obstacles"))
    rig.until(lambda: all(rig.node.count_subscribers(topic) for topic in heard))
    goal = PoseStamped()
    goal.pose.position.x, goal.pose.position.y = 9.0, 5.0
    clicks = rig.node.create_publisher(PoseStamped, "goal_pose", 1)
    rig.until(clicks.get_subscription_count)
    rig.pause(0.5)
    clicks.publish(goal)
    rig.until(lambda: pilot.vehicle.velocity[1] > 0.8)
    launch.processes[0].send_signal(signal.SIGINT)
    assert pilot.assert_handed_back() < 2.0
    rig.until(lambda: launch.processes[0].poll() is not None)
    assert log().count("process has finished cleanly") == 4, log()
    # It has begun to turn from 0.7 rad towards the way that it was going.
    assert pilot.vehicle.yaw > 0.9


@pytest.mark.parametrize("source", ["auto", "topic"])
def test_px4s_acceleration_is_used_only_where_it_is_asked_for(
    rig, launch, room_path, tmp_path, source
):
    pytest.importorskip("px4_msgs", reason="px4_msgs is not built")
    own = (CONFIG / "ros/parameters.yaml").read_text()
    (tmp_path / "own.yaml").write_text(own.replace("source: auto", f"source: {source}"))
    log = launch(
        "planner.launch.py", f"tree:={room_path}", "autopilot:=px4", "params_file:=own.yaml"
    )
    rig.until(lambda: log().count("]: active") == 2 and "brt_bridge]: waiting" in log())
    topic = rig.node.resolve_topic_name(f"brt_{'bridge' if source == 'topic' else 'tracker'}")
    rig.until(lambda: rig.node.count_subscribers(f"{topic}/acceleration"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["autopilot:=dji"], "choose px4, mavros, crazyswarm2"),
        (["autopilot:=px4", "odometry:=/vins"], "feed your estimator to the autopilot"),
        (["simulator:=true", "autopilot:=px4"], "leave out autopilot"),
        (["simulator:=true", "position:=here"], "write it as [1.0, 2.0, 0.5]"),
        (["record:=."], "name a new folder"),
    ],
)
def test_arguments_that_cannot_work_start_nothing(launch, arguments, cause):
    log = launch("planner.launch.py", *arguments)
    assert launch.processes.pop().wait(60) == 1
    assert cause in log() and "process started" not in log()


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("brt_planner", planner_node),
        ("brt_tracker", tracker_node),
        ("brt_bridge", bridge_node),
        ("brt_simulator", simulator_node),
    ],
)
def test_the_parameter_file_holds_the_defaults(name, module):
    values = yaml.safe_load((CONFIG / "ros/parameters.yaml").read_text())[f"/**/{name}"][
        "ros__parameters"
    ]
    values |= {
        f"fallback_std.{key}": value for key, value in values.pop("fallback_std", {}).items()
    }
    del values["tree_path"]
    assert (
        values.items() <= {key: default for key, (default, _) in module._PARAMETERS.items()}.items()
    )


def test_one_launch_file_starts_a_team_that_hears_and_sees_itself(rig, launch, tmp_path):
    root_only(square()).save(tmp_path / "square.npz")
    given = "positions:=[[-2, 0, 1.5], [2, 0, 1.5]]", "walkers:=[{path: [[0, 3]]}]"
    launch("team.launch.py", "tree:=square.npz", *given, "goals:=[[-2, -2, 1.5]]", "rviz:=false")
    assert rig.until(rig.collect(Plan, "uav1/brt_tracker/committed_plan", LATCHED).copy)
    rig.until(lambda: rig.status("uav2/brt_planner")[1]["teammates heard"] == "1")
    assert rig.until(rig.collect(MarkerArray, "uav2/brt_simulator/walker_markers").copy)
    heard = [f"{rig.namespace}/{topic}" for topic in ("brt_team", "uav1/brt_simulator/truth")]
    assert list(map(rig.node.count_subscribers, heard)) == [2, 1]
