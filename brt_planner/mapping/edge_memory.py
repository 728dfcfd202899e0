"""What may lie above and below a sensor's field of view, where that cuts an obstacle off.

Unseen space counts as free. So without this, the way over the seen part of a pillar looks open,
and the vehicle climbs at the pillar until it is too near to stop.
"""

from __future__ import annotations

import numpy as np

from brt_planner.mapping.cell_table import REACH, CellTable, packed, unpacked
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.grid import Lattice

_NAME = "what may lie beyond the sensor's field of view"
_EDGE = 2.5
"""Degrees inside the field's edge from which a ray counts as its outermost."""
_HEIGHT = 1.5
"""Metres by which an obstacle is taken to go on: enough to make the way beside it the shorter."""
_LIFETIME = 2.0
"""Seconds. A guess must go by itself, since a ray through the open air may have no return."""


class EdgeMemory(CellTable):
    """For a level sensor with a vertical `field` of so many degrees."""

    def __init__(self, lattice: Lattice, radius: float, field: float, most: int) -> None:
        super().__init__(lattice, radius, _NAME)
        self._sine, self._most = np.sin(np.radians(max(field / 2 - _EDGE, field / 4))), most

    def add(self, columns: Matrix, sensor: Vector, time: float) -> None:
        """Carries the points at the field's edges on, away from the sensor's height."""
        rays = columns - sensor[:, None]
        cut = rays[2] ** 2 > self._sine**2 * np.einsum("ij,ij->j", rays, rays)
        rise = np.arange(1, np.ceil(_HEIGHT / self.lattice.cell) + 1, dtype=np.int64)
        for sign in 1, -1:
            cells = self.lattice.indices(columns.T[cut & (sign * rays[2] > 0)]).astype(np.int64)
            cells = cells[(np.abs(cells) < REACH - len(rise)).all(axis=1)]
            cells = unpacked(np.unique(packed(cells.T)), 3)
            above = (cells[:, None] + sign * rise[:, None] * [0, 0, 1]).reshape(-1, 3)
            self.include(above, np.full(len(above), time))
        if len(self) > self._most:
            kept = np.zeros(len(self), bool)
            kept[np.argpartition(-self.seen, self._most)[: self._most]] = True
            self.keep(kept)

    def expire(self, now: float, lifetime: float) -> None:
        super().expire(now, min(lifetime, _LIFETIME))
