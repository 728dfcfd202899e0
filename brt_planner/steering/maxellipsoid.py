"""MAXELLIPSOID with mean feedback: the edge program of the default method."""

from __future__ import annotations

import cvxpy as cp

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.steering.faces import Faces
from brt_planner.steering.mean import MeanFlow
from brt_planner.steering.mean_set import MeanSetFlow
from brt_planner.steering.solver import Solver

_VOLUME_PER_SECOND = 2.0
"""How much log-volume one second's worth of effort must buy. Volume alone gives bang-bang edges."""


def maxellipsoid(
    faces: Faces,
    start: Vector,
    covariance: Matrix,
    gains: Stack,
    target: Ellipsoid,
    solver: Solver,
) -> Edge | None:
    """The largest set of means, centred at the start's position, that the edge takes to the target.

    Maximises log det E_0 less the price of effort, over E_0, F, v and the centre's other states.
    The gains are given. The edge is not yet certified.
    """
    scenario, steps = faces.scenario, faces.steps
    mean, mean_set = (
        MeanFlow(scenario, start, steps, free=True),
        MeanSetFlow(scenario, steps, target),
    )
    w = cp.Variable(mean.size)
    back_offs = faces.back_offs(scenario.dynamics.covariances(covariance, gains), gains)
    constraints = mean_set.ends_inside(mean.arrival(target)(w), 1 - solver.margin)
    if len(back_offs):
        constraints += mean_set.within(
            faces, mean.slack(faces)(w) - (1 + solver.margin) * back_offs
        )
    effort = cp.sum_squares(mean.effort()(w)) + mean_set.effort()
    objective = cp.Maximize(mean_set.log_volume() - _VOLUME_PER_SECOND * effort)
    if not solver.solve(cp.Problem(objective, constraints)).has_values:
        return None
    E, F = ((1 - solver.margin) * solved for solved in mean_set.solved())
    beliefs = BeliefSet(Ellipsoid(mean.state(0)(w.value), E), covariance)
    return Edge(beliefs, gains, mean.inputs(w.value), F, faces.corridor.separators)
