"""Whether a position can be a goal, where in its goal set to end, and what would do instead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.model.arrays import Vector, lengths
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.steering.cruise_gains import CruiseGains
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space, directions

_DEEPEST = 0.98
"""How far out in its goal set a plan may aim."""
_MARGIN = 1.15
"""How many times its back-off an aim keeps from a face, so that it can be come up to."""
_RESTING, _UPWARD = 0.5, 0.9
"""A goal may lie this share of the vehicle's radius within what is under it, to land on it; that
is, under a plane whose normal rises by this much."""
_PROJECTIONS = 12
_SHELLS = 12
"""Spheres of places tried at once, each `_WIDER` than the last."""
_WIDER = 1.3


def check_goal(scenario: Scenario, position: Vector, gains: CruiseGains | None = None) -> None:
    """Raises `PlanningError` with `GOAL_UNSAFE` if no plan can end at the position.

    `gains` are the firmest that a plan can end with; by default, they are worked out.
    """
    position = np.asarray(position, dtype=float)
    gains = gains or CorridorOptimizer(scenario).firmest
    if aim(scenario, position, gains) is None:
        instead = nearest_goal(scenario, position, gains)
        raise unusable(position, _cause(scenario, position), instead)


def unusable(position: Vector, cause: str, instead: Vector | None) -> PlanningError:
    """The refusal of a goal."""
    advice = "no place near it would do"
    if instead is not None:
        advice = f"the nearest place that would do is {instead.round(2).tolist()}"
    message = f"the goal {position.round(3).tolist()} is {cause}; {advice}"
    return PlanningError(ErrorCode.GOAL_UNSAFE, message)


def aim(scenario: Scenario, position: Vector, gains: CruiseGains) -> Vector | None:
    """The state nearest to the goal's centre that is safe under these gains, or None."""
    limits, world, axes = scenario.state_limits, scenario.world, len(position)
    center, normals = scenario.goal_state(position), limits.normals
    needed = _MARGIN * gains.clearance + 2e-3 * scenario.scales.margin_length
    slack = limits.offsets - normals @ center
    if not (slack >= 0).all():
        return None
    slack -= _MARGIN * gains.back_offs[: len(limits)]
    if world:
        here = position[None]
        reach = needed + float(lengths(scenario.goal.means.factor[:axes]).max())
        room = world.room(here, here, reach)[0]
        if world.buried(here)[0] or not room > -_RESTING * scenario.robot_radius:
            return None
        if room < (needed if (slack >= 0).all() else reach):
            _, away, heights = world.planes(here, here, reach, np.inf)
            if (away[heights <= 0, -1] < _UPWARD).any() or (axes != 3 and room <= 0):
                return None
            normals = np.vstack((normals, -np.pad(away, ((0, 0), (0, len(center) - axes)))))
            slack = np.append(slack, heights - needed)
    if (slack >= 0).all():
        return center
    # Hildreth's projections find the least |z| with normals @ factor @ z <= slack.
    rows = normals @ scenario.goal.means.factor
    slack, rows = slack / lengths(rows), rows / lengths(rows)[:, None]
    z, forces, near = np.zeros(len(center)), np.zeros(len(rows)), np.nonzero(slack < 1)[0].tolist()
    for face in near * _PROJECTIONS:
        change = max(rows[face] @ z - slack[face], -forces[face])
        forces[face], z = forces[face] + change, z - change * rows[face]
    if lengths(z) > _DEEPEST or (rows @ z - slack).max() > 0.01:
        return None
    return center + scenario.goal.means.factor @ z


def nearest_goal(
    scenario: Scenario, position: Vector, gains: CruiseGains | None = None
) -> Vector | None:
    """The nearest position that `check_goal` accepts and that touches nothing, in centimetres."""
    gains = gains or CorridorOptimizer(scenario).firmest
    # Where the spread settles wider than it starts, a goal needs more room than a start.
    places = (
        at for at in _clear_places(scenario, position) if aim(scenario, at, gains) is not None
    )
    if (place := next(places, None)) is None:
        return None
    # Toward the position, within the limits: straight, and then along each axis.
    space = Space(scenario)
    for moves in np.ones(len(position)), *np.eye(len(position)):
        end = np.where(moves, position.clip(*space.box()), place)
        line = np.linspace(place, end, int(min(100 * np.abs(end - place).max(), 2000)) + 2).round(2)
        line = np.vstack((place, line[space.point_room(line, 0.01) > 0]))
        # Mostly the last that is clear will do, so the bisection begins from there.
        taken, refused, step = 0, len(line), 1
        while refused - taken > 1:
            middle, step = max(refused - step, (taken + refused) // 2), 2 * step
            if aim(scenario, line[middle], gains) is None:
                refused = middle
            else:
                taken = middle
        place = line[taken]
    return place


def nearest_start(scenario: Scenario, position: Vector) -> Vector | None:
    """About the nearest position from which a usual belief could also start."""
    return next(_clear_places(scenario, position), None)


def _clear_places(scenario: Scenario, position: Vector) -> Iterator[Vector]:
    """Those from which a usual belief could start, the nearest first."""
    space, needed = Space(scenario), 1.1 * scenario.start_clearance + 0.02
    low, high = space.box()
    centers = [np.minimum(np.maximum(position, low + 1.01 * needed), high - 1.01 * needed)]
    for cells in scenario.world.layers:
        if len(cells) and cells.buried(centers[0]):
            surface = cells.indices[cells.index.query(cells.lattice.local(centers[0]))[1]]
            centers.append(np.append(cells.lattice.centers(surface), centers[0][len(surface) :]))
    radii = np.append(0.0, 0.5 * needed * _WIDER ** np.arange(_SHELLS - 1))
    for _ in range(3):
        shells = radii[:, None, None] * directions(len(position))
        points = np.concatenate(
            [(center + shells).reshape(-1, len(position)) for center in centers]
        )
        points = points.round(2)
        points = points[~space.world.buried(points) & (space.wall_room(points) >= needed)]
        points = points[lengths(points - position).argsort(kind="stable")]
        for part in np.array_split(points, 3):
            yield from part[space.world.room(part, part, 2 * needed) >= needed]
        radii = radii[-1] * _WIDER ** np.arange(1, _SHELLS + 1)


def _cause(scenario: Scenario, position: Vector) -> str:
    limits, world = scenario.state_limits, scenario.world
    slack = (limits.offsets - limits.normals @ scenario.goal_state(position)) / lengths(
        limits.normals
    )
    if (slack < 0).any():
        return f"outside {limits.labels[slack.argmin()]}"
    slack[scenario.position_shares == 0] = np.inf
    room = float(world.clearance(position, 10 * scenario.start_clearance)) if world else np.inf
    if slack.min(initial=np.inf) < room:
        return f"only {slack.min():.2g} m from {limits.labels[slack.argmin()]}"
    if not world:
        return "too close to a state limit for the noise"
    label, radius = world.nearest_label(position), scenario.robot_radius
    if room <= -radius:
        return f"inside {label}"
    where = "inside" if room <= 0 else f"only {room:.2g} m from"
    return f"{where} {label}, grown by the robot_radius of {radius:g} m"
