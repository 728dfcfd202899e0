"""The two gain schedules that serve every edge of a default tree.

Covariance steering does not depend on the mean, so it is solved once, and its back-offs are
constants in every edge's program.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from brt_planner.errors import ScenarioError
from brt_planner.model.arrays import Matrix, Stack, lengths, square_root, whitener
from brt_planner.model.schedule import Schedule
from brt_planner.steering.covariance import CovarianceFlow
from brt_planner.steering.faces import Faces
from brt_planner.steering.riccati import GENTLE, regulator_weights
from brt_planner.steering.solver import Solver, SolveStatus
from brt_planner.world.scenario import Scenario

_HEADROOM = 0.9
"""Cruising ends this far inside the node covariance, so that connections can meet it too."""
_SHARE = 0.85
"""The most of any limit that feedback may use."""
_WIDENINGS = 20


@dataclass(frozen=True, eq=False)
class TreeGains:
    """The covariance of every node, and gains that lead back into it or into the goal's."""

    covariance: Matrix
    cruise: Stack
    final: Stack


def design_gains(scenario: Scenario, solver: Solver) -> TreeGains | None:
    """The gains with the smallest back-offs, for nodes at least as wide as the start covariance.

    If one edge cannot narrow that to the goal's, the nodes are made narrower, and connections do
    the rest. Raises `ScenarioError` if the solver only ever fails, which shows nothing.
    """
    outcomes: list[TreeGains | SolveStatus] = []
    for share in 1.0, 0.4, 0.1, 0.01:
        least = share * scenario.usual_covariance
        if scenario.loop is None:
            outcomes.append(_design(scenario, least, solver))
        else:
            outcomes.append(_constant(scenario, least, scenario.loop.gain))
        if isinstance(gains := outcomes[-1], TreeGains) and _arrives(scenario, gains):
            return gains
    if all(outcome is SolveStatus.FAILED for outcome in outcomes):
        raise ScenarioError(
            f"{solver.name} failed to design the feedback, which does not show that there is "
            f"none; try the other solver, widen the goal's covariance or the limits, and check "
            f"the units and {edge_length(scenario)}"
        )
    return None


def edge_length(scenario: Scenario) -> str:
    """For a message, since a wrong dt shows only as feedback that falls short."""
    return (
        f"the length of an edge, horizon {scenario.horizon} x model.dt {scenario.dynamics.dt:g} s"
    )


def _arrives(scenario: Scenario, gains: TreeGains) -> bool:
    W, goal = whitener(scenario.usual_covariance), scenario.goal
    for schedule, bound in (gains.cruise, gains.covariance), (gains.final, goal.covariance):
        left = bound - scenario.dynamics.covariances(gains.covariance, schedule)[-1]
        if not (np.isfinite(left).all() and np.linalg.eigvalsh(W @ left @ W.T)[0] > 0):
            return False
    return True


def _constant(scenario: Scenario, least: Matrix, gain: Matrix) -> TreeGains:
    """With the gain given, the nodes' covariance is widened until an edge ends inside it."""
    gains, covariance = np.tile(gain, (scenario.horizon, 1, 1)), least
    schedule, W = Schedule(scenario.dynamics, gains), whitener(least)
    for _ in range(_WIDENINGS):
        excess = schedule.covariances(covariance)[-1] / _HEADROOM - covariance
        values, vectors = np.linalg.eigh(W @ excess @ W.T)
        missing = np.linalg.solve(W, vectors) * np.sqrt(values.clip(0))
        covariance = covariance + missing @ missing.T
    return TreeGains(covariance, gains, gains)


def _design(scenario: Scenario, least: Matrix, solver: Solver) -> TreeGains | SolveStatus:
    dynamics, goal, n = scenario.dynamics, scenario.goal, scenario.dynamics.state_dim
    groups = dynamics.groups(dynamics.noise, least, goal.covariance)
    cruise, final = (
        CovarianceFlow(scenario, scenario.horizon, typical, groups)
        for typical in (scenario.usual_covariance, goal.covariance)
    )
    W, inside = whitener(scenario.usual_covariance), 1 - 3 * solver.margin
    constraints = [
        *cruise.constraints,
        *final.constraints,
        cruise.first(W) >> (2 - inside) * (W @ least @ W.T),
        final.first(W) >> cruise.first(W),
        cruise.last(W) << _HEADROOM * cruise.first(W),
        final.last(goal.covariance_whitener) << inside * np.eye(n),
    ]
    faces = Faces.of_limits(scenario, scenario.horizon)
    if len(faces.at):
        states = scenario.state_limits
        at_goal = states.offsets - states.normals @ goal.means.center
        # An edge can start far from a wall, but not far from a speed limit.
        walls = states.walls(dynamics.axes)
        at_goal[walls] += lengths(states.normals[walls, : dynamics.axes] * scenario.scales.stride)
        room = faces.per_face(at_goal, scenario.scales.input_room, 0.0)
        normals = faces.normals * (faces.quantiles / (_SHARE * room))[:, None]
        constraints += [flow.variances(faces.at, normals) <= 1 for flow in (cruise, final)]
    Q, R, P = regulator_weights(scenario, GENTLE)
    cost = sum(flow.cost(Q, R) + cp.trace(flow.last(square_root(P))) for flow in (cruise, final))
    if not (status := solver.solve(cp.Problem(cp.Minimize(cost), constraints))).has_values:
        return status
    return TreeGains(cruise.solved_blocks()[0, :n, :n], cruise.gains(), final.gains())
