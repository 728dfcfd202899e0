"""A mission node to copy: ask for a plan from the latest estimate, then have it flown.

Given waypoints, it leaves both to the navigator.
It needs only rclpy and this package's interfaces.
"""

from __future__ import annotations

import time
from typing import Any

import rclpy
from geometry_msgs.msg import Point, Pose, PoseStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.task import Future

from brt_planner.action import FollowPlan, Navigate
from brt_planner.msg import Plan
from brt_planner.srv import ComputePlan

Planned, Flown = ComputePlan.Response, FollowPlan.Result
NOT_READY = Planned.NOT_ACTIVE, Planned.NO_BELIEF, Planned.STALE_BELIEF
WORTH_REPLANNING = Flown.NOT_ACTIVE, Flown.OUTDATED_PLAN, Flown.STALE_ESTIMATE, Flown.LEFT_TUBE
STARTING_UP = Navigate.Result.NOT_ACTIVE, Navigate.Result.PLANNER_LOST, Navigate.Result.TRACKER_LOST


class RequestError(Exception):
    """The mission cannot go on."""


class ExampleMission(Node):
    """Parameters: `goal`, the goal's name; `patience`, the seconds to wait for the other nodes;
    `waypoints`, x, y and z of each in one list.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("example_mission", **options)
        self.goal = self.declare_parameter("goal", "").value
        self.patience = self.declare_parameter("patience", 60).value
        any_type = ParameterDescriptor(dynamic_typing=True)
        self.waypoints = self.declare_parameter("waypoints", None, any_type).value or []
        self.navigator = ActionClient(self, Navigate, "brt_navigator/navigate")
        self.planner = self.create_client(ComputePlan, "brt_planner/plan")
        self.tracker = ActionClient(self, FollowPlan, "brt_tracker/follow_plan")

    def run(self) -> Plan:
        """Flies to the goal, and returns the plan that got there."""
        if not self.tracker.wait_for_server(self.patience):
            raise RequestError("no tracker is running")
        for _ in range(10):
            plan = self.request_plan().plan
            result = self.follow(plan)
            if result.error_code == Flown.NONE:
                self.get_logger().info("reached the goal")
                return plan
            self.get_logger().warning(f"the flight ended early: {result.error_msg}")
            if result.error_code not in WORTH_REPLANNING:
                break
            time.sleep(1.0)
        raise RequestError(result.error_msg)

    def navigate(self, waypoints: list[float]) -> None:
        """Has the navigator fly through waypoints, given as x, y and z of each."""
        if len(waypoints) % 3:
            raise RequestError(f"waypoints has {len(waypoints)} numbers; each waypoint takes 3")
        goal, until = Navigate.Goal(), time.monotonic() + self.patience
        for first in range(0, len(waypoints), 3):
            x, y, z = map(float, waypoints[first : first + 3])
            goal.waypoints.append(PoseStamped(pose=Pose(position=Point(x=x, y=y, z=z))))
        if not self.navigator.wait_for_server(self.patience):
            raise RequestError("no navigator is running")
        while True:
            handle = self.wait(self.navigator.send_goal_async(goal), self.patience)
            result = self.wait(handle.get_result_async(), 3600.0).result
            if result.error_code == Navigate.Result.NONE:
                self.get_logger().info("reached the goal")
                return
            if result.error_code not in STARTING_UP or time.monotonic() > until:
                raise RequestError(result.error_msg)
            time.sleep(0.5)

    def request_plan(self) -> ComputePlan.Response:
        """An empty belief in the request means the latest that the planner has received."""
        if not self.planner.wait_for_service(self.patience):
            raise RequestError("no planner is running")
        until = time.monotonic() + self.patience
        while True:
            try:
                request = ComputePlan.Request(goal=self.goal)
                response = self.wait(self.planner.call_async(request), 10.0)
            except RequestError:
                # A server that has not discovered this client yet drops its response.
                if time.monotonic() > until:
                    raise
                continue
            if response.error_code == Planned.NONE:
                return response
            if response.error_code not in NOT_READY or time.monotonic() > until:
                raise RequestError(f"no plan: {response.error_msg}")
            time.sleep(0.2)

    def follow(self, plan: Plan) -> FollowPlan.Result:
        """Send a plan at once: its clock started with the belief that it was made from."""
        handle = self.wait(self.tracker.send_goal_async(FollowPlan.Goal(plan=plan)), 10.0)
        duration = plan.steps * plan.dt
        self.get_logger().info(
            f"flying {duration:.1f} s to {plan.goal}, risk bound {plan.risk_bound:.2g}"
        )
        return self.wait(handle.get_result_async(), 10 * duration + self.patience).result

    def wait(self, future: Future, seconds: float) -> Any:
        """The future's result."""
        rclpy.spin_until_future_complete(self, future, timeout_sec=seconds)
        if not future.done():
            raise RequestError(f"no answer within {seconds:.0f} s")
        return future.result()


def main() -> int:
    """Exits with 0 at the goal."""
    rclpy.init()
    mission = ExampleMission()
    try:
        if mission.waypoints:
            mission.navigate(mission.waypoints)
        else:
            mission.run()
    except RequestError as error:
        mission.get_logger().error(str(error))
        return 1
    except (KeyboardInterrupt, ExternalShutdownException):
        return 130
    finally:
        mission.destroy_node()
        rclpy.try_shutdown()
    return 0
