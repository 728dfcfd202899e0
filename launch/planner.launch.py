"""Starts the planner node; and, if asked, the tracker, the navigator, a bridge and RViz."""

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
    "navigator": ("false", "Start the navigator, and the tracker."),
    "heading": ("", "Where the nose points: keep or travel; empty takes it from params_file."),
    "cloud": ("", "A PointCloud2 topic of obstacles; empty leaves ~/obstacle_cloud."),
    "grid": ("", "An OccupancyGrid topic of obstacles; empty leaves ~/obstacle_grid."),
    "autopilot": ("", "px4, mavros or crazyswarm2: starts its bridge, and the tracker."),
    "vehicle": ("", "The Crazyflie's name, or the namespace of PX4's or MAVROS's topics."),
}
AUTOPILOTS = ("px4", "mavros", "crazyswarm2")
ESTIMATES = ("odometry", "acceleration")

# Seconds from Ctrl-C until launch sends SIGTERM. The tracker brakes first, and the bridge passes
# that on before it hands the vehicle back.
BRAKING_TIME, HAND_BACK_TIME = "15", "25"


def text(value: str) -> ParameterValue:
    """Or else a name such as 1 would become a number."""
    return ParameterValue(value, value_type=str)


def check(given: dict[str, str]) -> None:
    """Refuses arguments that would leave a node waiting, or flying on the wrong estimate."""
    if given["autopilot"] not in ("", *AUTOPILOTS):
        raise ValueError(f"autopilot is {given['autopilot']!r}; choose {', '.join(AUTOPILOTS)}")
    if given["heading"] not in ("", "keep", "travel"):
        raise ValueError(f"heading is {given['heading']!r}; choose keep or travel")
    if given["vehicle"] and not given["autopilot"]:
        raise ValueError("vehicle is for a bridge; give autopilot too")
    if given["autopilot"] and any(given[name] for name in ESTIMATES):
        raise ValueError(
            "with autopilot, the estimate is the autopilot's own: leave out odometry and "
            "acceleration, and feed your estimator to the autopilot"
        )
    if not Path(given["params_file"]).expanduser().is_file():
        raise FileNotFoundError(f"params_file: there is no file {given['params_file']}")


def nodes(context: LaunchContext) -> list[Node]:
    """Made late, because an empty argument must leave the parameter file's value alone."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    check(given)
    on = {
        name: IfCondition(given[name]).evaluate(context)
        for name in ("autostart", "use_sim_time", "rviz", "tracker", "navigator")
    }
    shared: dict[str, object] = {name: on[name] for name in ("autostart", "use_sim_time")}
    if given["tree"]:
        shared["tree_path"] = text(given["tree"])
    if given["acceleration"]:
        shared["acceleration_source"] = "topic"
    if given["autopilot"]:
        # Not every autopilot measures its acceleration, so the nodes' own source is left as it is.
        given |= {name: f"brt_bridge/{name}" for name in ESTIMATES}

    def node(job: str, topics: dict[str, str], **values: str) -> Node:
        """Topics and values that are empty are left as they are."""
        own = {name: text(value) for name, value in values.items() if value}
        kind, patience = (
            (Node, HAND_BACK_TIME) if job == "bridge" else (LifecycleNode, BRAKING_TIME)
        )
        return kind(
            package="brt_planner",
            executable=f"{job}_node",
            name=f"brt_{job}",
            namespace=given["namespace"],
            parameters=[str(Path(given["params_file"]).expanduser()), shared | own],
            remappings=[(f"~/{name}", topic) for name, topic in topics.items() if topic],
            output="screen",
            sigterm_timeout=patience,
        )

    estimates = {name: given[name] for name in ESTIMATES}
    sensors = {"obstacle_cloud": given["cloud"], "obstacle_grid": given["grid"]}
    started = [node("planner", estimates | sensors)]
    if on["tracker"] or on["navigator"] or given["autopilot"]:
        sensed = {"sensed_obstacles": "brt_planner/sensed_obstacles"}
        started.append(node("tracker", estimates | sensed, heading=given["heading"]))
    if on["navigator"]:
        started.append(node("navigator", estimates | {"goal_pose": "goal_pose"}))
    if given["autopilot"]:
        started.append(node("bridge", {}, autopilot=given["autopilot"], vehicle=given["vehicle"]))
    if on["rviz"]:
        started.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", str(CONFIG / "brt_planner.rviz")],
                parameters=[{"use_sim_time": on["use_sim_time"]}],
            )
        )
    return started


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
