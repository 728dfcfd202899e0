"""What a vehicle may commit to: the first part of a plan, a stop and a hold. It needs no solver."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.certificate import OverBudget, Violation, least_waiver, step_risks
from brt_planner.certificate.hold import certify_hold
from brt_planner.certificate.traffic import check_movers, check_reserved
from brt_planner.certificate.waiver import longest_waiver
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.steering.stop_table import StopTable
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import Tube


@dataclass(frozen=True, eq=False)
class Commitment:
    """A plan to rest. Its last step is the hold, which is repeated for ever."""

    plan: Plan
    branch: int
    """The step at which it leaves the plan that it was cut from, and the stop begins."""

    hold_risk: float = 1.0
    """A bound on the probability of breaking a constraint in any one second of the hold."""

    cause: str = ""
    """Why it stops sooner than was asked, if it does."""


class Committer:
    """Cuts plans short. Each method takes the scenario with the world as it is now."""

    def __init__(self, scenario: Scenario) -> None:
        self.table = StopTable(scenario)

    def stop_at(self, scenario: Scenario, plan: Plan, step: int) -> Commitment:
        """Raises `CertificateError` unless the stop from that step, and its hold, are certified."""
        stop = self._stop(plan, step)
        check_reserved(scenario, plan.until(step).then(stop))
        if step:
            # Nothing comes to rest sooner than a stop at once.
            check_movers(scenario, plan.until(step).then(stop))
        if stop.steps:
            stop = replace(stop, risk_bound=step_risks(scenario, stop).bound)
        if stop.risk_bound + plan.risk_bound * (step < plan.steps) > scenario.risk_budget < 1:
            raise OverBudget(f"with a stop, the risk is above risk.plan, {scenario.risk_budget:g}")
        return self._held(scenario, plan.until(step).then(stop), step)

    def stop_now(self, scenario: Scenario, belief: Belief) -> Commitment:
        """The same, from a belief."""
        dynamics, (n, m) = scenario.dynamics, scenario.dynamics.B.shape
        law, moments = (np.zeros((0, m, n)), np.zeros((0, m))), (belief.mean, belief.covariance)
        plan = Plan(dynamics.dt, *law, moments[0][None], moments[1][None], (), 0.0)
        return self.stop_at(scenario, plan, 0)

    def longest(self, scenario: Scenario, plan: Plan, last: int) -> Commitment:
        """As much of a plan as is certified with a stop after it, up to step `last`.

        Margins are waived only if no stop keeps them. Raises `CertificateError` if that fails too.
        """
        with suppress(CertificateError):
            return self._cut(scenario, plan.until(max(last, plan.uncertified_steps)))
        plan = plan.until(max(last, longest_waiver(scenario)))
        while True:
            try:
                waived = least_waiver(scenario, plan)
            except Violation as violation:
                if (last := min(violation.step, plan.steps) - 1) <= 0:
                    raise
                plan = plan.until(last)
            else:
                return self._cut(scenario, waived)

    def earliest(
        self, scenario: Scenario, current: Commitment, first: int, granted: Tube | None = None
    ) -> Commitment:
        """The same, with its stop as soon from step `first` on as one is certified.

        In a team, that stop must lie within the `granted` space.
        """
        step, within = first, scenario.in_world(replace(scenario.world, granted=granted))
        while step < current.branch:
            with suppress(CertificateError):
                sooner = self.stop_at(scenario, current.plan, step)
                check_reserved(within, sooner.plan.after(step))
                return sooner
            step += max((step - first) // 2, 1)
        return current

    def from_belief(self, scenario: Scenario, belief: Belief, like: Matrix) -> Commitment:
        """For a vehicle off its plan, which may need a waiver. Raises `CertificateError`."""
        return self._held(scenario, least_waiver(scenario, self.table.stop(belief, like)), 0)

    def least_bad(self, scenario: Scenario, belief: Belief, flown: Plan) -> Commitment:
        """Where nothing is certified: full braking now, or some of `flown` first if safer."""
        axes, gain = scenario.dynamics.axes, self.table.hold_gains[0]
        now = self.table.stop(belief, flown.feedback[0] if flown.steps else gain, margins=False)
        step = min(now.steps // 2, flown.steps)
        later = flown.until(step).then(self._stop(flown, step))
        off = float(np.linalg.norm((belief.mean - flown.mean[0])[:axes]))
        best = later if _room(scenario, later) - off > _room(scenario, now) else now
        return Commitment(best.then(self.table.hold(_end(best), gain)), 0)

    def _cut(self, scenario: Scenario, plan: Plan) -> Commitment:
        last, cause = plan.steps, ""
        try:
            plan = replace(plan, risk_bound=step_risks(scenario, plan, earliest=True).bound)
        except Violation as violation:
            if not violation.step:
                raise
            last, cause = violation.step - 1, str(violation)
        while True:
            try:
                return replace(self.stop_at(scenario, plan, last), cause=cause)
            except CertificateError as error:
                if not last:
                    raise
                last, cause = last - max(last // 4, 1), cause or f"in a stop, {error}"

    def _stop(self, plan: Plan, step: int) -> Plan:
        gains = plan.feedback if plan.steps else self.table.hold_gains[:2]
        like = gains[min(step, len(gains) - 1) if plan.steps else -1]
        return self.table.stop(_end(plan.until(step)), like)

    def _held(self, scenario: Scenario, plan: Plan, branch: int) -> Commitment:
        """With the gentlest hold that is certified."""
        for gain in self.table.hold_gains:
            hold = self.table.hold(_end(plan), gain)
            try:
                risk = certify_hold(scenario, hold)
            except CertificateError as error:
                failure = error
            else:
                return Commitment(plan.then(hold), branch, risk)
        raise failure


def _end(plan: Plan) -> Belief:
    return Belief(plan.mean[-1], plan.covariance[-1])


def _room(scenario: Scenario, plan: Plan) -> float:
    """The mean's least distance from obstacles and walls, as far as it matters."""
    limits, axes = scenario.state_limits, scenario.dynamics.axes
    path, walls = plan.mean[:, :axes], limits.walls(axes)
    slack = (limits.offsets - plan.mean @ limits.normals.T)[:, walls]
    room = scenario.world.room(path[:-1], path[1:], scenario.start_clearance)
    return float(np.append(room, slack).min(initial=scenario.start_clearance))
