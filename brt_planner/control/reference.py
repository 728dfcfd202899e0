"""A plan on a clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.estimation.prediction import Flow
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.plan import Plan

_TICK = 1e-4
"""Of a step: times this close to a step's start belong to it."""
_EARLIEST = 5.0
"""Steps before the first, up to which the mean is extended backward."""
_JOINS = 11
"""How many starts `joined` tries."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A plan whose step 0 is at `start`. After its end, its last mean and its last law stay."""

    plan: Plan
    start: float
    flow: Flow

    @property
    def at_rest(self) -> float:
        """For a committed plan, whose last step is the hold: when that begins."""
        return self.start + (self.plan.steps - 1) * self.plan.dt

    def next_step(self, when: float) -> int:
        """The first step that begins at that time or later."""
        return max(math.ceil((when - self.start) / self.plan.dt - _TICK), 0)

    def steps_done(self, when: float) -> int:
        """From 0 to the plan's number of steps."""
        return int(min(max((when - self.start) / self.plan.dt + _TICK, 0), self.plan.steps))

    def is_ahead(self, when: float) -> bool:
        """Whether step 0 is still to come."""
        return when < self.start - _TICK * self.plan.dt

    def at(self, when: float) -> tuple[Vector, int]:
        """The mean, which between steps moves as the model does, and the step whose law applies."""
        plan, step = self.plan, self.steps_done(when)
        if step == plan.steps:
            return plan.mean[-1], max(step - 1, 0)
        if (into := when - self.start - step * plan.dt) < 0:
            share = max(into / plan.dt, -_EARLIEST)
            return plan.mean[step] + share * (plan.mean[step + 1] - plan.mean[step]), step
        return self.flow.after(into, plan.mean[step], plan.feedforward[step]), step

    def covariance(self, when: float) -> Matrix:
        """Linear between steps."""
        S, step = self.plan.covariance, self.steps_done(when)
        if step == self.plan.steps:
            return S[-1]
        share = max((when - self.start) / self.plan.dt - step, 0.0)
        return S[step] + share * (S[step + 1] - S[step])

    def joined(self, state: Vector, now: float, lead: float) -> Reference:
        """The same, begun as much later as fits the state best, if that is clearly better.

        A plan starts at its estimate's stamp, but the vehicle has not been flying it since then.
        Chasing the part that it missed would be a jolt, and nothing in a plan depends on the hour.
        The state is that of `lead` seconds from now.
        """
        if now + lead <= self.start or not self.plan.steps:
            return self
        weights = np.linalg.pinv(self.plan.covariance[1])
        options = [
            replace(self, start=start) for start in np.linspace(self.start, now + lead, _JOINS)
        ]
        errors = np.array([state - option.at(now + lead)[0] for option in options])
        misfits = np.einsum("ki,ij,kj->k", errors, weights, errors)
        return options[int(misfits.argmin())] if misfits.min() < misfits[0] - 1 else self
