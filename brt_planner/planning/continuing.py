"""The rest of an earlier plan: as a candidate for a new one, and checked against a new world."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from brt_planner.certificate import OverBudget, Violation, risk_bound
from brt_planner.certificate.plans import check_given
from brt_planner.errors import CertificateError, ErrorCode, PlanningError
from brt_planner.model.arrays import lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.trajectory import Trajectory
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True)
class Verdict:
    """Whether the rest of a plan is certified; if not, from which step, and why."""

    certified: bool
    failing_step: int | None = None
    reason: str = ""


def rest_of(scenario: Scenario, earlier: Plan, belief: Belief) -> Trajectory | None:
    """The earlier law, from the step that is nearest to the belief, with the belief's moments."""
    dynamics = scenario.dynamics
    try:
        check_given(scenario, earlier)
    except CertificateError:
        return None
    first = int(lengths((earlier.mean - belief.mean) / scenario.scales.state).argmin())
    gains, errors = earlier.feedback[first:], [belief.mean - earlier.mean[first]]
    for loop in dynamics.A + dynamics.B @ gains:
        errors.append(loop.dot(errors[-1]))
    inputs = earlier.feedforward[first:] + np.einsum("kij,kj->ki", gains, np.array(errors)[:-1])
    covariances = dynamics.covariances(belief.covariance, gains)
    means = np.vstack((belief.mean, (earlier.mean[first:] + errors)[1:]))
    return Trajectory(gains, inputs, means, covariances)


def verdict(scenario: Scenario, plan: Plan, step: int) -> Verdict:
    """Raises `PlanningError` with `INVALID_PLAN` for what is no plan of this scenario."""
    try:
        check_given(scenario, plan)
    except CertificateError as error:
        message = f"not a plan for the scenario {scenario.name}: {error}"
        raise PlanningError(ErrorCode.INVALID_PLAN, message) from None
    if not (isinstance(step, Integral) and step >= 0):
        raise PlanningError(ErrorCode.INVALID_PLAN, f"the step must be 0 or more, not {step!r}")
    first = min(step, plan.steps)
    try:
        risk_bound(scenario, plan, first, earliest=True)
    except Violation as violation:
        return Verdict(False, violation.step, str(violation))
    except OverBudget as error:
        return Verdict(False, first, str(error))
    return Verdict(True)
