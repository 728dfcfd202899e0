"""Explains a start region in which no belief can be safe."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

import numpy as np

from brt_planner.certificate import certify_start
from brt_planner.errors import CertificateError, ScenarioError, SolverFailure
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.recovery import is_safe
from brt_planner.planning.stopping import Stops
from brt_planner.tree.query.tree_search import TreeSearch
from brt_planner.world.scenario import Scenario

_UNITS = {"position": " m", "velocity": " m/s", "acceleration": " m/s^2"}
_SAMPLES = (100, 30_000)
"""Means to look among for a safe one: a few, which mostly do, and then many."""
_CERTIFIED = 40
"""How many of the roomiest of them are put to the certificate."""
_BRAKED = 60
"""How many safe starts must fail to brake before the whole region is taken to."""
_ROOMY = 8.0
"""Standard deviations from an obstacle, beyond which a Gaussian start gains nothing."""


def check_start(scenario: Scenario) -> None:
    """Raises `ScenarioError` if every belief of the start region breaks a constraint at once."""
    if (fault := _limit_fault(scenario, np.zeros_like(scenario.estimator))) is not None:
        raise ScenarioError(fault)
    if scenario.estimator.any() and (fault := _limit_fault(scenario, scenario.estimator)):
        raise ScenarioError(fault)
    rng, start = np.random.default_rng(0), scenario.start
    for count in _SAMPLES:
        means = start.sample(rng, count)
        means[0] = np.clip(scenario.goal.means.center, start.low, start.high)
        if (fault := _sample_fault(scenario, means)) is None:
            return
    raise ScenarioError(fault)


def check_braking(search: TreeSearch, means: Matrix) -> None:
    """Raises `ScenarioError` if these starts all run into something, even at their slowest."""
    scenario, axes = search.scenario, search.scenario.dynamics.axes
    start, slowest, unstoppable = scenario.start, means.copy(), list[Belief]()
    slowest[:, axes:] = np.clip(scenario.goal.means.center, start.low, start.high)[axes:]
    optimizer: CorridorOptimizer | None = None
    for mean in np.stack((slowest, means), axis=1).reshape(-1, means.shape[1]):
        if len(unstoppable) < _BRAKED and is_safe(
            scenario, belief := Belief(mean, start.covariance)
        ):
            if search.direct(belief):
                return
            optimizer = optimizer or CorridorOptimizer(scenario)
            task = Task(scenario, optimizer.usual)
            with suppress(SolverFailure):
                if Stops(optimizer).find(task, belief, False, arrives=False):
                    return
                unstoppable.append(belief)
    if len(unstoppable) == _BRAKED:
        raise ScenarioError(
            f"none of {_BRAKED} starts drawn from the region can brake before a limit or an "
            "obstacle; lower start.velocity or "
            f"{spread_key(scenario, 'start')}, move start.position, or widen the limits"
        )


def spread_key(scenario: Scenario, block: str) -> str:
    """How the scenario gives a block's covariance, such as "start.std"."""
    return f"{block}.{'std' if 'std' in scenario.document[block] else 'covariance'}"


def unit_of(name: str) -> str:
    """The unit of a state or of a limit, after a space; or nothing."""
    return _UNITS.get(name.removeprefix("limits.").split()[0], "")


def _limit_fault(scenario: Scenario, error: Matrix) -> str | None:
    """Why no mean keeps to the limits, at the start and for as long as no input can act on them."""
    limits, start, dynamics = scenario.state_limits, scenario.start, scenario.dynamics
    normals, faces, noise = limits.normals, np.arange(len(limits)), np.zeros(len(limits))
    rows, back_offs, which = normals[:0], noise[:0], faces[:0]
    for step in range(dynamics.state_dim):
        if not len(faces):
            break
        deviations = np.sqrt(
            np.abs(np.einsum("fi,ij,fj->f", normals, start.covariance, normals)) + noise
        )
        deviations += limits.deviations(error)[faces]
        rows, which = np.vstack((rows, normals)), np.append(which, faces)
        back_offs = np.append(back_offs, limits.risk.quantile * deviations)
        room = limits.offsets[which] - back_offs
        # Faces that leave no room anywhere come first: moving the region would not mend that.
        for inside in False, True:
            if (blamed := _conflict(scenario, rows, room, inside)) is not None:
                conflict = rows[blamed], which[blamed], back_offs[blamed]
                return _explained(scenario, conflict, inside, step, bool(error.any()))
        late = ~(normals @ dynamics.B).any(axis=1)
        noise = (noise + np.square(lengths(normals @ dynamics.D)))[late]
        normals, faces = (normals @ dynamics.A)[late], faces[late]
    return None


def _conflict(scenario: Scenario, rows: Matrix, room: Vector, inside: bool) -> Vector | None:
    """The rows that no mean keeps to together, anywhere or `inside` the region; or None."""
    start, size = scenario.start, rows.shape[1]
    middle, sizes = (start.low + start.high) / 2, lengths(rows) + 1e-300
    slack = (room - rows @ middle) / sizes
    if (slack >= 0).all():
        return None
    from scipy.optimize import linprog  # Slow to import, and only a build needs it.

    bounds = [(-half, half) if inside else (None, None) for half in start.high - middle]
    matrix = np.column_stack((rows / sizes[:, None], np.ones(len(rows))))
    found = linprog(
        -np.eye(size + 1)[-1], matrix, slack, bounds=[*bounds, (None, 1.0)], method="highs"
    )
    if not found.success or found.x[-1] >= -1e-9:
        return None
    return np.abs(found.ineqlin.marginals) > 1e-9


def _explained(
    scenario: Scenario,
    conflict: tuple[Matrix, Vector, Vector],
    inside: bool,
    step: int,
    with_estimator: bool,
) -> str:
    limits, (rows, faces, back_offs) = scenario.state_limits, conflict
    labels = list(dict.fromkeys(limits.labels[face] for face in faces))
    names = " and ".join(labels[:4]) + ", among others" * (len(labels) > 4)
    if _conflict(scenario, rows, limits.offsets[faces], inside) is not None:
        where = "is outside" if not step else "is carried, before any input can act, outside"
        return f"the whole start region {where} {names}; move or widen one"
    keys = spread_key(scenario, "start")
    if with_estimator:
        keys += f" with {spread_key(scenario, 'estimator')}"
    needed = f"{(back_offs / lengths(limits.normals[faces])).max():.3g}{unit_of(labels[0])}"
    when = f" at step {step}, before any input can act" if step else ""
    margin = f"{keys} needs a margin of {needed}{when}"
    cure = f"lower {keys.replace(' with ', ' or ')}, or raise risk.state"
    if inside:
        return (
            f"the whole start region is too close, for its covariance, to {names}: {margin}; "
            f"move the region, widen the limit, {cure}"
        )
    return (
        f"no start can be safe: {margin}, and {names} leave no room for that; "
        f"widen the limits, {cure}"
    )


def _sample_fault(scenario: Scenario, means: Matrix) -> str | None:
    """Why none of these means is safe among the obstacles and within `risk.plan`, if none is."""
    limits, world, axes = scenario.state_limits, scenario.world, scenario.dynamics.axes
    covariance, quantile = scenario.start.covariance, limits.risk.quantile
    deviations = limits.deviations(covariance) + scenario.face_errors + 1e-100
    margins = (limits.offsets - means @ limits.normals.T) / deviations
    within = margins.min(axis=1, initial=np.inf) >= quantile
    if not within.any():
        label = limits.labels[Counter(margins.argmin(axis=1).tolist()).most_common(1)[0][0]]
        return (
            f"none of {len(means):,} starts drawn from the region is safe, most for {label}; "
            f"narrow the region, widen the limit or lower {spread_key(scenario, 'start')}"
        )
    means, margins = means[within], margins[within]
    width = sum(np.sqrt(each.diagonal()[:axes].max()) for each in (covariance, scenario.estimator))
    limit = (_ROOMY * width + 1e-3) if limits.risk.gaussian else np.inf
    clearances = world.clearance(means[:, :axes], limit)
    clear = np.where(clearances < limit, clearances / (width + 1e-100), np.inf)
    risks = limits.risk.tail(margins).sum(axis=1) + limits.risk.tail(clear) + (clear < quantile)
    order, least = np.lexsort((-clearances, risks))[:_CERTIFIED], np.inf
    for mean in means[order]:
        try:
            least = min(least, certify_start(scenario, Belief(mean, covariance)), 1.0)
        except CertificateError:
            continue
        if least <= scenario.risk_budget:
            return None
    if np.isfinite(least):
        return (
            f"risk.plan is {scenario.risk_budget:g}, but the safest start alone runs a risk of "
            f"{least:.2g}; raise it, widen the limits or lower {spread_key(scenario, 'start')}"
        )
    label = world.nearest_label(means[order[0], :axes]) if world else "the limits"
    if (roomiest := clearances.max()) <= 0:
        return (
            f"the whole start region is inside obstacles such as {label}, grown by the "
            f"robot_radius of {scenario.robot_radius:g} m; move start.position"
        )
    keys = spread_key(scenario, "start") + " with the estimator" * bool(scenario.estimator.any())
    return (
        f"no start is more than {roomiest:.2g} m from obstacles such as {label}, and {keys} needs "
        f"{quantile * width:.2g} m; move start.position, or lower that or robot_radius"
    )
