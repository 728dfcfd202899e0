"""Flies the simulator to the goal: planner, tracker, simulator, example mission and RViz."""

import os
import subprocess
import sys
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(get_package_share_directory("brt_planner"))
ARGUMENTS = {
    "tree": ("", "A tree file; empty builds the warehouse's, once, in the ROS home folder."),
    "position": ("[27.0, 3.0, 2.0]", "Where the vehicle starts, with one number per axis."),
    "namespace": ("brt_demo", "Keeps the simulated commands away from a real vehicle's topics."),
    "rviz": ("true", "Start RViz."),
}


def warehouse_tree() -> str:
    """The path of the warehouse's tree, which is built if it is not there."""
    tree = Path(os.environ.get("ROS_HOME", "~/.ros"), "brt_planner", "warehouse.npz").expanduser()
    if not tree.exists():
        tree.parent.mkdir(parents=True, exist_ok=True)
        scenario = SHARE / "config" / "warehouse.yaml"
        subprocess.run(
            [sys.executable, "-m", "brt_planner", "build", scenario, "-o", tree], check=True
        )
    return str(tree)


def actions(context: LaunchContext) -> list[Action]:
    """The planner's own launch file, and a vehicle and a mission for it."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    tree = given["tree"] or warehouse_tree()
    position = [float(x) for x in given["position"].strip("[] ").replace(",", " ").split()]
    wiring = {topic: f"brt_simulator/{topic}" for topic in ("odometry", "acceleration")}
    shared = {"package": "brt_planner", "namespace": given["namespace"], "output": "screen"}
    return [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(SHARE / "launch" / "planner.launch.py")),
            launch_arguments={"tree": tree, "tracker": "true", **wiring}.items(),
        ),
        Node(
            executable="simulator_node",
            parameters=[{"tree_path": ParameterValue(tree, value_type=str), "position": position}],
            remappings=[("~/input", "brt_tracker/input")],
            **shared,
        ),
        Node(executable="example_mission", **shared),
    ]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
