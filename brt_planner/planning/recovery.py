"""Planning from a start that breaks a margin. What it may be excused is up to the certificate."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate import Violation, certify_start
from brt_planner.certificate.waiver import deepest_start, longest_waiver
from brt_planner.model.arrays import Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space, directions
from brt_planner.world.world import World


def start_fault(scenario: Scenario, belief: Belief) -> str:
    """Empty if the belief keeps every limit and margin, and leaves some of the risk's budget."""
    try:
        risk = certify_start(scenario, belief)
    except Violation as violation:
        return str(violation)
    if min(risk, 1.0) <= scenario.risk_budget:
        return ""
    return f"its own risk is {risk:.3g}, but risk.plan allows {scenario.risk_budget:g}"


def is_safe(scenario: Scenario, belief: Belief) -> bool:
    """Whether it has no `start_fault`."""
    return not start_fault(scenario, belief)


def waivers(scenario: Scenario) -> list[int]:
    """The numbers of uncertified steps to try, the fewest first."""
    most = longest_waiver(scenario)
    return sorted({most // 2, most} - {0})


def escape(scenario: Scenario, position: Vector) -> Vector | None:
    """The position itself if it is in the open; else a clear one close by, or None.

    A scenario's obstacle is solid, so a start deep inside one is an error. An obstacle that was
    added round the vehicle is a zone, and is left from any depth.
    """
    space, needed, radius = Space(scenario), scenario.start_clearance, scenario.robot_radius
    if space.point_room(position[None], needed)[0] > 0.3 * needed:
        return position
    inside = position.copy()
    for _ in range(3):
        for normal, offset in zip(space.normals, space.offsets, strict=True):
            inside -= max(normal @ inside - offset + needed, 0.0) * normal
    shapes = scenario.world.shapes
    zones = shapes.clearances(position) <= 1e-9 - radius
    zones[: len(scenario.obstacles)] = False
    solids = World(shapes.subset(np.flatnonzero(~zones)), scenario.world.layers)
    farthest = deepest_start(scenario) + radius + needed
    radii = np.linspace(0.0, farthest, 7)[1:]
    if zones.any():
        radii = np.arange(0.0, farthest + 2 * scenario.scales.stride.max(), needed + radii[0])
    points = np.vstack((inside, *(inside + radii[:, None, None] * directions(len(position)))))
    room = space.point_room(points, needed)
    points, room = points[room > 0.3 * needed], room[room > 0.3 * needed]
    # Not through a wall: the way out may go no deeper than the start is, or than a margin.
    here = solids.room(position[None], position[None], needed)[0]
    if here > -radius and not solids.buried(position[None])[0]:
        way = solids.room(np.tile(position, (len(points), 1)), points, needed)
        passes = way >= min(here, 0.0) - 0.2 * (min(here, needed) + radius)
    else:
        farthest += min(float(lengths(inside - position)), needed)
        passes = lengths(points - position) <= farthest
    costs = np.where(passes, lengths(points - position) - 1.5 * room, np.inf)
    return points[costs.argmin()] if passes.any() else None
