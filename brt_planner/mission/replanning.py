"""The cycle that keeps the tracker supplied: ask the planner, and submit what it proposes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brt_planner.control.reference import Reference
from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mission.clients import Answer, Clients, Submission
from brt_planner.mission.mission import MissionSettings
from brt_planner.model.arrays import Matrix, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.outcome import Outcome
from brt_planner.planning.proposal import PlanRequest, Proposal
from brt_planner.planning.restrictions import Restrictions
from brt_planner.world.scenario import Scenario

PERIOD = 0.2
"""Seconds between requests. A plan goes to the tracker at most this long before its start."""

HORIZON = 1.0
"""Seconds of the way that are committed to, unless the planner is too slow for that."""

_LEAST_LEAD = 0.05
"""Seconds for a plan's way from the planner to the tracker."""

_AGREES = 3.0
"""Standard deviations within which a hold's own moments still describe the vehicle."""

_AT_REST, LONGEST_SETTLING = 0.25, 5.0
"""Metres per second below which a stop is over; and seconds after its end, when it is anyway."""


@dataclass(frozen=True, eq=False)
class _Asked:
    time: float
    request: PlanRequest
    answer: Answer


class Replanner:
    """One request at a time. If it ceases, the committed plan runs out, and the vehicle stops."""

    def __init__(self, scenario: Scenario, clients: Clients, settings: MissionSettings) -> None:
        self._dynamics, self._clients, self._settings = scenario.dynamics, clients, settings
        self.open: list[Submission] = []
        """What the tracker has not ended yet, the oldest first."""

        self.heard = -math.inf
        """When the tracker last reported flying a plan of ours."""

        self.late = 0
        """How many proposals came after their start."""

        self._asked: _Asked | None = None
        self._due, self._lead, self._took = -math.inf, 2 * _LEAST_LEAD, math.nan
        self._newest: Submission | None = None

    def is_due(self, now: float) -> bool:
        """Whether the last proposal has been dealt with, and it is time for the next."""
        unanswered = self._asked or any(each.heard is None for each in self.open)
        return not unanswered and not 0 < self._due - now - 1e-6 <= PERIOD

    def is_at_rest(self, now: float) -> bool:
        """Whether the tracker's plans have all ended, and an estimate since then shows rest."""
        flown = self._clients.committed()
        if self.open or flown is None or now < flown.at_rest:
            return flown is None and not self.open
        try:
            stamp, belief = self._clients.estimate()
        except PlanningError:
            return True
        measured = stamp >= flown.at_rest and self._is_slow(belief)
        return bool(measured or now > flown.at_rest + LONGEST_SETTLING)

    def next_start(self, now: float) -> float:
        """The first time at which a plan that is asked for now can take over."""
        flown, earliest = self._clients.committed(), now + self._lead
        if flown is None or earliest >= flown.at_rest:
            return earliest
        return flown.start + flown.next_step(earliest) * flown.plan.dt

    def ask(
        self, now: float, waypoints: Matrix, radius: float, restrictions: Restrictions, sensed: bool
    ) -> None:
        """Raises `PlanningError` if there is no estimate.

        Where obstacles are `sensed`, one may be hidden on the way. So no more is committed to than
        keeps the vehicle from slowing, since all of that is flown if the sensor dies.
        """
        self._due, start = now + PERIOD, self.next_start(now)
        belief = self._belief_at(start, now, departs=len(waypoints) > 0)
        horizon = max(0.0 if sensed else HORIZON, 2 * (PERIOD + self._lead))
        yaw = self._clients.yaw_state().yaw
        request = PlanRequest(belief, start, waypoints, radius, horizon, restrictions, yaw)
        self._asked, self._took = _Asked(now, request, self._clients.propose(request)), math.nan

    def restart(self) -> None:
        """Drops the request that is under way, and makes the next one due."""
        self._asked, self._due = None, -math.inf

    def brake(self) -> None:
        """Has the tracker stop, and submits nothing that was asked for before."""
        if self._asked is not None and len(self._asked.request.waypoints):
            self._asked = None
        for submission in self.open:
            if not submission.canceled:
                submission.canceled = True
                self._clients.cancel(submission)

    def excuse(self, now: float) -> None:
        """After a gap in time, nobody counts as having been silent for it."""
        self.restart()
        for submission in self.open:
            submission.sent, submission.heard = now, submission.heard and now

    def answer(
        self, now: float, blind: Callable[[float], bool]
    ) -> tuple[PlanRequest, Proposal] | None:
        """The planner's, once it has been submitted. Raises `PlanningError` while it is overdue.

        A way is dropped if the vehicle was `blind` when it was asked for, and has been since.
        """
        if (asked := self._asked) is None:
            return None
        request, proposal, waited = asked.request, asked.answer.proposal, now - asked.time
        if proposal is None:
            if waited > self._settings.node_timeout:
                self._asked = None
            if waited > PERIOD + max(request.horizon, HORIZON) / 2:
                raise PlanningError(ErrorCode.NOT_ACTIVE, "the planner does not answer")
            return None
        if math.isnan(self._took):
            self._took, self._lead = waited, max(1.2 * waited + _LEAST_LEAD / 2, 0.9 * self._lead)
            self._lead = max(self._lead, _LEAST_LEAD)
        if len(request.waypoints) and blind(asked.time):
            self._asked = None
            return None
        if proposal.plan is not None and self._changes(request, proposal):
            if now < request.start - PERIOD:
                return None
            if now > request.start + 1e-6:
                self.late += 1
                self.restart()
                return None
            self._newest = Submission(proposal.plan, request.start, now)
            self.open.append(self._newest)
            self._clients.follow(self._newest)
        self._asked = None
        return request, proposal

    def failures(self, now: float) -> list[Submission]:
        """The plans that the tracker has newly refused, aborted or fallen silent on."""
        failed: list[Submission] = []
        for each in reversed(self.open):
            heard = each.sent if each.heard is None else each.heard
            self.heard = self.heard if each.heard is None else max(self.heard, heard)
            if each.outcome is None and now - heard > self._settings.node_timeout + each.plan.dt:
                each.outcome, each.message = Outcome.NOT_ACTIVE, "it has fallen silent"
            ours = each.outcome == Outcome.REPLACED and each is not self._newest
            canceled = each.outcome == Outcome.CANCELED and each.canceled
            if each.outcome and not (ours or canceled):
                failed.insert(0, each)
        self.open = [each for each in self.open if each.outcome is None]
        return failed

    def _belief_at(self, start: float, now: float, departs: bool) -> Belief:
        """The committed plan's own moments, since the tracker keeps the vehicle in their tube.

        It does not in a hold, so a departure begins at the estimate if that is elsewhere.
        """
        estimate = self._clients.estimate()[1].checked(self._dynamics.state_dim)
        if self._is_slow(estimate):
            # The median is a sample late, which costs nothing here.
            mean = np.append(self._clients.position(), estimate.mean[self._dynamics.axes :])
            estimate = Belief(mean, estimate.covariance)
        if (flown := self._clients.committed()) is None:
            return estimate
        plan, step = flown.plan, flown.next_step(start)
        if step < plan.steps:
            return Belief(plan.mean[step], plan.covariance[step])
        held = np.tile(plan.feedback[-1], (min(step - plan.steps, 50), 1, 1))
        hold = Belief(plan.mean[-1], self._dynamics.covariances(plan.covariance[-1], held)[-1])
        spread = np.sqrt((hold.covariance + estimate.covariance).diagonal())
        off = np.abs(estimate.mean - hold.mean) > _AGREES * spread
        settled = now > flown.at_rest + HORIZON
        return estimate if departs and settled and off[: self._dynamics.axes].any() else hold

    def _is_slow(self, belief: Belief) -> bool:
        velocity = self._dynamics.motion(belief.mean, np.zeros(self._dynamics.input_dim))[1]
        return bool(lengths(velocity) < _AT_REST)

    def _changes(self, request: PlanRequest, proposal: Proposal) -> bool:
        """Whether it is anything but what the tracker holds already."""
        flown: Reference | None = self._clients.committed()
        if flown is None or proposal.plan is None:
            return len(request.waypoints) > 0 and proposal.refusal is None
        steps = flown.next_step(request.start) + np.arange(proposal.plan.steps + 1)
        means = flown.plan.mean[np.minimum(steps, flown.plan.steps)]
        return not np.abs(means - proposal.plan.mean).max() < 1e-4
