"""What OPTSTEER, EDGESTEER, MAXCOVAR, MAXCOVARELL and the published MAXELLIPSOID have in common."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, square_root
from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.steering.faces import Faces
from brt_planner.steering.mean import MeanFlow
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver


class Program:
    """The mean and covariance dynamics, the chance constraints and the terminal covariance.

    A program adds where the covariance starts, where the mean ends, and its objective.
    """

    def __init__(
        self,
        faces: Faces,
        center: Vector,
        target: BeliefSet,
        relaxation: Relaxation,
        solver: Solver,
        spreads: cp.Expression | Vector | float = 0.0,
    ) -> None:
        """`spreads` is how far the set of means reaches toward each face beyond its centre."""
        self._faces, self._solver, self._target = faces, solver, target
        self._mean = MeanFlow(faces.scenario, center, faces.steps)
        self._w = cp.Variable(self._mean.size)
        self.flow = relaxation.flow(faces.scenario, faces.steps, target.covariance)
        self._constraints = [
            *self.flow.constraints,
            relaxation.arrives(self.flow, target, solver.margin),
        ]
        if len(faces.at):
            slack = self._mean.slack(faces)(self._w) - spreads
            self._constraints += relaxation.chance_constraints(
                self.flow, faces, slack, solver.margin
            )

    def offset(self) -> cp.Expression:
        """d: the last centre, from the target's and whitened by its factor."""
        return self._mean.arrival(self._target.means)(self._w)

    def ends_at_center(self) -> cp.Constraint:
        """mean_N = the target's centre."""
        last, scale = self._mean.state(-1), self._faces.scenario.scales.state
        gap = (self._target.means.center - last.offset) / scale
        return (last.matrix / scale[:, None]) @ self._w == gap

    def cost(self, Q: Matrix | None, R: Matrix | None) -> cp.Expression:
        """The paper's J, with states counted from the target's centre.

        Q defaults to 0, and R to the inverse squares of the inputs' scales.
        """
        scales, steps = self._faces.scenario.scales, self._faces.steps
        R = np.diag(1 / scales.input**2) if R is None else R
        cost = cp.sum_squares(np.kron(np.eye(steps), square_root(R) * scales.input) @ self._w)
        if Q is None:
            return cost + self.flow.cost(np.zeros_like(self._target.covariance), R)
        root = square_root(Q)
        errors = [
            self._mean.state(k).then(root, -root @ self._target.means.center) for k in range(steps)
        ]
        stacked = np.vstack([e.matrix for e in errors]) @ self._w + np.concatenate(
            [e.offset for e in errors]
        )
        return cost + cp.sum_squares(stacked) + self.flow.cost(Q, R)

    def problem(self, objective: cp.Minimize | cp.Maximize, *more: cp.Constraint) -> cp.Problem:
        """The whole program."""
        return cp.Problem(objective, [*self._constraints, *more])

    def solve(self, objective: cp.Minimize | cp.Maximize, *more: cp.Constraint) -> bool:
        """Whether the solver left values worth certifying."""
        return self._solver.solve(self.problem(objective, *more)).has_values

    def edge(self, start: BeliefSet, mean_feedback: Stack | None = None) -> Edge:
        """The solved controller, not yet certified."""
        K = self.flow.gains()
        F = np.zeros_like(K) if mean_feedback is None else mean_feedback
        return Edge(start, K, self._mean.inputs(self._w.value), F, self._faces.corridor.separators)
