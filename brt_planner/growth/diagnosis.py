"""Explains an impossible scenario in the user's units, before any long work."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog

from brt_planner.errors import ScenarioError
from brt_planner.model.arrays import Matrix, Stack, lengths, symmetrized
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.dynamics import Dynamics
from brt_planner.world.scenario import Scenario

_UNITS = {"position": " m", "velocity": " m/s", "acceleration": " m/s^2"}


def check_scenario(scenario: Scenario) -> None:
    """Raises `ScenarioError` if no plan can exist. Passing does not promise that one does."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            _check_control(scenario)
            _check_goal_covariance(scenario)
            _check_goal_place(scenario)
            _check_inputs(scenario)
            _check_start(scenario)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise ScenarioError(
            "the model's numbers span too many orders of magnitude to compute with; "
            "check model.dt and the units, or shorten the horizon"
        ) from None


def _check_control(scenario: Scenario) -> None:
    dynamics, n = scenario.dynamics, scenario.dynamics.state_dim
    reached, steps = orth(dynamics.B), 1
    while reached.shape[1] < n:
        moved = (dynamics.A - np.eye(n)) @ reached
        wider = (
            orth(np.hstack((reached, moved / max(np.abs(moved).max(initial=0), 1e-300))), 1e-10)
            if reached.size
            else reached
        )
        if wider.shape[1] <= reached.shape[1]:
            name = dynamics.state_name(int(lengths(reached).argmin()))
            raise ScenarioError(
                f"the model is uncontrollable: the inputs reach only {reached.shape[1]} of its "
                f"{n} dimensions, and miss {name} most; check model.A and model.B"
            )
        reached, steps = wider, steps + 1
    if scenario.horizon < steps:
        raise ScenarioError(
            f"horizon is {scenario.horizon}, but the inputs need {steps} steps to reach every "
            "state; raise it"
        )
    growth = np.abs(np.linalg.eigvals(dynamics.A)).max()
    if 2 * scenario.horizon * np.log10(max(growth, 1.0)) > 7:
        raise ScenarioError(
            f"model.A grows by {growth:.3g} times per step, too fast to plan over a horizon of "
            f"{scenario.horizon}; shorten it, and check that A is the discrete-time matrix"
        )


def _least_variances(dynamics: Dynamics, directions: Matrix) -> Stack:
    """What the noise leaves along each direction under any feedback, however strong.

    It is the noise of the last steps, which comes too late for an input to answer.
    """
    variances, open_ = np.zeros(len(directions)), np.ones(len(directions), bool)
    for _ in range(dynamics.state_dim):
        variances += open_ * np.square(lengths(directions @ dynamics.D))
        open_ &= ~(directions @ dynamics.B).any(axis=1)
        directions = directions @ dynamics.A
    return variances


def _check_goal_covariance(scenario: Scenario) -> None:
    dynamics, goal = scenario.dynamics, scenario.goal
    key = "std" if "std" in scenario.document["goal"] else "covariance"
    noise = "model.D" if "D" in scenario.document["model"] else "model.noise_std"
    wanted = np.sqrt(goal.covariance.diagonal())
    least = np.sqrt(_least_variances(dynamics, np.eye(dynamics.state_dim)))
    if (least >= wanted).any():
        name = dynamics.state_name(worst := int((least / wanted).argmax()))
        unit = _UNITS.get(name.split()[0], "")
        raise ScenarioError(
            f"goal.{key} allows {name} a standard deviation of {wanted[worst]:.3g}{unit}, but the "
            f"noise alone leaves {least[worst]:.3g}{unit}; raise it or lower {noise}"
        )
    if goal.width(dynamics.noise) >= 1:
        raise ScenarioError(
            f"goal.{key} is narrower, in some direction, than one step's noise; "
            f"raise it or lower {noise}"
        )


def _check_goal_place(scenario: Scenario) -> None:
    limits, center, axes = scenario.state_limits, scenario.goal.means.center, scenario.dynamics.axes
    sizes = lengths(limits.normals)
    slack = (limits.offsets - limits.normals @ center) / sizes
    needed = (
        limits.risk.quantile * np.sqrt(_least_variances(scenario.dynamics, limits.normals)) / sizes
    )
    for label, has, needs in zip(limits.labels, slack, needed, strict=True):
        unit = _UNITS.get(label.removeprefix("limits.").split()[0], "")
        if has <= 0:
            raise ScenarioError(
                f"goal.center is outside {label} by {abs(has):.3g}{unit}; move it or the limit"
            )
        if has <= needs:
            raise ScenarioError(
                f"goal.center is {has:.3g}{unit} from {label}, but the noise alone needs "
                f"{needs:.3g}{unit} at risk.state; move it, widen the limit or raise the risk"
            )
    # No plan's position varies less than one step's noise.
    least = np.linalg.eigvalsh(scenario.dynamics.noise[:axes, :axes])[0]
    needs = limits.risk.quantile * np.sqrt(max(least, 0.0))
    for index, has in enumerate(scenario.obstacles.clearances(center[:axes])):
        if has <= needs:
            where = "inside" if has <= 0 else f"only {has:.3g} m from"
            raise ScenarioError(
                f"goal.center is {where} {scenario.obstacles.label(index)}, grown by the "
                f"robot_radius of {scenario.robot_radius:g} m; move one of them"
            )


def _check_inputs(scenario: Scenario) -> None:
    """Holding the goal's covariance takes some feedback, whose spread must fit the limits."""
    limits = scenario.input_limits
    if not len(limits):
        return
    if _inner_radius(limits) <= 0:
        raise ScenarioError("the input limits leave no input to choose; check their signs")
    spread = _least_input_deviation(scenario)
    if scenario.document["limits"].get("input_halfspaces"):
        return
    half_widths = limits.offsets.reshape(-1, 2).mean(axis=1)
    allowed = lengths(half_widths) / max(limits.risk.quantile, 1e-9)
    if spread > allowed:
        needed = half_widths.max() * spread / allowed
        raise ScenarioError(
            f"limits.input allows {half_widths.max():.3g}, but feedback alone needs at "
            f"least {needed:.3g} to hold the goal's covariance against the noise; raise the limit "
            "or risk.input, widen the goal's covariance, or lower the noise"
        )


def _least_input_deviation(scenario: Scenario) -> float:
    """A lower bound on the root mean square of the feedback of any edge that ends in the goal.

    By duality: with a terminal weight P, the regulator's cost for the noise alone, less
    tr(P S_goal), is below the input cost of every controller that ends within S_goal.
    """
    dynamics, W, steps = scenario.dynamics, scenario.goal.covariance_whitener, scenario.horizon
    A, B, identity = dynamics.A, dynamics.B, np.eye(dynamics.input_dim)
    weights = np.geomspace(1e-3, 1e5, 25)[:, None] * np.square(scenario.scales.input).mean()
    # One weight per state, and one on all of them.
    shapes = np.concatenate((W[:, :, None] * W[:, None], [W.T @ W]))
    P = weights[:, :, None, None] * shapes
    cost = -np.einsum("wsij,ij->ws", P, scenario.goal.covariance)
    for _ in range(steps):
        cost += np.einsum("wsij,ij->ws", P, dynamics.noise)
        gain = np.linalg.solve(identity + B.T @ P @ B, B.T @ P @ A)
        P = symmetrized(A.T @ P @ (A - B @ gain))
    return float(np.sqrt(max(cost.max(), 0.0) / steps))


def _inner_radius(limits: ChanceConstraints) -> float:
    """The radius of the largest ball within the faces, up to 1."""
    size = limits.normals.shape[1]
    rows = np.column_stack((limits.normals, lengths(limits.normals)))
    bounds = [(None, None)] * size + [(None, 1.0)]
    found = linprog(-np.eye(size + 1)[-1], rows, limits.offsets, bounds=bounds, method="highs")
    return float(found.x[-1]) if found.success else 0.0


def _check_start(scenario: Scenario) -> None:
    limits, start = scenario.state_limits, scenario.start
    lowest = np.minimum(limits.normals * start.low, limits.normals * start.high).sum(axis=1)
    for label, least, offset, room in zip(
        limits.labels, lowest, limits.offsets, limits.room(start.covariance), strict=True
    ):
        if least > room:
            cause = "outside" if least > offset else "too close, for its covariance, to"
            raise ScenarioError(f"the whole start region is {cause} {label}; move or widen one")
