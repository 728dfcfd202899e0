"""The part of a map that a scenario keeps, and how large that may be."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.model.arrays import Vector

_ROUNDING = 1e-6
"""Cells. A slab that ends on a cell's face does not take in the cell beyond."""


@dataclass(frozen=True, eq=False)
class Window:
    """The position limits in x, y and z, which may be infinite, and what is kept around them."""

    low: Vector = field(default_factory=lambda: np.full(3, -np.inf))
    high: Vector = field(default_factory=lambda: np.full(3, np.inf))
    margin: Vector = field(default_factory=lambda: np.zeros(3))
    heights: tuple[float, float] | None = None
    """The slab of a 3-D map that is projected onto the plane."""

    @property
    def dim(self) -> int:
        """Of the grid that a 3-D map gives."""
        return 2 if self.heights else 3

    def cells(self, cell: float) -> tuple[Vector, Vector]:
        """The first cell that is kept and the one after the last, as floats, counted from 0 m."""
        first = np.floor((self.low - self.margin) / cell)
        end = np.floor((self.high + self.margin) / cell) + 1
        if self.heights:
            first[2] = math.floor(self.heights[0] / cell + _ROUNDING)
            end[2] = max(math.ceil(self.heights[1] / cell - _ROUNDING), first[2] + 1)
        return first, end

    def widened(self, padding: Vector) -> Window:
        """Also takes in what reaches into this window when it is padded by so much."""
        heights = self.heights and (self.heights[0] - padding[2], self.heights[1] + padding[2])
        return replace(self, margin=self.margin + padding, heights=heights)

    def missed(self, low: Vector, high: Vector) -> InputError:
        """The error for a map, between these corners, of which nothing is kept."""
        keys = "limits.position and map.heights" if self.heights else "limits.position"
        return InputError(
            f"nothing of it lies within {keys}; it reaches from {listed(low)} to {listed(high)}"
        )

    def check_size(self, first: Vector, end: Vector, cell: float, advice: str = "") -> None:
        """Refuses too many cells, with position limits about their middle that would fit."""
        shape = (end - first)[: self.dim]
        if cell_count(shape) <= limits.MAP_CELLS:
            return
        spare = 2 * self.margin[: self.dim] / cell + 3
        side = min(shape.max(), limits.MAP_CELLS)
        while cell_count(np.minimum(shape, side + spare)) > limits.MAP_CELLS and side > 1:
            side *= 0.9
        middle, half = (first + end)[: self.dim] / 2, np.minimum(shape, side) / 2
        box = position_limits((middle - half) * cell, (middle + half) * cell)
        fix = f"{advice}keep a part of it, such as {box}"
        if side <= 1:
            fix = advice.removesuffix(", or ") or "save it with larger cells"
        raise InputError(
            f"needs {' x '.join(f'{size:.6g}' for size in shape)} cells of {cell:g} m; "
            f"the limit is {limits.MAP_CELLS:,} in all. To fit, {fix}"
        )


def cell_count(shape: Vector) -> float:
    """The product, which may be infinite."""
    return math.prod(map(float, shape))


def listed(values: Vector) -> str:
    """A position as a scenario has it, to the centimetre."""
    return f"[{', '.join(f'{round(float(value), 2) + 0.0:.12g}' for value in values)}]"


def position_limits(low: Vector, high: Vector) -> str:
    """The key for a box, as it can be pasted."""
    return f"limits.position: {{min: {listed(low)}, max: {listed(high)}}}"
