"""The navigator's requests, as calls of the planner's services and the tracker's action."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, PointStamped
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.client import Client
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner import msg
from brt_planner.action import FollowPlan
from brt_planner.control.tracker import Outcome
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.mission.clients import Answer, Leg, Nose
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.ros.common import conversion
from brt_planner.ros.common.conversion import SECOND
from brt_planner.ros.common.estimates import Estimates
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.srv import CheckPlan, PlanStop, PlanTo
from brt_planner.world.scenario import Scenario

PLANNER, TRACKER = "brt_planner", "brt_tracker"

_MOST_PENDING = 16
"""Requests whose answer is still listened for. A planner that has died never answers."""
_COMMAND_AGE = 0.5
"""Seconds after which the tracker's last command says nothing of the nose."""
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class RemoteClients:
    """A `Clients` that calls `news` whenever an answer has come."""

    def __init__(self, node: ManagedNode, news: Callable[[], None]) -> None:
        self.estimates = Estimates(node)
        self._node, self._news = node, news
        self._plan_to = node.create_client(PlanTo, f"{PLANNER}/plan_to")
        self._plan_stop = node.create_client(PlanStop, f"{PLANNER}/plan_stop")
        self._check_plan = node.create_client(CheckPlan, f"{PLANNER}/check_plan")
        self._tracker = ActionClient(node, FollowPlan, f"{TRACKER}/follow_plan")
        self._pending: deque[tuple[Client, Future]] = deque()
        self._handles: dict[Leg, ClientGoalHandle] = {}
        self._unanswered: dict[Leg, bool] = {}
        """Legs that the tracker has not acknowledged yet, and whether they were canceled since."""
        self._command = MultiDOFJointTrajectory()
        node.create_subscription(
            MultiDOFJointTrajectory,
            f"{TRACKER}/command",
            partial(setattr, self, "_command"),
            _LATEST,
        )

    def configure(self, scenario: Scenario, max_estimate_age: float) -> None:
        """Reads the estimates' parameters."""
        self.estimates.configure()
        self._scenario, self._max_age = scenario, max_estimate_age

    def missing(self) -> list[str]:
        """The nodes that have not been found."""
        found = {
            PLANNER: all(
                client.service_is_ready()
                for client in (self._plan_to, self._plan_stop, self._check_plan)
            ),
            TRACKER: self._tracker.server_is_ready(),
        }
        return [name for name, ready in found.items() if not ready]

    def estimate(self) -> tuple[float, Belief]:
        estimate = self.estimates.latest(self._scenario, self._max_age)
        return estimate.stamp / SECOND, estimate.belief

    def nose(self) -> Nose:
        age = self._node.now() - conversion.nanoseconds(self._command.header.stamp)
        for point in self._command.points if abs(age) < _COMMAND_AGE * SECOND else ():
            if point.transforms and point.velocities:
                turn = point.transforms[0].rotation
                return Nose(2 * math.atan2(turn.z, turn.w), point.velocities[0].angular.z)
        return Nose()

    def plan(self, belief: Belief, goal: Vector, recover: bool, previous: Plan | None) -> Answer:
        target = PointStamped(point=conversion.xyz(Point, goal))
        request = PlanTo.Request(target=target, **self._start(belief, recover))
        if previous is not None:
            request.previous = self._message(previous)
        return self._call(self._plan_to, request, _plan)

    def stop(self, belief: Belief, recover: bool) -> Answer:
        return self._call(self._plan_stop, PlanStop.Request(**self._start(belief, recover)), _plan)

    def check(self, plan: Plan, step: int) -> Answer:
        request = CheckPlan.Request(plan=self._message(plan), step=step)
        return self._call(self._check_plan, request, lambda verdict: verdict)

    def follow(self, leg: Leg) -> None:
        if not self._tracker.server_is_ready():
            leg.outcome, leg.message = Outcome.NOT_ACTIVE, f"no {TRACKER}/follow_plan was found"
            return
        goal = FollowPlan.Goal(plan=self._message(leg.plan, round(leg.start * SECOND)))
        self._unanswered[leg] = False
        sent = self._tracker.send_goal_async(goal, partial(self._reported, leg))
        sent.add_done_callback(partial(self._acknowledged, leg))

    def cancel(self, leg: Leg) -> None:
        if leg in self._handles:
            self._handles.pop(leg).cancel_goal_async()
        elif leg in self._unanswered:
            self._unanswered[leg] = True

    def _start(self, belief: Belief, recover: bool) -> dict[str, Any]:
        message = conversion.belief_to_message(belief, conversion.header(self._scenario.frame_id))
        return {"belief": message, "recover": recover, "goal": self._scenario.name}

    def _message(self, plan: Plan, start: int = 0) -> msg.Plan:
        stamped = conversion.header(self._scenario.frame_id, start)
        return conversion.fill_plan_message(msg.Plan(), plan, self._scenario.name, stamped)

    def _call(self, client: Client, request: Any, read: Callable[[Any], Any]) -> Answer:
        if not client.service_is_ready():
            message = f"no {client.srv_name} was found; is the planner running?"
            return Answer(refusal=PlanningError(ErrorCode.NOT_ACTIVE, message))
        answer, future = Answer(), client.call_async(request)
        future.add_done_callback(partial(self._answered, answer, read))
        self._pending.append((client, future))
        if len(self._pending) > _MOST_PENDING:
            oldest, abandoned = self._pending.popleft()
            oldest.remove_pending_request(abandoned)
        return answer

    def _answered(self, answer: Answer, read: Callable[[Any], Any], future: Future) -> None:
        response = future.result()
        try:
            if response.error_code:
                message = f"the planner says {ErrorCode(response.error_code).name}: "
                raise PlanningError(ErrorCode(response.error_code), message + response.error_msg)
            answer.value = read(response)
        except PlanningError as refusal:
            answer.refusal = refusal
        except (InputError, ValueError) as error:
            answer.refusal = PlanningError(ErrorCode.INTERNAL, f"the planner's answer: {error}")
        self._news()

    def _acknowledged(self, leg: Leg, future: Future) -> None:
        handle, canceled = future.result(), self._unanswered.pop(leg)
        if not handle.accepted:
            leg.outcome, leg.message = Outcome.NOT_ACTIVE, "the goal was rejected"
            return
        self._handles[leg] = handle
        handle.get_result_async().add_done_callback(partial(self._ended, leg))
        if canceled:
            self.cancel(leg)

    def _reported(self, leg: Leg, _: FollowPlan.Feedback) -> None:
        leg.heard = self._node.now() / SECOND

    def _ended(self, leg: Leg, future: Future) -> None:
        self._handles.pop(leg, None)
        answer = future.result()
        leg.outcome, leg.message = Outcome(answer.result.error_code), answer.result.error_msg
        if answer.status == GoalStatus.STATUS_UNKNOWN:
            # An empty result would read as an arrival.
            leg.outcome, leg.message = Outcome.NOT_ACTIVE, "it does not know the flight"
        self._news()


def _plan(response: Any) -> Plan:
    plan = conversion.plan_from_message(response.plan)
    return replace(plan, uncertified_steps=response.uncertified_steps)
