"""The checks that every edge and plan must pass. Plain linear algebra: no solver is trusted.

Each comparison is written so that NaN fails it.
"""

from brt_planner.certificate.edges import certify_edge, certify_node, holds
from brt_planner.certificate.plans import (
    OverBudget,
    certify_checked,
    certify_moments,
    certify_plan,
    certify_start,
    check_moments,
    least_waiver,
    risk_bound,
    step_risks,
)
from brt_planner.certificate.sweep import Violation

__all__ = [
    "OverBudget",
    "Violation",
    "certify_checked",
    "certify_edge",
    "certify_moments",
    "certify_node",
    "certify_plan",
    "certify_start",
    "check_moments",
    "holds",
    "least_waiver",
    "risk_bound",
    "step_risks",
]
