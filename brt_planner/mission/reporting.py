"""What a mission says of its progress."""

from __future__ import annotations

import numpy as np

from brt_planner.mission.dwell import Dwell
from brt_planner.mission.mission import Mission
from brt_planner.model.arrays import lengths
from brt_planner.planning.proposal import Proposal


def report_flight(mission: Mission, proposal: Proposal, since: float, dt: float) -> None:
    """For a proposal whose plan began so many seconds ago."""
    waived = proposal.plan.uncertified_steps if proposal.plan else 0
    recovering = bool(proposal.leaving or (waived and since < waived * dt))
    mission.state, mission.certified = "recovering" if recovering else "flying", not recovering
    mission.distance_remaining = float(lengths(np.diff(proposal.way, axis=0)).sum())
    mission.time_remaining = max((len(proposal.way) - 1) * dt - since, 0.0)


def report_dwell(mission: Mission, dwell: Dwell) -> None:
    """It is dwelling only while the time counts."""
    mission.state, mission.reason = "settling" if dwell.fault else "dwelling", dwell.fault
    mission.certified = not dwell.fault
    mission.distance_remaining, mission.time_remaining = 0.0, max(dwell.left, 0.0)
