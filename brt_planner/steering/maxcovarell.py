"""MAXCOVARELL: the second level of the bi-level search."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.certificate import holds
from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.steering.faces import Faces
from brt_planner.steering.maxcovar import WIDEST
from brt_planner.steering.program import Program
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver


def maxcovarell(
    faces: Faces, edge: Edge, target: BeliefSet, relaxation: Relaxation, solver: Solver
) -> Edge:
    """The edge with the same ellipsoid and the widest covariance; itself if no wider one holds.

    As published (`relaxation.spherical`), it maximises lambda_min(S_0). Otherwise it maximises a
    multiple of the edge's own covariance, which does not mix units.
    """
    scenario, means, F = faces.scenario, edge.start.means, edge.mean_feedback
    factors, shape = edge.factors(scenario.dynamics), edge.start.covariance
    if relaxation.spherical:
        shape = np.linalg.eigvalsh(shape)[0] * np.eye(len(shape))
    program = Program(faces, means.center, target, relaxation, solver, faces.spreads(factors, F))
    multiple, offset = cp.Variable(), program.offset()
    # The last centre stays where it is, so the set still ends inside the target.
    arrival = offset == target.means.coordinates(edge.centers(scenario.dynamics)[-1])
    if program.solve(
        cp.Maximize(multiple), program.flow.starts_at(shape, multiple), multiple <= WIDEST, arrival
    ):
        wider = program.edge(BeliefSet(means, float(multiple.value) * shape), F)
        if multiple.value > 1 and holds(scenario, wider, target):
            return wider
    return edge
