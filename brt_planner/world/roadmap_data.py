"""A roadmap as a tree file stores it."""

from __future__ import annotations

from dataclasses import dataclass

from brt_planner.model.arrays import Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class RoadmapData:
    """Clear points and the links between them. Only a hint: no certificate rests on it."""

    points: Matrix
    """(V, axes) float64."""
    links: Indices
    """(E, 2) int32: the two points of each link."""
    room: Vector
    """(E,) float32: the least clearance along each link, in metres."""
