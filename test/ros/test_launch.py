import shutil
import signal
import subprocess

import pytest
import yaml
from clients import ask, belief, code
from support import CONFIG

from brt_planner.ros import bridge_node, planner_node, tracker_node


@pytest.fixture
def launch(rig, tmp_path):
    pytest.importorskip("launch_ros", reason="launch_ros is not on PyPI; source a ROS installation")
    if not shutil.which("ros2"):
        pytest.skip("there is no ros2 command")
    processes = []

    def start(file, *arguments):
        with open(tmp_path / "log", "w") as log:
            command = [
                "ros2",
                "launch",
                "--noninteractive",
                "brt_planner",
                file,
                f"namespace:={rig.namespace}",
                *arguments,
            ]
            processes.append(subprocess.Popen(command, stdout=log, stderr=log))
        return (tmp_path / "log").read_text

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


@pytest.mark.parametrize(
    ("name", "module"),
    [("brt_planner", planner_node), ("brt_tracker", tracker_node), ("brt_bridge", bridge_node)],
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
