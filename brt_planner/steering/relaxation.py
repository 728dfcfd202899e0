"""The constraint blocks that the programs with free gains share."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, transposed
from brt_planner.model.belief import BeliefSet
from brt_planner.steering.covariance import CovarianceFlow
from brt_planner.steering.faces import Faces
from brt_planner.steering.riccati import FIRM, GENTLE, Regulators
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The choices by which the chance constraints become convex."""

    states: Stack
    """Sigma_r: the covariance, or one per step, at which the state faces' tangents touch."""
    inputs: Stack
    """Y_r, likewise."""
    spherical: bool = False
    """Require lambda_max(S_N) <= lambda_min(S_target), as published, not only S_N <= S_target."""
    split: bool = True
    """Give each part of the model that moves on its own its own gains, which is much faster."""

    @classmethod
    def published(cls, scenario: Scenario) -> Relaxation:
        """The defaults scale with the scenario, and are 1.2 I and 15 I on the paper's."""
        states, inputs = scenario.growth.state_reference, scenario.growth.input_reference
        return cls(
            12 * scenario.goal.covariance if states is None else states,
            np.diag(0.024 * scenario.scales.input**2) if inputs is None else inputs,
            spherical=True,
        )

    @classmethod
    def around(cls, scenario: Scenario, covariance: Matrix, gains: Stack) -> Relaxation:
        """Tangents that are exact for these gains."""
        S = scenario.dynamics.covariances(covariance, gains)
        return cls(S, gains @ S[:-1] @ transposed(gains))

    @classmethod
    def derived(cls, scenario: Scenario, start: Matrix, target: Matrix, steps: int) -> Relaxation:
        """Tangents at what a regulator from the start covariance to the target's would give."""
        regulators = Regulators(scenario, target, FIRM if scenario.world else GENTLE, steps)
        schedule = regulators.gentlest(start, steps) or regulators.tightest(start, steps)
        return cls.around(scenario, start, schedule.gains)

    def flow(self, scenario: Scenario, steps: int, typical: Matrix) -> CovarianceFlow:
        """The covariance variables."""
        groups = scenario.dynamics.groups(scenario.dynamics.noise) if self.split else None
        return CovarianceFlow(scenario, steps, typical, groups)

    def references(self, faces: Faces) -> Vector:
        """Each face's standard deviation at the point of contact."""
        n, m = faces.scenario.dynamics.B.shape
        states = np.broadcast_to(self.states, (faces.steps + 1, n, n))
        inputs = np.broadcast_to(self.inputs, (faces.steps, m, m))
        floor = np.diag(1e-2 * faces.scenario.scales.input) ** 2
        return faces.deviations(states + 1e-6 * faces.scenario.goal.covariance, inputs + floor)

    def chance_constraints(
        self, flow: CovarianceFlow, faces: Faces, slack: cp.Expression, margin: float
    ) -> list[cp.Constraint]:
        """q sqrt(a^T S a) <= slack, with the root replaced by its tangent, which lies above it."""
        if not len(faces.at):
            return []
        reference = self.references(faces)
        weights = (1 + margin) * faces.quantiles / 2
        scaled = faces.normals * np.sqrt(weights / reference)[:, None]
        return [flow.variances(faces.at, scaled) + weights * reference <= slack]

    def arrives(self, flow: CovarianceFlow, target: BeliefSet, margin: float) -> cp.Constraint:
        """The terminal covariance constraint."""
        identity, W = np.eye(len(target.covariance)), target.covariance_whitener
        if self.spherical:
            W = identity / np.sqrt(np.linalg.eigvalsh(target.covariance)[0])
        return flow.last(W) << (1 - margin) * identity


def concentric_containment(offset: cp.Expression, gamma: cp.Expression | float) -> cp.Constraint:
    """The paper's containment LMI, centred on the target and whitened by it.

    The target's shape times gamma, moved by the offset d, lies inside the target if
    [[(tau - 1) I, d], [d^T, gamma - tau]] <= 0 for some tau; that is, if gamma <= 1 - 2 |d|.
    """
    n, tau = offset.size, cp.Variable()
    d, corner = cp.reshape(offset, (n, 1), order="F"), cp.reshape(gamma - tau, (1, 1), order="F")
    return cp.bmat([[(tau - 1) * np.eye(n), d], [d.T, corner]]) << 0
