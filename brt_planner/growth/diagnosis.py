"""Explains an impossible scenario in the user's units, before any long work."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth

from brt_planner.errors import PlanningError, ScenarioError
from brt_planner.growth.start_diagnosis import check_start, spread_key, unit_of
from brt_planner.growth.vehicle_diagnosis import check_vehicle
from brt_planner.model.arrays import Matrix, Stack, lengths, symmetrized
from brt_planner.model.constraints import ChanceConstraints
from brt_planner.model.dynamics import Dynamics
from brt_planner.planning.goal_place import check_goal, nearest_start
from brt_planner.world.scenario import Scenario

_NEAR = 1.5
"""A goal with so many times the clearance that a start needs is known to hold a plan."""


def check_scenario(scenario: Scenario) -> None:
    """Raises `ScenarioError` if no plan can exist. Passing does not promise that one does."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            _check_control(scenario)
            _check_goal_covariance(scenario)
            _check_goal_limits(scenario)
            check_vehicle(scenario)
            _check_goal_obstacles(scenario)
            _check_inputs(scenario)
            check_start(scenario)
            _check_goal_room(scenario)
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
    key = spread_key(scenario, "goal")
    noise = "model.D" if "D" in scenario.document["model"] else "model.noise_std"
    wanted = np.sqrt(goal.covariance.diagonal())
    least = np.sqrt(_least_variances(dynamics, np.eye(dynamics.state_dim)))
    if (least >= wanted).any():
        name = dynamics.state_name(worst := int((least / wanted).argmax()))
        unit = unit_of(name)
        raise ScenarioError(
            f"{key} allows {name} a standard deviation of {wanted[worst]:.3g}{unit}, but the "
            f"noise alone leaves {least[worst]:.3g}{unit}; raise it or lower {noise}"
        )
    if goal.width(dynamics.noise) >= 1:
        raise ScenarioError(
            f"{key} is narrower, in some direction, than one step's noise; "
            f"raise it or lower {noise}"
        )


def _check_goal_limits(scenario: Scenario) -> None:
    limits, goal = scenario.state_limits, scenario.goal.means
    sizes, walls = lengths(limits.normals), limits.walls(scenario.dynamics.axes)
    slack = (limits.offsets - limits.normals @ goal.center) / sizes
    noise = np.sqrt(_least_variances(scenario.dynamics, limits.normals))
    deviations = (noise + scenario.face_errors) / sizes
    for face, (label, has) in enumerate(zip(limits.labels, slack, strict=True)):
        unit, needs = unit_of(label), limits.risk.quantile * deviations[face]
        if has > needs:
            continue
        advice = _advice(scenario) if walls[face] else ""
        if has <= 0:
            raise ScenarioError(
                f"goal.center is outside {label} by {abs(has):.3g}{unit}; "
                f"move it or the limit{advice}"
            )
        causes = "the noise alone needs"
        if scenario.face_errors[face]:
            causes = f"the noise and {spread_key(scenario, 'estimator')} need"
        raise ScenarioError(
            f"goal.center is {has:.3g}{unit} from {label}, but {causes} {needs:.3g}{unit} at "
            f"risk.state; move it, widen the limit or raise the risk{advice}"
        )
    farthest = slack + lengths(limits.normals @ goal.factor) / sizes
    risks = limits.risk.tail(farthest / (deviations + 1e-100))
    if min(risks.sum(), 1.0) > scenario.risk_budget:
        raise ScenarioError(
            f"risk.plan is {scenario.risk_budget:g}, but a plan's last step alone runs a risk of "
            f"{risks.sum():.2g}, most at {limits.labels[risks.argmax()]}; raise it, or move "
            "goal.center or the limit"
        )


def _check_goal_obstacles(scenario: Scenario) -> None:
    axes, world = scenario.dynamics.axes, scenario.world
    center = scenario.goal.means.center[:axes]
    # No plan's position varies less than one step's noise.
    spreads = np.array([scenario.dynamics.noise, scenario.estimator])[:, :axes, :axes]
    least = np.sqrt(np.linalg.eigvalsh(spreads)[:, 0].clip(0.0)).sum()
    needs = scenario.state_limits.risk.quantile * least
    if (has := float(world.clearance(center, needs + 1.0))) > needs:
        return
    where = "inside" if has <= 0 else f"only {has:.3g} m from"
    error = (
        f", and {spread_key(scenario, 'estimator')} needs {needs:.3g} m"
        if has > 0 and spreads[1].any()
        else ""
    )
    raise ScenarioError(
        f"goal.center is {where} {world.nearest_label(center)}, grown by the robot_radius of "
        f"{scenario.robot_radius:g} m{error}; move one of them{_advice(scenario)}"
    )


def _check_goal_room(scenario: Scenario) -> None:
    """A goal that is clear of each face may still leave no state clear of all, under real gains."""
    limits, axes = scenario.state_limits, scenario.dynamics.axes
    center, enough = scenario.goal.means.center, _NEAR * scenario.start_clearance
    walls = limits.walls(axes)
    slack = (limits.offsets - limits.normals @ center)[walls] / lengths(limits.normals[walls])
    if slack.min(initial=scenario.world.clearance(center[:axes], enough)) >= enough:
        return
    try:
        check_goal(scenario, center[:axes])
    except PlanningError as error:
        raise ScenarioError(f"goal.center can hold no plan: {error}") from None


def _advice(scenario: Scenario) -> str:
    place = nearest_start(scenario, scenario.goal.means.center[: scenario.dynamics.axes])
    return (
        "" if place is None else f". The nearest place that would do is {place.round(2).tolist()}"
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
            "or risk.input, widen the goal's covariance, or lower the noise, which is that of one "
            f"step of model.dt {scenario.dynamics.dt:g} s"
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
    """The radius of the largest ball within the faces, up to 1. A failed solve blames nothing."""
    from scipy.optimize import linprog  # Slow to import, and only a build needs it.

    size = limits.normals.shape[1]
    rows = np.column_stack((limits.normals, lengths(limits.normals)))
    bounds = [(None, None)] * size + [(None, 1.0)]
    found = linprog(-np.eye(size + 1)[-1], rows, limits.offsets, bounds=bounds, method="highs")
    return float(found.x[-1]) if found.success else 1.0
