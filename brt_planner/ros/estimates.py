"""The latest estimate from any topic, as a belief about a scenario's states."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from brt_planner import msg
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import BLOCKS
from brt_planner.ros.accelerations import WINDOW, Commanded, fitted_slope
from brt_planner.ros.conversion import SECOND, belief_from_message, nanoseconds, same_frame
from brt_planner.ros.managed import ManagedNode
from brt_planner.ros.parameters import Declarations
from brt_planner.ros.readings import TWIST_FRAMES, Reading, reading, rotation, world_velocity
from brt_planner.world.scenario import Scenario

_TOPICS = {"belief": msg.Belief, "odometry": Odometry, "pose": PoseWithCovarianceStamped}
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_ASSUMED_ZERO = Reading(np.zeros(3))
_SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE = 0.04 * SECOND, 0.5 * SECOND


def declarations(lacking: str, acceleration: str = "") -> Declarations:
    """The parameters, with `lacking` as the default source of states that a message lacks."""
    return {
        "twist_frame": ("auto", "The frame of the odometry's twist: auto, body or world."),
        "velocity_source": (lacking, "For ~/pose: zero, or difference (of positions)."),
        "acceleration_source": (
            acceleration or lacking,
            "zero, difference (of velocities), topic (~/acceleration), or auto for the best known.",
        ),
        **{
            f"fallback_std.{block}": (
                0.0,
                "Where the covariance is unknown; 0 takes the scenario's.",
            )
            for block in BLOCKS
        },
    }


class _Received(NamedTuple):
    topic: str
    message: Any
    stamp: int
    receipt: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """A belief with its time in nanoseconds, and what a planar model leaves out."""

    belief: Belief
    stamp: int
    height: float = 0.0
    yaw: float = 0.0


def explicit_estimate(message: msg.Belief, scenario: Scenario, stamp: int) -> Estimate:
    """Raises `PlanningError` for the wrong frame or size."""
    _check_frame(message.header.frame_id or scenario.frame_id, scenario)
    return Estimate(belief_from_message(message, scenario.dynamics.state_dim), stamp)


class Estimates:
    """Subscribes, keeps messages as they come, and converts only the one that is asked for."""

    def __init__(self, node: ManagedNode, arrived: Callable[[], None] | None = None) -> None:
        self._node, self._arrived = node, arrived
        self._history: deque[_Received] = deque(maxlen=256)
        self._acceleration: _Received | None = None
        self._commanded: Commanded | None = None
        for topic, kind in {**_TOPICS, "acceleration": AccelWithCovarianceStamped}.items():
            node.create_subscription(kind, f"~/{topic}", partial(self._receive, topic), _LATEST)

    def configure(self) -> None:
        """Reads the parameters."""
        settings = self._node.settings
        self._twist_frame = settings["twist_frame"].choice(TWIST_FRAMES)
        self._velocity_source = settings["velocity_source"].choice(("zero", "difference"))
        self._acceleration_source = settings["acceleration_source"].choice(
            ("zero", "difference", "topic", "auto")
        )
        if self._acceleration_source == "auto":
            self._commanded = self._commanded or Commanded(self._node)
        self._fallback = [settings[f"fallback_std.{block}"].repeated(3, 0.0) for block in BLOCKS]
        self._announced: set[str] = set()

    def clear(self) -> None:
        """Forgets every message."""
        self._history.clear()
        self._acceleration = None

    def age(self) -> float | None:
        """Of the latest message, in seconds."""
        return (self._node.now() - self._history[-1].stamp) / SECOND if self._history else None

    def latest(self, scenario: Scenario, max_age: float) -> Estimate:
        """Raises `PlanningError` if there is none, or it is stale or unusable."""
        if not self._history:
            raise PlanningError(
                ErrorCode.NO_BELIEF, "nothing has come on ~/belief, ~/odometry or ~/pose"
            )
        last = self._history[-1]
        self._check_age(last, max_age)
        if last.topic == "belief":
            return explicit_estimate(last.message, scenario, last.stamp)
        _check_frame(last.message.header.frame_id, scenario)
        n, axes = scenario.dynamics.state_dim, scenario.dynamics.axes
        if axes > 3 or n not in (axes, 2 * axes, 3 * axes):
            message = f"~/{last.topic} cannot give this model's {n} states; publish on ~/belief"
            raise PlanningError(ErrorCode.INVALID_BELIEF, message)
        parts = [self._position(last)]
        if n > axes:
            parts.append(self._velocity(last))
        if n > 2 * axes:
            parts.append(self._acceleration_at(last, scenario, max_age))
        covariance, yaw = np.zeros((n, n)), 0.0
        for i, part in enumerate(parts):
            block = slice(i * axes, (i + 1) * axes)
            covariance[block, block] = self._covariance(
                part, i, scenario.start.covariance[block, block]
            )
        with suppress(PlanningError):
            nose = rotation(last.message.pose.pose.orientation).as_matrix()[:, 0]
            yaw = float(np.arctan2(nose[1], nose[0]))
        belief = Belief(np.concatenate([part.value[:axes] for part in parts]), covariance)
        return Estimate(belief, last.stamp, float(np.nan_to_num(parts[0].value[2])), yaw)

    def _receive(self, topic: str, message: Any) -> None:
        if not self._node.active:
            return
        now = self._node.now()
        if self._history and now < self._history[-1].receipt:
            self.clear()
        received = _Received(topic, message, nanoseconds(message.header.stamp) or now, now)
        if topic == "acceleration":
            self._acceleration = received
        else:
            self._history.append(received)
        if self._arrived:
            self._arrived()

    def _check_age(self, received: _Received, max_age: float) -> None:
        now = self._node.now()
        age = (now - received.stamp) / SECOND
        if now < received.receipt:
            raise PlanningError(
                ErrorCode.STALE_BELIEF, "the clock has jumped back since the last belief"
            )
        if abs(age) > max_age:
            hint = "; do both nodes agree on use_sim_time?" if age < 0 or age > 1e6 else ""
            message = (
                f"the last ~/{received.topic} is {age:.3g} s old; the limit is {max_age:g} s{hint}"
            )
            raise PlanningError(ErrorCode.STALE_BELIEF, message)

    def _position(self, received: _Received) -> Reading:
        return reading(
            "pose", received.message.pose.pose.position, received.message.pose.covariance
        )

    def _velocity(self, received: _Received) -> Reading:
        if received.topic == "odometry":
            return world_velocity(received.message, self._twist_frame)
        return self._derived(self._velocity_source, self._position, received)

    def _acceleration_at(self, received: _Received, scenario: Scenario, max_age: float) -> Reading:
        if self._acceleration_source == "auto":
            measured = self._acceleration
            if measured is None or abs(measured.stamp - received.stamp) > WINDOW * SECOND:
                return self._inferred_acceleration(received, scenario)
        elif self._acceleration_source != "topic":
            return self._derived(self._acceleration_source, self._velocity, received)
        if self._acceleration is None:
            raise PlanningError(ErrorCode.NO_BELIEF, "nothing has come on ~/acceleration")
        self._check_age(self._acceleration, max_age)
        message = self._acceleration.message
        found = reading("acceleration", message.accel.accel.linear, message.accel.covariance)
        if same_frame(message.header.frame_id, scenario.frame_id):
            return found
        body = getattr(received.message, "child_frame_id", "base_link")
        if not same_frame(message.header.frame_id, body):
            _check_frame(message.header.frame_id, scenario)
        return found.rotated(rotation(received.message.pose.pose.orientation).as_matrix())

    def _inferred_acceleration(self, last: _Received, scenario: Scenario) -> Reading:
        """What the tracker asked for; else the trend of the odometry's velocities; else zero."""
        found = self._commanded.at(last.stamp, scenario.frame_id) if self._commanded else None
        if found is None:
            window = [
                each
                for each in self._history
                if each.topic == "odometry" and 0 <= last.stamp - each.stamp <= WINDOW * SECOND
            ]
            with suppress(PlanningError):
                found = fitted_slope(window, lambda each: self._velocity(each).value)
        return _ASSUMED_ZERO if found is None else Reading(found)

    def _derived(
        self, source: str, read: Callable[[_Received], Reading], last: _Received
    ) -> Reading:
        """The rate of change since a slightly older message, or zero; its covariance is unknown."""
        for older in reversed(self._history) if source == "difference" else ():
            span = last.stamp - older.stamp
            if older.topic == last.topic and _SHORTEST_DIFFERENCE <= span <= _LONGEST_DIFFERENCE:
                before, after = read(older), read(last)
                if before is not _ASSUMED_ZERO and after is not _ASSUMED_ZERO:
                    return Reading((after.value - before.value) * SECOND / span)
                break
        return _ASSUMED_ZERO

    def _covariance(self, part: Reading, block: int, scenario_block: Matrix) -> Matrix:
        axes = len(scenario_block)
        if part.covariance is not None:
            return part.covariance[:axes, :axes]
        configured = self._fallback[block][:axes]
        fallback = np.diag(configured**2) if configured.any() else scenario_block
        if BLOCKS[block] not in self._announced:
            self._announced.add(BLOCKS[block])
            self._node.get_logger().warning(
                f"the estimate has no {BLOCKS[block]} covariance; using the standard deviations "
                f"{np.sqrt(fallback.diagonal()).round(4).tolist()} (fallback_std.{BLOCKS[block]})"
            )
        return fallback + np.diag(np.maximum(part.least_variance - fallback.diagonal(), 0.0))


def _check_frame(frame_id: str, scenario: Scenario) -> None:
    if not same_frame(frame_id, scenario.frame_id):
        raise PlanningError(
            ErrorCode.FRAME_MISMATCH,
            f"the estimate's frame is {frame_id[:100]!r}, but the tree's is {scenario.frame_id!r}",
        )
