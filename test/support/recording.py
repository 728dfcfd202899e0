"""Writes a flight to a ROS 2 bag, as `ros2 bag record` would."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from brt_planner.io.bag import COMMAND, INPUT, ODOMETRY
from brt_planner.model.arrays import Matrix, Vector

TOPICS = {ODOMETRY: "/odometry", INPUT: "/brt_tracker/input"}
EPOCH = 1_800_000_000
"""The wall clock at a recording's time 0, in seconds."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Estimates and inputs, with their times in seconds."""

    stamps: Vector
    receipts: Vector
    positions: Matrix
    twists: Matrix
    orientations: Matrix
    input_times: Vector
    inputs: Matrix
    variances: tuple[float, float] = (0.0, 0.0)
    """What the estimator states for its position and its twist."""
    frames: tuple[str, str] = ("map", "base_link")
    commands: bool = False
    """The inputs are acceleration commands."""


def in_body(velocities: Matrix, orientations: Matrix) -> Matrix:
    """The twists that the specification asks for."""
    return Rotation.from_quat(orientations).apply(velocities, inverse=True)


def joined(parts: list[Recording], pause: float) -> Recording:
    """One after the other, with that many seconds of silence between them."""
    starts = np.cumsum([0.0, *(part.receipts[-1] + pause for part in parts[:-1])])
    fields: dict[str, Any] = {}
    for name in "stamps", "receipts", "input_times":
        times = [getattr(part, name) + start for part, start in zip(parts, starts, strict=True)]
        fields[name] = np.concatenate(times)
    for name in "positions", "twists", "orientations", "inputs":
        fields[name] = np.vstack([getattr(part, name) for part in parts])
    return replace(parts[0], **fields)


def write_bag(path: Path, recording: Recording, storage: str = "mcap") -> Path:
    """Makes the folder, with one file of `mcap` or `sqlite3`."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}

    def make(name: str, *fields: Any) -> object:
        return kinds[name](*fields)

    def nanoseconds(time: float) -> int:
        return EPOCH * 10**9 + round(time * 1e9)

    r, still = recording, make("Vector3", 0.0, 0.0, 0.0)
    covariances = [variance * np.eye(6).ravel() for variance in r.variances]

    def odometry(i: int) -> object:
        header = make("Header", make("Time", *divmod(nanoseconds(r.stamps[i]), 10**9)), r.frames[0])
        pose = make("Pose", make("Point", *r.positions[i]), make("Quaternion", *r.orientations[i]))
        twist = make("Twist", make("Vector3", *r.twists[i]), still)
        return make(
            "Odometry",
            header,
            r.frames[1],
            make("PoseWithCovariance", pose, covariances[0]),
            make("TwistWithCovariance", twist, covariances[1]),
        )

    def command(i: int) -> object:
        if r.commands:
            twist = make("Twist", make("Vector3", *r.inputs[i]), still)
            point = make("MultiDOFJointTrajectoryPoint", [], [], [twist], make("Duration", 0, 0))
            header = make("Header", make("Time", 0, 0), r.frames[0])
            return make("MultiDOFJointTrajectory", header, [], [point])
        return make("Float64MultiArray", make("MultiArrayLayout", [], 0), r.inputs[i].copy())

    events = [(time, ODOMETRY, i) for i, time in enumerate(r.receipts)]
    sent = COMMAND if r.commands else INPUT
    topics = {ODOMETRY: TOPICS[ODOMETRY], sent: TOPICS[INPUT]}
    events += [(time, sent, i) for i, time in enumerate(r.input_times)]
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        links = {k: writer.add_connection(topic, k, typestore=store) for k, topic in topics.items()}
        for time, kind, i in sorted(events):
            message = odometry(i) if kind == ODOMETRY else command(i)
            writer.write(links[kind], nanoseconds(time), store.serialize_cdr(message, kind))
    return path
