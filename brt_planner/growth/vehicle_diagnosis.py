"""Whether the one gain that a scenario's vehicle bears can meet its goal and its limits."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.errors import ScenarioError
from brt_planner.growth.start_diagnosis import spread_key
from brt_planner.world.scenario import Scenario

_SHARE = 0.8
"""The most of a limit, or of the goal's spread, that a settled hover may take."""


def check_vehicle(scenario: Scenario) -> None:
    """Raises `ScenarioError`, naming each value that must be raised and by how much."""
    if scenario.loop is None:
        return
    dynamics, K, goal = scenario.dynamics, scenario.loop.gain, scenario.goal
    settled = solve_discrete_lyapunov(dynamics.A + dynamics.B @ K, dynamics.noise)
    states, key = scenario.state_limits, spread_key(scenario, "goal")
    factors = {key: (goal.width(settled) / _SHARE) ** (0.5 if key.endswith("std") else 1)}
    needed = states.risk.quantile * states.deviations(settled) + scenario.state_margins
    room = np.maximum(states.offsets - states.normals @ goal.means.center, 1e-9)
    for face in np.flatnonzero(~states.walls(dynamics.axes)):
        key = states.labels[face].partition(" ")[0]
        factors[key] = max(factors.get(key, 0.0), needed[face] / (_SHARE * room[face]))
    remedies = [
        f"{key} by {np.ceil(11 * factor) / 10:g}" for key, factor in factors.items() if factor > 1
    ]
    if remedies:
        raise ScenarioError(
            "the feedback that this vehicle bears cannot hold it still enough in this noise; "
            f"multiply {' and '.join(remedies)}, or narrow the ranges under vehicle"
        )
