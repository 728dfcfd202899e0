"""Starts the planner node; and, if asked, the tracker, the navigator, a vehicle and RViz."""

import re
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import LifecycleNode, Node
from launch_ros.parameter_descriptions import ParameterValue

from brt_planner.report.topics import RECORDED
from launch import Action, LaunchContext, LaunchDescription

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
    "cloud": ("", "A PointCloud2 topic of obstacles, without which nothing then flies."),
    "grid": ("", "An OccupancyGrid topic of obstacles; empty leaves ~/obstacle_grid."),
    "sensors": (
        "",
        "The topics of the scenario's sensors, as in front/points=/lidar rear/depth=/d.",
    ),
    "autopilot": ("", "px4, mavros or crazyswarm2: starts its bridge, and the tracker."),
    "vehicle": ("", "The Crazyflie's name, or the namespace of PX4's or MAVROS's topics."),
    "allow_arming": ("", "true lets the bridge's take_off and land arm and change modes."),
    "take_off_height": ("", "Metres that a take-off climbs; empty takes it from params_file."),
    "team_size": ("", "How many vehicles share the air, with this one; give each a namespace."),
    "simulator": ("false", "Rehearse: a simulated vehicle, with the tracker and the navigator."),
    "position": ("", "Where the simulated vehicle starts, one number per axis; empty: the goal."),
    "record": ("", "A new folder for a bag of the flight, which `brt report` reads."),
}
AUTOPILOTS = ("px4", "mavros", "crazyswarm2")
BRIDGE = ("autopilot", "vehicle", "allow_arming", "take_off_height")
ESTIMATES = ("odometry", "acceleration")
TOPIC_SOURCE = r"""(?m)^[^#\n]*acceleration_source["']?:\s*["']?topic"""
SENSORS = ("cloud", "grid")

# Seconds from Ctrl-C until launch sends SIGTERM. The tracker brakes first, and the bridge passes
# that on before it hands the vehicle back.
BRAKING_TIME, HAND_BACK_TIME = "15", "25"


def text(value: str) -> ParameterValue:
    """Or else a name such as 1 would become a number."""
    return ParameterValue(value, value_type=str)


def check(given: dict[str, str], on: dict[str, bool]) -> None:
    """Refuses arguments that would leave a node waiting, or flying on the wrong estimate."""
    if given["autopilot"] not in ("", *AUTOPILOTS):
        raise ValueError(f"autopilot is {given['autopilot']!r}; choose {', '.join(AUTOPILOTS)}")
    if given["heading"] not in ("", "keep", "travel"):
        raise ValueError(f"heading is {given['heading']!r}; choose keep or travel")
    if not given["autopilot"] and (unused := [name for name in BRIDGE if given[name]]):
        raise ValueError(f"{unused[0]} is for a bridge; give autopilot too")
    if given["autopilot"] and any(given[name] for name in ESTIMATES):
        raise ValueError(
            "with autopilot, the estimate is the autopilot's own: leave out odometry and "
            "acceleration, and feed your estimator to the autopilot"
        )
    if on["simulator"] and (real := [n for n in ("autopilot", *ESTIMATES, *SENSORS) if given[n]]):
        raise ValueError(
            f"simulator stands in for the vehicle and its sensors; leave out {real[0]}"
        )
    if given["team_size"] and not (given["team_size"].isdecimal() and int(given["team_size"])):
        raise ValueError(f"team_size is {given['team_size']!r}; give a number of vehicles")
    if given["position"] and not on["simulator"]:
        raise ValueError("position is for a simulated vehicle; give simulator:=true too")
    if given["record"] and Path(given["record"]).expanduser().exists():
        raise FileExistsError(f"record: {given['record']} exists; name a new folder")
    if not Path(given["params_file"]).expanduser().is_file():
        raise FileNotFoundError(f"params_file: there is no file {given['params_file']}")


def numbers(position: str) -> list[float]:
    """With or without brackets and commas."""
    try:
        return [float(x) for x in position.strip("[] ").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"position is {position!r}; write it as [1.0, 2.0, 0.5]") from None


def sensor_topics(listed: str) -> dict[str, str]:
    """From the planner's topics under ~/ to the drivers'."""
    topics = {}
    for item in listed.replace(",", " ").split():
        own, _, topic = item.replace(":=", "=").partition("=")
        if not topic or own.partition("/")[2] not in ("points", "depth", "camera_info"):
            raise ValueError(
                f"sensors has {item!r}; write NAME/points=TOPIC, or NAME/depth=TOPIC and "
                "NAME/camera_info=TOPIC"
            )
        topics[f"sensors/{own}"] = topic
    return topics


def recorder(given: dict[str, str], use_sim_time: bool) -> Action:
    """Records what `brt report` and `brt identify` read."""
    own = [f"brt_tracker/{name}" for name in ("odometry", "pose", "belief")]
    topics = [*RECORDED, "brt_tracker/command", "brt_tracker/input", "/diagnostics"]
    topics += ["brt_bridge/sweep_command"] * bool(given["autopilot"])
    topics += [given["odometry"]] if given["odometry"] else own
    command = ["ros2", "bag", "record", *(str(Path("/", given["namespace"], t)) for t in topics)]
    command += ["--output", str(Path(given["record"]).expanduser())]
    return ExecuteProcess(cmd=command + ["--use-sim-time"] * use_sim_time, output="screen")


def nodes(context: LaunchContext) -> list[Action]:
    """Made late, because an empty argument must leave the parameter file's value alone."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    on = {
        name: IfCondition(given[name]).evaluate(context)
        for name in ("autostart", "use_sim_time", "rviz", "tracker", "navigator", "simulator")
    }
    check(given, on)
    # A grid may be sent only now and then, so it is required only once it has streamed.
    required = {"sensor": "required", "require_cloud": True} if given["cloud"] else {}
    if on["simulator"]:
        on["navigator"] = True
        given |= {name: f"brt_simulator/{name}" for name in (*ESTIMATES, "cloud")}
    shared: dict[str, object] = {name: on[name] for name in ("autostart", "use_sim_time")}
    if given["tree"]:
        shared["tree_path"] = text(given["tree"])
    if given["acceleration"]:
        shared["acceleration_source"] = "topic"
    if given["autopilot"]:
        given["odometry"] = "brt_bridge/odometry"
        # PX4's acceleration has the error of its tilt in it. What the nodes infer has not.
        if re.search(TOPIC_SOURCE, Path(given["params_file"]).expanduser().read_text()):
            given["acceleration"] = "brt_bridge/acceleration"

    def node(job: str, topics: dict[str, str], **values: object) -> Node:
        """Topics and values that are empty are left as they are."""
        own = {k: text(v) if isinstance(v, str) else v for k, v in values.items() if v}
        return (Node if job in ("bridge", "simulator") else LifecycleNode)(
            package="brt_planner",
            executable=f"{job}_node",
            name=f"brt_{job}",
            namespace=given["namespace"],
            parameters=[str(Path(given["params_file"]).expanduser()), shared | own],
            remappings=[(f"~/{name}", topic) for name, topic in topics.items() if topic],
            output="screen",
            sigterm_timeout=HAND_BACK_TIME if job == "bridge" else BRAKING_TIME,
        )

    estimates = {name: given[name] for name in ESTIMATES}
    sensors = {"obstacle_cloud": given["cloud"], "obstacle_grid": given["grid"]}
    simulated = {"sensing.prefix": "brt_simulator/sensors", "sensing.expect_cloud": "never"}
    sensors |= sensor_topics(given["sensors"])
    team = {"team.size": int(given["team_size"] or 0)}
    started: list[Action] = [
        node("planner", estimates | sensors, **team, **(simulated if on["simulator"] else {}))
    ]
    if on["tracker"] or on["navigator"] or given["autopilot"]:
        sensed = {"sensed_obstacles": "brt_planner/sensed_obstacles"}
        started.append(node("tracker", estimates | sensed, heading=given["heading"]))
    if on["navigator"]:
        started.append(node("navigator", estimates | {"goal_pose": "goal_pose"}, **required))
    if given["autopilot"]:
        started.append(node("bridge", {}, **{name: given[name] for name in BRIDGE}))
    if on["simulator"]:
        commands = {name: f"brt_tracker/{name}" for name in ("command", "input")}
        position = numbers(given["position"])
        started.append(node("simulator", commands, position=position, autopilot=True))
    if given["record"]:
        started.append(recorder(given, on["use_sim_time"]))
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
