"""From a stretch of flight to a certified plan."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from brt_planner.certificate import OverBudget, Violation, certify_checked, step_risks
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.recovery import sunk
from brt_planner.planning.trajectory import Trajectory
from brt_planner.world.grid import OCCUPIED
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

_SAMPLES = 6
"""Positions per step at which a recovery's depth is looked at."""
_DEEPER = 0.005
"""Metres by which a recovery may sink past its bound, as a sensor's noise would have it do."""
_GRAZE = 0.5
"""The share of the vehicle's radius that a recovery may use up, if it cannot brake sooner."""

_log = logging.getLogger(__name__)


def certified(
    scenario: Scenario, belief: Belief, flown: Trajectory, goal: Vector | None, waived: int = 0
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
            if too_deep(scenario, plan.mean[: waived + 1]):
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


def too_deep(scenario: Scenario, means: Matrix) -> bool:
    """Whether the vehicle would sink further into something than it starts, or than a graze.

    A centre that starts inside an obstacle must leave it at once, and enter no other.
    """
    positions, shares = means[:, : scenario.dynamics.axes], np.arange(_SAMPLES)[:, None] / _SAMPLES
    points = positions[:-1, None] + shares * np.diff(positions, axis=0)[:, None]
    points, radius = points.reshape(-1, positions.shape[1]), scenario.robot_radius
    among = -scenario.world.clearance(points, 1.0)
    for depths in -Space(scenario).wall_room(points), among:
        if depths.max() > max(depths[0] + _DEEPER, _GRAZE * radius - 1e-9):
            return True
    inside = points[among >= radius - 1e-9]
    if len(inside) and lengths(inside - points[0]).max() > sunk(scenario):
        return True
    if scenario.map is None:
        return False
    occupied = scenario.map.states_at(points) == OCCUPIED
    return bool((occupied[1:] & ~occupied[:-1]).any())
