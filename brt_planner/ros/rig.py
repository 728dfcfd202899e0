"""Starts nodes as processes of their own and talks to them, for the demo."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import ListParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from brt_planner.io.paths import resolve_path

NAMES = {
    "planner_node": "brt_planner",
    "tracker_node": "brt_tracker",
    "navigator_node": "brt_navigator",
    "simulator_node": "brt_simulator",
    "bridge_node": "brt_bridge",
    "example_mission": "example_mission",
}

_PATIENCE = 60.0
_SET_PARENT_DEATH_SIGNAL = 1


def start_ros() -> None:
    """Starts rclpy on loopback and in a domain of its own, so that no real vehicle can hear it."""
    if rclpy.ok():
        return
    for name in "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER":
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(215 + os.getpid() % 17)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)


class Rig:
    """A context manager with a namespace of its own. Leaving it ends every process it started."""

    def __init__(self) -> None:
        start_ros()
        self.namespace = f"/rig_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.common: dict[str, Any] = {}
        """Parameters for every node that is started."""
        self._logs = tempfile.TemporaryDirectory()
        self._clients: dict[str, Any] = {}

    def __enter__(self) -> Rig:
        return self

    def __exit__(self, *_: object) -> None:
        for name in self.processes:
            self.interrupt(name)
        self._executor.shutdown()
        self.node.destroy_node()
        self._logs.cleanup()

    def start(
        self,
        executable: str,
        parameters: Mapping[str, Any],
        remaps: Mapping[str, str] | None = None,
        command: Sequence[str] = (),
    ) -> str:
        """Starts an installed executable, or `command` in its place. Returns the node's name."""
        installed = (
            resolve_path("package://brt_planner").parents[1] / "lib/brt_planner" / executable
        )
        arguments = [*(command or (sys.executable, str(installed))), "--ros-args"]
        for old, new in {"__ns": self.namespace, **(remaps or {})}.items():
            arguments += ["-r", f"{old}:={new}"]
        for key, value in {**self.common, **parameters}.items():
            arguments += ["-p", f"{key}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        name, control = NAMES[executable], getattr(ctypes.CDLL(None), "prctl", None)
        with open(Path(self._logs.name, name), "wb") as log:
            self.processes[name] = subprocess.Popen(
                arguments,
                stdout=log,
                stderr=log,
                # On Linux, the node also ends if this process is killed.
                preexec_fn=control and (lambda: control(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)),
            )
        return name

    def start_vehicle(
        self, tree: Path, position: Sequence[float], autostart: bool, **simulator: Any
    ) -> None:
        """Starts the simulator, with these parameters, and the tracker, as in demo.launch.py."""
        self.start(
            "simulator_node",
            {"tree_path": tree, "position": [float(x) for x in position], **simulator},
            {f"~/{topic}": f"brt_tracker/{topic}" for topic in ("command", "input")},
        )
        parameters, remaps = self.listening(tree, autostart)
        sensed = {"~/sensed_obstacles": "brt_planner/sensed_obstacles"}
        self.start("tracker_node", parameters, remaps | sensed)

    def start_navigation(
        self,
        tree: Path,
        position: Sequence[float],
        autostart: bool,
        simulator: Mapping[str, Any],
        navigator: Mapping[str, Any],
    ) -> None:
        """Starts the vehicle, a planner that takes in its cloud, and the navigator."""
        parameters, remaps = self.listening(tree, autostart)
        self.start("planner_node", parameters, remaps | {"~/obstacle_cloud": "brt_simulator/cloud"})
        self.start_vehicle(tree, position, autostart, **simulator)
        self.start("navigator_node", {**parameters, **navigator}, remaps)

    def listening(self, tree: Path, autostart: bool) -> tuple[dict[str, Any], dict[str, str]]:
        """The parameters and remappings of a node that takes its estimate from the simulator."""
        parameters = {"tree_path": tree, "autostart": autostart, "acceleration_source": "topic"}
        return parameters, {
            f"~/{topic}": f"brt_simulator/{topic}" for topic in ("odometry", "acceleration")
        }

    def interrupt(self, name: str) -> int:
        """Sends Ctrl-C, and returns the exit code."""
        process = self.processes[name]
        process.send_signal(signal.SIGINT)
        try:
            return process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def log(self, name: str) -> str:
        """All that a node has printed."""
        return Path(self._logs.name, name).read_text(errors="replace")

    def until(self, condition: Callable[[], Any], seconds: float = _PATIENCE) -> Any:
        """Spins until the condition is true, and returns it. A `TimeoutError` has the logs."""
        end = time.monotonic() + seconds
        while not (result := condition()):
            if time.monotonic() > end:
                raise TimeoutError("\n".join(["waited in vain", *map(self.log, self.processes)]))
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def pause(self, seconds: float) -> None:
        """Spins for a while."""
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, seconds + _PATIENCE)

    def result(self, future: Any) -> Any:
        """Waits for a future."""
        self.until(future.done)
        return future.result()

    def client(self, kind: Any, service: str) -> Any:
        """A client whose server has been found."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.until(self._clients[service].service_is_ready)
            self._be_found_by(service.rpartition("/")[0])
        return self._clients[service]

    def _be_found_by(self, name: str) -> None:
        """A server drops its response to a client that it has not discovered yet.

        It discovers them in order, so once it answers a newer client it knows the earlier ones.
        """
        probe = self.node.create_client(ListParameters, f"{name}/list_parameters")
        self.until(probe.service_is_ready)
        asked: list[Any] = []

        def answered() -> bool:
            asked.append(probe.call_async(ListParameters.Request()))
            self.pause(0.1)
            return any(future.done() for future in asked)

        self.until(answered)
        self.node.destroy_client(probe)

    def call(self, kind: Any, service: str, request: Any) -> Any:
        """A service's response."""
        return self.result(self.client(kind, service).call_async(request))

    def state(self, name: str) -> str:
        """A lifecycle node's state."""
        return self.call(GetState, f"{name}/get_state", GetState.Request()).current_state.label

    def transition(self, name: str, *labels: str) -> bool:
        """Asks for transitions such as "configure", and says whether all succeeded."""
        requests = (ChangeState.Request(transition=Transition(label=label)) for label in labels)
        return all(
            self.call(ChangeState, f"{name}/change_state", request).success for request in requests
        )
