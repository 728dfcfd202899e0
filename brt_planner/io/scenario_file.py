"""Reads scenarios. Every key is used or refused: none is ever skipped."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.errors import InputError, ScenarioError
from brt_planner.io import limits
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field, one_of
from brt_planner.io.map_block import positions_near, read_map, start_positions
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.io.paths import PathLike, resolve_path
from brt_planner.io.scenario_document import read_scenario_document
from brt_planner.io.sensor_block import read_sensing
from brt_planner.io.vehicle_block import with_vehicle
from brt_planner.model.arrays import Matrix, Vector, symmetrized
from brt_planner.model.belief import BeliefSet
from brt_planner.model.constraints import ChanceConstraints, Risk
from brt_planner.model.dynamics import BLOCKS, Dynamics
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.world.grid import Grid
from brt_planner.world.scenario import GrowthSettings, Scenario, StartRegion

_ORDERS = {"double_integrator": 2, "triple_integrator": 3}
_STEPS = ("euler", "exact")
_REQUIRED = ("model", "horizon", "goal", "start", "risk")
_OPTIONAL = (
    "vehicle",
    *("name", "frame_id", "map", "limits", "robot_radius", "obstacles", "estimator", "growth"),
    *("sensors", "unseen", "movers"),
)
_HOMES = {
    **dict.fromkeys(_REQUIRED + _OPTIONAL, "at the top level, without indentation"),
    **dict.fromkeys(("dt", "axes", "noise_std", "discretization"), "under model"),
    **dict.fromkeys(("state_halfspaces", "input_halfspaces"), "under limits"),
    **dict.fromkeys(("file", "unknown", "resolution", "heights"), "under map"),
    **dict.fromkeys(("padding", "terrain", "clear_specks"), "under map"),
}
_GROWTH_MATRICES = ("node_covariance", "state_reference", "input_reference")

_Face = tuple[Vector, float, str]


def load_scenario(path: PathLike) -> Scenario:
    """Reads a YAML or JSON scenario. Raises `ScenarioError`, naming the file and the key."""
    try:
        file = resolve_path(path)
        document = read_scenario_document(file)
    except InputError as error:
        raise ScenarioError(str(error)) from None
    try:
        return _scenario(document, file.stem, file.parent)
    except InputError as error:
        raise ScenarioError(f"{file}: {error}") from None


def parse_scenario(document: Mapping[str, Any]) -> Scenario:
    """Makes a scenario from the values that a file would hold. Raises `ScenarioError`.

    A relative `map.file` is taken from the working directory.
    """
    try:
        return _scenario(document, "goal", Path())
    except InputError as error:
        raise ScenarioError(str(error)) from None


def stored_scenario(document: Any, grid: Grid | None) -> Scenario:
    """A tree's scenario, with the tree's own map: no file is opened. Raises `InputError`."""
    scenario = _scenario(document, "goal", grid)
    if scenario.map is not grid:
        raise InputError("it names no map, but the tree holds one")
    return scenario


def _scenario(document: Any, default_name: str, map_source: Path | Grid | None) -> Scenario:
    root = Field([plain_copy(document)], 0, "")
    root.mapping(_REQUIRED, _OPTIONAL, _HOMES)
    root.value.setdefault("name", default_name)
    root.value.setdefault("frame_id", "map")
    top = root.mapping(_REQUIRED, _OPTIONAL)
    dynamics = _dynamics(top["model"])
    state_faces, input_faces = _faces(top["limits"], dynamics) if "limits" in top else ([], [])
    state_risk, input_risk, risk_budget = _risks(top["risk"])
    robot_radius = top["robot_radius"].number(0.0) if "robot_radius" in top else 0.0
    estimator = _estimator(top.get("estimator"), dynamics)
    goal = _goal(top["goal"], dynamics)
    state_limits = _constraints(state_faces, dynamics.state_dim, state_risk)
    sensors, unseen, mover_speed = read_sensing(top, dynamics.axes, robot_radius)
    grid = None
    if "map" in top:
        grid = read_map(
            top["map"], map_source, dynamics.axes, state_limits, robot_radius, bool(unseen)
        )
    start = _start(top["start"], dynamics, grid is not None or bool(sensors))
    if start.anywhere:
        place = goal.means.center[: dynamics.axes]
        positions = (
            positions_near(place, state_limits)
            if grid is None
            else start_positions(grid, state_limits, place)
        )
        start.low[: dynamics.axes], start.high[: dynamics.axes] = positions
    scenario = Scenario(
        name=top["name"].text(),
        frame_id=top["frame_id"].text(),
        dynamics=dynamics,
        horizon=top["horizon"].integer(1, limits.HORIZON),
        goal=goal,
        start=start,
        state_limits=state_limits,
        input_limits=_constraints(input_faces, dynamics.input_dim, input_risk),
        obstacles=read_obstacles(top.get("obstacles"), dynamics.axes, robot_radius),
        robot_radius=robot_radius,
        growth=_growth(top["growth"], dynamics) if "growth" in top else GrowthSettings(),
        document=root.value,
        estimator=estimator,
        risk_budget=risk_budget,
        map=grid,
        sensors=sensors,
        unseen=unseen,
        mover_speed=mover_speed,
    )
    return with_vehicle(scenario, top["vehicle"]) if "vehicle" in top else scenario


def _dynamics(field: Field) -> Dynamics:
    optional = "discretization", "A", "B", "noise_std", "D"
    model = field.mapping(("type", "axes", "dt"), optional, _HOMES)
    kind, dt = model["type"].choice((*_ORDERS, "linear")), model["dt"].number(1e-6)
    if kind == "linear":
        if "A" not in model or "B" not in model:
            raise field.error("of type linear needs both 'A' and 'B'")
        if "discretization" in model:
            raise model["discretization"].error(
                "is for the integrator types; a linear model's A and B are discrete already"
            )
        A = model["A"].rows(None, limits.STATES, limits.STATES)
        if A.shape[0] != A.shape[1]:
            raise model["A"].error(f"is {A.shape[0]} x {A.shape[1]}, but must be square")
        n, B = len(A), model["B"].rows(len(A), limits.STATES, limits.INPUTS)
        axes = model["axes"].integer(1, n)
    else:
        if "A" in model or "B" in model:
            raise field.error(f"of type {kind} takes no 'A' or 'B'; remove them, or use linear")
        axes = model["axes"].integer(1, limits.STATES // _ORDERS[kind])
        n = axes * _ORDERS[kind]
    if one_of(field, model, "noise_std", "D") == "D":
        D = model["D"].rows(n, limits.STATES, limits.STATES)
    else:
        D = np.diag(model["noise_std"].vector(n, axes, 0.0))
    if kind == "linear":
        return Dynamics(A, B, D, dt, axes)
    exact = "discretization" in model and model["discretization"].choice(_STEPS) == "exact"
    return Dynamics.integrator(_ORDERS[kind], axes, dt, D, exact)


def _goal(field: Field, dynamics: Dynamics) -> BeliefSet:
    goal = field.mapping(("center",), ("shape", "radii", "covariance", "std"), _HOMES)
    center = goal["center"].vector(dynamics.state_dim, dynamics.axes)
    shape = _spread(field, goal, "shape", "radii", dynamics, definite=True)
    covariance = _spread(field, goal, "covariance", "std", dynamics, definite=True)
    return BeliefSet(Ellipsoid.from_shape(center, shape), covariance)


def _start(field: Field, dynamics: Dynamics, position_optional: bool) -> StartRegion:
    start = field.mapping((), (*BLOCKS, "covariance", "std"), _HOMES)
    if "position" not in start and not position_optional:
        raise field.error(
            "lacks the key 'position', which only a scenario with a map or sensors may leave out"
        )
    n, axes = dynamics.state_dim, dynamics.axes
    low, high = np.zeros(n), np.zeros(n)
    for name in BLOCKS:
        if name in start:
            block = start[name].block(name, n, axes)
            low[block], high[block] = start[name].range(axes)
    covariance = _spread(field, start, "covariance", "std", dynamics, definite=False)
    return StartRegion(low, high, covariance, anywhere="position" not in start)


def _estimator(field: Field | None, dynamics: Dynamics) -> Matrix:
    if field is None:
        return np.zeros_like(dynamics.A)
    entries = field.mapping((), ("covariance", "std"), _HOMES)
    return _spread(field, entries, "covariance", "std", dynamics, definite=False)


def _spread(
    parent: Field,
    entries: Mapping[str, Field],
    squared: str,
    plain: str,
    dynamics: Dynamics,
    definite: bool,
) -> Matrix:
    """A symmetric matrix, given whole or as the square roots of its diagonal."""
    n, axes, key = dynamics.state_dim, dynamics.axes, one_of(parent, entries, squared, plain)
    field = entries[key]
    matrix = field.matrix(n, axes) if key == squared else np.diag(field.vector(n, axes, 0.0) ** 2)
    if definite and not (matrix.diagonal() > 0).all():
        state = dynamics.state_name(int(matrix.diagonal().argmin()))
        raise field.error(f"must be above 0 for every state, but is not for {state}")
    return _semidefinite(field, matrix, definite)


def _semidefinite(field: Field, matrix: Matrix, definite: bool) -> Matrix:
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-6 * np.abs(matrix).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise field.error(f"is not symmetric: [{i}][{j}] differs from [{j}][{i}]")
    matrix = symmetrized(matrix)
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -1e-12 * values[-1]:
        raise field.error(f"has the negative eigenvalue {values[0]:.3g}; check its entries")
    if definite and not values[0] > max(1e-14 * values[-1], 1e-30):
        raise field.error("is singular, or nearly so; it must have some width in every direction")
    return matrix


def _faces(field: Field, dynamics: Dynamics) -> tuple[list[_Face], list[_Face]]:
    entries = field.mapping((), (*BLOCKS, "input", "state_halfspaces", "input_halfspaces"), _HOMES)
    (n, m), states, inputs = dynamics.B.shape, [], []
    for name, entry in entries.items():
        if name in BLOCKS:
            states += _box(entry, np.eye(n)[entry.block(name, n, dynamics.axes)])
        elif name == "input":
            inputs += _box(entry, np.eye(m))
        elif name == "state_halfspaces":
            states += [
                _halfspace(item, n, dynamics.axes) for item in entry.items(limits.HALFSPACES)
            ]
        else:
            inputs += [_halfspace(item, m, None) for item in entry.items(limits.HALFSPACES)]
    return states, inputs


def _box(field: Field, rows: Matrix) -> list[_Face]:
    faces = []
    for i, (row, low, high) in enumerate(zip(rows, *field.range(len(rows)), strict=True)):
        axis = "xyz"[i] if len(rows) <= 3 else i
        faces.append((row, high, f"{field.path} ({axis}, max)"))
        faces.append((-row, -low, f"{field.path} ({axis}, min)"))
    return faces


def _halfspace(field: Field, size: int, axes: int | None) -> _Face:
    entries = field.mapping(("a", "b"))
    a = entries["a"]
    normal = a.vector(size, axes) if axes and isinstance(a.value, dict) else a.numbers(size)
    if not np.abs(normal).max() > 1e-12:
        raise a.error("is all zero, so it bounds nothing")
    return normal, entries["b"].number(), field.path


def _constraints(faces: list[_Face], size: int, risk: Risk) -> ChanceConstraints:
    normals = np.array([face[0] for face in faces]).reshape(len(faces), size)
    offsets = np.array([face[1] for face in faces], dtype=float)
    return ChanceConstraints(normals, offsets, tuple(face[2] for face in faces), risk)


def _risks(field: Field) -> tuple[Risk, Risk, float]:
    entries = field.mapping(("state", "input"), ("plan", "distribution"), _HOMES)
    kind = "gaussian"
    if "distribution" in entries:
        kind = entries["distribution"].choice(("gaussian", "any"))
    budget = entries["plan"].number() if "plan" in entries else 1.0
    if not 0 < budget <= 1:
        raise entries["plan"].error(
            f"is {budget:g}, outside (0, 1]; it is the probability of any violation in a whole plan"
        )
    risks = []
    for entry in entries["state"], entries["input"]:
        probability = entry.number()
        if not 0 < probability <= 0.5:
            raise entry.error(
                f"is {probability:g}, outside (0, 0.5]; it is the probability of a violation, "
                "so 0.01 means 99% safe"
            )
        risks.append(Risk(probability, kind == "gaussian"))
    return risks[0], risks[1], budget


def _growth(field: Field, dynamics: Dynamics) -> GrowthSettings:
    names = ("coverage", "iterations", "sampling_radius", *_GROWTH_MATRICES)
    (n, m), settings = dynamics.B.shape, dict[str, Any]()
    for name, entry in field.mapping((), names, _HOMES).items():
        if name == "coverage":
            settings[name] = entry.number()
            if not 0 < settings[name] <= 1:
                raise entry.error(f"is {settings[name]:g}, outside (0, 1]; 0.99 means 99%")
        elif name == "iterations":
            settings[name] = entry.integer(0, limits.ITERATIONS)
        elif name == "sampling_radius":
            settings[name] = entry.vector(n, dynamics.axes, 0.0)
        else:
            matrix = entry.matrix(m if name == "input_reference" else n, dynamics.axes)
            settings[name] = _semidefinite(entry, matrix, definite=True)
    return GrowthSettings(**settings)
