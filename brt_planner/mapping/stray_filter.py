"""Tells false returns from small things: those come again."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.mapping.pixels import Neighbours
from brt_planner.model.arrays import Matrix, Vector

_AGAIN = 0.03
"""Metres, and the range's noise, within which a later return is of the same thing."""


class StrayFilter:
    """For the clouds of one topic, on which two sensors may take turns."""

    def __init__(self) -> None:
        self._lone = deque[Matrix](maxlen=2)

    def sort(self, points: Matrix, neighbours: Neighbours) -> tuple[Vector, Vector]:
        """Of a cloud's points, as columns: which count, and which of them have no neighbours."""
        veiled = neighbours.veiled()
        lone, counted = neighbours.lone() & ~veiled, ~veiled
        earlier = np.vstack((np.empty((0, 3)), *self._lone))
        self._lone.append(points.T[lone])
        counted[lone] = cKDTree(earlier).query(self._lone[-1])[0] <= _AGAIN + neighbours.noise
        return counted, lone & counted
