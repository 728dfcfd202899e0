"""The small cone program for a mean under fixed gains, handed straight to Clarabel.

cvxpy would take a hundred times longer to state it than Clarabel takes to solve it.
"""

from __future__ import annotations

import time

import clarabel
import numpy as np
from scipy import sparse

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.steering.mean import Affine
from brt_planner.steering.solver import SolveStatus, contained

_NEAR = 0.12
"""Faces closer than this to a guess, in the space of the variables, are given to the solver."""
_ROUNDS = 6
_SLACK_PRICE = 200.0
_HOPELESS = 0.15
"""A shortfall that taking the planes again will not mend."""


def least_cost(
    cost: Affine, slack: Affine, slack_scale: Vector, ball: Affine, expires: float
) -> tuple[Vector, float] | SolveStatus:
    """Minimises |cost(w)|^2 with slack(w) + slack_scale * s >= 0 and |ball(w)| <= 1.

    Returns w and the shortfall s, which is 0 unless no w does without; or `INFEASIBLE` or `FAILED`.
    Most faces never bind, so each round adds only those that the last answer came near.
    """
    hessian, gradient = cost.matrix.T @ cost.matrix, cost.matrix.T @ cost.offset
    sizes = lengths(slack.matrix)
    movable = sizes > 1e-12
    w, shortfall = _guess(hessian, gradient, ball), 0.0
    chosen = np.zeros(len(sizes), bool)
    for attempt in range(_ROUNDS):
        left = slack(w) + slack_scale * shortfall
        if attempt and not (movable & ~chosen & (left < 0)).any():
            return w, shortfall
        chosen |= movable & (left < (_NEAR * sizes if attempt < _ROUNDS - 2 else 1e6 * sizes))
        rows = np.column_stack((slack.matrix[chosen], slack_scale[chosen], slack.offset[chosen]))
        solution = _solve(hessian, gradient, rows / sizes[chosen, None], ball, expires)
        if isinstance(solution, SolveStatus):
            return solution
        if solution[-1] > _HOPELESS:
            return SolveStatus.INFEASIBLE
        w, shortfall = solution[:-1], float(solution[-1]) * (solution[-1] > 1e-6)
    return SolveStatus.FAILED


def _guess(hessian: Matrix, gradient: Vector, ball: Affine) -> Vector:
    """The least cost without faces, pulled toward the ball's centre."""
    hessian = hessian + ball.matrix.T @ ball.matrix
    gradient = gradient + ball.matrix.T @ ball.offset
    return np.linalg.solve(hessian + 1e-12 * np.diag(hessian.diagonal() + 1), -gradient)


def _solve(
    hessian: Matrix, gradient: Vector, rows: Matrix, ball: Affine, expires: float
) -> Vector | SolveStatus:
    """The (w, s) with s >= 0 and rows @ (w, s, 1) >= 0."""
    size, remaining = len(gradient) + 1, expires - time.perf_counter()
    if remaining <= 0:
        return SolveStatus.FAILED
    shortfall, one = np.eye(1, size + 1, size - 1), np.eye(1, size + 1, size)
    arrival = np.column_stack((ball.matrix, np.zeros_like(ball.offset), ball.offset))
    cones = [clarabel.NonnegativeConeT(len(rows) + 1), clarabel.SecondOrderConeT(len(arrival) + 1)]
    stacked, P = np.vstack((rows, shortfall, one, arrival)), np.zeros((size, size))
    P[:-1, :-1] = np.triu(2 * hessian)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_iter = False, min(remaining, 10.0), 50
    # Iterative refinement must stay on: without it, Clarabel stalls on some feasible problems.
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_feas = 1e-7
    problem = _sparse(P), np.append(2 * gradient, _SLACK_PRICE), _sparse(-stacked[:, :-1])
    with contained("clarabel"):
        solution = clarabel.DefaultSolver(*problem, stacked[:, -1].copy(), cones, settings).solve()
        values = np.array(solution.x, dtype=float)
        if str(solution.status).endswith("Solved") and np.abs(values).max() < 1e9:
            return values.reshape(size)
        if solution.status == clarabel.SolverStatus.PrimalInfeasible:
            return SolveStatus.INFEASIBLE
    return SolveStatus.FAILED


def _sparse(matrix: Matrix) -> sparse.csc_matrix:
    """Several times faster than scipy's own conversion, at this size."""
    flipped = matrix.T
    filled = np.abs(flipped) > 1e-13
    pointers = np.concatenate(([0], np.cumsum(filled.sum(axis=1))))
    return sparse.csc_matrix((flipped[filled], np.nonzero(filled)[1], pointers), matrix.shape)
