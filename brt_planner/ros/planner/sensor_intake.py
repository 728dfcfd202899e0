"""Which clouds and grids are taken in, and when; and what became of the others."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from brt_planner.errors import InputError
from brt_planner.mapping.sensed import SensedObstacles
from brt_planner.ros.common.conversion import SECOND, header, nanoseconds
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.transforms import NoTransform, Transforms
from brt_planner.ros.planner.map_updater import MapUpdater

PARAMETERS = {"sensing.max_age": (1.0, "Seconds after which a cloud or a grid is stale.")}

_MOST_WAITING = 8
"""Messages of each kind: those of a few sensors, during one slow request."""
_MOST_BYTES = 64 * 2**20
"""In one message, and in all that wait of one kind."""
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


@dataclass(eq=False)
class _Waiting:
    kind: str
    message: Any
    stamp: int
    memories: list[SensedObstacles]
    """Those that have not had it yet."""
    arrival: float = field(default_factory=time.monotonic)
    lacking: str = ""
    """The transform that it waits for, if any."""


class SensorIntake:
    """A message counts for every request from the moment that its stamp is on `~/sensor_stamp`."""

    _map_updater: MapUpdater | None

    def __init__(self, node: ManagedNode) -> None:
        self._node, self.transforms = node, Transforms(node)
        self._waiting: list[_Waiting] = []
        self._paid_until, self._last_clock = 0.0, 0
        self._stamps = node.create_publisher(Header, "~/sensor_stamp", 10)
        qos = QoSProfile(depth=_MOST_WAITING, reliability=ReliabilityPolicy.BEST_EFFORT)
        for kind, topic in (PointCloud2, "cloud"), (OccupancyGrid, "grid"):
            node.create_subscription(
                kind, f"~/obstacle_{topic}", partial(self._receive, topic), qos
            )
        self._timer = node.create_timer(
            _RETRY, self._work, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.release()

    def configure(self, map_updater: MapUpdater) -> None:
        """Reads the parameters."""
        self._max_age = self._node.settings.positive("sensing.max_age")
        self._map_updater = map_updater

    def release(self) -> None:
        """Undoes `configure`."""
        self._map_updater = None
        self._counts = Counter[str]()
        self._last_taken: float | None = None
        self._last_drop = "", -_WARNING
        self._logged: dict[str, float] = {}
        self.forget_waiting()

    def forget_waiting(self) -> None:
        """Drops what has not been taken in yet."""
        self._waiting.clear()
        self._timer.cancel()

    def report(self) -> tuple[dict[str, str], str]:
        """Values for the diagnostics, and a warning or nothing."""
        memories = self._map_updater.memories if self._map_updater else []
        values = {name: str(count) for name, count in self._counts.items()}
        values["sensed cells"] = str(sum(map(len, memories)))
        if self._last_taken is not None:
            values["sensor age (s)"] = f"{time.monotonic() - self._last_taken:.3f}"
        (cause, when), warning = self._last_drop, ""
        if size := max((memory.coarsened for memory in memories), default=0.0):
            warning = _coarsened(size)
        if cause:
            values["last dropped"] = cause
        return values, cause if cause and time.monotonic() - when < _WARNING else warning

    def _receive(self, kind: str, message: Any) -> None:
        if not self._node.active or self._map_updater is None:
            return
        now = self._node.now()
        if now < self._last_clock:
            self.transforms.clear()
        self._last_clock = now
        for name in self._map_updater.blind:
            self._drop(kind, "unusable", f"the tree {name} has neither 2 nor 3 axes")
        if len(message.data) > _MOST_BYTES:
            cause = f"it has {len(message.data):,} bytes; the limit is {_MOST_BYTES:,}"
            self._drop(kind, "unusable", cause)
            return
        stamp = nanoseconds(message.header.stamp) or now
        age = (now - stamp) / SECOND
        if abs(age) > self._max_age:
            hint = "; do both nodes agree on use_sim_time?" if age < 0 or age > 1e6 else ""
            cause = f"it is stale: {age:.3g} s old, and sensing.max_age is {self._max_age:g} s"
            self._drop(kind, "stale", cause + hint)
            return
        self._waiting.append(_Waiting(kind, message, stamp, list(self._map_updater.memories)))
        self._work()
        alike = [entry for entry in self._waiting if entry.kind == kind]
        while len(alike) > _MOST_WAITING or sum(len(e.message.data) for e in alike) > _MOST_BYTES:
            self._give_up(alike.pop(0))

    def _work(self) -> None:
        """Takes in one message at the most, so that a request waits for no more than that."""
        started = time.monotonic()
        if self._paid_until <= started + _BURST / _SHARE:
            for entry in list(self._waiting):
                # Out of the list first, so that not even a bug can make it come round again.
                place = self._waiting.index(entry)
                del self._waiting[place]
                if self._take(entry):
                    break
                self._waiting.insert(place, entry)
            spent = time.monotonic() - started
            self._paid_until = max(self._paid_until, started) + spent / _SHARE
        if not self._waiting:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _take(self, entry: _Waiting) -> bool:
        """Whether that was the end of it."""
        assert self._map_updater is not None
        memories, entry.memories, frames = entry.memories, [], set()
        for memory in memories:
            try:
                self._map_updater.add(memory, entry.message, entry.stamp)
            except NoTransform as error:
                entry.lacking = str(error)
                if time.monotonic() < entry.arrival + _TRANSFORM_WAIT:
                    entry.memories.append(memory)
                else:
                    self._drop(entry.kind, "without a transform", str(error))
            except InputError as error:
                self._drop(entry.kind, "unusable", str(error))
            else:
                frames.add(memory.scenario.frame_id)
                if memory.coarsened:
                    self._log("coarsened", _coarsened(memory.coarsened), 60.0)
        if frames:
            self._counts[f"{entry.kind}s taken in"] += 1
            self._last_taken = time.monotonic()
        for frame in frames:
            self._stamps.publish(header(frame, entry.stamp))
        return not entry.memories

    def _give_up(self, entry: _Waiting) -> None:
        self._waiting.remove(entry)
        if entry.lacking:
            self._drop(entry.kind, "without a transform", entry.lacking)
        else:
            cause = "they come faster than they can be taken in; thin them or lower their rate"
            self._drop(entry.kind, "in a flood", cause)

    def _drop(self, kind: str, why: str, cause: str) -> None:
        text = f"a {kind} on ~/obstacle_{kind} was dropped: {cause}"
        self._counts[f"{kind}s dropped, {why}"] += 1
        self._last_drop = text, time.monotonic()
        # By the words alone, so that a new cause shows at once and a changing number does not.
        self._log("".join(filter(str.isalpha, text))[:120], text, _WARNING)

    def _log(self, key: str, text: str, period: float) -> None:
        now = time.monotonic()
        self._logged = {key: end for key, end in self._logged.items() if end > now}
        if key not in self._logged and len(self._logged) < _MOST_CAUSES:
            self._logged[key] = now + period
            self._node.get_logger().warning(text)


def _coarsened(size: float) -> str:
    return (
        f"the sensed obstacles passed sensing.max_cells, so some are merged into cells of "
        f"{size:.3g} m; raise it, set sensing.lifetime, or call ~/clear_obstacles"
    )
