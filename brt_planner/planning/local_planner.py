"""Keeps a way to the waypoints, and proposes as much of it as can be committed to."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.certificate import step_risks
from brt_planner.errors import CertificateError, ErrorCode, PlanningError
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.commitment import Committer
from brt_planner.planning.planner import Planner
from brt_planner.planning.proposal import PlanRequest, Proposal, passing_steps
from brt_planner.planning.unseen_flight import UnseenFlight
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True, eq=False)
class _Way:
    plan: Plan
    goal: Vector


class LocalPlanner:
    """For one vehicle. A way is kept for as long as the vehicle is on it and it stays certified."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self._scenario = planner, planner.tree.scenario
        self._known = self._assumed = self._scenario
        self._committer = Committer(self._scenario)
        self._axes = self._scenario.dynamics.axes
        self._way: _Way | None = None
        self._unseen = UnseenFlight(self._scenario) if self._scenario.unseen else None
        self._snapshot = Snapshot(())

    @property
    def way(self) -> Plan | None:
        """All of the way that the last proposal began."""
        return self._way.plan if self._way else None

    def sense(self, snapshot: Snapshot) -> None:
        """A way goes round what is occupied; a commitment keeps to what is known to be free."""
        self.planner.sense(snapshot.blocked)
        self._snapshot, world = snapshot, self._scenario.world
        self._assumed = self._scenario.in_world(world.plus(layers=snapshot.occupied))
        self._known = self._scenario.in_world(world.plus(layers=snapshot.blocked))

    def propose(self, request: PlanRequest) -> Proposal:
        """Where there is no way, it proposes a stop, and says why."""
        belief = request.belief.checked(self._scenario.dynamics.state_dim)
        request, last, kept = replace(request, belief=belief), self._way, self._rest_of(belief)
        self._way = None
        if not len(request.waypoints):
            if self._unseen is not None:
                self._unseen.forget()
            return self._stop(belief, None)
        try:
            if self._unseen is not None:
                return self._through_seen(self._unseen, request, kept)
            kept = kept if kept and self._is_clear(kept.plan, self._assumed) else None
            way = self._onward(request, kept)
            steps = math.ceil(request.horizon / way.plan.dt)
            commitment = self._committer.longest(self._known, way.plan, steps)
        except PlanningError as refusal:
            return self._stop(belief, refusal)
        except CertificateError as error:
            return self._stop(belief, PlanningError(ErrorCode.START_UNSAFE, str(error)))
        self._way, whole = way, commitment.branch == way.plan.steps
        arrives = whole and self._leads_to(request, way) == len(request.waypoints) - 1
        wanted = last is not None and self._leads_to(request, last) is not None
        replanned, stuck = wanted and kept is None and way.plan.steps > 0, None
        if not (whole or commitment.branch):
            stuck = PlanningError(ErrorCode.NO_PLAN, f"the way is blocked: {commitment.cause}")
        return Proposal(commitment.plan, self._path(way.plan), arrives, replanned, refusal=stuck)

    def _through_seen(
        self, unseen: UnseenFlight, request: PlanRequest, kept: _Way | None
    ) -> Proposal:
        """With `unseen`, a way comes to rest in known space, so all of it may be committed to."""
        known, goal = self._known, request.waypoints[0]
        rest = kept.plan if kept and self._is_clear(kept.plan, known) else None
        way = unseen.way(known, self._snapshot, request, rest)
        arrives = way.arrives and len(request.waypoints) == 1
        if (plan := way.plan or rest) is None:
            stop = self._stop(request.belief, None)
            return replace(stop, arrives=arrives and stop.refusal is None, yaw=way.yaw)
        commitment = self._committer.longest(known, plan, plan.steps)
        self._way, whole, stuck = _Way(plan, goal), commitment.branch == plan.steps, None
        if not (whole or commitment.branch):
            stuck = PlanningError(ErrorCode.NO_PLAN, f"the way is blocked: {commitment.cause}")
        path = way.ahead(self._path(plan))
        return Proposal(commitment.plan, path, arrives and whole, yaw=way.yaw, refusal=stuck)

    def _rest_of(self, belief: Belief) -> _Way | None:
        """The last way, from the step whose moments these are."""
        if self._way is None:
            return None
        plan = self._way.plan
        gaps = np.abs(plan.mean - belief.mean).max(axis=1)
        step = int(gaps.argmin())
        if gaps[step] > 0 or not np.array_equal(plan.covariance[step], belief.covariance):
            return None
        return _Way(plan.after(step), self._way.goal)

    def _is_clear(self, plan: Plan, scenario: Scenario) -> bool:
        with suppress(CertificateError):
            return step_risks(scenario, plan).bound <= scenario.risk_budget
        return False

    def _onward(self, request: PlanRequest, way: _Way | None) -> _Way:
        """Before a way brakes for its waypoint, it gives place to one that goes on through it."""
        waypoints = request.waypoints
        if way is None or (index := self._leads_to(request, way)) is None:
            way, index = self._way_to(request, waypoints[0]), 0
        for later in range(index + 1, len(waypoints)):
            braking = self._committer.table.stop(
                request.belief, self._committer.table.hold_gains[0]
            )
            if way.plan.duration > 2 * braking.duration + request.horizon:
                break
            try:
                further = self._way_to(request, waypoints[later])
            except PlanningError:
                break
            if self._leads_to(request, further) != later:
                break
            way = further
        return way

    def _way_to(self, request: PlanRequest, goal: Vector) -> _Way:
        return _Way(self.planner.plan(request.belief, goal=goal, recover=True), goal)

    def _leads_to(self, request: PlanRequest, way: _Way) -> int | None:
        """The last waypoint that a way ends at, having passed all that come before."""
        waypoints = request.waypoints
        passed = passing_steps(self._path(way.plan), waypoints[:-1], request.waypoint_radius)
        ends = np.flatnonzero((waypoints[: len(passed) + 1] == way.goal).all(axis=1))
        return int(ends[-1]) if len(ends) else None

    def _stop(self, belief: Belief, refusal: PlanningError | None) -> Proposal:
        """From the table; or, to swerve or to move clear of something, by the planner."""
        known, committer = self._known, self._committer
        try:
            plan = committer.stop_now(known, belief).plan
        except CertificateError as error:
            try:
                stop = self.planner.stop(belief, recover=True)
                plan = committer.stop_at(known, stop, stop.steps).plan
            except (CertificateError, PlanningError):
                refusal = refusal or PlanningError(ErrorCode.START_UNSAFE, str(error))
                return Proposal(None, belief.mean[None, : self._axes], refusal=refusal)
        return Proposal(plan, self._path(plan), refusal=refusal)

    def _path(self, plan: Plan) -> Matrix:
        return plan.mean[:, : self._axes]
