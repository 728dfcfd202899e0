"""Writes the bag of a flight whose every figure is known."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support import ROOT

EPOCH = 1_800_000_000 * 10**9


@cache
def bag_types() -> Any:
    """The standard types, and ours from their own files."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for file in (ROOT / "msg").glob("*.msg"):
        store.register(get_types_from_msg(file.read_text(), f"brt_planner/msg/{file.stem}"))
    return store


def make(kind: str, *fields: Any) -> Any:
    """A message, by the last part of its type's name."""
    (found,) = (each for name, each in bag_types().types.items() if name.endswith(f"/msg/{kind}"))
    return found(*fields)


def header(seconds: float, frame: str = "map") -> Any:
    return make("Header", make("Time", *divmod(EPOCH + round(seconds * 1e9), 10**9)), frame)


def odometry(seconds: float, x: float, y: float, speed: float, frame: str = "map") -> Any:
    pose = make("Pose", make("Point", x, y, 0.0), make("Quaternion", 0.0, 0.0, 0.0, 1.0))
    twist = make("Twist", make("Vector3", speed, 0.0, 0.0), make("Vector3", 0.0, 0.0, 0.0))
    pose = make("PoseWithCovariance", pose, np.zeros(36))
    twist = make("TwistWithCovariance", twist, np.zeros(36))
    return make("Odometry", header(seconds, frame), "base_link", pose, twist)


def plan(seconds: float, positions: Any, stds: tuple[float, float] = (1.0, 1.0)) -> Any:
    """For the room's model. Without positions, it is the message of a tracker that lets go."""
    means, none = np.pad(np.reshape(positions, (-1, 2)), ((0, 0), (0, 2))), np.zeros(0)
    covariances = np.tile(np.diag([*stds, 1.0, 1.0]).ravel() ** 2, len(means))
    sizes = 0.1, 4, 2, max(len(means) - 1, 0)
    arrays = none, none, means.ravel().astype(float), covariances, np.zeros(0, np.uint32)
    return make("Plan", header(seconds), "room", *sizes, *arrays, 0.0)


def log(name: str, level: int, text: str) -> Any:
    return make("Log", make("Time", 0, 0), level, name, text, "", "", 0)


def tree(data: bytes) -> Any:
    return make("UInt8MultiArray", make("MultiArrayLayout", [], 0), np.frombuffer(data, np.uint8))


def write_messages(path: Path, messages: list[tuple[float, str, Any]]) -> Path:
    """Each has the seconds at which it was received, and its topic."""
    store, links = bag_types(), {}
    with Writer(path, version=8) as writer:
        for seconds, topic, message in sorted(messages, key=lambda entry: entry[0]):
            if topic not in links:
                links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            data = store.serialize_cdr(message, message.__msgtype__)
            writer.write(links[topic], EPOCH + round(seconds * 1e9), data)
    return path
