"""Flies the simulator to the goal: planner, tracker, navigator, example mission and RViz.

In the workshop, the mission goes round obstacles that the map lacks. Afterwards, click a goal.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from brt_planner.sim import example
from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(get_package_share_directory("brt_planner"))
ARGUMENTS = {
    "tree": ("", "A tree file; empty builds an example's, once, in the ROS home folder."),
    "position": ("", "Where the vehicle starts, one number per axis; alone, in the warehouse."),
    "namespace": ("brt_demo", "Keeps the simulated commands away from a real vehicle's topics."),
    "rviz": ("true", "Start RViz."),
}
IN_THE_WAREHOUSE = "[27.0, 3.0, 2.0]"


def example_tree(name: str) -> str:
    """The path of an example's tree, which is built unless this scenario's is there."""
    scenario = SHARE / "config" / f"{name}.yaml"
    version = hashlib.sha256(scenario.read_bytes() + repr(example.VEHICLE).encode()).hexdigest()[:8]
    folder = Path(os.environ.get("ROS_HOME", "~/.ros"), "brt_planner").expanduser()
    if not (tree := folder / f"{name}-{version}.npz").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory() as scratch:
            copy = example.write_scenario(scenario, Path(scratch))
            subprocess.run(
                [sys.executable, "-m", "brt_planner", "build", copy, "-o", tree], check=True
            )
    return str(tree)


def actions(context: LaunchContext) -> list[Action]:
    """The planner's own launch file, and a vehicle and a mission for it."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    if given["tree"] or given["position"]:
        tree = given["tree"] or example_tree("warehouse_exact")
        numbers = (given["position"] or IN_THE_WAREHOUSE).strip("[] ").replace(",", " ").split()
        vehicle, mission = {**example.VEHICLE, "position": [float(x) for x in numbers]}, []
    else:
        tree, vehicle = example_tree("workshop"), {**example.WORKSHOP, "position": example.START}
        mission = [{"waypoints": [x for waypoint in example.WAYPOINTS for x in waypoint]}]
    vehicle = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in (vehicle | {"tree_path": tree}).items()
    }
    topics = ["odometry", "acceleration", *(["cloud"] if "sensor.range" in vehicle else [])]
    wiring = {topic: f"brt_simulator/{topic}" for topic in topics}
    started = {"tree": tree, "navigator": "true", "heading": "travel", "position": "", **wiring}
    shared = {"package": "brt_planner", "namespace": given["namespace"], "output": "screen"}
    return [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(SHARE / "launch" / "planner.launch.py")),
            launch_arguments=started.items(),
        ),
        Node(
            executable="simulator_node",
            parameters=[vehicle],
            remappings=[(f"~/{topic}", f"brt_tracker/{topic}") for topic in ("command", "input")],
            **shared,
        ),
        Node(executable="example_mission", parameters=mission, **shared),
    ]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
