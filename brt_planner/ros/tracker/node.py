"""The lifecycle node that flies plans."""

from __future__ import annotations

import traceback
from dataclasses import dataclass

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future
from rclpy.timer import Timer
from sensor_msgs.msg import PointCloud2

from brt_planner import msg
from brt_planner.action import FollowPlan
from brt_planner.control.heading import HEADINGS
from brt_planner.control.tracker import Tracker
from brt_planner.errors import InputError, PlanningError
from brt_planner.model.outcome import Flight, Outcome, TrackingError
from brt_planner.ros.common import conversion, estimates
from brt_planner.ros.common.control_topic import listen_for_control
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.parameters import Choice
from brt_planner.ros.tracker.control_loop import ControlLoop
from brt_planner.ros.tracker.reports import TrackerDiagnostics, feedback
from brt_planner.tree.goals import load_goals, pick_goal

_PARAMETERS = {
    "rate": (50.0, "Commands per second, at least."),
    "max_estimate_age": (0.5, "Seconds without an estimate after which a flight is aborted."),
    "max_plan_age": (0.5, "Seconds after its step 0 until which a plan is accepted."),
    "tube_sigmas": (5.0, "Standard deviations of position error at which a flight is aborted."),
    "heading": (
        Choice("keep", HEADINGS),
        "keep the heading that a flight begins with, or face the way of travel.",
    ),
    "max_yaw_rate": (1.5, "Radians per second, for the heading travel."),
    "vehicle_lag": (0.0, "Seconds by which the vehicle's acceleration trails its command."),
    **estimates.declarations("difference"),
}
_LATE = 0.1
"""Seconds by which a command may be overdue, before its loop counts as late."""
_LONGEST_BRAKING = 8.0
"""Seconds that a transition may take; `ros2 launch` kills a node 10 s after Ctrl-C."""
_LIKE_A_TAKE_OVER = Outcome.LEFT_TUBE, Outcome.INCONSISTENT_ESTIMATE
"""How a flight ends when the autopilot obeys the pilot, and the bridge does not know it yet."""
_NEWS_OF_A_TAKE_OVER = 1.5
"""Seconds that a bridge may need to tell of one: MAVROS hears of the mode once a second."""


@dataclass
class _Goal:
    """An action goal that is being flown."""

    handle: ServerGoalHandle
    flight: Flight
    ended: Future
    reported_step: int = -1
    held_since: int | None = None
    """When its flight ended, if the result waits for news of a take-over."""


class TrackerNode(ManagedNode):
    """Serves `~/follow_plan`, and streams commands from the first plan until it is deactivated."""

    def __init__(self) -> None:
        super().__init__("brt_tracker", _PARAMETERS)
        self._trackers: dict[str, Tracker] = {}
        self._goal: _Goal | None = None
        self._timer: Timer | None = None
        self._hand_back, self._bridged = "", False
        self._loop, self._diagnostics = ControlLoop(self, self._tick_early), TrackerDiagnostics()
        listen_for_control(self, "~", self._hear_control)
        self.create_subscription(
            PointCloud2, "~/sensed_obstacles", self._loop.hear_obstacles, conversion.LATCHED
        )
        self._server = ActionServer(
            self,
            FollowPlan,
            "~/follow_plan",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            # Each status message lists every goal that is kept, and five may come each second.
            result_timeout=10,
        )

    def load(self) -> None:
        names = "max_estimate_age", "max_plan_age", "tube_sigmas", "max_yaw_rate"
        options = {name: self.settings.positive(name) for name in names}
        options["vehicle_lag"] = self.settings["vehicle_lag"].number(0.0)
        heading = self.settings.choice("heading")
        self._period = 1 / self.settings.positive("rate")
        self._loop.estimates.configure()
        for name, tree in load_goals(self.settings.path("tree_path")).items():
            self._trackers[name] = Tracker(tree.scenario, heading=heading, **options)
        self._loop.configure(self._trackers.values(), options["max_estimate_age"])
        for text in dict.fromkeys(w for each in self._trackers.values() for w in each.warnings):
            self.get_logger().warning(text)
        self._timer = self.create_timer(self._period, self._tick)

    def release(self) -> None:
        if self._timer is not None:
            self.destroy_timer(self._timer)
        self._trackers, self._timer, self._diagnostics = {}, None, TrackerDiagnostics()
        self._loop.configure((), 0.0)

    def wind_down(self) -> None:
        """Brakes first, since an autopilot may keep the last acceleration when commands end."""
        self._loop.stop(Outcome.NOT_ACTIVE, "the tracker was deactivated")
        self.serve_until(self._loop.at_rest, self._loop.step, self._period, _LONGEST_BRAKING)

    def switched(self) -> None:
        self._loop.release(Outcome.NOT_ACTIVE, "the tracker was deactivated")
        self._loop.estimates.clear()
        self._conclude()

    async def _execute(self, handle: ServerGoalHandle) -> FollowPlan.Result:
        """Every goal is accepted, so that a refusal can carry its code."""
        try:
            if (last := self._goal) is not None and last.held_since is not None:
                # The pilot may be flying, and the plan was made as if the vehicle were not braking.
                await last.ended
                text = f"the flight before this plan has ended: {last.flight.message}"
                raise TrackingError(Outcome(last.flight.outcome or 0), text)
            flight = self._begin(handle.request.plan)
        except TrackingError as error:
            outcome, message = error.code, str(error)
        except Exception:
            outcome, message = Outcome.INTERNAL, traceback.format_exc()
        else:
            self._conclude()
            self._goal = goal = _Goal(handle, flight, self.create_future())
            self._diagnostics.last = None
            self._tick()
            await goal.ended
            outcome, message = Outcome(flight.outcome or 0), flight.message
        if outcome == Outcome.NONE:
            handle.succeed()
        elif outcome == Outcome.CANCELED:
            handle.canceled()
        else:
            if outcome != Outcome.REPLACED:
                self.get_logger().warning(
                    f"{outcome.name}{self._loop.estimates.where()}: {message}"
                )
            handle.abort()
        self._diagnostics.record(outcome, message)
        if outcome != Outcome.REPLACED:
            self.publish_diagnostics()
        return FollowPlan.Result(error_code=int(outcome), error_msg=message)

    def _begin(self, message: msg.Plan) -> Flight:
        if not self.active:
            raise TrackingError(
                Outcome.NOT_ACTIVE, "the node is not active; configure and activate it"
            )
        if self._hand_back:
            text = f"{self._hand_back}; hand control over, and plan again"
            raise TrackingError(Outcome.CONTROL_LOST, text)
        try:
            tracker = pick_goal(self._trackers, message.goal)
            plan = conversion.plan_from_message(message, tracker.scenario.dynamics.axes)
        except (InputError, PlanningError) as error:
            raise TrackingError(Outcome.INVALID_PLAN, str(error)) from None
        frames = message.header.frame_id, tracker.scenario.frame_id
        if not conversion.same_frame(*frames):
            text = "the plan is in the frame {!r:.100}, but the tree in {!r}".format(*frames)
            raise TrackingError(Outcome.FRAME_MISMATCH, text)
        return self._loop.follow(tracker, plan, conversion.nanoseconds(message.header.stamp))

    def _hear_control(self, granted: bool, cause: str) -> None:
        self._hand_back, self._bridged = cause, True
        if not granted:
            self._loop.release(Outcome.CONTROL_LOST, cause)
            self._tick()

    def _tick_early(self) -> None:
        """An estimate brings the next command forward, rather than adding one."""
        if self._timer is not None:
            self._timer.reset()
        self._tick()

    def _tick(self) -> None:
        if not self.active:
            return
        self.loop_monitor.tick(self._period + _LATE)
        goal = self._goal
        if goal is not None and goal.handle.is_cancel_requested:
            self._loop.stop(Outcome.CANCELED, "canceled")
        self._loop.step()
        if goal is not None and goal.flight.step != goal.reported_step:
            goal.reported_step = goal.flight.step
            goal.handle.publish_feedback(feedback(goal.flight))
        self._conclude()

    def _conclude(self) -> None:
        """Lets `_execute` finish for a flight that has ended."""
        if (goal := self._goal) is None or (outcome := goal.flight.outcome) is None:
            return
        if self._bridged and outcome in _LIKE_A_TAKE_OVER:
            if goal.held_since is None:
                goal.held_since = self.now()
            if self._hand_back:
                seen = f"before that was known, {outcome.name}: {goal.flight.message}"
                goal.flight.outcome = Outcome.CONTROL_LOST
                goal.flight.message = f"{self._hand_back}; {seen}"
            elif self.active and 0 <= self.now() - goal.held_since < _NEWS_OF_A_TAKE_OVER * SECOND:
                return
        goal.ended.set_result(True)
        self._goal = None

    def diagnose(self) -> Diagnosis:
        warnings = {"control": self._hand_back, **self._loop.warnings()}
        return self._diagnostics.diagnosis(
            self._loop.status(), self._loop.estimates.age(), warnings
        )
