"""The tracker node's inner loop: estimates in and commands out, whatever goes wrong."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.control.commands import Command
from brt_planner.control.open_loop_brake import OpenLoopBrake
from brt_planner.control.reference import Reference
from brt_planner.control.tracker import Tracker
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.model.outcome import Fault, Flight, Outcome, Status, TrackingError
from brt_planner.model.plan import Plan
from brt_planner.planning.zones import zone_shapes
from brt_planner.ros.common import conversion, granted_topic, zone_topic
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.estimates import Estimate, Estimates
from brt_planner.ros.common.inbox import Received
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.sensed_topic import sensed_from_message
from brt_planner.ros.tracker.reports import command_message
from brt_planner.world.cells import Cells


class ControlLoop:
    """Publishes `~/command` and `~/input` for the tracker whose plan was accepted last."""

    def __init__(self, node: ManagedNode, arrived: Callable[[], None]) -> None:
        self._node, self.estimates = node, Estimates(node, arrived, commands=True)
        self._commands = node.create_publisher(MultiDOFJointTrajectory, "~/command", 1)
        self._inputs = node.create_publisher(Float64MultiArray, "~/input", 1)
        self._plans = node.create_publisher(msg.Plan, "~/committed_plan", conversion.LATCHED)
        node.create_subscription(Float64, "~/heading", self._hear_heading, 1)
        node.create_subscription(msg.Zones, zone_topic.TOPIC, self._hear_zones, conversion.LATCHED)
        self._echo = node.create_publisher(msg.Zones, zone_topic.ECHO, conversion.LATCHED)
        self._zones, self._zone_fault = msg.Zones(), ""
        node.create_subscription(
            Float64MultiArray, granted_topic.TOPIC, self._hear_granted, conversion.LATCHED
        )
        self._granted = Float64MultiArray()
        self._published: Reference | None = None
        self._tracker: Tracker | None = None
        self._resorts: dict[Tracker, OpenLoopBrake] = {}
        self._resort: OpenLoopBrake | None = None
        self._sent: tuple[Command, float] | None = None
        self._observed: Received | None = None
        self._obstacles: PointCloud2 | None = None
        self._height, self._max_age, self._unusable = 0.0, 0.0, ""
        self._obstacle_fault, self._failed = "", False

    def configure(self, trackers: Iterable[Tracker], max_age: float) -> None:
        """Takes the trackers that `follow` may be given."""
        self._resorts = {tracker: OpenLoopBrake(tracker.scenario) for tracker in trackers}
        self._max_age = max_age
        if self._obstacles is not None:
            self.hear_obstacles(self._obstacles)
        self._hear_zones(self._zones)
        self._hear_granted(self._granted)

    def hear_obstacles(self, message: PointCloud2) -> None:
        """Gives the trackers what has been sensed. A bad cloud leaves the last good one."""
        self._obstacles, self._obstacle_fault = message, ""
        for tracker in self._resorts:
            try:
                layers: Sequence[Cells] = sensed_from_message(message, tracker.scenario)
            except InputError as error:
                self._obstacle_fault = f"~/sensed_obstacles is dropped: {error}"
                self._node.get_logger().warning(self._obstacle_fault, throttle_duration_sec=5.0)
            else:
                self._guarded(partial(tracker.sense, layers))

    def follow(self, tracker: Tracker, plan: Plan, start: int) -> Flight:
        """Raises `TrackingError`, and then whatever was being flown goes on."""
        if self._tracker is not None and self._tracker is not tracker:
            tracker.inherit(self._tracker)
        try:
            estimate = self._observe(tracker, any_age=False)
        except PlanningError as error:
            framed = error.code == ErrorCode.FRAME_MISMATCH
            code = Outcome.FRAME_MISMATCH if framed else Outcome.STALE_ESTIMATE
            raise TrackingError(code, str(error)) from None
        flight = tracker.follow(plan, start / SECOND, self._node.now() / SECOND)
        if self._tracker is None:
            self._height = estimate.height
        if self._tracker is not tracker:
            self.release(Outcome.REPLACED, "replaced by a new plan")
        self._tracker, self._resort, self._failed = tracker, None, False
        self._publish_committed()
        return flight

    def stop(self, outcome: Outcome, message: str) -> None:
        """Ends the flight, and brakes."""
        if self._tracker is not None and self._resort is None:
            self._guarded(partial(self._tracker.stop, self._node.now() / SECOND, outcome, message))

    def release(self, outcome: Outcome, message: str) -> None:
        """Ends the flight and all commands."""
        tracker, self._tracker, self._resort, self._sent = self._tracker, None, None, None
        if tracker is not None:
            tracker.release(outcome, message)
        self._publish_committed()

    def step(self) -> None:
        """Sends one command, if there is one to send."""
        if self._tracker is not None and self._resort is None:
            self._guarded(partial(self._take_estimate, self._tracker))
        if self._tracker is not None:
            self._guarded(partial(self._command, self._tracker))
        self._publish_committed()

    def at_rest(self) -> bool:
        """Whether commands may end."""
        return self.status().mode in ("idle", "hovering")

    def status(self) -> Status:
        """What is being done."""
        if self._resort is not None:
            fault = Fault(Outcome.INTERNAL, "the tracker has failed; see the log")
            return Status("braking", "the commands alone", fault, False)
        return Status() if self._tracker is None else self._tracker.status

    def warnings(self) -> dict[str, str]:
        """By subject; empty where all is well."""
        tracker = self._tracker or next(iter(self._resorts))
        if self._tracker is None and self.estimates.newest is not None:
            try:
                self.estimates.latest(tracker.scenario, self._max_age)
                self._unusable = ""
            except PlanningError as error:
                self._unusable = f"no usable estimate: {error}"
        return {
            "estimate": self._unusable,
            "estimator": self.estimates.excess if tracker.scenario.estimator.any() else "",
            "sensed obstacles": self._obstacle_fault,
            "zones": self._zone_fault,
            "command": tracker.kinematics.complaint,
        }

    def _hear_zones(self, message: msg.Zones) -> None:
        self._zones, self._zone_fault = message, ""
        self._echo.publish(message)
        for tracker in self._resorts:
            try:
                shapes = zone_shapes(tracker.scenario, zone_topic.zones_from_message(message))
            except InputError as error:
                self._zone_fault = f"{zone_topic.TOPIC} is dropped: {error}"
                self._node.get_logger().warning(self._zone_fault)
            else:
                self._guarded(partial(tracker.avoid, shapes))

    def _hear_granted(self, message: Float64MultiArray) -> None:
        self._granted = message
        for tracker in self._resorts:
            axes = tracker.scenario.dynamics.axes
            tracker.keep_within(granted_topic.granted_from_message(message, axes))

    def _hear_heading(self, message: Float64) -> None:
        for tracker in self._resorts:
            tracker.face(message.data if np.isfinite(message.data) else None)

    def _publish_committed(self) -> None:
        """On each change, stamped with its true start. An empty one says that there is none."""
        tracker, message = self._tracker, msg.Plan()
        if (held := tracker.committed if tracker else None) is self._published:
            return
        if tracker and held:
            stamped = conversion.header(tracker.scenario.frame_id, round(held.start * SECOND))
            conversion.fill_plan_message(message, held.plan, tracker.scenario.name, stamped)
        self._published = held
        self._plans.publish(message)

    def _observe(self, tracker: Tracker, any_age: bool) -> Estimate:
        estimate = self.estimates.latest(tracker.scenario, self._max_age, any_age=any_age)
        tracker.observe(estimate.stamp / SECOND, estimate.belief.mean, self.estimates.yaw())
        return estimate

    def _take_estimate(self, tracker: Tracker) -> None:
        if (newest := self.estimates.newest) is self._observed:
            return
        self._observed, self._unusable = newest, ""
        try:
            if not np.isfinite(self._observe(tracker, any_age=True).belief.mean).all():
                raise PlanningError(ErrorCode.INVALID_BELIEF, "it holds NaN or infinity")
        except PlanningError as error:
            # The tracker's estimate then ages, until it brakes.
            self._unusable = f"no usable estimate: {error}"
            tracker.reject(str(error))
            self._node.get_logger().warning(self._unusable, throttle_duration_sec=2.0)

    def _command(self, tracker: Tracker) -> None:
        now = self._node.now()
        if (command := (self._resort or tracker).command(now / SECOND)) is None:
            self.release(Outcome.INTERNAL, "")
            return
        if command.acceleration is not None or tracker.kinematics.by_velocity:
            stamped = conversion.header(tracker.scenario.frame_id, now)
            self._commands.publish(command_message(command, stamped, self._height))
        self._inputs.publish(Float64MultiArray(data=conversion.doubles(command.input)))
        if command.expected is not None:
            spatial = np.append(command.expected, np.zeros(3))[:3]
            self.estimates.commanded(now, tracker.scenario.frame_id, spatial)
        self._sent = command, now / SECOND

    def _guarded(self, action: Callable[[], None]) -> None:
        """After a bug the tracker brakes; after another, the last resort; and then nothing."""
        try:
            action()
        except Exception:
            self._node.get_logger().error(cause := traceback.format_exc())
            again, self._failed, tracker = self._failed, True, self._tracker
            if not again:
                self.stop(Outcome.INTERNAL, cause)
            elif tracker is None or self._resort is not None or self._sent is None:
                self.release(Outcome.INTERNAL, cause)
            else:
                tracker.release(Outcome.INTERNAL, cause)
                self._resort = self._resorts[tracker]
                self._resort.begin(*self._sent)
