"""The latest estimate from any topic, as a belief about a scenario's states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.estimation.stated_error import excess_covariance
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import BLOCKS
from brt_planner.ros.common.conversion import SECOND, belief_from_message, coordinates, nanoseconds
from brt_planner.ros.common.inbox import Inbox, Received
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.parameters import Choice, Declarations
from brt_planner.ros.common.rates import Rates, position_of
from brt_planner.ros.common.readings import TWIST_FRAMES, Reading, check_frame, rotation
from brt_planner.world.scenario import Scenario

_TOPICS = {"belief": msg.Belief, "odometry": Odometry, "pose": PoseWithCovarianceStamped}
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_COMMANDS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_MEDIAN_SPAN = 0.5
"""Seconds. Older messages say too little of where the vehicle is now."""


def declarations(velocity: str, acceleration: str = "auto") -> Declarations:
    """The parameters, with these default sources of what a message lacks."""
    return {
        "twist_frame": (
            Choice("auto", TWIST_FRAMES),
            "The frame of the odometry's twist: auto, body or world.",
        ),
        "velocity_source": (
            Choice(velocity, ("zero", "difference")),
            "For ~/pose: zero, or difference (of positions).",
        ),
        "acceleration_source": (
            Choice(acceleration, ("auto", "zero", "difference", "topic")),
            "zero, difference (of velocities), topic (~/acceleration), or auto: the topic if it "
            "comes, else the tracker's command and the velocities.",
        ),
        **{
            f"fallback_std.{block}": (
                0.0,
                "Where the covariance is unknown; 0 takes the scenario's.",
            )
            for block in BLOCKS
        },
    }


@dataclass(frozen=True, eq=False)
class Estimate:
    """A belief with its time in nanoseconds, and what a planar model leaves out."""

    belief: Belief
    stamp: int
    height: float = 0.0
    """The median of the last three, since a planar flight keeps the one that it begins with."""


def explicit_estimate(message: msg.Belief, scenario: Scenario, stamp: int) -> Estimate:
    """Raises `PlanningError` for the wrong frame or size."""
    check_frame(message.header.frame_id or scenario.frame_id, scenario.frame_id)
    return Estimate(belief_from_message(message, scenario.dynamics.state_dim), stamp)


class Estimates:
    """Subscribes, keeps messages as they come, and converts only the one that is asked for."""

    def __init__(
        self, node: ManagedNode, arrived: Callable[[], None] | None = None, commands: bool = False
    ) -> None:
        """A node that `commands` the vehicle calls `commanded`; others listen to the tracker."""
        self._node, self._arrived, self._hears_commands = node, arrived, commands
        self._history, self._measured, self._steers = Inbox(), Inbox(), commands
        self._rates: Rates | None = None
        self._axes = 0
        self.excess = ""
        """How the last stated covariance passes the scenario's `estimator`, if it does."""
        for topic, kind in {**_TOPICS, "acceleration": AccelWithCovarianceStamped}.items():
            node.create_subscription(kind, f"~/{topic}", partial(self._receive, topic), _LATEST)

    def configure(self) -> None:
        """Reads the parameters."""
        settings = self._node.settings
        self._rates = Rates(settings, self._history, self._measured, self._steers)
        self._fallback = [settings[f"fallback_std.{block}"].repeated(3, 0.0) for block in BLOCKS]
        self._announced: set[str] = set()
        if self._rates.source == "auto" and not self._hears_commands:
            self._hears_commands = True
            self._node.create_subscription(
                MultiDOFJointTrajectory, "brt_tracker/command", self._hear_command, _COMMANDS
            )

    def clear(self) -> None:
        """Forgets every message."""
        self._history.clear()
        self._measured.clear()
        self.excess = ""
        if self._rates is not None:
            self._rates.commands.clear()

    def commanded(self, time: int, frame_id: str, acceleration: Vector) -> None:
        """Notes an acceleration command, in three dimensions."""
        if self._rates is not None and np.isfinite(acceleration).all():
            self._rates.commands.append((time, frame_id, acceleration))

    def age(self) -> float | None:
        """Of the latest message, in seconds."""
        return (self._node.now() - self._history[-1].stamp) / SECOND if self._history else None

    def where(self) -> str:
        """For a log: " at (x, y, z)" by the latest message, or nothing."""
        if (last := self.newest) is None:
            return ""
        return f" at ({', '.join(f'{x:.2f}' for x in self._position(last))})"

    def median_position(self, scenario: Scenario, max_age: float = np.inf) -> Vector:
        """Of the last three messages, so that no single bad one moves it. Raises as `latest`."""
        self.latest(scenario, max_age)
        return self._median()[: scenario.dynamics.axes]

    def yaw(self) -> float | None:
        """By the latest message; None if that has no orientation."""
        if (last := self.newest) is None or last.topic == "belief":
            return None
        try:
            nose = rotation(last.message.pose.pose.orientation).as_matrix()[:, 0]
        except PlanningError:
            return None
        return float(np.arctan2(nose[1], nose[0]))

    @property
    def newest(self) -> Received | None:
        """The message that `latest` would convert."""
        return self._history[-1] if self._history else None

    def latest(self, scenario: Scenario, max_age: float, *, any_age: bool = False) -> Estimate:
        """Raises `PlanningError` if there is none, or it is stale or unusable.

        With `any_age`, `max_age` only bounds how far apart its parts may have been measured.
        """
        if (last := self.newest) is None or self._rates is None:
            raise PlanningError(
                ErrorCode.NO_BELIEF, "nothing has come on ~/belief, ~/odometry or ~/pose"
            )
        self._check_age(last, np.inf if any_age else max_age)
        n, axes = scenario.dynamics.state_dim, scenario.dynamics.axes
        self._axes = axes
        if last.topic == "belief":
            estimate = explicit_estimate(last.message, scenario, last.stamp)
            self._compare(estimate.belief.covariance, scenario)
            return estimate
        check_frame(last.message.header.frame_id, scenario.frame_id)
        if axes > 3 or n not in (axes, 2 * axes, 3 * axes):
            message = f"~/{last.topic} cannot give this model's {n} states; publish on ~/belief"
            raise PlanningError(ErrorCode.INVALID_BELIEF, message)
        parts = [position_of(last)]
        if n > axes:
            parts.append(self._rates.velocity(last))
        if n > 2 * axes:
            parts.append(self._rates.acceleration(last, scenario.frame_id, max_age))
            if self._rates.ignored:
                self._warn_once("ignored", self._rates.ignored)
        covariance, stated = np.zeros((2, n, n))
        for i, part in enumerate(parts):
            block = slice(i * axes, (i + 1) * axes)
            if part.covariance is None:
                usual = scenario.start.covariance[block, block]
                covariance[block, block] = self._unstated(part, i, usual)
            else:
                covariance[block, block] = stated[block, block] = part.covariance[:axes, :axes]
        self._compare(stated, scenario)
        belief = Belief(np.concatenate([part.value[:axes] for part in parts]), covariance)
        return Estimate(belief, last.stamp, float(np.nan_to_num(self._median()[2])))

    def _median(self) -> Vector:
        """With fewer than three recent positions, the last."""
        last = self._history[-1]
        recent = Inbox(self._history[-3:]).leading_to(last, _MEDIAN_SPAN)
        rows = [self._position(each) for each in recent]
        whole = len(rows) == 3 and len(set(map(len, rows))) == 1
        return np.sort(rows, axis=0)[1] if whole else rows[-1]

    def _position(self, received: Received) -> Vector:
        if received.topic == "belief":
            return np.array(received.message.mean[: self._axes])
        return coordinates(received.message.pose.pose.position)

    def _receive(self, topic: str, message: Any) -> None:
        if not self._node.active:
            return
        now = self._node.now()
        if self._history and now < self._history[-1].receipt:
            self.clear()
        (self._measured if topic == "acceleration" else self._history).receive(topic, message, now)
        if self._arrived and topic != "acceleration":
            self._arrived()

    def _hear_command(self, message: MultiDOFJointTrajectory) -> None:
        if self._node.active and message.points and message.points[0].accelerations:
            acceleration = coordinates(message.points[0].accelerations[0].linear)
            self.commanded(nanoseconds(message.header.stamp), message.header.frame_id, acceleration)

    def _check_age(self, received: Received, max_age: float) -> None:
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

    def _unstated(self, part: Reading, block: int, scenario_block: Matrix) -> Matrix:
        axes, name = len(scenario_block), BLOCKS[block]
        configured = self._fallback[block][:axes]
        fallback = np.diag(configured**2) if configured.any() else scenario_block
        if name not in self._announced:
            self._warn_once(
                name,
                f"the estimate has no {name} covariance; using the standard deviations "
                f"{np.sqrt(fallback.diagonal()).round(4).tolist()} (fallback_std.{name})",
            )
        least = np.broadcast_to(part.least_variance, 3)[:axes]
        return fallback + np.diag(np.maximum(least - fallback.diagonal(), 0.0))

    def _compare(self, stated: Matrix, scenario: Scenario) -> None:
        self.excess = excess_covariance(stated, scenario)
        if self.excess:
            self._warn_once("excess", self.excess)

    def _warn_once(self, key: str, text: str) -> None:
        if key not in self._announced:
            self._announced.add(key)
            self._node.get_logger().warning(text)
