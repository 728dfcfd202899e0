"""A simulated person, who pays the vehicle no heed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.io.fields import Field
from brt_planner.model.arrays import Matrix, Vector, arc_lengths

_MOST = 200
"""Walkers, and places of one."""


@dataclass(frozen=True, eq=False)
class Walker:
    """Walks round a closed path at a steady speed; with two places, to and fro."""

    path: Matrix
    """Rows of x and y."""
    speed: float = 1.2
    radius: float = 0.25
    height: float = 1.8
    ground: float = 0.0

    def position(self, time: float) -> Vector:
        """Its x and y. At time 0 it is at the path's first place."""
        loop = np.vstack((self.path, self.path[:1]))
        along = arc_lengths(loop)
        walked = self.speed * time % along[-1] if along[-1] else 0.0
        return np.array([np.interp(walked, along, axis) for axis in loop.T])

    def body(self, time: float) -> Vector:
        """Its row of `Scene.bodies`."""
        ends = self.ground + self.radius, self.ground + max(self.height - self.radius, self.radius)
        return np.array([*self.position(time), *ends, self.radius])


def read_walkers(field: Field, ground: float) -> list[Walker]:
    """From a list of {path, speed, radius, height}, of which only the path is required."""
    walkers = []
    for item in field.items(_MOST):
        entries = item.mapping(("path",), ("speed", "radius", "height"))
        path = entries.pop("path")
        if (places := path.rows(None, _MOST, 3)).shape[1] != 2:
            raise path.error("must be a list of places [x, y]")
        sizes = {name: entry.number(0.0) for name, entry in entries.items()}
        walkers.append(Walker(places, ground=ground, **sizes))
    return walkers
