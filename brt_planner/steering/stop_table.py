"""Stops by lookup. The model does not care where it is, so one table serves every place."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from brt_planner.model.arrays import Matrix, Stack, Vector, symmetrized
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.steering.cruise_gains import CruiseGains, back_offs
from brt_planner.steering.riccati import FIRM, GENTLE, HARD, SOFT
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_RAMPS = (0.6, 1.2, 3.0)
"""How slowly a stop may build up its braking, where 1 takes the full input to the full braking."""


class StopTable:
    """Each entry is the linear law that brings any state to rest in so many steps.

    It minimises the squared acceleration and input, so it brakes almost evenly and in a straight
    line. A lookup picks the shortest entry that keeps the limits. It heeds no obstacle.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, dynamics = scenario, scenario.dynamics
        (n, m), states, inputs = dynamics.B.shape, scenario.state_limits, scenario.input_limits
        self._holding = np.linalg.pinv(dynamics.B) @ (np.eye(n) - dynamics.A)
        self._unrest = dynamics.A + dynamics.B @ self._holding - np.eye(n)
        center = scenario.goal.means.center
        if np.abs(self._unrest @ center).max() > 1e-6:
            center = np.where(np.arange(n) < dynamics.axes, center, 0.0)
        self.rest: Vector = center
        """A state that the input `idle` keeps."""

        self.idle: Vector = self._holding @ center
        kinematics = Kinematics(scenario)
        lengths = _lengths(scenario, kinematics)
        self._entries = [
            entry
            for ramp in (_RAMPS if kinematics.integrated else _RAMPS[:1])
            for entry in self._laws(kinematics, ramp, lengths)
        ]
        sizes = np.array([len(entry) for entry in self._entries])
        self._sizes, self._firsts = sizes, sizes.cumsum() - sizes
        self._steps = np.concatenate([np.arange(size) for size in sizes])
        self._moving = np.append(~states.walls(dynamics.axes), np.ones(len(inputs), bool))
        normals = block_diag(states.normals, inputs.normals).reshape(-1, n + m)[self._moving]
        self._loads = (normals @ np.concatenate(self._entries)).reshape(-1, n)
        offsets = np.append(states.offsets, inputs.offsets)[self._moving]
        self._room = offsets - normals @ np.append(self.rest, self.idle)
        self._of_states = np.flatnonzero(self._moving) < len(states)
        laws = [CruiseGains(scenario, f, lengths[-1]) for f in (SOFT, GENTLE, FIRM, HARD)]
        usable = [law for law in laws if law.input_share(law.covariance) < 1] or laws[:1]
        self._laws_by_firmness = usable
        self._gains = np.array([law.cruise(law.covariance, 1)[0][0] for law in usable])
        self.hold_gains: Stack = self._gains[1:] if len(usable) > 1 else self._gains
        """The gentlest first. The softest of all is only for narrowing a wide belief."""

    def stop(self, belief: Belief, like: Matrix, *, margins: bool = True) -> Plan:
        """The quickest that keeps the limits, under the steady gain that is most `like` that one.

        Without `margins`, it uses all of each limit. If none fits, it is the nearest.
        """
        scenario, offset = self._scenario, belief.mean - self.rest
        law = self._laws_by_firmness[int(np.abs(self._gains - like).sum(axis=(1, 2)).argmin())]
        gains, covariances = law.cruise(belief.covariance, self._sizes.max() - 1)
        loads = self._loads.dot(offset).reshape(len(self._steps), len(self._room))
        room = np.tile(self._room, (len(covariances), 1))
        if margins:
            room -= back_offs(scenario, gains, covariances)[:, self._moving]
        # No input can mend what the start breaks already.
        room[:, self._of_states] = np.maximum(room, loads[0] + 1e-9)[:, self._of_states]
        excess = ((loads - room[self._steps]) / (np.abs(self._room) + 1e-9)).max(axis=1, initial=0)
        worst = np.maximum.reduceat(excess, self._firsts)
        # Rounded up, so that an entry that just breaks a limit never ties with one that keeps it.
        path = self._entries[np.lexsort((self._sizes, np.ceil(1000 * worst)))[0]] @ offset
        n, steps = len(offset), 0 if self._is_at_rest(belief.mean) else len(path) - 1
        means = path[: steps + 1, :n] + self.rest
        means[0], inputs = belief.mean, path[:steps, n:] + self.idle
        return self._plan(gains[:steps], inputs, means, covariances[: steps + 1])

    def hold(self, belief: Belief, gain: Matrix) -> Plan:
        """One step that stays where a stop has ended."""
        dynamics, u = self._scenario.dynamics, self._holding @ belief.mean
        covariances = dynamics.covariances(belief.covariance, gain[None])
        return self._plan(gain[None], u[None], dynamics.means(belief.mean, u[None]), covariances)

    def _is_at_rest(self, state: Vector) -> bool:
        return bool(np.abs(self._unrest @ state).max() < 1e-6)

    def _plan(self, gains: Stack, inputs: Stack, means: Stack, covariances: Stack) -> Plan:
        dynamics = self._scenario.dynamics
        place = means[-1, : dynamics.axes].copy()
        return Plan(dynamics.dt, gains, inputs, means, covariances, (), 0.0, goal=place)

    def _laws(self, kinematics: Kinematics, ramp: float, lengths: list[int]) -> Iterator[Stack]:
        """For each length, the matrices that give the state and the input at each step."""
        dynamics, scales = self._scenario.dynamics, self._scenario.scales
        A, B, (n, m) = dynamics.A, dynamics.B, dynamics.B.shape
        R, Q = np.diag(ramp**2 / scales.input**2), np.zeros((n, n))
        if kinematics.integrated:
            shares = kinematics.from_state / kinematics.top_acceleration[:, None]
            Q = shares.T @ shares
        unrest = self._unrest / scales.state[:, None]
        P, gains = 1e13 * unrest.T @ unrest, []
        for _ in range(lengths[-1]):
            gains.append(K := -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
            P = symmetrized(Q + K.T @ R @ K + (A + B @ K).T @ P @ (A + B @ K))
        for length in lengths:
            state, rows = np.eye(n), []
            for K in gains[length - 1 :: -1]:
                rows.append(np.vstack((state, K @ state)))
                state = (A + B @ K) @ state
            if np.abs(self._unrest @ state).max() < 1e-8 or length == lengths[-1]:
                yield np.array([*rows, np.vstack((state, np.zeros((m, n))))])


def _lengths(scenario: Scenario, kinematics: Kinematics) -> list[int]:
    """Every tenth longer than the last, up to what is ample for the top speed."""
    longest = float(max(scenario.horizon, scenario.dynamics.state_dim))
    if kinematics.blocks > 1:
        seconds = (kinematics.top_speed / (kinematics.top_acceleration + 1e-9)).max()
        longest += min(3 * seconds / scenario.dynamics.dt, 10 * longest)
    return np.unique(np.geomspace(1, longest, 40).round()).astype(int).tolist()
