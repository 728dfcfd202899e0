"""What happened on a mission."""

from __future__ import annotations

from dataclasses import dataclass

from brt_planner.model.arrays import Matrix, Vector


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
