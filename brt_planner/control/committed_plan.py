"""The one thing that a tracker flies: a certified law to rest, and a certified hold after it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brt_planner.certificate import least_waiver
from brt_planner.certificate.traffic import check_reserved
from brt_planner.control.reference import Reference
from brt_planner.errors import CertificateError
from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.commitment import Commitment, Committer
from brt_planner.planning.zones import split_at
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import Tube
from brt_planner.world.world import World

NO_ESTIMATE, LEAST_BAD = "braking without a usable estimate", "the least bad stop"
"""The two things that are flown without a certificate."""


class CommittedPlan:
    """Every change passes the certificate in `scenario`, or else leaves a `caveat`."""

    def __init__(self, scenario: Scenario, flow: Flow) -> None:
        self.scenario = scenario
        """With the world as it is now."""

        self.zones = World.empty(scenario.dynamics.axes).shapes
        """They bind a plan that starts outside them, but never cost a stop its certificate."""

        self.granted: Tube | None = None
        """In a team, where a stop that comes sooner than planned may lie."""

        self.committer, self._flow = Committer(scenario), flow
        self.caveat = ""
        self.commitment: Commitment | None = None
        self._references: list[Reference] = []

    @property
    def latest(self) -> Reference | None:
        """The last one that was committed to. Its start may still be ahead."""
        return self._references[-1] if self._references else None

    def in_force(self, when: float) -> Reference:
        """A plan that starts a moment from now leaves the time until then to the one before."""
        begun = (each for each in reversed(self._references) if not each.is_ahead(when))
        return next(begun, self._references[0])

    def certified(self, plan: Plan) -> Commitment:
        """All of a plan, with a stop and a hold after it. Raises `CertificateError`."""
        scenario = self._with_zones(plan.mean[0])
        return self.committer.stop_at(scenario, least_waiver(scenario, plan), plan.steps)

    def commit(self, commitment: Commitment, start: float, now: float, caveat: str = "") -> None:
        """It takes the place of whatever would be flown from `start` on."""
        earlier = [each for each in self._references if each.start < start]
        current = self.in_force(now).start if earlier else now
        self._references = [each for each in earlier if each.start >= current]
        self._references.append(Reference(commitment.plan, start, self._flow))
        self.commitment, self.caveat = commitment, caveat

    def clear(self) -> None:
        """Nothing is flown any more."""
        self._references, self.commitment, self.caveat = [], None, ""

    def cut_short(self, now: float) -> None:
        """Stops at the first step from which that is certified."""
        latest, commitment = self.latest, self.commitment
        if latest and commitment and not self.caveat:
            scenario = self._with_zones(latest.at(now)[0])
            sooner = self.committer.earliest(
                scenario, commitment, latest.next_step(now), self.granted
            )
            self.commit(sooner, latest.start, now)

    def check_again(self, wanted: Plan | None, now: float) -> str:
        """Keeps as much of the `wanted` plan, or of the stop, as the world now allows.

        Returns why not even a stop on it is certified, if so.
        """
        latest = self.latest
        assert latest is not None
        plan = wanted or latest.plan.until(latest.plan.steps - 1)
        first = min(latest.next_step(now), plan.steps)
        try:
            kept = self._longest(plan.after(first), stopping=wanted is None)
        except CertificateError as error:
            return str(error)
        kept = replace(kept, plan=plan.until(first).then(kept.plan), branch=first + kept.branch)
        if self.caveat or not _same(kept.plan, latest.plan):
            if caveat := self._beyond_grant(kept, first):
                sooner = self.committer.earliest(self.scenario, kept, first, self.granted)
                kept, caveat = sooner, caveat if sooner is kept else ""
            self.commit(kept, latest.start, now, caveat)
        return ""

    def stop_from(self, belief: Belief, now: float, doubt: str, jump: Vector | None) -> None:
        """For a vehicle that is off its plan. `doubt` says why the belief may be wrong.

        After a `jump` of the estimate, the stop is chosen where the vehicle was before it, since
        that place has agreed with the map so far.
        """
        current, shift = self.in_force(now), np.zeros_like(belief.mean)
        if jump is not None:
            shift[: len(jump)] = jump
        belief = Belief(belief.mean - shift, belief.covariance)
        flown = current.plan.after(min(current.steps_done(now), current.plan.steps - 1))
        caveat = f"{NO_ESTIMATE}: {doubt}" if doubt else ""
        try:
            stop = self.committer.from_belief(self.scenario, belief, flown.feedback[0])
            caveat = caveat or self._beyond_grant(stop, 0)
        except CertificateError as error:
            stop = self.committer.least_bad(self.scenario, belief, flown)
            caveat = caveat or f"{LEAST_BAD}, since none is certified: {error}"
        moved = replace(stop.plan, mean=stop.plan.mean + shift)
        self._references = []
        self.commit(replace(stop, plan=moved), now, now, caveat)

    def _beyond_grant(self, commitment: Commitment, first: int) -> str:
        """The caveat for a stop of the tracker's own that still moves where no team has agreed."""
        plan, scenario = commitment.plan, self.scenario
        moving = plan.until(plan.steps - 1).after(
            min(max(commitment.branch, first), plan.steps - 1)
        )
        try:
            check_reserved(scenario.in_world(replace(scenario.world, granted=self.granted)), moving)
        except CertificateError as error:
            return f"{LEAST_BAD}, since none is certified: {error}"
        return ""

    def _longest(self, plan: Plan, stopping: bool) -> Commitment:
        """Where a zone is too near to stop before, it stops as soon as all else allows."""
        scenario, committer = self._with_zones(plan.mean[0]), self.committer
        try:
            return committer.longest(scenario, plan, plan.steps)
        except CertificateError as error:
            if scenario is self.scenario:
                raise
            cause = f"no stop keeps out of the zones: {error}"
        kept = committer.longest(self.scenario, plan, plan.steps)
        return replace(
            kept if stopping else committer.earliest(self.scenario, kept, 0), cause=cause
        )

    def _with_zones(self, state: Vector) -> Scenario:
        scenario = self.scenario
        zones = split_at(self.zones, state[: scenario.dynamics.axes])[0]
        return scenario.in_world(scenario.world.plus(zones)) if len(zones) else scenario


def _same(first: Plan, second: Plan) -> bool:
    return np.array_equal(first.mean, second.mean) and np.array_equal(
        first.feedback, second.feedback
    )
