"""The movers and teammates that a vehicle knew of, read from the markers that it drew for RViz."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths

_ABSURD = 1e8


@dataclass
class Traffic:
    """Rows of a receipt in nanoseconds, a centre, and half the size along each axis."""

    rows: dict[str, list[list[float]]] = field(default_factory=dict)
    """By the last part of the markers' namespace."""

    def add(self, receipt: int, message: Any) -> None:
        """Takes a MarkerArray."""
        for marker in message.markers:
            origin, size = _xyz(marker.pose.position), _xyz(marker.scale)
            centers = [origin + _xyz(point) for point in marker.points] or [origin]
            rows = self.rows.setdefault(marker.ns.rpartition("/")[2], [])
            rows += [[receipt, *center, *size / 2] for center in centers]

    def of(self, name: str) -> Matrix:
        """Those of one kind, but for any that are not finite."""
        rows = np.reshape(self.rows.get(name, []), (-1, 7))
        return rows[(np.abs(rows[:, 1:]) < _ABSURD).all(axis=1)]


def distances(rows: Matrix, receipts: Vector, positions: Matrix) -> Vector:
    """From each position to the nearest box that was received with it; NaN if there was none."""
    found, axes = np.full(len(receipts), np.nan), positions.shape[1]
    index = np.minimum(np.searchsorted(receipts, rows[:, 0]), len(receipts) - 1)
    beyond = np.abs(positions[index] - rows[:, 1 : 1 + axes]) - rows[:, 4 : 4 + axes]
    np.fmin.at(found, index, lengths(np.maximum(beyond, 0.0)))
    return found


def _xyz(vector: Any) -> Vector:
    return np.array([vector.x, vector.y, vector.z])
