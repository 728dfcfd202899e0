"""The messages of a ROS 2 bag, and two of its topics as arrays. It needs no ROS."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.odometry import Odometry, OdometryRows
from brt_planner.io.paths import PathLike, resolve_path
from brt_planner.model.arrays import Matrix, Vector

ODOMETRY, INPUT = "nav_msgs/msg/Odometry", "std_msgs/msg/Float64MultiArray"
COMMAND = "trajectory_msgs/msg/MultiDOFJointTrajectory"
PLAN, BELIEF = "brt_planner/msg/Plan", "brt_planner/msg/Belief"

_SUFFIXES = (".db3", ".mcap")
_DEFINITIONS = {
    BELIEF: "std_msgs/Header header; float64[] mean; float64[] covariance",
    PLAN: "std_msgs/Header header; string goal; float64 dt; uint32 state_dim; uint32 input_dim; "
    "uint32 steps; float64[] feedback; float64[] feedforward; float64[] mean; "
    "float64[] covariance; uint32[] nodes; float64 risk_bound",
}
"""Our own messages, whose fields are frozen. An installation without ROS has no .msg files."""


@dataclass(frozen=True, eq=False)
class FlightLog:
    """What was recorded. Times are in seconds since the first of these messages."""

    odometry: Odometry
    input_times: Vector
    """When the recorder got each input, since that message has no stamp."""
    inputs: Matrix
    commands: bool = False
    """The inputs are acceleration commands, and not the model's."""


def read_log(path: PathLike, odometry_topic: str, input_topic: str, input_dim: int) -> FlightLog:
    """Reads a bag's folder, or one sqlite3 or MCAP file. Raises `InputError`."""
    bag, rows, origin = resolve_path(path), OdometryRows(), None
    times, inputs = list[float](), list[Any]()
    topics, commands = [((ODOMETRY,), odometry_topic), ((INPUT, COMMAND), input_topic)], False
    for kind, receipt, message in read_messages(bag, topics):
        origin = receipt if origin is None else origin
        if kind == ODOMETRY:
            rows.add(message, receipt, origin)
        elif commands := kind == COMMAND:
            times.append((receipt - origin) / 1e9)
            inputs.append(_acceleration(message)[:input_dim])
        elif len(message.data) == input_dim:
            times.append((receipt - origin) / 1e9)
            inputs.append(message.data.tolist())
        else:
            raise InputError(
                f"{bag}: {input_topic} has {len(message.data)} numbers in a message, but the model "
                f"has {input_dim} inputs; give the scenario that was flown"
            )
    odometry = rows.finish()
    for topic, count in (odometry_topic, len(odometry.stamps)), (input_topic, len(times)):
        if not count:
            raise InputError(f"{bag}: the topic {topic} has no messages")
    order = np.argsort(times, kind="stable")
    return FlightLog(odometry, np.array(times)[order], np.array(inputs)[order], commands)


def _acceleration(message: Any) -> list[float]:
    if not (message.points and message.points[0].accelerations):
        return [np.nan] * 3
    linear = message.points[0].accelerations[0].linear
    return [linear.x, linear.y, linear.z]


def bag_files(bag: Path) -> list[PathLike]:
    """All of the bag, even if only one file of it is named."""
    folder = bag if bag.is_dir() else bag.parent
    return [folder / "metadata.yaml", *folder.glob("*.db3*"), *folder.glob("*.mcap*")]


def topic_types(bag: Path) -> dict[str, str]:
    """By the topic's name, with a leading slash."""
    with _opened(bag) as reader:
        return {f"/{c.topic.lstrip('/')}": c.msgtype for c in reader.connections}


def read_messages(
    bag: Path, topics: list[tuple[tuple[str, ...], str]]
) -> Iterator[tuple[str, int, Any]]:
    """The type, the bag's time in nanoseconds and the content of each message on the topics."""
    with _opened(bag) as reader:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore

        # These types are the same in every distribution, and Humble's bags carry no definitions.
        types = get_typestore(Stores.ROS2_HUMBLE)
        for name, fields in _DEFINITIONS.items():
            types.register(get_types_from_msg(fields.replace("; ", "\n"), name))
        chosen = [c for item in topics for c in _connections(bag, reader, *item)]
        missing = sum(connection.msgcount for connection in chosen)
        for connection, receipt, data in reader.messages(chosen):
            missing -= 1
            yield connection.msgtype, receipt, types.deserialize_cdr(data, connection.msgtype)
    if missing > 0:
        raise _damaged(bag, f"{missing:,} of the messages that it lists are not there")


@contextmanager
def _opened(bag: Path) -> Iterator[Any]:
    try:
        from rosbags.rosbag2 import Reader
    except ImportError as error:
        raise InputError(f"reading a bag needs `pip install rosbags` ({error})") from None

    source = _source(bag)
    try:
        reader = Reader(source)
        reader.open()
        with closing(reader):
            yield reader
    except InputError:
        raise
    except Exception as error:
        # The storage libraries raise many kinds of error on bytes that they do not expect.
        raise _damaged(bag, str(error)[:300] or type(error).__name__) from None


def _damaged(bag: Path, cause: str) -> InputError:
    return InputError(
        f"{bag}: the bag is damaged or cannot be read ({cause}); if its recorder was killed, "
        "try `ros2 bag reindex`, or `mcap recover`"
    )


def _source(bag: Path) -> Path:
    """What to open. A recorder that is killed leaves its file without a metadata.yaml."""
    try:
        if bag.is_file() and bag.name == "metadata.yaml":
            return bag.parent
        if (bag / "metadata.yaml").is_file() or (bag.is_file() and bag.suffix in _SUFFIXES):
            return bag
        if not bag.exists():
            raise InputError(f"{bag}: no such file or directory")
        files = [file for file in bag.glob("*") if file.suffix in _SUFFIXES]
    except OSError as error:
        raise _damaged(bag, str(error)) from None
    if len(files) == 1:
        return files[0]
    if files:
        raise InputError(f"{bag} has no metadata.yaml; run `ros2 bag reindex`, or name one file")
    hint = "; convert a ROS 1 bag with `rosbags-convert`" if bag.suffix == ".bag" else ""
    raise InputError(f"{bag} is not a ROS 2 bag: give its folder, or a .db3 or .mcap file{hint}")


def _connections(bag: Path, reader: Any, kinds: tuple[str, ...], topic: str) -> list[Any]:
    named = [c for c in reader.connections if c.topic.lstrip("/") == topic.lstrip("/")]
    fitting = sorted({c.topic for c in reader.connections if c.msgtype in kinds})
    if named and all(c.msgtype in kinds for c in named):
        return named
    fitting, kind = difflib.get_close_matches(topic, fitting, 8, 0.0), " or ".join(kinds)
    offer = f"its topics of that type are {', '.join(fitting)}" if fitting else "it has none"
    if named:
        found = next(c.msgtype for c in named if c.msgtype not in kinds)
        raise InputError(f"{bag}: {topic} has the type {found}, but must be {kind}; {offer}")
    raise InputError(f"{bag}: the topic {topic} is missing; it must be a {kind}, and {offer}")
