"""From a stretch of flight to a certified plan."""

from __future__ import annotations

import logging
from dataclasses import replace

from brt_planner.certificate import OverBudget, certify_moments, least_waiver, risk_bound
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.trajectory import Trajectory
from brt_planner.world.scenario import Scenario

_log = logging.getLogger(__name__)


def certified(
    scenario: Scenario, belief: Belief, flown: Trajectory, goal: Vector | None, waived: int = 0
) -> Plan | None:
    """The plan, with the least waiver if any is `waived`; or None.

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
        certify_moments(scenario, belief, plan)
        if waived:
            return least_waiver(scenario, plan)
        return replace(plan, risk_bound=risk_bound(scenario, plan))
    except OverBudget:
        raise
    except CertificateError as error:
        _log.debug("plan rejected: %s", error)
        return None
