"""A second opinion on plans, written plainly and apart from the certificate."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

from brt_planner import Belief, Plan, Scenario
from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.constraints import Risk

_TOLERANCE = 1e-6


def faults(scenario: Scenario, belief: Belief, plan: Plan) -> list[str]:
    """What is wrong with a plan, from its gains and feedforward alone; nothing, if it is sound."""
    A, B, D = scenario.dynamics.A, scenario.dynamics.B, scenario.dynamics.D
    moments = [(belief.mean, belief.covariance)]
    for K, v in zip(plan.feedback, plan.feedforward, strict=True):
        mean, S = moments[-1]
        moments.append((A @ mean + B @ v, (A + B @ K) @ S @ (A + B @ K).T + D @ D.T))
    means, covariances = (np.array(values) for values in zip(*moments, strict=True))
    inputs = np.einsum(
        "kij,kjl,kml->kim", plan.feedback, covariances[:-1], plan.feedback, optimize=True
    )
    offset = means[-1] - scenario.goal.means.center
    checks = {
        "means": np.abs(means - plan.mean).max() <= _TOLERANCE,
        "covariances": np.abs(covariances - plan.covariance).max() <= _TOLERANCE,
        "goal mean": offset @ np.linalg.solve(scenario.goal.means.shape, offset) <= 1 + _TOLERANCE,
        "goal covariance": np.linalg.eigvalsh(scenario.goal.covariance - covariances[-1])[0]
        >= -1e-9,
        "obstacles": _avoids_obstacles(scenario, means, covariances),
    }
    for name, limits, centers, spreads in (
        ("state limits", scenario.state_limits, means, covariances),
        ("input limits", scenario.input_limits, plan.feedforward, inputs),
    ):
        deviations = np.sqrt(np.abs(((limits.normals @ spreads) * limits.normals).sum(axis=-1)))
        reach = centers @ limits.normals.T + _quantile(limits.risk) * deviations
        checks[name] = (reach <= limits.offsets + _TOLERANCE).all()
    return [name for name, passed in checks.items() if not passed]


def _quantile(risk: Risk) -> float:
    return float(norm.isf(risk.probability) if risk.gaussian else np.sqrt(1 / risk.probability - 1))


def _avoids_obstacles(scenario: Scenario, means: Stack, covariances: Stack) -> bool:
    """Searches for a separating plane wherever distance alone does not show one."""
    axes, obstacles, q = (
        scenario.dynamics.axes,
        scenario.obstacles,
        _quantile(scenario.state_limits.risk),
    )
    points, spreads = means[:, :axes], covariances[:, :axes, :axes]
    if len(points) == 1:
        points, spreads = np.repeat(points, 2, axis=0), np.repeat(spreads, 2, axis=0)
    middles = (points[1:] + points[:-1])[:, None] / 2
    aways = middles - np.clip(middles, obstacles.low, obstacles.high)
    widths = q * np.sqrt(np.abs(np.linalg.eigvalsh(spreads)[:, -1]))
    needed = np.linalg.norm(np.diff(points, axis=0), axis=1) / 2 + np.maximum(
        widths[1:], widths[:-1]
    )

    def overlap(normal: Vector, k: int, i: int) -> float:
        a = np.where(obstacles.high[i] > 1e50, 0.0, normal)
        a = a / (np.linalg.norm(a) + 1e-300)
        top = (
            a @ (np.where(a > 0, obstacles.high[i], obstacles.low[i]) - points[k])
            + obstacles.radius[i]
        )
        return max(
            top - a @ (points[j] - points[k]) + q * np.sqrt(abs(a @ spreads[j] @ a))
            for j in (k, k + 1)
        )

    for k, i in np.argwhere(np.linalg.norm(aways, axis=2) - obstacles.radius < needed[:, None]):
        guess = aways[k, i] / (np.linalg.norm(aways[k, i]) + 1e-300)
        if not guess.any():
            return False
        if overlap(guess, k, i) > _TOLERANCE:
            simplex = np.vstack((guess, guess + 0.2 * np.eye(axes)))
            options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-10}
            if minimize(overlap, guess, (k, i), "Nelder-Mead", options=options).fun > _TOLERANCE:
                return False
    return True
