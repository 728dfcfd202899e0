"""How the tracker stops: by a certified plan where there is one, and else as well as it can."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from brt_planner.control.hovering import Hover
from brt_planner.errors import PlanningError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.constraints import Risk
from brt_planner.model.plan import Plan
from brt_planner.planning.stopping import Stops
from brt_planner.world.cells import Cells
from brt_planner.world.scenario import Scenario

_EVEN_CHANCE = Risk(0.3)
"""Half a standard deviation of margin: little more than that the mean keeps clear."""


class Stop(NamedTuple):
    """A reference that ends at rest, and can be held."""

    plan: Plan
    caveat: str
    """Why it is not certified from its first step; empty if it is."""


class Brakes:
    """Keeps to the scenario's limits, obstacles and map, and to the `sensed` obstacles."""

    def __init__(self, scenario: Scenario, hover: Hover) -> None:
        self._dynamics, self._hover = scenario.dynamics, hover
        bare = replace(
            scenario,
            state_limits=replace(scenario.state_limits, risk=_EVEN_CHANCE),
            input_limits=replace(scenario.input_limits, risk=_EVEN_CHANCE),
            estimator=0 * scenario.estimator,
            risk_budget=1.0,
        )
        self._certified, self._bare = Stops(scenario), Stops(bare.in_world(scenario.world))
        self.sensed: Sequence[Cells] = ()

    def stop(self, state: Vector, age: float | None) -> Stop:
        """From a state that was measured `age` seconds ago; None if no estimate vouches for it."""
        n, m = self._dynamics.B.shape
        blind = np.zeros((round((age or 0.0) / self._dynamics.dt), m, n))
        belief = Belief(state, self._dynamics.covariances(np.zeros((n, n)), blind)[-1])
        doubt = "no stop can be certified without a usable estimate" if age is None else ""
        if (plan := self._plan(self._certified, belief)) is not None:
            waived = plan.uncertified_steps
            late = f"the stop is certified only from its step {waived}" if waived else ""
            return Stop(self._hover.after(plan), doubt or late)
        plan = self._plan(self._bare, Belief(state, np.zeros((n, n))))
        if plan is not None:
            caveat = "no certified stop exists, so it brakes with less margin"
            return Stop(self._hover.after(plan), doubt or caveat)
        caveat = "no certified stop exists, nor any clear one, so it brakes as hard as it may"
        return Stop(self._hover.braking(state), doubt or caveat)

    def stop_after_jump(self, state: Vector, jump: Vector) -> Stop:
        """The stop from where the vehicle was before its estimate jumped, in the new coordinates.

        A reset moves the estimate against the map, and the old place has been right so far.
        """
        shift = np.pad(jump, (0, len(state) - len(jump)))
        plan = self.stop(state - shift, 0.0).plan
        caveat = "no stop can be certified after a jump"
        return Stop(replace(plan, mean=plan.mean + shift), caveat)

    def _plan(self, stops: Stops, belief: Belief) -> Plan | None:
        with suppress(PlanningError):
            return stops.plan(belief, recover=True, sensed=self.sensed)
        return None
