"""The certificate of an edge, for every belief of its set."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.arrival import ROUNDING, check_arrival, farthest
from brt_planner.certificate.faces import check_faces, check_states
from brt_planner.certificate.obstacles import check_world
from brt_planner.certificate.sweep import TINY, Sweep
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix, Stack, transposed
from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.world.scenario import Scenario

_WORST_CONDITION = 1e10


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
        states = centers, covariances, factors
        inputs = edge.feedforward, input_covariances, edge.mean_feedback
        sweep = Sweep.of(scenario, states, inputs)
        check_states(scenario, states, sweep)
        check_faces(scenario.input_limits, inputs)
        check_world(scenario, sweep, edge.separators)
        reach = farthest(Ellipsoid(centers[-1], factors[-1]), target.means)
        check_arrival(reach, target.width(covariances[-1]))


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
        if not values[-1] > max(values[0] / _WORST_CONDITION, TINY):
            raise CertificateError(f"the node's {name} is flat")


def _require_array(name: str, array: Stack, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise CertificateError(f"the {name} has shape {array.shape}, not {shape}")
    if not (np.abs(array) < 1e50).all():
        raise CertificateError(f"the {name} is not finite")


def _require_covariance(matrix: Matrix) -> None:
    allowed = ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > allowed or np.linalg.eigvalsh(matrix)[0] < -allowed:
        raise CertificateError("the covariance is not symmetric positive semidefinite")
