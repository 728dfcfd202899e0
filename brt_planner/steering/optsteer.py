"""OPTSTEER and EDGESTEER: the cheapest controller from a given start to a given target."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.steering.faces import Faces
from brt_planner.steering.program import Program
from brt_planner.steering.relaxation import Relaxation, concentric_containment
from brt_planner.steering.solver import Solver


def optsteer(
    faces: Faces,
    belief: Belief,
    target: BeliefSet,
    relaxation: Relaxation,
    solver: Solver,
    *,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    exact: bool = False,
) -> Edge | None:
    """From one distribution into a set or, if `exact`, onto its centre. Not yet certified."""
    program = Program(faces, belief.mean, target, relaxation, solver)
    arrival = program.ends_at_center() if exact else cp.norm(program.offset()) <= 1 - solver.margin
    if not program.solve(
        cp.Minimize(program.cost(Q, R)), program.flow.starts_at(belief.covariance), arrival
    ):
        return None
    return program.edge(BeliefSet.around(belief))


def edgesteer(
    faces: Faces,
    start: BeliefSet,
    target: BeliefSet,
    relaxation: Relaxation,
    solver: Solver,
    *,
    Q: Matrix | None = None,
    R: Matrix | None = None,
) -> Edge | None:
    """From a set into a set with one feedforward for all of it (F = 0). Not yet certified.

    The cost is that of the centre, the paper's convex stand-in for the worst case.
    """
    dynamics = faces.scenario.dynamics
    F = np.zeros((faces.steps, dynamics.input_dim, dynamics.state_dim))
    factors = dynamics.means(start.means.factor, F)
    program = Program(
        faces, start.means.center, target, relaxation, solver, faces.spreads(factors, F)
    )
    gamma = np.linalg.norm(target.means.inverse_factor @ factors[-1], 2) ** 2
    if not program.solve(
        cp.Minimize(program.cost(Q, R)),
        program.flow.starts_at(start.covariance),
        concentric_containment(program.offset(), gamma + solver.margin),
    ):
        return None
    return program.edge(start)
