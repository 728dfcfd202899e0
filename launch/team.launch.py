"""Rehearses a team: a simulated vehicle at each position, and walkers, who all see each other."""

import json
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(get_package_share_directory("brt_planner"))
ARGUMENTS = {
    "tree": ("", "The tree file of every vehicle. Its model must have 3 axes."),
    "positions": ("", "Where the vehicles uav1, uav2 and so on start: [[x, y, z], ...]."),
    "goals": ("[]", "Where the first of them fly to at once, in the same form."),
    "walkers": ("[]", "People: [{path: [[x, y], ...], speed: 1.2}, ...]."),
    "namespace": ("brt_demo", "Keeps the simulated team away from a real team's topics."),
    "params_file": (str(SHARE / "config/ros/parameters.yaml"), "The nodes' parameters."),
    "record": ("", "A folder, in which each vehicle gets a bag for `brt report`."),
    "rviz": ("true", "Start RViz, with the first vehicle's view."),
}


def places(name: str, text: str) -> list[list[float]]:
    """Raises `ValueError` unless each has three numbers."""
    try:
        return [[float(x), float(y), float(z)] for x, y, z in yaml.safe_load(text)]
    except (TypeError, ValueError, yaml.YAMLError):
        raise ValueError(f"{name} is {text!r}; write it as [[0, 0, 1.5], [4, 0, 1.5]]") from None


def actions(context: LaunchContext) -> list[Action]:
    """The planner's own launch file, once for each vehicle."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    positions, goals = places("positions", given["positions"]), places("goals", given["goals"])
    if len(positions) < max(len(goals), 2):
        raise ValueError("give at least two positions, and no more goals than positions")
    team = Path("/", given["namespace"])
    spaces = [team / f"uav{i + 1}" for i in range(len(positions))]
    source, started = str(SHARE / "launch" / "planner.launch.py"), list[Action]()
    for i, (space, position) in enumerate(zip(spaces, positions, strict=True)):
        others = " ".join(f"{other}/brt_simulator/truth" for other in spaces if other != space)
        arguments = {
            "namespace": str(space),
            "simulator": "true",
            "position": str(position),
            "team_size": str(len(positions)),
            "record": given["record"] and str(Path(given["record"], space.name)),
            "rviz": "false" if i else given["rviz"],
        }
        vehicle = [
            SetRemap("/brt_team", str(team / "brt_team")),
            SetParameter("seed", i),
            SetParameter("vehicles", ParameterValue(others, value_type=str)),
            # It goes on the command line, where a list that is not quoted would be parsed.
            SetParameter("walkers", ParameterValue(json.dumps(given["walkers"]), value_type=str)),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(source), launch_arguments=arguments.items()
            ),
        ]
        started.append(GroupAction(vehicle))
    for space, goal in zip(spaces, goals, strict=False):
        mission = {"namespace": str(space), "parameters": [{"waypoints": goal}], "output": "screen"}
        started.append(Node(package="brt_planner", executable="example_mission", **mission))
    return started


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
