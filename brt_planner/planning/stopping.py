"""Certified stops: a plan to rest, anywhere that is free. They need no tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from brt_planner.certificate import OverBudget
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.finishing import certified
from brt_planner.planning.polytopes import Polytopes
from brt_planner.planning.recovery import cautions, escape, is_safe, waivers
from brt_planner.planning.trajectory import Trajectory
from brt_planner.steering.corridor_qp import Ending
from brt_planner.world.cells import Cells
from brt_planner.world.scenario import Scenario

_SHARES = np.array([1.0, 0.6, 0.3, 0.1, 0.0])
"""Of the straight braking path: the longest that is clear is what planes are taken round."""


class Stops:
    """Brakes gently where there is room, and as hard as the limits allow where there is not."""

    def __init__(self, scenario: Scenario, optimizer: CorridorOptimizer | None = None) -> None:
        self._scenario, self._optimizer = scenario, optimizer or CorridorOptimizer(scenario)

    def plan(
        self, belief: Belief, *, recover: bool = False, sensed: Sequence[Cells] = ()
    ) -> Plan | None:
        """A certified plan whose `goal` is where it comes to rest, or None."""
        scenario = self._scenario
        belief = belief.checked(scenario.dynamics.state_dim)
        if sensed:
            scenario = scenario.in_world(scenario.world.plus(layers=sensed))
        return self.among(scenario, belief, recover)

    def among(self, scenario: Scenario, belief: Belief, recover: bool) -> Plan | None:
        """`plan` for a checked belief, in the world of the given copy of the scenario."""
        task = Task(scenario, self._optimizer.usual)
        for waived in [0] * is_safe(scenario, belief) + waivers(scenario) * recover:
            for caution in cautions(scenario):
                careful = replace(task, caution=caution)
                for flown in self.brakings(careful, belief, waived, arrives=True):
                    place = flown.means[-1, : scenario.dynamics.axes].copy()
                    with suppress(OverBudget):
                        if plan := certified(scenario, belief, flown, place, waived):
                            return plan
        return None

    def exists(self, belief: Belief) -> bool:
        """Whether a safe start can come to rest within its margins, at whatever covariance."""
        return any(self.brakings(Task(self._scenario, self._optimizer.usual), belief))

    def recovers(self, scenario: Scenario, belief: Belief) -> bool:
        """Whether one quick try finds a stop with the longest waiver."""
        task = Task(scenario, self._optimizer.usual, rounds=1)
        waived = max(waivers(scenario), default=0)
        for flown in self.brakings(task, belief, waived, lengths=1, arrives=True):
            place = flown.means[-1, : scenario.dynamics.axes]
            with suppress(OverBudget):
                return certified(scenario, belief, flown, place, waived) is not None
        return False

    def brakings(
        self,
        task: Task,
        belief: Belief,
        waived: int = 0,
        *,
        lengths: int = 2,
        arrives: bool = False,
    ) -> Iterator[Trajectory]:
        """Stretches of so many lengths that end at rest, the shortest first.

        With `arrives`, they end within the goal's covariance too.
        """
        optimizer, scenario = self._optimizer, task.scenario
        dynamics, span = scenario.dynamics, optimizer.span
        position, velocity = (
            belief.mean[: dynamics.axes],
            optimizer.dynamic_limits.velocity(belief.mean),
        )
        seconds = optimizer.dynamic_limits.braking(velocity)
        seed, drift = escape(scenario, position) if waived else position, velocity * seconds / 2
        if seed is None:
            return
        ends, needed = seed + _SHARES[:, None] * drift, task.gains.clearance
        room = scenario.world.room(np.tile(seed, (len(ends), 1)), ends, needed)
        # Planes round less than it is going to fly would turn it aside for nothing.
        end = ends[int(((room > 0) | (room >= 0.9 * room[-1])).argmax())]
        polytopes = Polytopes.round(scenario, seed[None], end[None])
        shortest = max(seconds / dynamics.dt + 0.1 * span, waived + 0.4 * span, len(belief.mean))
        for steps in sorted({optimizer.rounded(shortest + span * i) for i in range(lengths)}):
            shares = np.minimum(np.arange(steps + 1) * dynamics.dt / (seconds + 1e-9), 1.0)
            guide = seed + (shares * (2 - shares))[:, None] * (end - seed)
            corridor, rest = (polytopes, np.zeros(steps, int)), np.zeros_like(belief.mean)
            flown = optimizer.solve(
                task, belief, guide, corridor, Ending.REST, rest, arrives=arrives, waived=waived
            )
            if flown is not None:
                yield flown
