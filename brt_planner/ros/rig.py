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
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import ListParameters
from rclpy.action import ActionClient
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from brt_planner.io.paths import resolve_path
from brt_planner.ros.common import lockstep
from brt_planner.ros.common.conversion import SECOND, nanoseconds
from brt_planner.ros.common.executor import NodeExecutor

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
_TICK = SECOND // 50
_POLL = 0.02
"""Seconds on the wall between looks at a condition, while nothing happens."""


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


class LockstepClock:
    """Publishes `clock` in a node's namespace, and sets that node's own time."""

    def __init__(self, node: Any) -> None:
        self._node, self._publisher = node, node.create_publisher(Clock, "clock", 1)
        self._caught_up: dict[str, int] = {}
        node.create_subscription(Header, lockstep.TOPIC, self._hear, lockstep.QOS)
        self.set(1000 * SECOND)

    def set(self, nanoseconds: int) -> None:
        """To any time, as a clock that is corrected does."""
        self._time, self._published = Time(nanoseconds=nanoseconds), time.monotonic()
        self._node.get_clock().set_ros_time_override(self._time)
        self._publisher.publish(Clock(clock=self._time.to_msg()))

    def behind(self, names: Collection[str]) -> list[str]:
        """Those of these nodes that have not caught up."""
        return [name for name in names if self._caught_up.get(name) != self._time.nanoseconds]

    def advance(self, names: Collection[str]) -> bool:
        """By one tick, if all of these nodes have caught up."""
        now = self._time.nanoseconds
        if ready := not self.behind(names):
            self.set(now + _TICK)
        elif time.monotonic() > self._published + 5 * _POLL:
            # /clock is best-effort, and a node that has just started has missed it.
            self.set(now)
        return ready

    def _hear(self, report: Header) -> None:
        name = report.frame_id.removeprefix(f"{self._node.get_namespace()}/")
        self._caught_up[name] = nanoseconds(report.stamp)


class Rig:
    """A context manager with a namespace of its own. Leaving it ends every process it started.

    In `lockstep`, the nodes run on the rig's clock. That moves only while the rig waits for
    something, and only when every node has done its work, however long that takes.
    """

    def __init__(self, lockstep: bool = False) -> None:
        start_ros()
        self.namespace = f"/rig_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node(
            "rig",
            namespace=self.namespace,
            cli_args=["--ros-args", "-r", "/clock:=unused_clock"],
            parameter_overrides=[Parameter("use_sim_time", value=lockstep)],
            start_parameter_services=False,
        )
        self._executor = NodeExecutor(self.node)
        self.clock = LockstepClock(self.node) if lockstep else None
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.stepped: set[str] = set()
        """The nodes that the clock waits for."""
        self._logs = tempfile.TemporaryDirectory()
        self._clients: dict[str, Any] = {}
        self._actions: list[ActionClient] = []
        self._vehicle = ""

    def __enter__(self) -> Rig:
        return self

    def __exit__(self, *_: object) -> None:
        self.interrupt(*self.processes)
        self._executor.shutdown()
        for client in self._actions:
            client.destroy()
        self.node.destroy_node()
        self._logs.cleanup()

    @contextmanager
    def vehicle(self, name: str) -> Iterator[None]:
        """Nodes that are started within it get a namespace of that name inside the rig's."""
        self._vehicle = f"{name}/"
        Path(self._logs.name, name).mkdir(exist_ok=True)
        try:
            yield
        finally:
            self._vehicle = ""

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
        name, control = self._vehicle + NAMES[executable], getattr(ctypes.CDLL(None), "prctl", None)
        if self.clock is not None and executable.endswith("_node"):
            parameters = {"use_sim_time": True, "lockstep": True, **parameters}
            self.stepped.add(name)
        shared = {
            topic: f"{self.namespace}/{topic.lstrip('/')}"
            for topic in ("/clock", "/brt_team", lockstep.TOPIC)
        }
        space = f"{self.namespace}/{self._vehicle}".rstrip("/")
        for old, new in {"__ns": space, **shared, **(remaps or {})}.items():
            arguments += ["-r", f"{old}:={new}"]
        for key, value in parameters.items():
            arguments += ["-p", f"{key}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        # A node that is started again is a stranger to the clients of the last.
        for service in [each for each in self._clients if each.startswith(f"{name}/")]:
            self.node.destroy_client(self._clients.pop(service))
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
        self.start_planner(tree, autostart, cloud=bool(simulator.get("sensor.range")))
        self.start_vehicle(tree, position, autostart, **simulator)
        parameters, remaps = self.listening(tree, autostart)
        self.start("navigator_node", {**parameters, **navigator}, remaps)

    def start_planner(self, tree: Path, autostart: bool, cloud: bool = False, **own: Any) -> None:
        """It takes in the simulator's estimate and sensors; and its `cloud`, if it has one."""
        parameters, remaps = self.listening(tree, autostart)
        parameters["sensing.prefix"] = "brt_simulator/sensors"
        if self.clock is not None:
            # The deadline is on the wall's clock, which counts for nothing in lockstep.
            parameters["deadline"] = _PATIENCE / 2
        if cloud:
            remaps["~/obstacle_cloud"] = "brt_simulator/cloud"
        self.start("planner_node", parameters | own, remaps)

    def listening(self, tree: Path, autostart: bool) -> tuple[dict[str, Any], dict[str, str]]:
        """The parameters and remappings of a node that takes its estimate from the simulator."""
        parameters = {"tree_path": tree, "autostart": autostart, "acceleration_source": "topic"}
        return parameters, {
            f"~/{topic}": f"brt_simulator/{topic}" for topic in ("odometry", "acceleration")
        }

    def interrupt(self, *names: str) -> int:
        """Sends Ctrl-C, and returns the worst exit code."""
        processes = [self.processes[name] for name in names]
        for process in processes:
            process.send_signal(signal.SIGINT)
        try:
            with suppress(TimeoutError):
                self.until(lambda: all(each.poll() is not None for each in processes), 30.0)
        finally:
            for process in processes:
                process.kill()
        return max((process.wait() for process in processes), key=abs, default=0)

    def log(self, name: str) -> str:
        """All that a node has printed."""
        return Path(self._logs.name, name).read_text(errors="replace")

    def now(self) -> int:
        """The nodes' time, in nanoseconds."""
        return self.node.get_clock().now().nanoseconds

    def until(
        self, condition: Callable[[], Any], seconds: float = _PATIENCE, *, hold_clock: bool = False
    ) -> Any:
        """Spins until the condition is true, and returns it. A `TimeoutError` has the logs.

        In lockstep, the wall's `seconds` count only once the nodes' have passed, or stand still.
        """
        end, nodes_end = time.monotonic() + seconds, self.now() + seconds * SECOND
        while not (result := condition()):
            if time.monotonic() > end:
                behind = self.clock.behind(self.stepped) if self.clock else []
                cause = "waited in vain" + "".join(f"; {name} is behind" for name in behind)
                raise TimeoutError("\n".join([cause, *map(self.log, self.processes)]))
            if not hold_clock and self._advance() and self.now() < nodes_end:
                end = time.monotonic() + seconds
            self._executor.spin_once(timeout_sec=_POLL)
        return result

    def _advance(self) -> bool:
        ended = {name for name, process in self.processes.items() if process.poll() is not None}
        return self.clock is not None and self.clock.advance(self.stepped - ended)

    def pause(self, seconds: float) -> None:
        """Spins for a while, by the nodes' time."""
        end = self.now() + seconds * SECOND
        self.until(lambda: self.now() >= end, seconds + _PATIENCE)

    def result(self, future: Any) -> Any:
        """Waits for a future."""
        self.until(future.done)
        return future.result()

    def client(self, kind: Any, service: str) -> Any:
        """A client whose server has been found."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.until(self._clients[service].service_is_ready, hold_clock=True)
            self.be_found_by(service.rpartition("/")[0])
        return self._clients[service]

    def action(self, kind: Any, action: str) -> ActionClient:
        """A client whose server has found it."""
        self._actions.append(client := ActionClient(self.node, kind, action))
        self.until(client.server_is_ready, hold_clock=True)
        self.be_found_by(action.rpartition("/")[0])
        return client

    def be_found_by(self, name: str) -> None:
        """Returns once that node knows the rig's clients, publishers and subscriptions.

        It discovers them in order, so once it answers a newer client it knows the earlier ones.
        Until then, it drops its response to a client, and messages that are best-effort.
        """
        probe = self.node.create_client(ListParameters, f"{name}/list_parameters")
        self.until(probe.service_is_ready, hold_clock=True)
        asked: dict[int, Any] = {}

        def answered() -> bool:
            if (period := int(time.monotonic() / (10 * _POLL))) not in asked:
                asked[period] = probe.call_async(ListParameters.Request())
            return any(future.done() for future in asked.values())

        self.until(answered, hold_clock=True)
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
