"""Starts the planner node, and RViz if asked."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import LifecycleNode, Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("brt_planner"), "config", "ros")
ARGUMENTS = {
    "tree": ("", "A tree file, or a folder of them; empty takes tree_path from params_file."),
    "params_file": (str(CONFIG / "parameters.yaml"), "The nodes' parameters."),
    "namespace": ("", "The nodes' namespace."),
    "autostart": ("true", "Configure and activate at start-up."),
    "use_sim_time": ("false", "Take the time from /clock."),
    "rviz": ("false", "Start RViz."),
    "tracker": ("false", "Start the tracker node too."),
    "odometry": ("", "The estimator's odometry topic; empty leaves ~/odometry."),
    "acceleration": ("", "Its acceleration topic; naming one sets acceleration_source to topic."),
}


def nodes(context: LaunchContext) -> list[Node]:
    """Made late, because an empty argument must leave the parameter file's value alone."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    parameters: dict[str, object] = {
        name: IfCondition(given[name]).evaluate(context) for name in ("autostart", "use_sim_time")
    }
    if given["tree"]:
        parameters["tree_path"] = ParameterValue(given["tree"], value_type=str)
    if given["acceleration"]:
        parameters["acceleration_source"] = "topic"
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():
        raise FileNotFoundError(f"params_file: there is no file {params_file}")
    shared = {
        "package": "brt_planner",
        "namespace": given["namespace"],
        "parameters": [str(params_file), parameters],
        "remappings": [(f"~/{t}", given[t]) for t in ("odometry", "acceleration") if given[t]],
        "output": "screen",
    }
    return [
        LifecycleNode(executable="planner_node", name="brt_planner", **shared),
        LifecycleNode(
            executable="tracker_node",
            name="brt_tracker",
            condition=IfCondition(given["tracker"]),
            **shared,
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["-d", str(CONFIG / "brt_planner.rviz")],
            parameters=[{"use_sim_time": parameters["use_sim_time"]}],
            condition=IfCondition(given["rviz"]),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
