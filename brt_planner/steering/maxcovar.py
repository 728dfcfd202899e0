"""MAXCOVAR: the edge program of the paper's trees of single distributions."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.steering.faces import Faces
from brt_planner.steering.program import Program
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver

WIDEST = 1e4
"""Caps the growth of a covariance over one edge, which no limit may bound."""


def maxcovar(
    faces: Faces, mean: Vector, target: BeliefSet, relaxation: Relaxation, solver: Solver
) -> Edge | None:
    """The widest belief at a mean that can be steered onto the target's centre. Not yet certified.

    Narrowing S_0 never breaks a constraint, so S_0 = lambda I loses nothing in lambda_min(S_0).
    """
    shape = np.linalg.eigvalsh(target.covariance)[0] * np.eye(len(mean))
    program, multiple = Program(faces, mean, target, relaxation, solver), cp.Variable()
    if not program.solve(
        cp.Maximize(multiple),
        program.flow.starts_at(shape, multiple),
        multiple <= WIDEST,
        program.ends_at_center(),
    ):
        return None
    return program.edge(BeliefSet.around(Belief(mean, max(float(multiple.value), 0.0) * shape)))
