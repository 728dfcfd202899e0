"""The state and input limits."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.sweep import TINY, Sweep, Violation
from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.world.scenario import Scenario

Moments = tuple[Stack, Stack, "Stack | None"]
"""Per step: the means, the covariances, and the factors of the sets of means, if there are sets."""


def check_states(
    scenario: Scenario, states: Moments, sweep: Sweep, waived: Vector | None = None
) -> Matrix:
    """`check_faces` for the true state, between the steps too, but for the `waived` faces."""
    limits = scenario.state_limits
    if not len(limits):
        return np.zeros((len(states[0]), 0))
    shares = scenario.position_shares
    blur = scenario.face_errors + sweep.blur * shares
    margin = sweep.bow * shares if waived is None else np.where(waived, -np.inf, sweep.bow * shares)
    return check_faces(limits, states, margin, blur)


def check_faces(
    limits: ChanceConstraints,
    moments: Moments,
    margin: Vector | None = None,
    blur: Vector | float = 0.0,
) -> Matrix:
    """Requires a.c + |E^T a| + margin + q (sqrt(a^T S a) + blur) <= b.

    Returns the probabilities of crossing.
    """
    means, covariances, factors = moments
    if not len(limits) or not len(means):
        return np.zeros((len(means), len(limits)))
    offsets = limits.offsets if margin is None else limits.offsets - margin
    slack = offsets - means.dot(limits.normals.T)
    if factors is not None:
        slack -= lengths(limits.normals @ factors)
    deviations = slack / (limits.deviations(covariances) + (blur + TINY))
    if not deviations.min() >= limits.risk.quantile:
        step, face = np.argwhere(~(deviations >= limits.risk.quantile))[0]
        raise Violation(limits.labels[face], step, deviations[step, face], limits.risk)
    return limits.risk.tail(deviations)
