"""Which sensor messages are taken in, and when; and what became of the others."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from brt_planner import msg
from brt_planner.errors import InputError
from brt_planner.mapping.mapper import Mapper
from brt_planner.ros.common.conversion import SECOND, header, nanoseconds
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.parameters import Choice
from brt_planner.ros.common.transforms import NoTransform, Transforms
from brt_planner.ros.planner.body_poses import BodyPoses
from brt_planner.ros.planner.map_updater import MapUpdater
from brt_planner.ros.planner.sensor_clock import SensorClock
from brt_planner.ros.planner.sensor_topic import DEPTH, SensorTopic

PARAMETERS = {
    "sensing.max_age": (1.0, "Seconds after which a cloud or a grid is stale."),
    "sensing.timeout": (2.0, "Seconds without data from an expected sensor that are an error."),
    "sensing.expect_cloud": (
        Choice("auto", ("auto", "always", "never")),
        "Whether ~/obstacle_cloud is expected; auto: if it is remapped.",
    ),
    "sensing.prefix": ("~/sensors", "Where the topics of the scenario's sensors lie."),
    "sensing.own_clock": ("", "The sensors whose stamps count their own time: names, or cloud."),
    "sensing.own_clock_latency": (0.0, "Seconds from such a stamp to the receipt, at the least."),
}

_MOST_BYTES = 64 * 2**20
"""In one message, and in all that wait from one source."""
_SHARE, _BURST = 0.5, 0.1
"""The share of the node's time that sensors may take, and the seconds that they may overdraw."""
_TRANSFORM_WAIT = 0.5
"""Seconds. A cloud often comes before the transform of its time."""
_RETRY = 0.01
"""Seconds between looks at what waits."""
_WARNING = 5.0
"""Seconds for which a drop is a warning in the diagnostics, and is not logged again."""
_MOST_CAUSES = 32
"""That are logged within that time."""
_NOUNS = {
    PointCloud2: "cloud",
    OccupancyGrid: "grid",
    Image: "depth image",
    msg.Tracks: "track list",
}
_CLOCK_HINT = (
    "; do both nodes agree on use_sim_time? If the sensor counts its own time, name it in "
    "sensing.own_clock"
)


@dataclass(eq=False)
class _Waiting:
    source: str
    """A sensor's name; or cloud, grid or tracks."""
    topic: str
    message: Any
    stamp: int
    memories: list[Mapper]
    """Those that have not had it yet."""
    arrival: float
    lacking: str = ""
    """The transform that it waits for, if any."""


class SensorIntake:
    """A message counts for every request from the moment that its stamp is on `~/sensor_stamp`.

    That message's `frame_id` names the source, so that each can be watched on its own.
    """

    _map_updater: MapUpdater | None

    def __init__(self, node: ManagedNode) -> None:
        self._node, self.transforms, self.poses = node, Transforms(node), BodyPoses(node)
        self._monotonic, self._waiting = node.lockstep.monotonic, list[_Waiting]()
        self._paid_until, self._last_clock = 0.0, 0
        self._stamps = node.create_publisher(Header, "~/sensor_stamp", 10)
        self._cloud_stamps = node.create_publisher(Header, "~/cloud_stamp", 10)
        self._topics: dict[str, SensorTopic] = {}
        self._cloud = self._subscribe(PointCloud2, "~/obstacle_cloud", "cloud")
        self._subscribe(OccupancyGrid, "~/obstacle_grid", "grid")
        self._subscribe(msg.Tracks, "~/tracks", "tracks")
        self._timer = node.create_timer(_RETRY, self._work, clock=node.lockstep.steady_clock)
        node.create_timer(1.0, self._match_publishers, clock=node.lockstep.steady_clock)
        self.release()

    def configure(self, map_updater: MapUpdater) -> None:
        """Reads the parameters, and subscribes to the scenarios' sensors."""
        settings, self._map_updater = self._node.settings, map_updater
        self._max_age = settings.positive("sensing.max_age")
        self._timeout, prefix = (
            settings.positive("sensing.timeout"),
            settings.path("sensing.prefix"),
        )
        for name in map_updater.sensors:
            self.poses.listen()
            self._subscribe(CameraInfo, f"{prefix}/{name}/camera_info", name)
            self._expected[name] = [
                self._subscribe(PointCloud2, f"{prefix}/{name}/points", name),
                self._subscribe(Image, f"{prefix}/{name}/depth", name),
            ]
        expect = settings.choice("sensing.expect_cloud")
        if expect == "always" or (expect == "auto" and self._cloud.remapped):
            self._expected.setdefault(map_updater.cloud_source, []).insert(0, self._cloud)
        latency = round(settings["sensing.own_clock_latency"].number(0.0) * SECOND)
        for name in settings.names("sensing.own_clock"):
            if name not in (known := ("cloud", *map_updater.sensors)):
                raise settings["sensing.own_clock"].error(f"has {name!r}; choose from {known}")
            source = map_updater.cloud_source if name == "cloud" else name
            self._clocks[source] = SensorClock(latency)

    def release(self) -> None:
        """Undoes `configure`."""
        self._map_updater = None
        self._counts = Counter[str]()
        self._expected: dict[str, list[SensorTopic]] = {}
        self._clocks: dict[str, SensorClock] = {}
        self._last_taken: dict[str, float] = {}
        self._last_drops: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, float] = {}
        self.forget_waiting()

    def forget_waiting(self) -> None:
        """Drops what has not been taken in yet."""
        self._waiting.clear()
        self._timer.cancel()
        self._began = self._monotonic()

    def report(self) -> tuple[dict[str, str], str]:
        """Values for the diagnostics, and a warning or nothing."""
        updater, now = self._map_updater, self._monotonic()
        memories, warnings = (updater.memories, [updater.warning]) if updater else ([], [])
        values = {name: str(count) for name, count in self._counts.items()}
        values["sensed cells"] = str(sum(map(len, memories)))
        values |= {f"{name} age (s)": f"{now - t:.3f}" for name, t in self._last_taken.items()}
        if self._last_taken:
            values["sensor age (s)"] = f"{now - max(self._last_taken.values()):.3f}"
        if size := max((memory.coarsened for memory in memories), default=0.0):
            warnings.append(_coarsened(size))
        if self._last_drops:
            when, values["last dropped"] = max(self._last_drops.values())
            warnings += [values["last dropped"]] * (now - when < _WARNING)
        return values, "; ".join(filter(None, warnings))

    def silence(self) -> str:
        """Which expected sensors give no data, each with the likely cause; empty if all do."""
        now, faults = self._monotonic(), []
        for source, topics in self._expected.items():
            if now - max(self._last_taken.get(source, 0.0), self._began) <= self._timeout:
                continue
            when, cause = self._last_drops.get(source, (-_WARNING, ""))
            if not cause or now - when > self._timeout:
                cause = max(topics, key=lambda each: (each.published, each.remapped)).why_silent()
            faults.append(f"no data from the sensor {source!r} is taken in: {cause}")
            self._log(f"silent {source}", faults[-1], 30.0)
        return "; ".join(faults)

    def _subscribe(self, kind: type, name: str, source: str) -> SensorTopic:
        if name not in self._topics:
            receive = partial(self._receive, source, name)
            self._topics[name] = SensorTopic(self._node, kind, name, receive)
        return self._topics[name]

    def _match_publishers(self) -> None:
        for topic in self._topics.values():
            topic.match_publishers()

    def _receive(self, source: str, topic: str, message: Any) -> None:
        if not self._node.active or (updater := self._map_updater) is None:
            return
        if isinstance(message, CameraInfo):
            updater.scans.camera_infos[source] = message
            return
        now, source = self._node.now(), updater.cloud_source if source == "cloud" else source
        if now < self._last_clock:
            self.transforms.clear()
        self._last_clock, stamp = now, nanoseconds(message.header.stamp) or now
        if source in self._clocks:
            stamp = max(self._clocks[source].on_node_clock(stamp, now), 0)
            message.header = header(message.header.frame_id, stamp)
        entry = _Waiting(source, topic, message, stamp, list(updater.memories), self._monotonic())
        for name in updater.blind:
            self._drop(entry, "unusable", f"the tree {name} has neither 2 nor 3 axes")
        if _size(entry) > _MOST_BYTES:
            cause = f"it has {_size(entry):,} bytes; the limit is {_MOST_BYTES:,}"
            self._drop(entry, "unusable", cause)
        elif abs(age := (now - stamp) / SECOND) > self._max_age:
            cause = f"it is stale: {age:.3g} s old, and sensing.max_age is {self._max_age:g} s"
            self._drop(entry, "stale", cause + _CLOCK_HINT * (age < 0 or age > 1e6))
        else:
            self._queue(entry)

    def _queue(self, entry: _Waiting) -> None:
        self._waiting.append(entry)
        self._work()
        alike = [each for each in self._waiting if each.source == entry.source]
        while len(alike) > DEPTH or sum(map(_size, alike)) > _MOST_BYTES:
            self._give_up(alike.pop(0))

    def _work(self) -> None:
        """Takes in one message at the most, so that a request waits for no more than that."""
        started = self._monotonic()
        if self._paid_until <= started + _BURST / _SHARE:
            for entry in list(self._waiting):
                # Out of the list first, so that not even a bug can make it come round again.
                place = self._waiting.index(entry)
                del self._waiting[place]
                if self._take(entry):
                    break
                self._waiting.insert(place, entry)
            spent = self._monotonic() - started
            self._paid_until = max(self._paid_until, started) + spent / _SHARE
        if not self._waiting:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _take(self, entry: _Waiting) -> bool:
        """Whether that was the end of it."""
        assert self._map_updater is not None
        memories, entry.memories, taken = entry.memories, [], False
        for memory in memories:
            try:
                self._map_updater.add(memory, entry.source, entry.message, entry.stamp)
            except NoTransform as error:
                entry.lacking = str(error)
                if self._monotonic() < entry.arrival + _TRANSFORM_WAIT:
                    entry.memories.append(memory)
                else:
                    self._drop(entry, "without a transform", str(error))
            except InputError as error:
                self._drop(entry, "unusable", str(error))
            else:
                taken = True
                if memory.coarsened:
                    self._log("coarsened", _coarsened(memory.coarsened), 60.0)
        if taken:
            self._counts[f"{_NOUNS[type(entry.message)]}s taken in"] += 1
            self._last_taken[entry.source] = self._monotonic()
            self._announce(entry)
        if self._map_updater.warning:
            self._log("cloud", self._map_updater.warning, 60.0)
        return not entry.memories

    def _announce(self, entry: _Waiting) -> None:
        """Sensors that share `~/obstacle_cloud` are told apart by their frames."""
        self._stamps.publish(header(entry.source, entry.stamp))
        if entry.topic == "~/obstacle_cloud":
            if entry.source != "cloud":
                self._stamps.publish(header("cloud", entry.stamp))
            stamp = header("", entry.stamp).stamp
            self._cloud_stamps.publish(Header(stamp=stamp, frame_id=entry.message.header.frame_id))

    def _give_up(self, entry: _Waiting) -> None:
        self._waiting.remove(entry)
        if entry.lacking:
            self._drop(entry, "without a transform", entry.lacking)
        else:
            cause = "they come faster than they can be taken in; thin them or lower their rate"
            self._drop(entry, "in a flood", cause)

    def _drop(self, entry: _Waiting, why: str, cause: str) -> None:
        noun = _NOUNS[type(entry.message)]
        text = f"a {noun} on {entry.topic} was dropped: {cause}"
        self._counts[f"{noun}s dropped, {why}"] += 1
        self._last_drops[entry.source] = self._monotonic(), text
        # By the words alone, so that a new cause shows at once and a changing number does not.
        self._log("".join(filter(str.isalpha, text))[:120], text, _WARNING)

    def _log(self, key: str, text: str, period: float) -> None:
        now = self._monotonic()
        self._logged = {key: end for key, end in self._logged.items() if end > now}
        if key not in self._logged and len(self._logged) < _MOST_CAUSES:
            self._logged[key] = now + period
            self._node.get_logger().warning(text)


def _size(entry: _Waiting) -> int:
    return len(getattr(entry.message, "data", ()))


def _coarsened(size: float) -> str:
    return (
        f"the sensed obstacles passed sensing.max_cells, so some are merged into cells of "
        f"{size:.3g} m; raise it, set sensing.lifetime, or call ~/clear_obstacles"
    )
