"""What a start that breaks a margin may be allowed, and how much caution a risk budget asks."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate import Violation, certify_start
from brt_planner.certificate.waiver import deepest_start, longest_waiver
from brt_planner.model.arrays import Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space, directions

_TIGHT_FACES = 40
"""About how many faces and steps of a plan run at the full risk that they are allowed."""


def is_safe(scenario: Scenario, belief: Belief) -> bool:
    """Whether the belief keeps every limit and margin, and leaves some of the risk's budget."""
    try:
        return min(certify_start(scenario, belief), 1.0) <= scenario.risk_budget
    except Violation:
        return False


def waivers(scenario: Scenario) -> list[int]:
    """The numbers of uncertified steps to try, the fewest first."""
    most = longest_waiver(scenario)
    return sorted({most // 2, most} - {0})


def cautions(scenario: Scenario) -> list[float]:
    """The risks per face to try, so that a plan's sum stays within `risk.plan`."""
    share = scenario.risk_budget / _TIGHT_FACES
    return [1.0] if scenario.risk_budget == 1 else [share, share / 20, 1.0]


def escape(scenario: Scenario, position: Vector) -> Vector | None:
    """The position itself if it is in the open; else a clear one close by, or None."""
    space, needed, world = Space(scenario), scenario.start_clearance, scenario.world
    if space.point_room(position[None], needed)[0] > 0.3 * needed:
        return position
    inside = position.copy()
    for _ in range(3):
        for normal, offset in zip(space.normals, space.offsets, strict=True):
            inside -= max(normal @ inside - offset + needed, 0.0) * normal
    farthest = deepest_start(scenario) + scenario.robot_radius + needed
    radii = np.linspace(0.0, farthest, 7)[1:, None, None]
    points = np.vstack((inside, *(inside + radii * directions(len(position)))))
    room = space.point_room(points, needed)
    points, room = points[room > 0.3 * needed], room[room > 0.3 * needed]
    # Not through a wall: the way out may go no deeper than the start is, or than a margin.
    here = world.room(position[None], position[None], needed)[0]
    if here > -scenario.robot_radius and not world.buried(position[None])[0]:
        way = world.room(np.tile(position, (len(points), 1)), points, needed)
        passes = way >= min(here, 0.0) - 0.2 * (here + scenario.robot_radius)
    else:
        passes = lengths(points - position) <= farthest + lengths(inside - position).clip(
            max=needed
        )
    points, room = points[passes], room[passes]
    if not len(points):
        return None
    return points[(lengths(points - position) - 1.5 * room).argmin()]
