"""The lifecycle node that serves plans."""

from __future__ import annotations

import time
import traceback
from importlib import import_module
from itertools import chain

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Path
from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import PROCEDURES, Planner
from brt_planner.ros import conversion, estimates, markers
from brt_planner.ros.diagnostics import Diagnostics
from brt_planner.ros.estimates import Estimate, Estimates, explicit_estimate
from brt_planner.ros.managed import ManagedNode
from brt_planner.srv import ComputePlan
from brt_planner.steering.solver import SOLVERS
from brt_planner.tree.goals import load_goals, pick_goal
from brt_planner.world.scenario import Scenario

_PARAMETERS = {
    "deadline": (1.0, "Seconds after which a request is refused with TIMEOUT."),
    "max_belief_age": (1.0, "Seconds after which a belief from a topic is stale."),
    "procedure": ("tiered", "tiered, or paper for the full SDP to the nearest nodes."),
    "neighbours": (0, "How many nodes a request considers; 0 takes the procedure's default."),
    "solver": ("clarabel", "For the full SDP: clarabel or scs."),
    **estimates.declarations("zero", acceleration="auto"),
}
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class PlannerNode(ManagedNode):
    """Answers `~/plan`. It never moves the vehicle."""

    def __init__(self) -> None:
        # Now rather than at configure, which a lifecycle manager waits for.
        import_module("brt_planner.planning.full_sdp")
        super().__init__("brt_planner", _PARAMETERS)
        self._planners: dict[str, Planner] = {}
        self._estimates, self._diagnostics = Estimates(self), Diagnostics()
        self._unpublished: tuple[Plan, Scenario, Estimate] | None = None
        self._tree_markers = self.create_publisher(MarkerArray, "~/tree_markers", _LATCHED)
        self._plan_markers = self.create_publisher(MarkerArray, "~/plan_markers", _LATCHED)
        self._path = self.create_publisher(Path, "~/path", _LATCHED)
        self._trajectory = self.create_publisher(MultiDOFJointTrajectory, "~/trajectory", _LATCHED)
        self._status = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(ComputePlan, "~/plan", self._answer)
        # Drawing a plan takes longer than making it, so it waits for a timer. The clock is the
        # steady one, because simulated time may stand still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(0.2, self._publish_plan, clock=steady)
        self.create_timer(1.0, self._publish_status, clock=steady)

    def load(self) -> None:
        settings = self.settings
        self._max_age, deadline = settings.positive("max_belief_age"), settings.positive("deadline")
        procedure, solver = (
            settings["procedure"].choice(PROCEDURES),
            settings["solver"].choice(SOLVERS),
        )
        neighbours = settings["neighbours"].integer(0, 10**6) or None
        self._estimates.configure()
        for name, tree in load_goals(settings.path("tree_path")).items():
            self._planners[name] = Planner(
                tree, deadline=deadline, procedure=procedure, neighbours=neighbours, solver=solver
            )
            self._planners[name].warm_up()
            self.get_logger().info(f"goal {name}: {len(tree.nodes)} nodes, all edges certified")

    def release(self) -> None:
        self._planners, self._diagnostics = {}, Diagnostics()

    def switched(self) -> None:
        self._estimates.clear()
        self._unpublished = None
        shown = [planner.tree for planner in self._planners.values()] if self.active else []
        self._tree_markers.publish(markers.replacing_all(chain(*map(markers.tree_markers, shown))))
        if not self.active:
            self._plan_markers.publish(markers.replacing_all())

    def _answer(
        self, request: ComputePlan.Request, response: ComputePlan.Response
    ) -> ComputePlan.Response:
        started, code = time.perf_counter(), ErrorCode.NONE
        try:
            self._unpublished = plan, scenario, estimate = self._plan(request)
            response.planning_time = time.perf_counter() - started
            stamped = conversion.header(scenario.frame_id, estimate.stamp)
            conversion.fill_plan_message(response.plan, plan, scenario.name, stamped)
        except Exception as error:
            code = error.code if isinstance(error, PlanningError) else ErrorCode.INTERNAL
            text = str(error) if isinstance(error, PlanningError) else repr(error)
            response = ComputePlan.Response(
                error_code=int(code), error_msg=text, planning_time=time.perf_counter() - started
            )
            if code == ErrorCode.INTERNAL:
                self.get_logger().error(traceback.format_exc())
            else:
                self.get_logger().warning(f"{code.name}: {text}", throttle_duration_sec=1.0)
        self._diagnostics.record(code, response.planning_time)
        return response

    def _plan(self, request: ComputePlan.Request) -> tuple[Plan, Scenario, Estimate]:
        if not self.active:
            raise PlanningError(
                ErrorCode.NOT_ACTIVE, "the node is not active; configure and activate it"
            )
        planner = pick_goal(self._planners, request.goal)
        scenario = planner.tree.scenario
        if len(request.belief.mean):
            stamp = conversion.nanoseconds(request.belief.header.stamp) or self.now()
            estimate = explicit_estimate(request.belief, scenario, stamp)
        else:
            estimate = self._estimates.latest(scenario, self._max_age)
        return planner.plan(estimate.belief), scenario, estimate

    def _publish_plan(self) -> None:
        if self._unpublished is None:
            return
        (plan, scenario, estimate), self._unpublished = self._unpublished, None
        stamped, height = conversion.header(scenario.frame_id, estimate.stamp), estimate.height
        self._path.publish(conversion.plan_to_path(plan, scenario.dynamics.axes, stamped, height))
        self._trajectory.publish(
            conversion.plan_to_trajectory(plan, scenario.dynamics, stamped, height)
        )
        self._plan_markers.publish(
            markers.replacing_all(markers.plan_markers(plan, scenario, height))
        )

    def _publish_status(self) -> None:
        if self.active:
            trees = [planner.tree for planner in self._planners.values()]
            name, age = self.get_fully_qualified_name(), self._estimates.age()
            status = self._diagnostics.status(name, trees, age, self._max_age)
            self._status.publish(
                DiagnosticArray(header=conversion.header("", self.now()), status=[status])
            )
