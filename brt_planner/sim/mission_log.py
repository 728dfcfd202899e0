"""What happened on a mission."""

from __future__ import annotations

from dataclasses import dataclass, field

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.cells import Cells


@dataclass(frozen=True, eq=False)
class MissionLog:
    """Times are in seconds, on one clock."""

    waypoints: Matrix
    times: Vector
    positions: Matrix
    """The true ones, at those times."""
    paths: list[tuple[float, Matrix]]
    """Each plan's start, and its mean positions."""
    sensed: Matrix
    """The centres of the cells in the planner's memory at the end."""
    routes: list[tuple[float, Matrix]] = field(default_factory=list)
    """With no map: from time to time, the way ahead, through the unseen too."""
    boundaries: list[tuple[float, Cells]] = field(default_factory=list)
    """With no map: from time to time, the cells that bound the space known to be free."""
