"""The plans that were flown lately, and where they take a late estimate."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from brt_planner.mission.clients import Leg
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import Dynamics

_KEPT = 16
"""Legs. Each lasts a step at least, so these reach back beyond any usable estimate."""
_AGREES = 2.5
"""Standard deviations within which a plan's own moments still describe the vehicle."""
STRAYED = 3.5
"""Standard deviations that chance alone passes in under 1% of looks, with three axes."""
_FINEST = 0.01
"""Metres of standard deviation added to a tube, which has no width around an exact belief."""


class PlanHistory:
    """Each leg begins on a step of the one before, so that all share one grid of times."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self.legs: deque[Leg] = deque(maxlen=_KEPT)

    def at(self, time: float) -> Leg | None:
        """The leg that is flown at a time; None in a hover, or while the tracker brakes."""
        early = 1e-3 * self._dynamics.dt
        leg = next((leg for leg in reversed(self.legs) if leg.start <= time + early), None)
        return leg if leg and time < leg.dropped and leg.step(time) < leg.plan.steps else None

    def next_start(self, earliest: float) -> float:
        """The first time from then on at which another plan can take over."""
        if (leg := self.at(earliest)) is None:
            return earliest
        return leg.time(math.ceil((earliest - leg.start) / leg.plan.dt))

    def carried(self, stamp: float, belief: Belief, until: float) -> Belief:
        """An estimate moved on to a later time, by the laws that are flown in between."""
        dynamics, mean, covariance, time = self._dynamics, belief.mean, belief.covariance, stamp
        while until - time > 1e-3 * dynamics.dt:
            # In a hover, the tracker's feedback keeps the covariance from growing by the model.
            end, u, loop = time + dynamics.dt, np.zeros(dynamics.input_dim), np.eye(len(mean))
            if leg := self.at(time):
                plan, k = leg.plan, leg.step(time)
                gone = (time - leg.time(k)) / dynamics.dt
                reference = (1 - gone) * plan.mean[k] + gone * plan.mean[k + 1]
                end, u = leg.time(k + 1), plan.control(k, mean - reference + plan.mean[k])
                loop = dynamics.A + dynamics.B @ plan.feedback[k]
            end = min([end, until, *(leg.start for leg in self.legs if leg.start > time)])
            share, time = (end - time) / dynamics.dt, end
            mean = mean + share * (dynamics.A @ mean + dynamics.B @ u - mean)
            spread = loop @ covariance @ loop.T + dynamics.noise
            covariance = covariance + share * (spread - covariance)
        return Belief(mean, (covariance + covariance.T) / 2)

    def deviation(self, time: float, carried: Belief) -> float:
        """How many standard deviations a belief lies off the plan, as a step begins."""
        if (leg := self.at(time)) is None:
            return 0.0
        axes, k = self._dynamics.axes, leg.step(time)
        offset = (carried.mean - leg.plan.mean[k])[:axes]
        spread = (carried.covariance + leg.plan.covariance[k])[:axes, :axes]
        return math.sqrt(offset @ np.linalg.solve(spread + _FINEST**2 * np.eye(axes), offset))

    def planned(self, time: float, carried: Belief) -> Belief | None:
        """The moments that the plan being flown has at a time, if the estimate agrees with them."""
        if (leg := self.at(time)) is None or self.deviation(time, carried) > _AGREES:
            return None
        return Belief(leg.plan.mean[leg.step(time)], leg.plan.covariance[leg.step(time)])
