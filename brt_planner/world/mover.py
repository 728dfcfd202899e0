"""Things that move."""

from __future__ import annotations

from dataclasses import dataclass

from brt_planner.model.arrays import Vector


@dataclass(frozen=True, eq=False)
class Mover:
    """An upright box that held all of a moving thing at `stamp`, not grown by the robot's radius.

    While the thing is hidden, its box and stamp stay as they were last seen.
    """

    id: int
    stamp: float
    center: Vector
    half_size: Vector
    velocity: Vector
    """An estimate, for choosing a way. Only `movers.max_speed` bounds where the thing goes."""
