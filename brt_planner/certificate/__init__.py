"""The checks that every edge and plan must pass. Plain linear algebra: no solver is trusted.

Each comparison is written so that NaN fails it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Indices, Matrix, Stack, lengths, transposed
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.edge import Edge
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.plan import Plan
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

_ROUNDING = 1e-11
"""Relative error that floating point alone may cause; no constraint gets any other allowance."""
_MEAN_ROUNDING = 32 * np.finfo(float).eps
_TINY = 1e-100
_FAR = 7.5
"""Standard deviations beyond which an obstacle needs no plane of its own (a tail of 3e-14)."""
_STEPS_PER_BOX = 5
_WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class StepRisks:
    """The certified probability of each violation, one row per step."""

    state: Matrix
    """Shape (T + 1, state faces)."""
    input: Matrix
    """Shape (T, input faces)."""
    obstacle: Matrix
    """Shape (max(T, 1), obstacles): of either end of a step crossing its separating plane."""


def certify_edge(scenario: Scenario, edge: Edge, target: BeliefSet) -> None:
    """Raises `CertificateError` unless the edge takes all of its start safely into the target."""
    dynamics, start = scenario.dynamics, edge.start
    n, m, steps = dynamics.state_dim, dynamics.input_dim, edge.steps
    _require_array("centre", start.means.center, (n,))
    _require_array("ellipsoid", start.means.factor, (n, n))
    _require_array("covariance", start.covariance, (n, n))
    _require_array("feedback", edge.feedback, (steps, m, n))
    _require_array("feedforward", edge.feedforward, (steps, m))
    _require_array("mean feedback", edge.mean_feedback, (steps, m, n))
    _require_array(
        "separators", edge.separators, (steps, *edge.separators.shape[1:2], dynamics.axes)
    )
    _require_covariance(start.covariance)
    with np.errstate(all="ignore"):
        centers, factors = edge.centers(dynamics), edge.factors(dynamics)
        covariances = edge.covariances(dynamics)
        for name, values in ("means", centers), ("sets", factors), ("covariances", covariances):
            _require_array(f"propagated {name}", values, values.shape)
        input_covariances = edge.feedback @ covariances[:-1] @ transposed(edge.feedback)
        _check_faces(scenario.state_limits, centers, covariances, factors)
        _check_faces(scenario.input_limits, edge.feedforward, input_covariances, edge.mean_feedback)
        _check_obstacles(scenario, centers, covariances, edge.separators, factors)
        reach = _farthest(Ellipsoid(centers[-1], factors[-1]), target.means)
        _check_arrival(reach, target.width(covariances[-1]))


def holds(scenario: Scenario, edge: Edge, target: BeliefSet) -> bool:
    """Whether `certify_edge` accepts the edge."""
    try:
        certify_edge(scenario, edge, target)
    except CertificateError:
        return False
    return True


def certify_node(scenario: Scenario, edge: Edge, parent: BeliefSet) -> None:
    """`certify_edge`, and that the edge's start has the volume that a target of others needs."""
    certify_edge(scenario, edge, parent)
    for name, matrix in (
        ("ellipsoid", edge.start.means.factor),
        ("covariance", edge.start.covariance),
    ):
        values = np.linalg.svd(matrix, compute_uv=False)
        if not values[-1] > max(values[0] / _WORST_CONDITION, _TINY):
            raise CertificateError(f"the node's {name} is flat")


def certify_plan(scenario: Scenario, belief: Belief, plan: Plan) -> float:
    """Raises `CertificateError` unless the plan takes the belief safely to the goal.

    Returns Boole's bound on the probability of any violation along the way.
    """
    certify_moments(scenario, belief, plan)
    risks = step_risks(scenario, plan)
    return min(1.0, float(risks.state.sum() + risks.input.sum() + risks.obstacle.sum()))


def certify_moments(scenario: Scenario, belief: Belief, plan: Plan) -> None:
    """The part of `certify_plan` that the moments follow from the law, and end in the goal."""
    _check_moments(scenario, belief, plan)
    z = scenario.goal.means.coordinates(plan.mean[-1])
    _check_arrival(float(z @ z) ** 0.5, scenario.goal.width(plan.covariance[-1]))


def step_risks(scenario: Scenario, plan: Plan) -> StepRisks:
    """The probabilities behind a plan's risk bound; `CertificateError` if one is too high."""
    K, S = plan.feedback, plan.covariance
    return StepRisks(
        _check_faces(scenario.state_limits, plan.mean, S),
        _check_faces(scenario.input_limits, plan.feedforward, K @ S[:-1] @ transposed(K).copy()),
        _check_obstacles(scenario, plan.mean, S, plan.separators),
    )


def certify_start(scenario: Scenario, belief: Belief) -> None:
    """Raises `CertificateError` if the belief breaks a constraint before any input can act."""
    _check_faces(scenario.state_limits, belief.mean[None], belief.covariance[None])
    _check_obstacles(scenario, belief.mean[None], belief.covariance[None], None)


def _require_array(name: str, array: Stack, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise CertificateError(f"the {name} has shape {array.shape}, not {shape}")
    if not (np.abs(array) < 1e50).all():
        raise CertificateError(f"the {name} is not finite")


def _require_covariance(matrix: Matrix) -> None:
    allowed = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > allowed or np.linalg.eigvalsh(matrix)[0] < -allowed:
        raise CertificateError("the covariance is not symmetric positive semidefinite")


def _check_moments(scenario: Scenario, belief: Belief, plan: Plan) -> None:
    """The plan's means and covariances must be those that its law gives the belief."""
    A, B = scenario.dynamics.A, scenario.dynamics.B
    (n, m), steps = B.shape, plan.steps
    K, v, mean, S = plan.feedback, plan.feedforward, plan.mean, plan.covariance
    shapes = (steps, m, n), (steps, m), (steps + 1, n), (steps + 1, n, n)
    if (K.shape, v.shape, mean.shape, S.shape) != shapes or plan.dt != scenario.dynamics.dt:
        raise CertificateError("the plan's sizes or time step are not the model's")
    expected = np.concatenate((belief.mean[None], mean[:-1] @ A.T + v @ B.T))
    size = np.abs(mean).max()
    if (
        not np.abs(mean - expected).max()
        <= _ROUNDING * min(size, 100.0) + _MEAN_ROUNDING * size
        < 1
    ):
        raise CertificateError("the plan's means do not follow from the belief and the feedforward")
    loop = A + B @ K
    # Contiguous operands: numpy multiplies those through BLAS, several times faster.
    following = loop @ S[:-1] @ transposed(loop).copy() + scenario.dynamics.noise
    expected = np.concatenate((belief.covariance[None], following))
    if not np.abs(S - expected).max() <= _ROUNDING * S.max() < np.inf:
        raise CertificateError("the plan's covariances do not follow from the belief and the gains")


def _check_arrival(reach: float, width: float) -> None:
    if not reach <= 1 + _ROUNDING:
        raise CertificateError(
            f"the last mean is outside its target, at {reach:.6g} times its size"
        )
    if not width <= 1 + _ROUNDING:
        raise CertificateError(f"the last covariance is {width:.6g} times its target's")


def _farthest(inner: Ellipsoid, outer: Ellipsoid) -> float:
    """An upper bound, tight to rounding, on |z| in `outer` over the points of `inner`.

    By the S-lemma, every l above the eigenvalues s of M^T M gives, with g = V^T M^T d,
    max |d + M z|^2 <= l + |d|^2 + sum(g^2 / (l - s)). Bisection only picks a good l.
    """
    d, M = outer.coordinates(inner.center), outer.inverse_factor @ inner.factor
    values, vectors = np.linalg.eigh(M.T @ M)
    weights = np.square(vectors.T @ (M.T @ d))
    terms = list(zip(weights.tolist(), (values[-1] - values).tolist(), strict=True))
    low, high = 0.0, float(np.sqrt(weights.sum())) + 1e-15
    for _ in range(45):
        middle = (low + high) / 2
        if sum(weight / (middle + gap) / (middle + gap) for weight, gap in terms) > 1:
            low = middle
        else:
            high = middle
    return float(np.sqrt(values[-1] + high + d @ d + sum(w / (high + gap) for w, gap in terms)))


def _check_faces(
    limits: ChanceConstraints, means: Stack, covariances: Stack, factors: Stack | None = None
) -> Matrix:
    """Requires a.c + |E^T a| + q sqrt(a^T S a) <= b, and returns the probabilities of crossing."""
    if not len(limits) or not len(means):
        return np.zeros((len(means), len(limits)))
    slack = limits.offsets - means @ limits.normals.T
    if factors is not None:
        slack -= lengths(limits.normals @ factors)
    deviations = slack / (limits.deviations(covariances) + _TINY)
    if not deviations.min() >= limits.risk.quantile:
        step, face = np.argwhere(~(deviations >= limits.risk.quantile))[0]
        raise _too_close(limits.labels[face], step, deviations[step, face], limits)
    return limits.risk.tail(deviations)


def _check_obstacles(
    scenario: Scenario,
    means: Stack,
    covariances: Stack,
    separators: Stack | None,
    factors: Stack | None = None,
) -> Matrix:
    """Requires one plane per step and obstacle with both ends of the step safely beyond it."""
    obstacles, axes, risk = scenario.obstacles, scenario.dynamics.axes, scenario.state_limits.risk
    steps = max(len(means) - 1, 1)
    if not len(obstacles):
        return np.zeros((steps, 0))
    tube = _Tube(
        means[:, :axes],
        covariances[:, :axes, :axes],
        None if factors is None else factors[:, :axes],
    )
    distant = tube.box_deviations(obstacles)
    box_of_step = np.arange(steps) // _STEPS_PER_BOX
    risks = 2 * risk.tail(distant)[box_of_step]
    step, index = np.nonzero(~(distant > max(_FAR, risk.quantile))[box_of_step])
    if not len(step):
        return risks
    ends = np.minimum(step + np.array([[0], [1]]), len(means) - 1)
    first, second = tube.centers[ends]
    deviations = tube.deviations(obstacles, ends, index, obstacles.normals(first, second, index))
    failed = np.nonzero(~(deviations.min(axis=0) >= risk.quantile))[0]
    if len(failed) and separators is not None and separators.size:
        hinted = tube.deviations(
            obstacles, ends[:, failed, None], index[failed, None], separators[step[failed]]
        )
        best = hinted[:, np.arange(len(failed)), hinted.min(axis=0).argmax(axis=1)]
        deviations[:, failed] = best
        failed = failed[~(best.min(axis=0) >= risk.quantile)]
    if len(failed):
        pair = failed[0]
        label = obstacles.label(index[pair])
        raise _too_close(label, step[pair], deviations[:, pair].min(), scenario.state_limits)
    risks[step, index] = risk.tail(deviations[: len(means)]).sum(axis=0)
    return risks


@dataclass(frozen=True, eq=False)
class _Tube:
    """The position part of a plan's moments, or of an edge's sets."""

    centers: Stack
    covariances: Stack
    factors: Stack | None

    def box_deviations(self, obstacles: Obstacles) -> Matrix:
        """Per run of steps and obstacle, a lower bound on the deviations that some plane leaves."""
        last = len(self.centers) - 1
        firsts = np.arange(0, max(last, 1), _STEPS_PER_BOX)
        runs = np.minimum(firsts + np.arange(_STEPS_PER_BOX + 1)[:, None], last)
        low = high = self.centers
        if self.factors is not None:
            low, high = low - lengths(self.factors), high + lengths(self.factors)
        gaps = obstacles.box_clearances(low[runs].min(axis=0), high[runs].max(axis=0))
        # The Frobenius norm bounds the variance in every direction.
        widest = np.einsum("kij,kij->k", self.covariances, self.covariances)[runs].max(axis=0)
        return gaps / (widest[:, None] ** 0.25 + _TINY)

    def deviations(
        self, obstacles: Obstacles, at: Indices, index: Indices, normals: Stack
    ) -> Stack:
        """By how many standard deviations the tube clears obstacles along normals of any length."""
        heights = obstacles.heights(self.centers[at], normals, index)
        if self.factors is not None:
            heights -= lengths(np.einsum("...i,...ij->...j", normals, self.factors[at]))
        variances = np.einsum("...i,...ij,...j->...", normals, self.covariances[at], normals)
        deviations = heights / (np.sqrt(np.maximum(variances, 0.0)) + _TINY)
        # A normal so short that its square underflows, or a zero one, separates nothing.
        return np.where(lengths(normals) > 1e-6, deviations, -np.inf)


def _too_close(
    label: str, step: int, deviations: float, limits: ChanceConstraints
) -> CertificateError:
    if not deviations > 0:
        return CertificateError(f"{label} is violated at step {step}")
    return CertificateError(
        f"{label} is only {deviations:.4g} standard deviations away at step {step}; "
        f"a risk of {limits.risk.probability:g} needs {limits.risk.quantile:.4g}"
    )
