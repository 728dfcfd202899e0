"""The lifecycle node that serves plans."""

from __future__ import annotations

import gc
import time
import traceback
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from std_srvs.srv import Trigger

from brt_planner import msg
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io.paths import resolve_path
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.plan import Plan
from brt_planner.planning.local_planner import LocalPlanner
from brt_planner.planning.planner import PROCEDURES, Planner
from brt_planner.ros.common import conversion, estimates, proposals
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.ros.common.estimates import Estimate, Estimates, explicit_estimate
from brt_planner.ros.common.loop_monitor import Times
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.common.parameters import Choice
from brt_planner.ros.planner import map_updater, requests, sensor_intake, team_link
from brt_planner.ros.planner.diagnostics import Diagnostics
from brt_planner.ros.planner.map_updater import MapUpdater
from brt_planner.ros.planner.sensor_intake import SensorIntake
from brt_planner.ros.planner.team_link import TeamLink
from brt_planner.ros.planner.topics import PlannerTopics
from brt_planner.ros.planner.tree_topic import TreeTopic
from brt_planner.ros.planner.zone_services import ZoneServices
from brt_planner.srv import CheckPlan, ComputePlan, PlanAhead, PlanStop, PlanTo
from brt_planner.steering.solver import SOLVERS
from brt_planner.tree.goals import load_goals, pick_goal

_PARAMETERS = {
    "deadline": (1.0, "Seconds after which a request is refused with TIMEOUT."),
    "max_belief_age": (1.0, "Seconds after which a belief from a topic is stale."),
    "procedure": (
        Choice("tiered", PROCEDURES),
        "tiered; refined for shorter flights; or paper for the full SDP to the nearest nodes.",
    ),
    "neighbours": (0, "How many nodes a request considers; 0 takes the procedure's default."),
    "solver": (Choice("clarabel", SOLVERS), "For the full SDP: clarabel or scs."),
    **estimates.declarations("zero", acceleration="auto"),
    **sensor_intake.PARAMETERS,
    **map_updater.PARAMETERS,
    **team_link.PARAMETERS,
}

_Planning = Callable[[Planner, Any], tuple[Plan, Estimate]]


class PlannerNode(ManagedNode):
    """Plans, and checks plans, in the world that its sensors show. It never moves the vehicle."""

    _map_updater: MapUpdater | None

    def __init__(self) -> None:
        # Now rather than at configure, which a lifecycle manager waits for.
        import_module("brt_planner.tree.query.paper_procedure")
        super().__init__("brt_planner", _PARAMETERS)
        self._estimates, self._intake = Estimates(self), SensorIntake(self)
        self._topics, self._tree_topic = PlannerTopics(self), TreeTopic(self)
        self._zones = ZoneServices(self)
        self._team = TeamLink(self, self._estimates)
        self._in_flight = False
        self.create_subscription(
            msg.Plan, "brt_tracker/committed_plan", self._hear_tracker, conversion.LATCHED
        )
        self.release()
        for kind, name, planning in (
            (ComputePlan, "~/plan", self._plan),
            (PlanTo, "~/plan_to", self._plan_to),
            (PlanStop, "~/plan_stop", self._plan_stop),
        ):
            self.create_service(kind, name, partial(self._answer, planning))
        self.create_service(PlanAhead, "~/plan_ahead", self._plan_ahead)
        self.create_service(CheckPlan, "~/check_plan", self._check_plan)
        self.create_service(Trigger, "~/clear_obstacles", self._clear_obstacles)
        self.create_service(Trigger, "~/save_map", self._save_map)

    def load(self) -> None:
        # The trees of the last configure refer to themselves, and would lie beside the new ones.
        gc.collect()
        settings = self.settings
        self._max_age, deadline = settings.positive("max_belief_age"), settings.positive("deadline")
        procedure, solver = settings.choice("procedure"), settings.choice("solver")
        neighbours = settings["neighbours"].integer(0, 10**6) or None
        self._estimates.configure()
        trees = load_goals(settings.path("tree_path"))
        self._tree_topic.offer(trees.values())
        self._deadline = deadline
        scenarios = [tree.scenario for tree in trees.values()]
        self._map_updater = MapUpdater(
            self, scenarios, self._estimates, self._intake.transforms, self._intake.poses
        )
        self._intake.configure(self._map_updater)
        self._team.configure(scenarios)
        for name, tree in trees.items():
            self._planners[name] = Planner(
                tree, deadline=deadline, procedure=procedure, neighbours=neighbours, solver=solver
            )
            self._planners[name].warm_up()
            self._local[name] = LocalPlanner(self._planners[name])
            self._team.bind(self._local[name], self._map_updater)
            for warning in tree.scenario.map.warnings if tree.scenario.map else ():
                self.get_logger().warning(f"the map of {name}: {warning}")
            self.get_logger().info(f"goal {name}: {len(tree.nodes)} nodes, all edges certified")
        self._zones.bind(self._planners.values())

    def release(self) -> None:
        self._planners: dict[str, Planner] = {}
        self._local: dict[str, LocalPlanner] = {}
        self._told: dict[str, Snapshot] = {}
        """What each planner knows."""
        self._map_updater, self._vouched = None, False
        self._diagnostics = Diagnostics()
        self._intake.release()
        self._team.release()
        self._zones.bind(())
        self._tree_topic.offer(())

    def switched(self) -> None:
        self._estimates.clear()
        self._intake.forget_waiting()
        if self.active and self._map_updater:
            trees = [planner.tree for planner in self._planners.values()]
            self._topics.show(trees, self._map_updater)
        else:
            self._topics.hide()

    def _hear_tracker(self, held: msg.Plan) -> None:
        self._in_flight = len(held.mean) > 0

    def _answer(self, planning: _Planning, request: Any, response: Any) -> Any:
        started = Times.now(self)
        try:
            planner = self._planner(request.goal)
            plan, estimate = planning(planner, request)
            response.planning_time = time.monotonic() - started.wall
            scenario = planner.tree.scenario
            stamped = conversion.header(scenario.frame_id, estimate.stamp)
            conversion.fill_plan_message(response.plan, plan, scenario.name, stamped)
            if hasattr(response, "uncertified_steps"):
                response.uncertified_steps = int(plan.uncertified_steps)
            self._topics.planned(plan, scenario, estimate)
        except Exception as error:
            response = self._refusal(type(response), error)
            response.planning_time = time.monotonic() - started.wall
        return self._recorded(response, started)

    def _recorded(self, response: Any, started: Times) -> Any:
        """A time-out names a starved computer, if that was its cause."""
        spent = Times.now(self).since(started)
        if response.error_code == ErrorCode.TIMEOUT and (starvation := spent.starvation()):
            response.error_msg += f"; {starvation}"
        self._diagnostics.record(ErrorCode(response.error_code), response.error_msg, spent.wall)
        return response

    def _plan(self, planner: Planner, request: ComputePlan.Request) -> tuple[Plan, Estimate]:
        estimate = self._start(planner, request)
        return planner.plan(estimate.belief), estimate

    def _plan_to(self, planner: Planner, request: PlanTo.Request) -> tuple[Plan, Estimate]:
        scenario, previous = planner.tree.scenario, None
        goal = requests.target_position(request.target, scenario)
        if len(request.previous.mean):
            previous = requests.given_plan(request.previous, scenario)
        estimate = self._start(planner, request)
        plan = planner.plan(estimate.belief, goal=goal, recover=request.recover, previous=previous)
        return plan, estimate

    def _plan_stop(self, planner: Planner, request: PlanStop.Request) -> tuple[Plan, Estimate]:
        estimate = self._start(planner, request)
        return planner.stop(estimate.belief, recover=request.recover), estimate

    def _plan_ahead(
        self, message: PlanAhead.Request, response: PlanAhead.Response
    ) -> PlanAhead.Response:
        started = Times.now(self)
        try:
            scenario = self._planner(message.goal).tree.scenario
            local = self._local[scenario.name]
            request = proposals.request_from_message(message, scenario)
            self._team.exchange()
            proposals.fill_response(response, local.propose(request), scenario, request.start)
            self._team.exchange()
            self._topics.route(local.route, scenario)
            if local.way is not None:
                self._topics.way_ahead(local.way, scenario, self._start(local.planner, message))
        except Exception as error:
            response = self._refusal(PlanAhead.Response, error)
        return self._recorded(response, started)

    def _check_plan(
        self, request: CheckPlan.Request, response: CheckPlan.Response
    ) -> CheckPlan.Response:
        try:
            planner = self._planner(request.plan.goal)
            plan = requests.given_plan(request.plan, planner.tree.scenario)
            # A client that counts steps by the clock may be past the end, where the plan holds.
            verdict = planner.check(plan, min(request.step, plan.steps))
            response.certified, response.reason = bool(verdict.certified), verdict.reason
            response.failing_step = int(verdict.failing_step or 0)
        except Exception as error:
            response = self._refusal(CheckPlan.Response, error)
        self._diagnostics.record_check(response.certified)
        return response

    def _clear_obstacles(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._map_updater is None:
            response.message = "the node is not configured"
            return response
        count = sum(map(len, self._map_updater.memories))
        self._intake.forget_waiting()
        for memory in self._map_updater.memories:
            memory.clear()
        self._vouched = True
        response.success, response.message = True, f"forgot {count} sensed cells"
        self.get_logger().info(response.message)
        return response

    def _save_map(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            if self._map_updater is None:
                raise InputError("the node is not configured")
            path = self._map_updater.save(resolve_path(self.settings.path("sensing.map_file")))
            response.success, response.message = True, f"saved {path.absolute()}"
        except InputError as error:
            response.message = str(error)
        self.get_logger().info(response.message)
        return response

    def _planner(self, name: str) -> Planner:
        """The named tree's planner, which then knows all that has been sensed."""
        if not self.active or self._map_updater is None:
            raise PlanningError(
                ErrorCode.NOT_ACTIVE, "the node is not active; configure and activate it"
            )
        planner = pick_goal(self._planners, name)
        name = planner.tree.scenario.name
        self._map_updater.start(name, self._vouched or not self._in_flight)
        snapshot = self._map_updater.snapshot(name)
        if snapshot != self._told.get(name):
            self._local[name].sense(snapshot)
            self._told[name] = snapshot
            self._topics.planning_in(planner.tree.scenario)
        return planner

    def _start(self, planner: Planner, request: Any) -> Estimate:
        if not len(request.belief.mean):
            return self._estimates.latest(planner.tree.scenario, self._max_age)
        stamp = conversion.nanoseconds(request.belief.header.stamp) or self.now()
        return explicit_estimate(request.belief, planner.tree.scenario, stamp)

    def _refusal(self, kind: Any, error: Exception) -> Any:
        if not isinstance(error, PlanningError):
            self.get_logger().error(traceback.format_exc())
            return kind(error_code=int(ErrorCode.INTERNAL), error_msg=repr(error))
        self.get_logger().warning(f"{error.code.name}: {error}", throttle_duration_sec=1.0)
        return kind(error_code=int(error.code), error_msg=str(error))

    def diagnose(self) -> Diagnosis:
        # It has no loop but this one, which waits for a request that is being answered.
        self.loop_monitor.tick(2.0 + self._deadline)
        self._tree_topic.publish()
        trees = [planner.tree for planner in self._planners.values()]
        diagnosis = self._diagnostics.diagnosis(trees, self._estimates.age(), self._max_age)
        diagnosis.add(*self._intake.report())
        diagnosis.add(*self._team.report())
        diagnosis.error = self._intake.silence()
        return diagnosis
