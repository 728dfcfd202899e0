"""Finds a way to the waypoints, and proposes as much of it as can be committed to."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from brt_planner.certificate import step_risks
from brt_planner.errors import CertificateError, ErrorCode, PlanningError
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.commitment import Commitment, Committer
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.planning.mapped_flight import mapped_way
from brt_planner.planning.planner import Planner
from brt_planner.planning.proposal import PlanRequest, Proposal, Way
from brt_planner.planning.recovery import is_safe
from brt_planner.planning.restrictions import Restrictions
from brt_planner.planning.short_flight import EFFORT, short_flight
from brt_planner.planning.unseen_flight import UnseenFlight
from brt_planner.planning.yielding import Yielding, teammates_to_avoid
from brt_planner.planning.zone_exit import ZoneExit
from brt_planner.planning.zones import split_at
from brt_planner.search.graph_search import Route
from brt_planner.team.reservations import Reservations
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World


class LocalPlanner:
    """For one vehicle. Each proposal takes three steps: find a way, yield, and commit."""

    def __init__(self, planner: Planner, name: str = "vehicle") -> None:
        self.planner, self._scenario = planner, planner.tree.scenario
        self.team = Reservations(self._scenario, name)
        self.way: Plan | None = None
        """All of the way that the last proposal began."""
        self.route: Matrix = np.zeros((0, self._scenario.dynamics.axes))
        """The last proposal's `way`, which goes on through unseen space."""

        self._committer, self._axes = Committer(self._scenario), self._scenario.dynamics.axes
        self._optimizer = CorridorOptimizer(self._scenario, effort=EFFORT)
        self._unseen = (
            UnseenFlight(self._scenario, self._optimizer) if self._scenario.unseen else None
        )
        self._snapshot, self._new = Snapshot(()), World.empty(self._axes)
        self._yielding = Yielding(self._optimizer.dynamic_limits)
        self._exit, self._restrictions = ZoneExit(), Restrictions()

    def sense(self, snapshot: Snapshot) -> None:
        """Replaces what has been sensed."""
        self.planner.sense(snapshot.blocked)
        self._snapshot = snapshot

    def propose(self, request: PlanRequest) -> Proposal:
        """Where there is no way, it proposes a stop, and says why."""
        belief = request.belief.checked(self._scenario.dynamics.state_dim)
        request = replace(request, belief=belief)
        zones, entered = split_at(self.planner.zones, belief.mean[: self._axes])
        self._new = World.empty(self._axes).plus(zones, self._snapshot.blocked)
        known = self._known(self._new, request.start)
        if not len(entered):
            self._exit.forget()
            return self._proposal(known, request)
        table, zone = self._committer.table, entered.label(0)
        rest = self._path(table.stop(belief, table.hold_gains[0]))[-1]
        place = self._exit.place(known, entered, rest)
        exactly = replace(request.restrictions, exact=True)
        proposal = self._proposal(known, replace(request, waypoints=place, restrictions=exactly))
        if proposal.refusal is None and len(place):
            return replace(proposal, arrives=False, leaving=zone)
        self._exit.try_another()
        text = f"the vehicle is inside {zone}, and finds no way out"
        text += f": {proposal.refusal.message}" if proposal.refusal else ""
        return replace(proposal, arrives=False, refusal=PlanningError(ErrorCode.START_UNSAFE, text))

    def _proposal(self, known: Scenario, request: PlanRequest) -> Proposal:
        if request.restrictions != self._restrictions:
            self.way, self._restrictions = None, request.restrictions
        belief = request.belief
        last, kept = self.way, self._rest_of_way(known, belief)
        table = self._committer.table
        stop, refusal = table.stop(belief, table.hold_gains[0]), None
        way, yielded = Way(None, belief.mean[None, : self._axes]), self._yielding.place is not None
        try:
            way = self._way(request, None if yielded else kept, stop) or way
        except PlanningError as error:
            # A zone may be removed, so a goal that it shuts off is only blocked.
            passing = error.code == ErrorCode.GOAL_UNSAFE and len(self.planner.zones)
            refusal = PlanningError(ErrorCode.NO_PLAN, error.message) if passing else error
        replanned = bool(last and way.plan and way.plan.steps) and not (
            kept or yielded or self._unseen
        )
        proposal = self._committed(
            known, request, self._yielded(known, request, way, stop, kept) or way
        )
        self.team.hold(belief.mean[: self._axes], proposal.plan, request.start)
        self.route = proposal.way
        return replace(proposal, replanned=replanned, refusal=refusal or proposal.refusal)

    def _known(self, new: World, start: float) -> Scenario:
        movers = tuple(replace(each, stamp=each.stamp - start) for each in self._snapshot.movers)
        world = self._scenario.world.plus(new.shapes if len(new.shapes) else None, new.layers)
        return self._scenario.in_world(replace(world, movers=movers))

    def _rest_of_way(self, known: Scenario, belief: Belief) -> Plan | None:
        """From the step whose moments these are, if that is still certified."""
        if (plan := self.way) is None:
            return None
        step = int(np.abs(plan.mean - belief.mean).max(axis=1).argmin())
        moments = (plan.mean[step], belief.mean), (plan.covariance[step], belief.covariance)
        if all(np.abs(ours - given).max() < 1e-12 for ours, given in moments):
            return _if_certified(known, plan.after(step))
        return None

    def _way(self, request: PlanRequest, kept: Plan | None, stop: Plan) -> Way | None:
        """Round what teammates have reserved; or, if there is none, up to it, to wait there."""
        if not len(request.waypoints):
            if self._unseen is not None:
                self._unseen.forget()
            return None
        spared = np.vstack((self._path(stop), request.waypoints[0]))
        if len(shapes := teammates_to_avoid(self._scenario, self.team.in_the_way(), spared)):
            with suppress(PlanningError):
                new = self._new.plus(shapes)
                clear = kept and _if_certified(self._known(new, request.start), kept)
                return self._way_among(new, request, clear, stop)
        return self._way_among(self._new, request, kept, stop)

    def _way_among(self, new: World, request: PlanRequest, kept: Plan | None, stop: Plan) -> Way:
        if self._unseen is None:
            planner = self.planner.among(new, request.restrictions)
            return mapped_way(planner, request, kept, stop.duration)
        return self._unseen.way(self._known(new, request.start), self._snapshot, request, kept)

    def _yielded(
        self, known: Scenario, request: PlanRequest, way: Way, stop: Plan, kept: Plan | None
    ) -> Way | None:
        """A way that lets someone pass, if that is better."""
        path, chosen = self._path(stop), self._yielding.place
        place = self._yielding.choose(known, request, path, way.path, self.team)
        if place is None:
            return None
        plan = kept if chosen is not None and (place == chosen).all() else None
        if plan is None and (place != path[-1]).any():
            route = Route(np.array([path[0], place]), np.full(2, known.start_clearance))
            plan = short_flight(self._optimizer, known, request, route, tight=True)
        if plan is None or not plan.steps:
            return Way(None, path, yaw=way.yaw)
        return Way(plan, self._path(plan), yaw=way.yaw)

    def _committed(self, known: Scenario, request: PlanRequest, way: Way) -> Proposal:
        """As much of the way as is certified; or else a stop."""
        self.way, refusal, belief = None, None, request.belief
        if (plan := way.plan) is not None:
            # A way through seen space is short, and ends at rest.
            last = plan.steps if self._unseen else math.ceil(request.horizon / plan.dt)
            self.team.claim(plan, request.start)
            try:
                commitment = self._longest(known, plan, last)
            except CertificateError as error:
                code = ErrorCode.NO_PLAN if is_safe(known, belief) else ErrorCode.START_UNSAFE
                refusal = PlanningError(code, f"the way is blocked: {error}")
            else:
                self.way, whole = plan, commitment.branch == plan.steps
                if not (whole or commitment.branch):
                    text = f"the way is blocked: {commitment.cause}"
                    refusal = PlanningError(ErrorCode.NO_PLAN, text)
                arrives = way.arrives and whole
                return Proposal(commitment.plan, way.path, arrives, yaw=way.yaw, refusal=refusal)
        try:
            stop = self._stop(known, belief)
            if way.plan is None:
                self.team.claim(stop, request.start)
            plan = self._longest(known, stop, stop.steps).plan
        except (CertificateError, PlanningError) as error:
            refusal = refusal or PlanningError(ErrorCode.START_UNSAFE, str(error))
            return Proposal(None, way.path, yaw=way.yaw, refusal=refusal)
        if (
            refusal is None
            and way.plan is None
            and self._yielding.place is not None
            and len(request.waypoints)
        ):
            refusal = PlanningError(ErrorCode.NO_PLAN, "it waits for someone to pass")
        return Proposal(plan, way.path, way.arrives and not refusal, yaw=way.yaw, refusal=refusal)

    def _longest(self, known: Scenario, plan: Plan, last: int) -> Commitment:
        """Within what the team has granted so far."""
        granted = known.in_world(replace(known.world, granted=self.team.granted))
        return self._committer.longest(granted, plan, last)

    def _stop(self, known: Scenario, belief: Belief) -> Plan:
        """From the table; or, to swerve or to move clear of something, by the planner."""
        with suppress(CertificateError):
            held = self._committer.stop_now(known, belief).plan
            return held.until(held.steps - 1)
        return self.planner.among(self._new).stop(belief, recover=True)

    def _path(self, plan: Plan) -> Matrix:
        return plan.mean[:, : self._axes]


def _if_certified(scenario: Scenario, plan: Plan) -> Plan | None:
    with suppress(CertificateError):
        return plan if step_risks(scenario, plan).bound <= scenario.risk_budget else None
    return None
