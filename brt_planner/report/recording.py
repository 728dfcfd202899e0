"""What a bag holds of one vehicle's flight. Times are in nanoseconds, as they were recorded."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from brt_planner.errors import BrtError, InputError
from brt_planner.io.bag import BELIEF, ODOMETRY, PLAN, read_messages, topic_types
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.report import topics
from brt_planner.report.traffic import Traffic
from brt_planner.tree.tree import load_tree
from brt_planner.world.scenario import Scenario

_ESTIMATES = ODOMETRY, "geometry_msgs/msg/PoseWithCovarianceStamped", BELIEF
_TREE, _CLOUD = "std_msgs/msg/UInt8MultiArray", "sensor_msgs/msg/PointCloud2"
_CONTACT, _LOG = "geometry_msgs/msg/PointStamped", "rcl_interfaces/msg/Log"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_TYPES = {
    topics.TREE: _TREE,
    topics.SENSED: _CLOUD,
    topics.PLANS: PLAN,
    topics.CONTACTS: _CONTACT,
    topics.MOVERS: _MARKERS,
    topics.TEAM: _MARKERS,
    topics.LOG: _LOG,
}
_MOST_CLOUDS = 64
"""Of the sensed obstacles. Each may take megabytes, so a long flight's are thinned out."""


class RecordedEstimate(NamedTuple):
    """An estimate. The speed is NaN unless the message has one."""

    receipt: int
    stamp: int
    x: float
    y: float
    z: float
    speed: float


class RecordedPlan(NamedTuple):
    """The first three states of each step. With no steps at all, the tracker has let go."""

    receipt: int
    start: int
    dt: float
    means: Matrix
    covariances: Stack


class LogLine(NamedTuple):
    """`node` is without its namespace, and `level` is as in rcl_interfaces/Log."""

    receipt: int
    node: str
    level: int
    text: str


@dataclass
class Recording:
    """Each list is in the order of receipt."""

    bag: Path
    estimate_topic: str
    recorded: set[str]
    """Which of `topics.RECORDED` the bag has."""
    samples: list[RecordedEstimate] = field(default_factory=list)
    frame_id: str = ""
    """Of the last sample."""
    plans: list[RecordedPlan] = field(default_factory=list)
    goal: str = ""
    """The name of the tree that the last plan was for."""
    lines: list[LogLine] = field(default_factory=list)
    contacts: list[tuple[int, list[float]]] = field(default_factory=list)
    clouds: list[tuple[int, Any]] = field(default_factory=list)
    trees: list[Any] = field(default_factory=list)
    traffic: Traffic = field(default_factory=Traffic)

    def scenario(self) -> Scenario:
        """Of the recorded tree that was flown."""
        if not self.trees:
            raise InputError(
                f"{self.bag} has no message on {topics.TREE}; give the tree with --tree"
            )
        with TemporaryDirectory() as folder:
            for data in reversed(self.trees):
                (file := Path(folder, "tree.npz")).write_bytes(data)
                try:
                    scenario = load_tree(file).scenario
                except BrtError as error:
                    cause = str(error).removeprefix(f"{file}: ")
                    message = f"its tree cannot be read ({cause}); give the tree with --tree"
                    raise InputError(f"{self.bag}: {message}") from None
                if self.goal in ("", scenario.name):
                    return scenario
        raise InputError(f"{self.bag} lacks the tree {self.goal[:100]!r}; give it with --tree")


def read_recording(bag: Path, namespace: str | None, estimate_topic: str | None) -> Recording:
    """Raises `InputError`. What is None is found in the bag, if that leaves no doubt."""
    types = topic_types(bag)
    prefix = PurePosixPath("/", _namespace(bag, types, namespace))
    recorded = {name for name in topics.RECORDED if str(prefix / name) in types}
    estimate_topic = estimate_topic or _estimate_topic(bag, types, prefix)
    wanted: list[tuple[tuple[str, ...], str]] = [(_ESTIMATES, estimate_topic)]
    wanted += [((_TYPES[name],), str(prefix / name)) for name in recorded & _TYPES.keys()]
    recording, gap = Recording(bag, estimate_topic, recorded), 1
    logger = "".join(f"{part}." for part in prefix.parts[1:]) + "brt_"
    for kind, receipt, message in read_messages(bag, wanted):
        if kind in _ESTIMATES:
            recording.samples.append(_sample(kind, receipt, message))
            recording.frame_id = message.header.frame_id
        elif kind == PLAN:
            recording.plans.append(_plan(bag, receipt, message))
            recording.goal = message.goal or recording.goal
        elif kind == _TREE:
            recording.trees.append(message.data)
        elif kind == _CONTACT:
            recording.contacts.append((receipt, _coordinates(message.point)))
        elif kind == _MARKERS:
            recording.traffic.add(receipt, message)
        elif kind == _CLOUD:
            gap = _keep_some(recording.clouds, (receipt, message), gap)
        elif message.name.startswith(logger):
            node = message.name.removeprefix(logger)
            recording.lines.append(LogLine(receipt, node, message.level, message.msg))
    return recording


def _namespace(bag: Path, types: Mapping[str, str], given: str | None) -> str:
    own = [f"/{name}" for name in topics.RECORDED if name != topics.LOG]
    found = sorted({t.removesuffix(end) or "/" for t in types for end in own if t.endswith(end)})
    if given is None and len(found) < 2:
        return found[0] if found else "/"
    if given is not None and (not found or f"/{given.strip('/')}" in found):
        return given.strip("/")
    cause = "has several vehicles" if given is None else f"has no vehicle in {given}"
    raise InputError(f"{bag} {cause}; give --namespace, and choose from {', '.join(found)}")


def _estimate_topic(bag: Path, types: Mapping[str, str], prefix: PurePosixPath) -> str:
    if (truth := str(prefix / topics.TRUTH)) in types:
        return truth
    found = sorted(topic for topic, kind in types.items() if kind in _ESTIMATES)
    found = [topic for topic in found if PurePosixPath(topic).is_relative_to(prefix)] or found
    if not found:
        raise InputError(f"{bag} has no odometry, pose or belief; record the tracker's estimate")
    if len(found) > 1:
        choices = ", ".join(found[:20])
        raise InputError(f"{bag} has several estimates; give --odometry, and choose from {choices}")
    return found[0]


def _sample(kind: str, receipt: int, message: Any) -> RecordedEstimate:
    if kind == BELIEF:
        position = [*message.mean[:3], 0.0, 0.0, 0.0][:3] if len(message.mean) else [np.nan] * 3
    else:
        position = _coordinates(message.pose.pose.position)
    twist = _coordinates(message.twist.twist.linear) if kind == ODOMETRY else [np.nan]
    x, y, z = position
    return RecordedEstimate(receipt, _stamp(message) or receipt, x, y, z, math.hypot(*twist))


def _plan(bag: Path, receipt: int, message: Any) -> RecordedPlan:
    count, n = (message.steps + 1 if len(message.mean) else 0), message.state_dim
    fits = (len(message.mean), len(message.covariance)) == (count * n, count * n * n)
    if not fits or (count and not 0 < message.dt < np.inf):
        raise InputError(f"{bag}: a message on {topics.PLANS} has the wrong sizes or time step")
    means = message.mean.reshape(count, n)[:, :3].copy()
    covariances = message.covariance.reshape(count, n, n)[:, :3, :3].copy()
    return RecordedPlan(receipt, _stamp(message), message.dt, means, covariances)


def _keep_some(kept: list[tuple[int, Any]], new: tuple[int, Any], gap: int) -> int:
    """Keeps the newest, and others at least `gap` apart. Returns the gap, which may have grown."""
    if len(kept) > 1 and kept[-1][0] - kept[-2][0] < gap:
        kept.pop()
    if len(kept) >= _MOST_CLOUDS:
        del kept[1::2]
        gap = (new[0] - kept[0][0]) // len(kept)
    kept.append(new)
    return gap


def _stamp(message: Any) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def _coordinates(point: Any) -> list[float]:
    return [point.x, point.y, point.z]
