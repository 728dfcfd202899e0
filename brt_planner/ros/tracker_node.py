"""The lifecycle node that flies plans."""

from __future__ import annotations

import traceback
from dataclasses import dataclass

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future
from rclpy.timer import Timer
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.action import FollowPlan
from brt_planner.errors import InputError, PlanningError
from brt_planner.flight.tracking import Flight, Outcome, Tracker, TrackingError
from brt_planner.ros import conversion, estimates
from brt_planner.ros.conversion import SECOND
from brt_planner.ros.estimates import Estimate, Estimates
from brt_planner.ros.managed import ManagedNode
from brt_planner.tree.goals import load_goals, pick_goal

_PARAMETERS = {
    "rate": (50.0, "Commands per second, at least."),
    "max_estimate_age": (0.5, "Seconds without an estimate after which a flight is aborted."),
    "max_plan_age": (0.5, "Seconds after its step 0 until which a plan is accepted."),
    "tube_sigmas": (5.0, "Standard deviations of position error at which a flight is aborted."),
    **estimates.declarations("difference"),
}


@dataclass
class _Goal:
    """An action goal that is being flown."""

    handle: ServerGoalHandle
    flight: Flight
    ended: Future
    reported_step: int = -1


class TrackerNode(ManagedNode):
    """Serves `~/follow_plan`, and streams commands from the first plan until it is deactivated."""

    def __init__(self) -> None:
        super().__init__("brt_tracker", _PARAMETERS)
        self._trackers: dict[str, Tracker] = {}
        self._tracker: Tracker | None = None
        self._goal: _Goal | None = None
        self._timer: Timer | None = None
        self._height = self._yaw = 0.0
        self._estimates = Estimates(self, self._tick)
        self._commands = self.create_publisher(MultiDOFJointTrajectory, "~/command", 1)
        self._inputs = self.create_publisher(Float64MultiArray, "~/input", 1)
        self._server = ActionServer(
            self,
            FollowPlan,
            "~/follow_plan",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def load(self) -> None:
        names = "max_estimate_age", "max_plan_age", "tube_sigmas"
        options = {name: self.settings.positive(name) for name in names}
        period, self._max_age = 1 / self.settings.positive("rate"), options["max_estimate_age"]
        self._estimates.configure()
        trees = load_goals(self.settings.path("tree_path"))
        self._trackers = {name: Tracker(tree.scenario, **options) for name, tree in trees.items()}
        self._timer = self.create_timer(period, self._tick)

    def release(self) -> None:
        if self._timer is not None:
            self.destroy_timer(self._timer)
        self._trackers, self._timer = {}, None

    def switched(self) -> None:
        self._estimates.clear()
        self._hand_over(None, Outcome.NOT_ACTIVE, "the tracker was deactivated")
        self._conclude()

    async def _execute(self, handle: ServerGoalHandle) -> FollowPlan.Result:
        """Every goal is accepted, so that a refusal can carry its code."""
        try:
            flight = self._begin(handle.request.plan)
        except TrackingError as error:
            outcome, message = error.code, str(error)
        except Exception:
            outcome, message = Outcome.INTERNAL, traceback.format_exc()
        else:
            self._conclude()
            self._goal = goal = _Goal(handle, flight, Future(executor=self.executor))
            self._tick()
            await goal.ended
            outcome, message = Outcome(flight.outcome or 0), flight.message
        if outcome == Outcome.NONE:
            handle.succeed()
        elif outcome == Outcome.CANCELED:
            handle.canceled()
        else:
            self.get_logger().warning(f"{outcome.name}: {message}")
            handle.abort()
        return FollowPlan.Result(error_code=int(outcome), error_msg=message)

    def _begin(self, message: msg.Plan) -> Flight:
        if not self.active:
            raise TrackingError(
                Outcome.NOT_ACTIVE, "the node is not active; configure and activate it"
            )
        try:
            plan, tracker = (
                conversion.plan_from_message(message),
                pick_goal(self._trackers, message.goal),
            )
        except (InputError, PlanningError) as error:
            raise TrackingError(Outcome.INVALID_PLAN, str(error)) from None
        frames = message.header.frame_id, tracker.scenario.frame_id
        if not conversion.same_frame(*frames):
            text = "the plan is in the frame {!r:.100}, but the tree in {!r}".format(*frames)
            raise TrackingError(Outcome.FRAME_MISMATCH, text)
        try:
            estimate = self._observe(tracker)
        except PlanningError as error:
            code = Outcome.__members__.get(error.code.name, Outcome.STALE_ESTIMATE)
            raise TrackingError(code, str(error)) from None
        start = conversion.nanoseconds(message.header.stamp) / SECOND
        flight = tracker.follow(plan, start, self.now() / SECOND)
        self._hand_over(tracker, Outcome.REPLACED, "replaced by a new plan")
        self._height, self._yaw = estimate.height, estimate.yaw
        return flight

    def _hand_over(self, tracker: Tracker | None, outcome: Outcome, message: str) -> None:
        if self._tracker is not None and self._tracker is not tracker:
            self._tracker.release(outcome, message)
        self._tracker = tracker

    def _observe(self, tracker: Tracker) -> Estimate:
        estimate = self._estimates.latest(tracker.scenario, self._max_age)
        tracker.observe(estimate.stamp / SECOND, estimate.belief.mean)
        return estimate

    def _tick(self) -> None:
        try:
            if self._tracker is not None:
                self._command(self._tracker)
        except Exception:
            # Silence hands the vehicle to the autopilot's failsafe, which beats a wrong command.
            self.get_logger().error(cause := traceback.format_exc())
            self._hand_over(None, Outcome.INTERNAL, cause)
        self._conclude()

    def _command(self, tracker: Tracker) -> None:
        try:
            self._observe(tracker)
        except PlanningError as error:
            # The tracker's estimate then ages, until it brakes.
            self.get_logger().warning(f"no usable estimate: {error}", throttle_duration_sec=2.0)
        now = self.now()
        if self._goal is not None and self._goal.handle.is_cancel_requested:
            tracker.stop(now / SECOND)
        if (command := tracker.command(now / SECOND)) is not None:
            if command.acceleration is not None:
                motion = command.position, command.velocity, command.acceleration
                point = conversion.setpoint(*motion, self._height, self._yaw)
                stamped = conversion.header(tracker.scenario.frame_id, now)
                self._commands.publish(conversion.trajectory(stamped, [point]))
            self._inputs.publish(Float64MultiArray(data=conversion.doubles(command.input)))
        self._report()

    def _report(self) -> None:
        if (goal := self._goal) is None or (flight := goal.flight).step == goal.reported_step:
            return
        goal.reported_step, steps = flight.step, flight.plan.steps
        goal.handle.publish_feedback(
            FollowPlan.Feedback(
                step=flight.step,
                steps=steps,
                progress=flight.step / steps if steps else 1.0,
                position_error=flight.position_error,
                deviation=flight.deviation,
            )
        )

    def _conclude(self) -> None:
        """Lets `_execute` finish for a flight that has ended."""
        if self._goal is not None and self._goal.flight.outcome is not None:
            self._goal.ended.set_result(True)
            self._goal = None
