"""What the tracker flies when it has no plan. None of it is certified."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.bent_connections import settle
from brt_planner.steering.riccati import GENTLE, Ladder
from brt_planner.world.scenario import Scenario


class Hover:
    """References that end at rest. Their last step can be held for ever."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._dynamics = scenario, scenario.dynamics
        ladder = Ladder(scenario, scenario.usual_covariance, GENTLE, scenario.horizon)
        self._schedule = ladder.steady(scenario.horizon)

    def at_goal(self, last: Vector) -> Plan:
        """Holds the goal's centre; or brakes, if the goal is not at rest."""
        center = self._scenario.goal.means.center
        if center[self._dynamics.axes :].any():
            return self.braking(last, np.inf)
        return self._reference(center, np.zeros((0, self._dynamics.input_dim)))

    def braking(self, state: Vector, expires: float) -> Plan:
        """Stops within the limits and clear of obstacles if it can; if not, just smoothly."""
        dynamics, steps, n = self._dynamics, self._scenario.horizon, len(state)
        leg = settle(self._scenario, Belief(state, np.zeros((n, n))), self._schedule, expires)
        inputs = np.zeros((steps, dynamics.input_dim)) if leg is None else leg.feedforward
        # The least change of the inputs that leaves no motion at the end.
        motion = dynamics.response(steps)[-1, dynamics.axes : n]
        left = motion @ np.concatenate((state, inputs.ravel()))
        change = np.linalg.pinv(motion[:, n:]) @ left if len(left) else np.zeros(inputs.size)
        return self._reference(state, inputs - change.reshape(inputs.shape))

    def limited(self, u: Vector) -> Vector:
        """The input, shortened to fit the limits that allow zero."""
        limits = self._scenario.input_limits
        around_zero = limits.offsets > 0
        return u / (limits.normals[around_zero] @ u / limits.offsets[around_zero]).max(initial=1.0)

    def _reference(self, start: Vector, inputs: Stack) -> Plan:
        A, B, means = self._dynamics.A, self._dynamics.B, self._dynamics.means(start, inputs)
        holding = np.linalg.pinv(B) @ (means[-1] - A @ means[-1])
        means, inputs = np.vstack((means, means[-1])), np.vstack((inputs, holding))
        gains = np.tile(self._schedule.gains[0], (len(inputs), 1, 1))
        return Plan(self._dynamics.dt, gains, inputs, means, np.zeros((len(means), *A.shape)), ())
