"""A limit on the length of the mean's velocity, as cutting planes for the corridor's QP."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.dynamics import Dynamics
from brt_planner.planning.time_allocation import DynamicLimits
from brt_planner.steering.corridor_qp import SoftFaces

_Answer = tuple[Stack, Vector] | None

_ROUNDS = 8
_INSIDE = 0.99
"""The share of the limit at which a plane lies, so that a few of them keep a path in the ball."""
_AIMED, _ACCEPTED = 0.8, 0.45
"""Shares of the full braking: what a start that is too fast is pushed to, and what it must do."""


class SpeedLimit:
    """For one trajectory. The steps of a waiver are free: getting clear comes first."""

    def __init__(
        self,
        dynamics: Dynamics,
        limits: DynamicLimits,
        limit: float,
        start: Vector,
        steps: int,
        waived: int,
    ) -> None:
        self._limit, self._velocity = limit, limits.velocity(np.eye(len(start)))
        self._aimed, self._accepted = (
            np.maximum(_braked(dynamics, limits, start, steps, share), limit)
            for share in (_AIMED, _ACCEPTED)
        )
        self._aimed[:waived] = self._accepted[: waived + 1] = np.inf

    def kept(self, solve: Callable[[SoftFaces], _Answer], soft: SoftFaces) -> _Answer:
        """The answer, once no step of it is too fast. Each one that is gets a plane."""
        n = self._velocity.shape[1]
        group = int(soft.groups.max(initial=-1)) + 1
        for turn in range(_ROUNDS):
            if (found := solve(soft)) is None:
                return None
            velocities = found[0][:, :n] @ self._velocity.T
            speeds = lengths(velocities)
            if (speeds <= (self._accepted if turn else self._aimed))[1:].all():
                return found
            # Steps that are nearly too fast would be the next round's.
            at = np.flatnonzero(speeds[1:] > 0.9 * self._aimed[1:]) + 1
            normals = velocities[at] / speeds[at, None] @ self._velocity
            soft = self._with_planes(soft, at, normals, group)
        return None

    def _with_planes(self, soft: SoftFaces, at: Indices, normals: Matrix, group: int) -> SoftFaces:
        """Those of the braking share a shortfall of their own, which comes cheaper."""
        braking = self._accepted[at] > self._limit
        padded = np.pad(soft.normals, ((0, 0), (0, normals.shape[1] - soft.normals.shape[1])))
        return SoftFaces(
            np.append(soft.at, at),
            np.vstack((padded, normals)),
            np.append(soft.offsets, self._aimed[at] - (1 - _INSIDE) * self._limit),
            np.append(soft.slack_scale, np.where(braking, 0.02, 2e-4) * self._limit),
            np.append(soft.groups, group + braking),
        )


def _braked(
    dynamics: Dynamics, limits: DynamicLimits, start: Vector, steps: int, share: float
) -> Vector:
    """The speed at each step of a straight braking, with this share of the limits."""
    velocity, dt = limits.velocity(start), dynamics.dt
    coasted = limits.velocity(dynamics.A @ start)
    speed, ahead = float(lengths(velocity)), float(lengths(coasted))
    if ahead < 1e-9:
        return np.full(steps + 1, speed)
    _, _, down, jerk = limits.limits(coasted[None] / ahead)[:, 0] * share / limits.effort
    rates = np.maximum((ahead - speed) / dt - jerk * dt * np.arange(steps), -down)
    return speed + dt * np.append(0.0, rates.cumsum())
