"""What a navigator asks its planner several times a second, and the answer."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from brt_planner.errors import PlanningError
from brt_planner.model.arrays import Matrix, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.restrictions import Restrictions


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """Times are in seconds."""

    belief: Belief
    """What the vehicle will have at `start`."""

    start: float
    waypoints: Matrix
    """Those that are left. It stops at the last; with none, as soon as it can."""

    waypoint_radius: float
    horizon: float
    """How much of the way to commit to, at most."""

    restrictions: Restrictions = field(default_factory=Restrictions)
    yaw: float = 0.0


@dataclass(frozen=True, eq=False)
class Way:
    """What the vehicle would like to fly. How much of it is committed to is decided later."""

    plan: Plan | None
    """None if it should stop, for now."""

    path: Matrix
    """The plan's positions, and about one for each further step to the waypoint."""

    arrives: bool = False
    """Whether the plan, or else a stop, ends at the last waypoint."""

    yaw: float | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """The next plan to commit to."""

    plan: Plan | None
    """The first part of the way, a stop and a hold. None if nothing can be certified."""

    way: Matrix
    """The positions of the whole way, one for each step."""

    arrives: bool = False
    """Whether the plan ends at the last waypoint."""

    replanned: bool = False
    """Whether the way of the last proposal had to be given up."""

    yaw: float | None = None
    """The heading to turn to, if the plan needs one."""

    refusal: PlanningError | None = None
    """Why it makes no progress, if so."""

    leaving: str = ""
    """The no-fly zone that the plan leads out of, if any."""


def passing_steps(path: Matrix, waypoints: Matrix, radius: float) -> list[int]:
    """For as many of the waypoints as a path passes in turn, the step at which it does."""
    along, steps = np.diff(path, axis=0, append=path[-1:]), [0]
    squares = np.einsum("ki,ki->k", along, along) + 1e-30
    for waypoint in waypoints:
        shares = (np.einsum("ki,ki->k", waypoint - path, along) / squares).clip(0.0, 1.0)
        near = lengths(path + shares[:, None] * along - waypoint)[steps[-1] :] <= radius
        if not near.any():
            break
        steps.append(steps[-1] + int(near.argmax()))
    return steps[1:]
