"""Whether the one gain that a scenario's vehicle bears can meet its goal and its limits."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.errors import ScenarioError
from brt_planner.model.arrays import Matrix
from brt_planner.model.dynamics import BLOCKS
from brt_planner.world.scenario import Scenario

_SHARE = 0.8
"""The most of a limit, or of the goal's spread, that a settled hover may take."""


def check_vehicle(scenario: Scenario) -> None:
    """Raises `ScenarioError`, naming each value that must be raised and by how much."""
    if scenario.loop is None:
        return
    dynamics, K = scenario.dynamics, scenario.loop.gain
    settled = solve_discrete_lyapunov(dynamics.A + dynamics.B @ K, dynamics.noise)
    if remedies := [*_goal_remedies(scenario, settled), *_limit_remedies(scenario, settled)]:
        raise ScenarioError(
            "the feedback that this vehicle bears cannot hold it still enough in this noise; "
            f"{', '.join(remedies)}, or narrow the ranges under vehicle"
        )


def _goal_remedies(scenario: Scenario, settled: Matrix) -> list[str]:
    if scenario.goal.width(settled) <= _SHARE:
        return []
    deviations = np.sqrt(settled.diagonal())
    # Deviations of this many times its own hold the covariance, whatever its correlations.
    factor = np.linalg.eigvalsh(settled / np.outer(deviations, deviations))[-1] ** 0.5 / _SHARE
    needed = (factor * deviations).reshape(-1, scenario.dynamics.axes).max(axis=1)
    given = np.sqrt(scenario.goal.covariance.diagonal()).reshape(len(needed), -1).min(axis=1)
    rows = zip(BLOCKS, needed, given, strict=False)
    remedies = [f"raise goal.std.{name} to {need:.2g}" for name, need, has in rows if need > has]
    return remedies or ["give goal.std in place of goal.covariance"]


def _limit_remedies(scenario: Scenario, settled: Matrix) -> list[str]:
    states, factors = scenario.state_limits, dict[str, float]()
    needed = states.risk.quantile * states.deviations(settled) + scenario.state_margins
    room = np.maximum(states.offsets - states.normals @ scenario.goal.means.center, 1e-9)
    for face in np.flatnonzero(~states.walls(scenario.dynamics.axes)):
        key = states.labels[face].partition(" ")[0]
        factors[key] = max(factors.get(key, 0.0), needed[face] / room[face])
    # Twice what the hover needs leaves as much again to fly with.
    return [
        f"multiply {key} by {2 * share:.2g}" for key, share in factors.items() if share > _SHARE
    ]
