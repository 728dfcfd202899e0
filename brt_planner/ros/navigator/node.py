"""The lifecycle node that flies missions."""

from __future__ import annotations

import math
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Header

from brt_planner.action import FlyMission, Navigate
from brt_planner.errors import InputError
from brt_planner.mission.executor import MissionExecutor
from brt_planner.mission.items import Item
from brt_planner.mission.mission import SENSOR_MODES, Cause, Mission, MissionError, MissionSettings
from brt_planner.mission.replanning import PERIOD
from brt_planner.mission.stopping_distance import range_warning
from brt_planner.mission.waypoints import waypoint_items
from brt_planner.model.arrays import Vector
from brt_planner.ros.common import conversion, estimates
from brt_planner.ros.common.control_topic import listen_for_control
from brt_planner.ros.common.conversion import SECOND, nanoseconds
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.mission_items import items_from_messages
from brt_planner.ros.common.parameters import Choice
from brt_planner.ros.navigator.committed_markers import CommittedMarkers
from brt_planner.ros.navigator.mission_status import diagnosis, feedback, result
from brt_planner.ros.navigator.operator_services import serve_operator
from brt_planner.ros.navigator.remote_clients import PLANNER, TRACKER, RemoteClients
from brt_planner.tree.goals import load_goals, pick_goal

_PARAMETERS = {
    "goal": ("", "In a folder of trees, the one whose model and map apply; by default the first."),
    "patience": (30.0, "Seconds to wait for a way to open, or a sensor or estimate to come back."),
    "sensor": (
        Choice("auto", SENSOR_MODES),
        "required, none, or auto: required once clouds or grids have streamed.",
    ),
    "required_sensors": ("", "Names, with commas between, that must be live: cloud, grid, ..."),
    "require_cloud": (False, "Adds cloud to required_sensors. The launch file's cloud:= sets it."),
    "sensor_timeout": (1.0, "Seconds without data from any one sensor after which it stops."),
    "sensor_range": (
        0.0,
        "Metres that the sensor sees; warns if the limits need more. 0: unknown.",
    ),
    "sensor_fov": (
        90.0,
        "Degrees on the level; with heading travel, it turns before it leaves them.",
    ),
    "node_timeout": (3.0, "Seconds that the planner or the tracker may take to answer."),
    "waypoint_radius": (0.3, "Metres from a waypoint within which it counts as passed."),
    "max_estimate_age": (0.5, "Seconds after which an estimate is too old to plan from."),
    **estimates.declarations("difference", "auto"),
}
_TICK = 0.02
"""Seconds: a plan is handed over within this of its start."""
_FEEDBACK_PERIOD = 0.2
"""Seconds between reports, unless the state changes."""
_STAMPS = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)


@dataclass
class _Goal:
    """A mission, and the action goal that asked for it, unless a click did."""

    mission: Mission
    items: list[Item]
    action: Any
    handle: ServerGoalHandle | None
    ended: Future
    reported: float = -math.inf
    said: tuple[int, str] = (-1, "")
    skipped: set[int] = field(default_factory=set)


class NavigatorNode(ManagedNode):
    """Flies missions with the planner and the tracker of its namespace."""

    def __init__(self) -> None:
        super().__init__("brt_navigator", _PARAMETERS)
        self._missions: MissionExecutor | None = None
        self._goal: _Goal | None = None
        self._last: Mission | None = None
        self._hand_back = self._warning = ""
        self._remote = RemoteClients(self, self._tick)
        self.create_timer(_TICK, self._tick)
        self._markers = CommittedMarkers(self)
        self.create_subscription(PoseStamped, "~/goal_pose", self._clicked, 1)
        for topic, prefix in ("sensor_stamp", ""), ("cloud_stamp", "cloud in "):
            heard = partial(self._sensed, prefix)
            self.create_subscription(Header, f"{PLANNER}/{topic}", heard, _STAMPS)
        listen_for_control(self, TRACKER, self._control)
        serve_operator(self, self._executor_if_active, self._remote.estimates.where)
        self._servers = [
            ActionServer(
                self,
                action,
                name,
                self._execute,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for action, name in ((Navigate, "~/navigate"), (FlyMission, "~/fly_mission"))
        ]

    def load(self) -> None:
        given = self.settings
        required = given.names("required_sensors") + ["cloud"] * given.flag("require_cloud")
        settings = MissionSettings(
            patience=given["patience"].number(0.0),
            sensor=given.choice("sensor"),
            required_sensors=tuple(required),
            sensor_timeout=given.positive("sensor_timeout"),
            node_timeout=given.positive("node_timeout"),
            waypoint_radius=given["waypoint_radius"].number(0.0),
            sensor_fov=given.positive("sensor_fov"),
        )
        reach, max_age = given["sensor_range"].number(0.0), given.positive("max_estimate_age")
        trees = load_goals(given.path("tree_path"))
        name = next(iter(trees)) if given["goal"].value == "" else given["goal"].text()
        scenario = pick_goal(trees, name).scenario
        if scenario.dynamics.axes > 3:
            raise given["tree_path"].error("has a model of more axes than a waypoint has numbers")
        self._remote.configure(scenario, max_age)
        self._missions = MissionExecutor(scenario, self._remote, settings)
        self._missions.control(not self._hand_back, self._hand_back)
        self._warning = range_warning(scenario, reach, settings.sensor_timeout) if reach else ""
        if self._warning:
            self.get_logger().warning(self._warning)

    def release(self) -> None:
        self._missions = self._last = None

    def switched(self) -> None:
        self._remote.estimates.clear()
        if self._missions is not None:
            self._missions.abort(Cause.NOT_ACTIVE, "the navigator was deactivated")
        self._conclude()

    def _seconds(self) -> float:
        return self.now() / SECOND

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        """Every goal is accepted, so that a refusal can carry its code."""
        action = Navigate if isinstance(handle.request, Navigate.Goal) else FlyMission
        try:
            goal = self._begin(action, handle.request, handle)
        except MissionError as error:
            handle.abort()
            return result(action, error.cause, str(error))
        await goal.ended
        mission = goal.mission
        if mission.outcome == Cause.NONE:
            handle.succeed()
        elif mission.outcome == Cause.CANCELED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result(action, Cause(mission.outcome or 0), mission.message, mission)

    def _clicked(self, pose: PoseStamped) -> None:
        with suppress(MissionError):
            self._begin(Navigate, Navigate.Goal(waypoints=[pose]), None)

    def _executor_if_active(self) -> MissionExecutor:
        if not self.active or self._missions is None:
            raise MissionError(
                Cause.NOT_ACTIVE, "the node is not active; configure and activate it"
            )
        return self._missions

    def _begin(self, action: Any, request: Any, handle: ServerGoalHandle | None) -> _Goal:
        """Logs a refusal, and raises it."""
        try:
            missions = self._executor_if_active()
            items = _items(request, missions, clicked=handle is None)
            mission = missions.fly(items, self._seconds())
        except MissionError as error:
            self.get_logger().warning(f"refused a goal: {error.cause.name}: {error}")
            raise
        except Exception:
            self.get_logger().error(cause := traceback.format_exc())
            if self._missions is not None:
                # The last mission may have ended already, and then nothing checks its flight.
                self._missions.abort(Cause.INTERNAL, cause)
                self._conclude()
            raise MissionError(Cause.INTERNAL, cause) from None
        self._conclude()
        self._goal = goal = _Goal(mission, items, action, handle, self.create_future())
        self._tick()
        return goal

    def _sensed(self, prefix: str, stamp: Header) -> None:
        if self._missions is not None:
            measured = nanoseconds(stamp.stamp) / SECOND
            self._missions.watchdog.hear(prefix + stamp.frame_id, measured, self._seconds())

    def _control(self, granted: bool, cause: str) -> None:
        self._hand_back = cause
        if self._missions is not None:
            self._missions.control(granted, cause)
            self._conclude()

    def _tick(self) -> None:
        if not self.active or (missions := self._missions) is None:
            return
        self.loop_monitor.tick(PERIOD)
        goal, now = self._goal, self._seconds()
        try:
            if goal is not None and goal.handle is not None and goal.handle.is_cancel_requested:
                missions.cancel()
            missions.tick(now)
            if goal is not None:
                self._report(goal, now)
        except Exception:
            self.get_logger().error(cause := traceback.format_exc())
            missions.abort(Cause.INTERNAL, cause)
        self._conclude()
        self._markers.show(self._remote.committed(), missions.scenario, self._remote.height())

    def _report(self, goal: _Goal, now: float) -> None:
        mission = goal.mission
        self._log_skipped(goal)
        if mission.outcome is not None:
            return
        news = mission.reached, mission.state
        if changed := news != goal.said:
            why = f": {mission.reason}" if mission.reason else ""
            where = self._remote.estimates.where()
            self.get_logger().info(
                f"{goal.items[mission.reached].label}: {mission.state}{where}{why}"
            )
        if goal.handle is not None and (changed or now - goal.reported >= _FEEDBACK_PERIOD):
            goal.handle.publish_feedback(feedback(goal.action, mission))
            goal.reported = now
        goal.said = news

    def _log_skipped(self, goal: _Goal) -> None:
        for number, each in enumerate(goal.mission.items[: goal.mission.reached]):
            if each.status == "skipped" and number not in goal.skipped:
                goal.skipped.add(number)
                what, where = goal.items[number].label, self._remote.estimates.where()
                self.get_logger().warning(f"{what}: skipped{where}: {each.message}")

    def _conclude(self) -> None:
        """Lets `_execute` finish for a mission that has ended."""
        if (goal := self._goal) is None or (cause := goal.mission.outcome) is None:
            return
        self._goal, self._last = None, goal.mission
        self._log_skipped(goal)
        where = self._remote.estimates.where()
        if cause == Cause.NONE:
            self.get_logger().info(f"reached the goal{where}")
        else:
            why = f"{cause.name}: {goal.mission.message}"
            self.get_logger().warning(f"the mission ended{where}: {why}")
        goal.ended.set_result(True)

    def diagnose(self) -> Diagnosis:
        missions = self._missions
        assert missions is not None
        found = diagnosis(missions, missions.mission or self._last, self._seconds())
        found.add(*self._remote.report())
        found.add({}, self._warning)
        return found


def _items(request: Any, missions: MissionExecutor, clicked: bool) -> list[Item]:
    """Of either action's goal. Raises `MissionError`."""
    if isinstance(request, FlyMission.Goal):
        try:
            return items_from_messages(request.items)
        except InputError as error:
            raise MissionError(Cause.INVALID_GOAL, str(error)) from None
    places = [_place(pose, missions) for pose in request.waypoints]
    if clicked:
        places = [missions.level_with(places[0])]
    return waypoint_items(places, missions.scenario.dynamics.axes)


def _place(pose: PoseStamped, missions: MissionExecutor) -> Vector:
    scenario, frame = missions.scenario, pose.header.frame_id
    if frame and not conversion.same_frame(frame, scenario.frame_id):
        message = (
            f"a waypoint is in the frame {frame[:100]!r}, but the tree in {scenario.frame_id!r}"
        )
        raise MissionError(Cause.FRAME_MISMATCH, message)
    return conversion.coordinates(pose.pose.position)[: scenario.dynamics.axes]
