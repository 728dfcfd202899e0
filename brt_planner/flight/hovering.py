"""What the tracker flies when it has no plan. None of it is certified."""

from __future__ import annotations

import numpy as np

from brt_planner.flight.setpoints import Kinematics
from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.bent_connections import settle
from brt_planner.steering.riccati import GENTLE, Ladder
from brt_planner.world.scenario import Scenario

_PROMPT, _HALF_PACE = 0.15, 0.6
"""Seconds of delay that a hover takes at full pace, and seconds more that halve its pace."""
_RETURN_SPEED = 0.5
"""Of the top speed: the fastest that a hover flies back to its place."""


class Hover:
    """References that end at rest. Their last step can be held for ever."""

    def __init__(self, scenario: Scenario, kinematics: Kinematics) -> None:
        self._scenario, self._dynamics = scenario, scenario.dynamics
        ladder = Ladder(scenario, scenario.usual_covariance, GENTLE, scenario.horizon)
        self._schedule = ladder.steady(scenario.horizon)
        self.gain = self._schedule.gains[0]
        blocks = np.arange(self._dynamics.state_dim) // self._dynamics.axes
        self._orders = np.maximum(kinematics.blocks - blocks, 0)
        self._leash = np.full(scenario.dynamics.axes, np.inf)
        if kinematics.blocks > 1:
            K = self.gain
            # The speed at which the pull of a position error and the damping balance.
            speeds = np.abs(np.linalg.pinv(K[:, kinematics.v]) @ K[:, kinematics.p]).sum(axis=1)
            self._leash = _RETURN_SPEED * kinematics.top_speed / (speeds + 1e-12)

    def at_goal(self, plan: Plan) -> Plan:
        """Glides from a plan's end to the goal's centre; or brakes, if the goal is not at rest."""
        center, last = self._scenario.goal.means.center, plan.mean[-1]
        if plan.goal is not None:
            center = np.concatenate((plan.goal, center[self._dynamics.axes :]))
        if center[self._dynamics.axes :].any():
            return self.braking(last, np.inf)
        n, steps = len(last), self._scenario.horizon
        response = self._dynamics.response(steps)[-1, :n]
        change = np.linalg.pinv(response[:, n:]) @ response[:, :n] @ (center - last)
        return self._reference(last, self.holding(center) + change.reshape(steps, -1))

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

    def holding(self, state: Vector) -> Vector:
        """The input that comes closest to keeping a state."""
        return np.linalg.pinv(self._dynamics.B) @ (state - self._dynamics.A @ state)

    def tempered(self, error: Vector, delay: float) -> Vector:
        """The error to feed back, for a vehicle whose answer shows after `delay` seconds.

        It has no more of the position's than can be made up at a safe speed. Scaling each block by
        a power of one pace slows the whole loop by that pace, and keeps its damping.
        """
        axes, pace = self._dynamics.axes, 1 / (1 + max(delay - _PROMPT, 0.0) / _HALF_PACE)
        held = np.concatenate((np.clip(error[:axes], -self._leash, self._leash), error[axes:]))
        return held * pace**self._orders

    def _reference(self, start: Vector, inputs: Stack) -> Plan:
        A, means = self._dynamics.A, self._dynamics.means(start, inputs)
        means, inputs = np.vstack((means, means[-1])), np.vstack((inputs, self.holding(means[-1])))
        gains = np.tile(self.gain, (len(inputs), 1, 1))
        return Plan(self._dynamics.dt, gains, inputs, means, np.zeros((len(means), *A.shape)), ())
