"""MAXELLIPSOID as published: one feedforward for the whole set, so P_k+1 = A P_k A^T."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import lengths, square_root, symmetrized
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.steering.faces import Faces
from brt_planner.steering.program import Program
from brt_planner.steering.relaxation import Relaxation, concentric_containment
from brt_planner.steering.solver import Solver


def maxellipsoid_open_loop(
    faces: Faces, belief: Belief, target: BeliefSet, relaxation: Relaxation, solver: Solver
) -> Edge | None:
    """The largest set around the belief's mean that one controller serves. Not yet certified.

    The variable is X, the last shape whitened by the target: P_k = T_k X T_k^T with
    T_k = A^(k - N) E_target, so log det X differs from log det P_0 by a constant.
    """
    n, back = len(belief.mean), np.linalg.inv(faces.scenario.dynamics.A)
    T = [target.means.factor]
    for _ in range(faces.steps):
        T.insert(0, back @ T[0])
    X, gamma = cp.Variable((n, n), symmetric=True), cp.Variable()
    spreads: cp.Expression | float = 0.0
    if len(faces.at):
        # The tangent to sqrt(a^T P_k a), with P_r the shape that a quarter of the target gives.
        rows = faces.along(np.pad(T, ((0, 0), (0, faces.scenario.dynamics.input_dim), (0, 0))))
        reference = lengths(rows) / 2
        squares = np.einsum("fi,fj->fij", rows, rows).reshape(len(rows), -1)
        weights = squares / (2 * reference[:, None] + 1e-300)
        spreads = weights @ cp.reshape(X, (n * n,), order="F") + reference / 2
    program = Program(faces, belief.mean, target, relaxation, solver, spreads)
    if not program.solve(
        cp.Maximize(cp.log_det(X)),
        program.flow.starts_at(belief.covariance),
        X << gamma * np.eye(n),
        concentric_containment(program.offset(), gamma + solver.margin),
    ):
        return None
    factor = T[0] @ square_root(symmetrized(np.asarray(X.value)))
    return program.edge(BeliefSet(Ellipsoid(belief.mean, factor), belief.covariance))
