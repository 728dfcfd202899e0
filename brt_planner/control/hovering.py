"""What the tracker flies when it has no plan. None of it is certified."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.plan import Plan
from brt_planner.steering.riccati import GENTLE, Ladder
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_PROMPT, _HALF_PACE = 0.15, 0.6
"""Seconds of delay that a hover takes at full pace, and seconds more that halve its pace."""
_BRAKING_SHARES = np.array([0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.5, 2.0, 3.0])
"""Of the horizon: the lengths that are tried for a stop."""
_STILL = 1e-6
"""Of a state per step, above the round-off of UTM coordinates."""
_RETURN_SPEED = 0.5
"""Of the top speed: the fastest that a hover flies back to its place."""


class Hover:
    """References that end at rest. Their last step can be held for ever."""

    def __init__(self, scenario: Scenario, kinematics: Kinematics) -> None:
        self._scenario, self._dynamics = scenario, scenario.dynamics
        self._kinematics = kinematics
        ladder = Ladder(scenario, scenario.usual_covariance, GENTLE, scenario.horizon)
        self._schedule = ladder.steady(scenario.horizon)
        self.rest = center = scenario.goal.means.center
        """A state that the input `idle` keeps."""
        if self.moves(center):
            self.rest = np.where(np.arange(len(center)) < scenario.dynamics.axes, center, 0.0)
        self.idle = self.holding(self.rest)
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
        """Glides from a plan's end to its goal's centre; or brakes, if the goal is not at rest."""
        scenario, last = self._scenario, plan.mean[-1]
        center = scenario.goal.means.center if plan.goal is None else scenario.goal_state(plan.goal)
        if self.moves(center):
            return self.braking(last)
        n, steps = len(last), max(scenario.horizon, len(last))
        response = self._dynamics.response(steps)[-1, :n]
        change = np.linalg.pinv(response[:, n:]) @ response[:, :n] @ (center - last)
        return self._reference(last, self.holding(center) + change.reshape(steps, -1))

    def after(self, stop: Plan) -> Plan:
        """A stop, followed by the glide that takes away the last of its motion."""
        glide = self.at_goal(stop)
        return Plan(
            stop.dt,
            np.concatenate((stop.feedback, glide.feedback)),
            np.concatenate((stop.feedforward, glide.feedforward)),
            np.concatenate((stop.mean[:-1], glide.mean)),
            np.concatenate((stop.covariance[:-1], glide.covariance)),
            (),
        )

    def braking(self, state: Vector) -> Plan:
        """The quickest smooth stop whose inputs and accelerations fit. It heeds no obstacle."""
        dynamics, kinematics, n = self._dynamics, self._kinematics, len(state)
        horizon, moving, offset = self._scenario.horizon, slice(dynamics.axes, n), state - self.rest
        for steps in np.unique(np.ceil(horizon * _BRAKING_SHARES)).astype(int).tolist():
            # The least inputs that leave no motion at the end.
            motion = dynamics.response(steps)[-1, moving]
            left = motion[:, :n] @ offset
            change = np.linalg.pinv(motion[:, n:]) @ left if len(left) else np.zeros(1)
            inputs = self.idle - np.resize(change, (steps, dynamics.input_dim))
            plan = self._reference(state, inputs)
            ends = np.allclose(plan.mean[-1, moving], self.rest[moving], atol=1e-6)
            accelerations = plan.mean[(steps + 1) // 3 :] @ kinematics.from_state.T
            fits = kinematics.inputs.hold(inputs) and kinematics.accelerations.hold(accelerations)
            if ends and fits:
                break
        return plan

    def moves(self, state: Vector) -> bool:
        """Whether no input can keep the state as it is."""
        change = self._dynamics.A @ state + self._dynamics.B @ self.holding(state) - state
        return bool(np.abs(change).max() > _STILL)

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
