"""The certificate of a plan, for one belief."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from brt_planner.certificate.arrival import ROUNDING, check_arrival
from brt_planner.certificate.faces import check_faces, check_states
from brt_planner.certificate.obstacles import check_world
from brt_planner.certificate.sweep import Sweep, Violation
from brt_planner.certificate.waiver import Waiver, longest_waiver
from brt_planner.errors import CertificateError, PlanningError
from brt_planner.model.arrays import Matrix, Stack, transposed
from brt_planner.model.belief import Belief
from brt_planner.model.plan import LONGEST_RECOVERY, Plan
from brt_planner.world.scenario import Scenario

_MEAN_ROUNDING = 32 * np.finfo(float).eps


class OverBudget(CertificateError):
    """Every step holds, but their risks add up to more than `risk.plan`."""


@dataclass(frozen=True, eq=False)
class StepRisks:
    """The certified probability of each violation, one row per step; 0 for what is waived."""

    state: Matrix
    """A column per state face."""
    input: Matrix
    """A column per input face."""
    obstacle: Matrix
    """A column per shape, then per layer of cells: of either end of a step crossing a plane."""
    waiver: Waiver | None = None

    @property
    def bound(self) -> float:
        """Boole's bound on the probability of any violation."""
        parts = self.state, self.input, self.obstacle
        return min(sum((float(part.sum()) for part in parts if part.size), 0.0), 1.0)


def certify_plan(scenario: Scenario, belief: Belief, plan: Plan) -> float:
    """Raises `CertificateError` unless the plan takes the belief safely to its goal.

    Returns Boole's bound on the probability of any violation along the way.
    """
    try:
        belief = belief.checked(scenario.dynamics.state_dim)
    except PlanningError as error:
        raise CertificateError(f"the belief is invalid: {error}") from None
    return certify_checked(scenario, belief, plan)


def check_given(scenario: Scenario, plan: Plan, *, may_stop: bool = False) -> None:
    """`certify_moments` for a plan from outside, whatever it holds, from its own first belief.

    With `may_stop`, one whose goal is just where it ends need not reach the goal's covariance.
    """
    try:
        belief = Belief(plan.mean[0], plan.covariance[0])
        belief.checked(scenario.dynamics.state_dim)
        end = plan.mean[-1, : scenario.dynamics.axes]
        stops = may_stop and plan.goal is not None and np.array_equal(plan.goal, end)
        with np.errstate(all="ignore"):
            (check_moments if stops else certify_moments)(scenario, belief, plan)
    except (PlanningError, IndexError, AttributeError, TypeError) as error:
        raise CertificateError(str(error)) from None


def certify_checked(scenario: Scenario, belief: Belief, plan: Plan) -> float:
    """`certify_plan`, for a belief that comes from `Belief.checked`."""
    certify_moments(scenario, belief, plan)
    return risk_bound(scenario, plan)


def risk_bound(scenario: Scenario, plan: Plan, first: int = 0, *, earliest: bool = False) -> float:
    """The bound of `step_risks`. Raises `OverBudget` if that is more than `risk.plan`."""
    bound = step_risks(scenario, plan, first, earliest=earliest).bound
    if not bound <= scenario.risk_budget:
        raise OverBudget(
            f"the risks add up to {bound:.3g}, but risk.plan allows {scenario.risk_budget:g}"
        )
    return bound


def least_waiver(scenario: Scenario, plan: Plan) -> Plan:
    """The plan with the fewest `uncertified_steps` that passes, and their `risk_bound`.

    Raises `CertificateError` if no waiver is enough. The moments are taken as they are, and the
    plan may end anywhere.
    """
    most = min(longest_waiver(scenario), plan.steps)
    waived = _first_safe_step(scenario, plan, most) if most else 0
    while True:
        plan = replace(plan, uncertified_steps=waived)
        try:
            return replace(plan, risk_bound=risk_bound(scenario, plan))
        except OverBudget:
            if (waived := waived + 1) > most:
                raise
        except Violation as violation:
            if not waived <= violation.step < most:
                raise
            waived = violation.step + 1


def _first_safe_step(scenario: Scenario, plan: Plan, most: int) -> int:
    """The first step after which no margin is broken until step `most`."""
    # Backward, so that the first violation that is found is the last.
    low, back = 0, np.arange(most, -1, -1)
    states = plan.mean[back], plan.covariance[back], None
    sweep = _sweep(scenario, plan, _input_covariances(plan))
    sweep = replace(sweep, centers=sweep.centers[back], covariances=sweep.covariances[back])
    try:
        check_states(scenario, states, sweep)
    except Violation as violation:
        low = min(most - violation.step + 1, most)
    try:
        check_world(scenario, sweep.part(0, most - low), earliest=True)
    except Violation as violation:
        low = most - violation.step
    return low


def certify_moments(scenario: Scenario, belief: Belief, plan: Plan) -> None:
    """The part of `certify_plan` that the moments follow from the law, and end in the goal."""
    check_moments(scenario, belief, plan)
    _check_waiver(scenario, plan)
    goal, last = scenario.goal, plan.mean[-1]
    center = goal.means.center
    if plan.goal is not None:
        if np.shape(plan.goal) != (scenario.dynamics.axes,):
            raise CertificateError("the plan's goal is not one position")
        center = scenario.goal_state(plan.goal)
    z = goal.means.inverse_factor.dot(last - center)
    check_arrival(float(z.dot(z)) ** 0.5, goal.width(plan.covariance[-1]))


def step_risks(
    scenario: Scenario, plan: Plan, first: int = 0, *, earliest: bool = False
) -> StepRisks:
    """The probabilities behind a plan's risk bound, from a step on; or raises `Violation`.

    Waived steps are checked as `waiver.py` says. With `earliest`, a failure does not end the
    checks, and the one that is raised is the first along the plan.
    """
    _check_waiver(scenario, plan)
    failures: list[Violation] = []

    def checked(offset: int, check: Callable[..., Any], *arguments: object) -> Any:
        try:
            return check(*arguments)
        except Violation as violation:
            failures.append(violation.later(offset))
        if not earliest:
            raise failures[0]
        return None

    mean, S, spreads = plan.mean, plan.covariance, _input_covariances(plan)
    inputs = plan.feedforward[first:], spreads[first:], None
    input_risks = checked(first, check_faces, scenario.input_limits, inputs)
    if not (failures or len(scenario.state_limits) or scenario.world):
        return StepRisks(np.zeros((0, 0)), input_risks, np.zeros((0, 0)))
    sweep = _sweep(scenario, plan, spreads)
    last, waiver = max(first, plan.uncertified_steps), None
    state_risks = checked(last, check_states, scenario, (mean[last:], S[last:], None), sweep)
    world_risks = checked(last, check_world, scenario, sweep.part(last), None, earliest)
    if first < last and (waiver := checked(0, Waiver.checked, scenario, plan, sweep, first)):
        states, early = (mean[first:last], S[first:last], None), sweep.part(first, last)
        early_states = checked(first, check_states, scenario, states, sweep, waiver.faces)
        early_world = checked(first, check_world, scenario, early, None, earliest, waiver)
        if not failures:
            state_risks = np.vstack((early_states, state_risks))
            world_risks = np.vstack((early_world, world_risks))
    if failures:
        raise min(failures, key=lambda violation: violation.step)
    return StepRisks(state_risks, input_risks, world_risks, waiver)


def certify_start(scenario: Scenario, belief: Belief) -> float:
    """Raises `Violation` if the belief breaks a constraint before any input can act.

    Returns the risk that it runs there.
    """
    states = belief.mean[None], belief.covariance[None], None
    sweep = Sweep.of(scenario, states, None)
    return float(check_states(scenario, states, sweep).sum() + check_world(scenario, sweep).sum())


def _input_covariances(plan: Plan) -> Stack:
    return plan.feedback @ plan.covariance[:-1] @ transposed(plan.feedback).copy()


def _sweep(scenario: Scenario, plan: Plan, spreads: Stack) -> Sweep:
    return Sweep.of(scenario, (plan.mean, plan.covariance, None), (plan.feedforward, spreads, None))


def _check_waiver(scenario: Scenario, plan: Plan) -> None:
    if (waived := plan.uncertified_steps) and not (
        isinstance(waived, Integral) and 0 < waived <= min(plan.steps, longest_waiver(scenario))
    ):
        raise CertificateError(f"a plan may leave at most {LONGEST_RECOVERY:g} s uncertified")


def check_moments(scenario: Scenario, belief: Belief, plan: Plan) -> None:
    """The plan's means and covariances must be those that its law gives the belief."""
    A, B = scenario.dynamics.A, scenario.dynamics.B
    (n, m), steps = B.shape, plan.steps
    K, v, mean, S = plan.feedback, plan.feedforward, plan.mean, plan.covariance
    shapes = (steps, m, n), (steps, m), (steps + 1, n), (steps + 1, n, n)
    if (K.shape, v.shape, mean.shape, S.shape) != shapes or plan.dt != scenario.dynamics.dt:
        raise CertificateError("the plan's sizes or time step are not the model's")
    if scenario.loop is not None and not np.allclose(K, scenario.loop.gain):
        raise CertificateError("the plan's gains are not those that the scenario's vehicle bears")
    # On the query's path: so few temporary arrays, and one product where there could be many.
    errors = mean.copy()
    errors[0] -= belief.mean
    errors[1:] -= mean[:-1].dot(A.T) + v.dot(B.T)
    size = float(np.abs(mean).max())
    if not np.abs(errors).max() <= ROUNDING * min(size, 100.0) + _MEAN_ROUNDING * size < 1:
        raise CertificateError("the plan's means do not follow from the belief and the feedforward")
    flipped = transposed(K).reshape(-1, m).dot(B.T).reshape(steps, n, n)
    flipped += A.T
    errors = np.empty(S.shape)
    errors[0] = belief.covariance
    np.matmul(transposed(S[:-1] @ flipped).copy(), flipped, out=errors[1:])
    errors[1:] += scenario.dynamics.noise
    errors -= S
    if not max(errors.max(), -errors.min()) <= ROUNDING * S.max() < np.inf:
        raise CertificateError("the plan's covariances do not follow from the belief and the gains")
