"""A mission's requests, as calls of the planner's service and the tracker's action."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.action import FollowPlan
from brt_planner.control.reference import Reference
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.estimation.prediction import Flow
from brt_planner.mission.clients import Answer, Reply, Submission, YawState
from brt_planner.mission.items import LAND, TAKE_OFF
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.outcome import Outcome
from brt_planner.planning.proposal import PlanRequest, Proposal
from brt_planner.ros.common import conversion, proposals
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.estimates import Estimates
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.srv import PlanAhead
from brt_planner.world.scenario import Scenario

PLANNER, TRACKER, BRIDGE = "brt_planner", "brt_tracker", "brt_bridge"

_COMMAND_AGE = 0.5
"""Seconds after which the tracker's last command says nothing of the nose."""

_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class RemoteClients:
    """`Clients` that call `news` whenever an answer has come."""

    def __init__(self, node: ManagedNode, news: Callable[[], None]) -> None:
        self.estimates = Estimates(node)
        self._node, self._news = node, news
        self._planner = node.create_client(PlanAhead, f"{PLANNER}/plan_ahead")
        self._tracker = ActionClient(node, FollowPlan, f"{TRACKER}/follow_plan")
        self._heading = node.create_publisher(Float64, f"{TRACKER}/heading", 1)
        self._tasks = {
            task: node.create_client(Trigger, f"{BRIDGE}/{task}") for task in (TAKE_OFF, LAND)
        }
        self._pending: Future | None = None
        self._handles: dict[Submission, ClientGoalHandle] = {}
        self._command, self._held = MultiDOFJointTrajectory(), msg.Plan()
        self._read: tuple[msg.Plan | None, Reference | None] = None, None
        self._facing: float | None = None
        self._timeouts = self._slowest = 0
        for kind, topic, name, qos in (
            (MultiDOFJointTrajectory, "command", "_command", _LATEST),
            (msg.Plan, "committed_plan", "_held", conversion.LATCHED),
        ):
            node.create_subscription(kind, f"{TRACKER}/{topic}", partial(setattr, self, name), qos)

    def configure(self, scenario: Scenario, max_estimate_age: float) -> None:
        """Reads the estimates' parameters."""
        self.estimates.configure()
        self._scenario, self._max_age = scenario, max_estimate_age
        self._flow, self._read = Flow(scenario.dynamics), (None, None)

    def report(self) -> tuple[dict[str, str], str]:
        """Values for the diagnostics, and a warning if a node has not been found."""
        found = {
            PLANNER: self._planner.service_is_ready(),
            TRACKER: self._tracker.server_is_ready(),
        }
        values = {
            "planner time-outs": str(self._timeouts),
            "planner's slowest answer (s)": f"{self._slowest / SECOND:.2f}",
        }
        return values, "; ".join(f"{name} was not found" for name in found if not found[name])

    def height(self) -> float:
        """Of the tracker's last command. A planar plan has none of its own."""
        points = self._command.points
        return points[0].transforms[0].translation.z if points and points[0].transforms else 0.0

    def estimate(self) -> tuple[float, Belief]:
        estimate = self.estimates.latest(self._scenario, self._max_age)
        return estimate.stamp / SECOND, estimate.belief

    def position(self) -> Vector:
        return self.estimates.median_position(self._scenario, self._max_age)

    def yaw_state(self) -> YawState:
        age = self._node.now() - conversion.nanoseconds(self._command.header.stamp)
        commanded, measured = YawState(), self.estimates.yaw()
        for point in self._command.points[:1] if abs(age) < _COMMAND_AGE * SECOND else ():
            if point.transforms and point.velocities:
                turn = point.transforms[0].rotation
                commanded = YawState(2 * math.atan2(turn.z, turn.w), point.velocities[0].angular.z)
        return commanded if measured is None else YawState(measured, commanded.rate)

    def committed(self) -> Reference | None:
        if (held := self._held) is not self._read[0]:
            dynamics, reference = self._scenario.dynamics, None
            if (held.state_dim, held.dt) == (dynamics.state_dim, dynamics.dt):
                start = conversion.nanoseconds(held.header.stamp) / SECOND
                reference = Reference(conversion.plan_from_message(held), start, self._flow)
            self._read = held, reference
        return self._read[1]

    def propose(self, request: PlanRequest) -> Answer:
        if not self._planner.service_is_ready():
            message = f"no {self._planner.srv_name} was found; is the planner running?"
            return Answer(_refused(ErrorCode.NOT_ACTIVE, message))
        if self._pending is not None and not self._pending.done():
            # A planner that has died never answers.
            self._planner.remove_pending_request(self._pending)
        answer, sent = Answer(), proposals.request_to_message(request, self._scenario)
        self._pending = future = self._planner.call_async(sent)
        future.add_done_callback(partial(self._answered, answer, self._node.now()))
        return answer

    def follow(self, submission: Submission) -> None:
        if not self._tracker.server_is_ready():
            submission.outcome = Outcome.NOT_ACTIVE
            submission.message = f"no {TRACKER}/follow_plan was found"
            return
        stamped = conversion.header(self._scenario.frame_id, round(submission.start * SECOND))
        goal = FollowPlan.Goal()
        conversion.fill_plan_message(goal.plan, submission.plan, self._scenario.name, stamped)
        sent = self._tracker.send_goal_async(goal, partial(self._reported, submission))
        sent.add_done_callback(partial(self._acknowledged, submission))

    def cancel(self, submission: Submission) -> None:
        if submission in self._handles:
            self._handles[submission].cancel_goal_async()

    def face(self, yaw: float | None) -> None:
        if yaw is not None or self._facing is not None:
            self._heading.publish(Float64(data=math.nan if yaw is None else float(yaw)))
        self._facing = yaw

    def has_autopilot(self) -> bool:
        return all(client.service_is_ready() for client in self._tasks.values())

    def call_autopilot(self, task: str) -> Reply:
        if task == TAKE_OFF and (missing := self.report()[1]):
            return Reply(missing)
        reply = Reply()
        asked = self._tasks[task].call_async(Trigger.Request())
        asked.add_done_callback(partial(self._replied, reply))
        return reply

    def _replied(self, reply: Reply, future: Future) -> None:
        response = future.result()
        reply.failure = "" if response.success else response.message or "it gives no reason"
        self._news()

    def _answered(self, answer: Answer, asked: int, future: Future) -> None:
        self._timeouts += future.result().error_code == ErrorCode.TIMEOUT
        self._slowest = max(self._slowest, self._node.now() - asked)
        try:
            axes = self._scenario.dynamics.axes
            answer.proposal = proposals.proposal_from_message(future.result(), axes)
        except ValueError as error:
            answer.proposal = _refused(ErrorCode.INTERNAL, f"the planner's answer: {error}")
        self._news()

    def _acknowledged(self, submission: Submission, future: Future) -> None:
        if not (handle := future.result()).accepted:
            submission.outcome, submission.message = Outcome.NOT_ACTIVE, "the goal was rejected"
            return
        self._handles[submission] = handle
        handle.get_result_async().add_done_callback(partial(self._ended, submission))
        if submission.canceled:
            self.cancel(submission)

    def _reported(self, submission: Submission, _: FollowPlan.Feedback) -> None:
        submission.heard = self._node.now() / SECOND

    def _ended(self, submission: Submission, future: Future) -> None:
        del self._handles[submission]
        answer = future.result()
        outcome, message = Outcome(answer.result.error_code), answer.result.error_msg
        if answer.status == GoalStatus.STATUS_UNKNOWN:
            # An empty result would read as an arrival.
            outcome, message = Outcome.NOT_ACTIVE, "it does not know the flight"
        submission.outcome, submission.message = outcome, message
        self._news()


def _refused(code: ErrorCode, message: str) -> Proposal:
    return Proposal(None, np.zeros((0, 0)), refusal=PlanningError(code, message))
