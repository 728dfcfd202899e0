"""Certified stops: a plan to rest, anywhere that is free. They need no tree."""

from __future__ import annotations

from itertools import product

import numpy as np

from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.polytopes import Polytopes
from brt_planner.planning.recovery import escape, is_safe, waivers
from brt_planner.steering.corridor_qp import Ending
from brt_planner.world.scenario import Scenario

_SHARES = np.array([1.0, 0.6, 0.3, 0.1, 0.0])
"""Of the straight braking path: the longest that is clear is what planes are taken round."""


class Stops:
    """Brakes gently where there is room, and as hard as the limits allow where there is not."""

    def __init__(self, optimizer: CorridorOptimizer) -> None:
        self._optimizer = optimizer

    def find(self, task: Task, belief: Belief, recover: bool, *, arrives: bool) -> Plan | None:
        """The stop with the least waiver. Its `goal` is where it comes to rest.

        With `arrives`, it ends within the goal's covariance too. Raises `SolverFailure`.
        """
        scenario, program = task.scenario, self._optimizer.program
        failures = program.failures
        for waived, careful, spare in product(
            [0] * is_safe(scenario, belief) + waivers(scenario) * recover,
            task.within_budget(),
            # A wide covariance takes longer to narrow than the vehicle to brake.
            (0, self._optimizer.span) if arrives else (0,),
        ):
            if plan := self._stop(careful, belief, waived, spare, arrives):
                return plan
        program.check_failures(failures)
        return None

    def is_easy(self, scenario: Scenario, belief: Belief, recover: bool) -> bool:
        """Whether a single QP finds a stop: quick enough for the advice in a refusal."""
        task = Task(scenario, self._optimizer.usual, rounds=1)
        waived = max(waivers(scenario), default=0) * recover
        return self._stop(task, belief, waived, 0, arrives=False) is not None

    def _stop(
        self, task: Task, belief: Belief, waived: int, spare: int, arrives: bool
    ) -> Plan | None:
        """Near the straight braking path, in `spare` more steps than that takes."""
        optimizer, scenario, limits = self._optimizer, task.scenario, self._optimizer.dynamic_limits
        dt, axes, span = scenario.dynamics.dt, scenario.dynamics.axes, optimizer.span
        position, velocity = belief.mean[:axes], limits.velocity(belief.mean)
        if (start := escape(scenario, position) if waived else position) is None:
            return None
        seconds = limits.braking(velocity)
        ends = start + _SHARES[:, None] * (velocity * seconds / 2)
        room = scenario.world.room(np.tile(start, (len(ends), 1)), ends, task.gains.clearance)
        # Planes round less than it is going to fly would turn it aside for nothing.
        end = ends[int(((room > 0) | (room >= 0.9 * room[-1])).argmax())]
        shortest = max(seconds / dt + 0.1 * span, waived + 0.4 * span, len(belief.mean))
        steps = optimizer.rounded(shortest + spare)
        shares = np.minimum(np.arange(steps + 1) * dt / (seconds + 1e-9), 1.0)
        guide = start + (shares * (2 - shares))[:, None] * (end - start)
        corridor = Polytopes.round(scenario, start[None], end[None]), np.zeros(steps, int)
        rest = np.zeros_like(belief.mean)
        found = optimizer.solve(
            task, belief, guide, corridor, Ending.REST, rest, arrives=arrives, waived=waived
        )
        if found is None:
            return None
        place = found.means[-1, :axes].copy()
        return found.certified(scenario, belief, place, recover=waived > 0, arrives=arrives)
