"""From a stretch of flight to a certified plan."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from brt_planner.certificate import OverBudget, Violation, certify_checked, step_risks
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.manoeuvres import Stretch
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_SAMPLES = 6
"""Positions per step at which a recovery's depth is looked at."""
_DEEPER = 0.005
"""Metres by which a recovery may sink past its bound, as a sensor's noise would have it do."""

_log = logging.getLogger(__name__)


def certified(
    scenario: Scenario, belief: Belief, flown: Stretch, goal: Vector | None, waived: int = 0
) -> Plan | None:
    """The plan, with as few of its first `waived` steps uncertified as can be; or None.

    Raises `OverBudget`, which more caution may mend.
    """
    plan = Plan(
        scenario.dynamics.dt,
        flown.gains.copy(),
        flown.inputs.copy(),
        flown.means.copy(),
        flown.covariances.copy(),
        (0,) if goal is None else (),
        goal=goal,
    )
    try:
        if waived := _least_waived(scenario, plan, min(waived, plan.steps)):
            if _too_deep(scenario, plan.mean[: waived + 1, : scenario.dynamics.axes]):
                return None
            plan = replace(plan, uncertified_steps=waived)
        return replace(plan, risk_bound=certify_checked(scenario, belief, plan))
    except OverBudget:
        raise
    except CertificateError as error:
        _log.debug("plan rejected: %s", error)
        return None


def _least_waived(scenario: Scenario, plan: Plan, most: int) -> int:
    """The first step from which those up to `most` hold, and leave half of the risk's budget."""
    # The whole plan may bow more than its head, so that gets the most there can be.
    head, low, high = plan.until(most), 0, most
    while low < high:
        middle = (low + high) // 2
        try:
            bound = step_risks(scenario, head, middle, bow=scenario.bow).bound
            fits = scenario.risk_budget == 1 or bound <= scenario.risk_budget / 2
            low, high = (low, middle) if fits else (middle + 1, high)
        except Violation as violation:
            low = violation.step + 1
    return min(low, most)


def _too_deep(scenario: Scenario, positions: Matrix) -> bool:
    """Whether the vehicle's centre would enter an obstacle, or sink further than it starts.

    A limit on position counts as the surface of an obstacle that is already grown.
    """
    shares = np.arange(_SAMPLES)[:, None, None] / _SAMPLES
    points = (positions[:-1] + shares * np.diff(positions, axis=0)).reshape(-1, positions.shape[1])
    radius = scenario.robot_radius
    for depths in -Space(scenario).wall_room(points), -scenario.world.clearance(points, 1.0):
        if depths.max() > max(depths[0] + _DEEPER, 0.5 * radius if radius else -1e-9):
            return True
    return False
