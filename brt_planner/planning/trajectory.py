"""A part of a flight, before it is certified."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.certificate import certify_moments, check_moments, least_waiver, risk_bound
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.world.scenario import Scenario

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A law with its moments, not yet certified."""

    gains: Stack
    inputs: Stack
    means: Stack
    covariances: Stack

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def end(self) -> Belief:
        """The last belief."""
        return Belief(self.means[-1], self.covariances[-1])

    def until(self, step: int) -> Trajectory:
        """The first so many steps."""
        return self.part(0, step)

    def part(self, first: int, last: int) -> Trajectory:
        """The steps from `first` up to `last`."""
        moments = self.means[first : last + 1], self.covariances[first : last + 1]
        return Trajectory(self.gains[first:last], self.inputs[first:last], *moments)

    def then(self, other: Trajectory) -> Trajectory:
        """This, followed by one that begins at its end."""
        if not len(self):
            return other
        return Trajectory(
            np.concatenate((self.gains, other.gains)),
            np.concatenate((self.inputs, other.inputs)),
            np.concatenate((self.means[:-1], other.means)),
            np.concatenate((self.covariances[:-1], other.covariances)),
        )

    def certified(
        self,
        scenario: Scenario,
        belief: Belief,
        goal: Vector | None,
        *,
        recover: bool = False,
        arrives: bool = True,
    ) -> Plan | None:
        """This as a plan from the belief, if it passes the certificate.

        With `recover`, it gets the least waiver that it needs. With `arrives`, it must end in the
        goal set.
        """
        parts = self.gains, self.inputs, self.means, self.covariances
        feedback, feedforward, mean, covariance = (part.copy() for part in parts)
        nodes = (0,) if goal is None else ()
        plan = Plan(scenario.dynamics.dt, feedback, feedforward, mean, covariance, nodes, goal=goal)
        try:
            (certify_moments if arrives else check_moments)(scenario, belief, plan)
            if recover:
                return least_waiver(scenario, plan)
            return replace(plan, risk_bound=risk_bound(scenario, plan))
        except CertificateError as error:
            _log.debug("plan rejected: %s", error)
            return None

    @classmethod
    def of(cls, plan: Plan) -> Trajectory:
        """A plan's law and moments."""
        return cls(plan.feedback, plan.feedforward, plan.mean, plan.covariance)

    @classmethod
    def at(cls, belief: Belief, inputs: int) -> Trajectory:
        """No steps at all."""
        gains = np.zeros((0, inputs, len(belief.mean)))
        return cls(gains, np.zeros((0, inputs)), belief.mean[None], belief.covariance[None])
