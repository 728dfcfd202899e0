"""Where a vehicle has room, and what joins what, worked out apart from the planner."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import ndimage

from brt_planner import Scenario
from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.world.grid import Lattice
from support.solids import Shapes, solids_of

_POINTS = 500_000
"""The size of the lattice for a scenario without a map."""
_NARROWEST = 0.25
"""Metres beyond the robot's radius that a passage leaves at the least."""
_PASSAGE = 1.5
"""And so many times the back-off that the start's covariance needs."""


class OpenSpace:
    """A lattice of positions, each with a lower bound on its clearance.

    A floor plan's lattice has two dimensions, and there a shape counts with its whole footprint.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.solids = scenario, solids_of(scenario)
        self._lattice, room = _lattice(scenario)
        self.passage = max(_NARROWEST, _PASSAGE * back_off(scenario))
        self._cells = np.argwhere(room >= self.passage)
        lattice, dim = self._lattice, self._lattice.dim
        offsets = (self._cells + 0.5) * lattice.cell
        self._points = lattice.origin + (offsets @ lattice.turn.T if lattice.yaw else offsets)
        self._room = np.minimum(room[tuple(self._cells.T)], wall_clearance(scenario, self._points))
        shapes = scenario.obstacles
        for low, high, radius in zip(shapes.low, shapes.high, shapes.radius, strict=True):
            away = self._points - np.clip(self._points, low[:dim], high[:dim])
            self._room = np.minimum(self._room, np.linalg.norm(away, axis=1) - radius)
        self._shape = room.shape
        labels = self._labels(self._room >= self.passage)
        home = labels[self._cell_near(scenario.goal.means.center, self._room >= self.passage)]
        self._joined = labels[tuple(self._cells.T)] == home

    def positions(self, rng: np.random.Generator, count: int, clearance: float) -> Matrix:
        """Uniform over the start region's part that joins the goal and has this clearance."""
        start, axes, dim = self._scenario.start, self._scenario.dynamics.axes, self._lattice.dim
        inside = (start.low[:dim] <= self._points) & (self._points <= start.high[:dim])
        points = self._points[self._joined & (self._room >= clearance) & inside.all(axis=1)]
        found = np.zeros((0, axes))
        for _ in range(100 if len(points) else 0):
            drawn = start.sample(rng, count)[:, :axes]
            drawn[:, :dim] = points[rng.integers(len(points), size=count)]
            found = np.vstack((found, drawn[wall_clearance(self._scenario, drawn) >= clearance]))
            if len(found) >= count:
                return found[:count]
        raise SystemExit(f"{self._scenario.name}: no start has {clearance} m of clearance")

    def clearance(self, points: Matrix) -> Vector:
        """From the grown obstacles and the map."""
        distances = [each.distances(points) for each in self.solids.values()]
        return np.column_stack(distances).min(axis=1, initial=np.inf)

    def way_round(self, start: Vector, goal: Vector, center: Vector, radius: float) -> bool:
        """Whether a passage still joins two positions once a sphere is added."""
        dim, grown = self._lattice.dim, np.array([radius + self._scenario.robot_radius])
        sphere = Shapes(center[None, :dim], center[None, :dim], grown)
        passable = np.minimum(self._room, sphere.distances(self._points)[:, 0]) >= self.passage
        labels = self._labels(passable)
        first, second = (labels[self._cell_near(end, passable)] for end in (start, goal))
        return bool(first == second)

    def _labels(self, passable: Vector) -> Stack:
        mask = np.zeros(self._shape, bool)
        mask[tuple(self._cells[passable].T)] = True
        return ndimage.label(mask)[0]

    def _cell_near(self, position: Vector, passable: Vector) -> tuple[int, ...]:
        distances = np.square(self._points - position[: self._lattice.dim]).sum(axis=1)
        return tuple(self._cells[np.where(passable, distances, np.inf).argmin()])


open_space = lru_cache(maxsize=1)(OpenSpace)


def back_off(scenario: Scenario) -> float:
    """The metres that a start's mean must keep from a wall."""
    axes = scenario.dynamics.axes
    spreads = np.array([scenario.start.covariance, scenario.estimator])[:, :axes, :axes]
    deviations = np.sqrt(np.abs(np.linalg.eigvalsh(spreads)).max(axis=1))
    return scenario.state_limits.risk.quantile * float(deviations.sum())


def wall_clearance(scenario: Scenario, points: Matrix) -> Vector:
    """From the limits that bound no more than the points' own axes."""
    limits, dim = scenario.state_limits, points.shape[1]
    walls = ~limits.normals[:, dim:].any(axis=1)
    normals = limits.normals[walls, :dim]
    gaps = (limits.offsets[walls] - points @ normals.T) / np.linalg.norm(normals, axis=1)
    return gaps.min(axis=1, initial=np.inf)


def _lattice(scenario: Scenario) -> tuple[Lattice, Stack]:
    """The lattice, and each point's clearance from the map."""
    if (grid := scenario.map) is None:
        axes = scenario.dynamics.axes
        corners = np.array([scenario.start.low, scenario.start.high, scenario.goal.means.center])
        low, high = corners[:, :axes].min(axis=0) - 1.0, corners[:, :axes].max(axis=0) + 1.0
        cell = float(np.prod(high - low) / _POINTS) ** (1 / axes)
        return Lattice(low, cell), np.full(np.ceil((high - low) / cell).astype(int), np.inf)
    free = np.pad(~grid.blocked, 1, constant_values=not grid.unknown_blocked)
    cells = ndimage.distance_transform_edt(free)[(slice(1, -1),) * free.ndim]
    return grid.lattice, (
        cells - np.sqrt(free.ndim) / 2
    ) * grid.lattice.cell - scenario.robot_radius
