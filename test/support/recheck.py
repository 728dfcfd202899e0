"""A second opinion on plans, written plainly and apart from the certificate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from brt_planner import Belief, Plan, Scenario
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.model.constraints import ChanceConstraints, Risk
from support.solids import Solids, Steps, solids_of

_TOLERANCE = 1e-6
_LONGEST_RECOVERY = 2.0
"""Seconds that may go uncertified."""
_SLIP = 0.01
"""Metres by which a recovery may go deeper into an obstacle than its start is."""
_SHARES = np.linspace(0.0, 1.0, 5)
"""Where the path is looked at within an exact step."""


def faults(
    scenario: Scenario,
    belief: Belief,
    plan: Plan,
    *,
    goal: ArrayLike | None = None,
    obstacles: Sequence[Mapping[str, Any]] = (),
) -> list[str]:
    """What is wrong with a plan, from its gains and feedforward alone; nothing, if it is sound.

    `goal` and `obstacles` are the query's. A stop chooses its own goal, so pass `plan.goal`.
    """
    dynamics, first = scenario.dynamics, plan.uncertified_steps
    means, covariances = _moments(scenario, belief, plan)
    if not (np.isfinite(means).all() and np.isfinite(covariances).all()):
        return ["means", "covariances"]
    if not 0 <= first <= min(plan.steps, _LONGEST_RECOVERY / dynamics.dt + 1e-9):
        return ["uncertified steps"]
    center = scenario.goal.means.center.copy()
    if goal is not None:
        center[: dynamics.axes] = goal
    offset, states, inputs = means[-1] - center, scenario.state_limits, scenario.input_limits
    spreads = plan.feedback @ covariances[:-1] @ plan.feedback.swapaxes(1, 2)
    input_margins = _margins(inputs, plan.feedforward, _deviations(inputs, spreads))
    deviations = _deviations(states, covariances) + _deviations(states, scenario.estimator)
    state_margins = _margins(states, means[first:], deviations[first:])
    path, solids = _path(scenario, means, plan.feedforward), solids_of(scenario, obstacles)
    steps = _certified_steps(scenario, path, means, covariances, first)
    least_risk = (
        _tail(inputs.risk, input_margins).sum()
        + _tail(states.risk, state_margins).sum()
        + _tail(states.risk, np.min([each.margins(steps) for each in solids.values()], 0)).sum()
    )
    checks = {
        "means": np.abs(means - plan.mean).max() <= _TOLERANCE,
        "covariances": np.abs(covariances - plan.covariance).max() <= _TOLERANCE,
        "goal mean": offset @ np.linalg.solve(scenario.goal.means.shape, offset) <= 1 + _TOLERANCE,
        "goal covariance": np.linalg.eigvalsh(scenario.goal.covariance - covariances[-1])[0]
        >= -1e-9,
        **{name: each.avoided(steps) for name, each in solids.items()},
        "state limits": (state_margins >= _quantile(states.risk)).all()
        and _within_walls(states, steps),
        "input limits": (input_margins >= _quantile(inputs.risk)).all(),
        "recovery": not first or _backs_out(path[:first], solids),
        "risk bound": min(least_risk, 1.0) <= 1.001 * plan.risk_bound + 1e-9,
        "risk budget": plan.risk_bound <= scenario.risk_budget,
    }
    return [name for name, passed in checks.items() if not passed]


def _moments(scenario: Scenario, belief: Belief, plan: Plan) -> tuple[Stack, Stack]:
    A, B, D = scenario.dynamics.A, scenario.dynamics.B, scenario.dynamics.D
    means, covariances = [np.array(belief.mean, float)], [np.array(belief.covariance, float)]
    for K, v in zip(plan.feedback, plan.feedforward, strict=True):
        means.append(A @ means[-1] + B @ v)
        covariances.append((A + B @ K) @ covariances[-1] @ (A + B @ K).T + D @ D.T)
    return np.array(means), np.array(covariances)


def _quantile(risk: Risk) -> float:
    return float(norm.isf(risk.probability) if risk.gaussian else np.sqrt(1 / risk.probability - 1))


def _tail(risk: Risk, margins: Stack) -> Stack:
    margins = np.clip(margins, 0.0, 1e100)
    return norm.sf(margins) if risk.gaussian else 1 / (1 + margins**2)


def _deviations(limits: ChanceConstraints, covariances: Stack) -> Stack:
    return np.sqrt(np.abs(((limits.normals @ covariances) * limits.normals).sum(axis=-1)))


def _margins(limits: ChanceConstraints, means: Stack, deviations: Stack) -> Matrix:
    """Per step and face, the standard deviations that the mean keeps from it."""
    return (limits.offsets + _TOLERANCE - means @ limits.normals.T) / (deviations + 1e-100)


def _path(scenario: Scenario, means: Stack, inputs: Stack) -> Stack:
    """Per step, positions along it: its two ends, and for exact steps the curve between them."""
    axes = scenario.dynamics.axes
    if not scenario.dynamics.exact:
        return np.stack((means[:-1, :axes], means[1:, :axes]), axis=1)
    order = means.shape[1] // axes
    derivatives = np.hstack((means[:-1], inputs)).reshape(len(inputs), order + 1, axes)
    times = _SHARES[:, None] * scenario.dynamics.dt
    return (times ** np.arange(order + 1) / [1, 1, 2, 6][: order + 1]) @ derivatives


def _certified_steps(
    scenario: Scenario, path: Stack, means: Stack, covariances: Stack, first: int
) -> Steps:
    """A last state with no certified step before it counts as a step of no length."""
    axes, quantile = scenario.dynamics.axes, _quantile(scenario.state_limits.risk)
    spreads = covariances[:, :axes, :axes]
    if first == len(path):
        points, ends = means[None, [-1, -1], :axes], spreads[None, [-1, -1]]
    else:
        points, ends = path[first:], np.stack((spreads[first:-1], spreads[first + 1 :]), axis=1)
    return Steps(points, ends, scenario.estimator[:axes, :axes], quantile)


def _within_walls(limits: ChanceConstraints, steps: Steps) -> bool:
    """Whether the path between the steps keeps to the limits on position too."""
    count, _, axes = steps.points.shape
    for normal, offset in zip(limits.normals, limits.offsets, strict=True):
        if not normal[axes:].any():
            lowest = steps.lowest(np.arange(count), np.tile(-normal[:axes], (count, 1)))
            if not -lowest.min() <= offset + _TOLERANCE:
                return False
    return True


def _backs_out(path: Stack, solids: Mapping[str, Solids]) -> bool:
    """Whether the uncertified steps go no deeper into an obstacle than their start is."""
    points = np.linspace(path[:, :-1], path[:, 1:], 9).reshape(-1, path.shape[2])
    return all(each.depth(points) <= each.depth(points[:1]) + _SLIP for each in solids.values())
