"""The geometry of `recheck`: does one plane keep each step off each shape and each map cell?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize
from scipy.spatial import cKDTree

from brt_planner import Scenario
from brt_planner.io.document import plain_copy
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.world.grid import Grid

_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Steps:
    """The positions of a plan."""

    points: Stack
    """Per step, means at even times from its start to its end."""
    covariances: Stack
    """Per step, at its start and at its end."""
    estimator: Matrix
    quantile: float

    def heights(self, step: Indices, normals: Matrix) -> Matrix:
        """Along each normal, the points of its step less their back-offs."""
        variances = np.einsum("pi,peij,pj->pe", normals, self.covariances[step], normals)
        errors = np.einsum("pi,ij,pj->p", normals, self.estimator, normals)
        ends = self.quantile * (np.sqrt(np.abs(variances)) + np.sqrt(np.abs(errors))[:, None])
        shares = np.linspace(0.0, 1.0, self.points.shape[1])
        return np.einsum("pti,pi->pt", self.points[step], normals) - ends @ [1 - shares, shares]

    def lowest(self, step: Indices, normals: Matrix) -> Vector:
        """The least of `heights`."""
        return self.heights(step, normals).min(axis=1)

    def balls(self) -> tuple[Matrix, Vector]:
        """Per step, the centre and radius of a ball that holds its points and their back-offs."""
        centers = (self.points[:, 0] + self.points[:, -1]) / 2
        widest = np.sqrt(np.abs(np.linalg.eigvalsh(self.covariances)).max(axis=(1, 2)))
        widest += np.sqrt(np.abs(np.linalg.eigvalsh(self.estimator)).max())
        spans = np.linalg.norm(self.points - centers[:, None], axis=2).max(axis=1)
        return centers, spans + self.quantile * widest


@dataclass(frozen=True, eq=False)
class Shapes:
    """Boxes, each grown by its radius."""

    low: Matrix
    high: Matrix
    radius: Vector

    def avoided(self, steps: Steps) -> bool:
        """Whether each step has a plane between it and each shape."""
        centers, reach = steps.balls()
        step, index = np.nonzero(self.distances(centers) < reach[:, None])
        return _separated(steps, step, self.low[index], self.high[index], self.radius[index])

    def distances(self, points: Matrix) -> Matrix:
        """Per point and shape; negative inside."""
        return _distances(points[:, None], self.low, self.high) - self.radius

    def depth(self, points: Matrix) -> float:
        """How far the deepest point is inside a shape, or 0."""
        return float((-self.distances(points)).max(initial=0.0))

    def margins(self, steps: Steps) -> Vector:
        """Per step, the most standard deviations that planes could leave its start."""
        starts = steps.points[:, :1]
        away = starts - np.clip(starts, self.low, self.high)
        return _margins(steps, away, self.radius).min(axis=1, initial=np.inf)


class MapCells:
    """A map's blocked cells, each grown by a radius. It works in the map's own frame."""

    def __init__(self, grid: Grid, radius: float) -> None:
        self._lattice, self._radius = grid.lattice, radius
        self._blocked = np.pad(grid.blocked, 1, constant_values=grid.unknown_blocked)
        # Whatever starts in a free cell meets a blocked one first where it borders on a free one.
        beside_free = ndimage.binary_dilation(~self._blocked, border_value=not grid.unknown_blocked)
        self._centers = (np.argwhere(self._blocked & beside_free) - 0.5) * grid.lattice.cell
        self._index = cKDTree(self._centers, balanced_tree=False)
        self._half = grid.lattice.cell / 2

    def avoided(self, steps: Steps) -> bool:
        """Whether each step has a plane between it and each cell."""
        steps = self._local(steps)
        if self._inside(steps.points[:, 0]).any():
            return False
        centers, reach = steps.balls()
        corner = self._half * np.sqrt(self._lattice.dim)
        found = self._index.query_ball_point(centers, reach + self._radius + corner)
        step = np.repeat(np.arange(len(found)), [len(near) for near in found])
        cells = self._centers[[i for near in found for i in near]]
        radius = np.full(len(step), self._radius)
        return _separated(steps, step, cells - self._half, cells + self._half, radius)

    def distances(self, points: Matrix) -> Vector:
        """Per point, to the grown cells, to within a small part of a cell; negative inside."""
        local = self._lattice.local(points)
        if not len(self._centers):
            return np.where(self._inside(local), -np.inf, np.inf)
        nearest = self._index.query(local, min(8, len(self._centers)))[1]
        cells = self._centers[nearest.reshape(len(local), -1)]
        gaps = _distances(local[:, None], cells - self._half, cells + self._half).min(axis=1)
        return np.where(self._inside(local), -np.abs(gaps), gaps) - self._radius

    def depth(self, points: Matrix) -> float:
        """How far the deepest point is inside the grown cells, or 0."""
        return float((-self.distances(points)).max(initial=0.0))

    def margins(self, steps: Steps) -> Vector:
        """Per step, the most standard deviations that planes could leave its start."""
        if not len(self._centers):
            return np.full(len(steps.points), np.inf)
        steps = self._local(steps)
        starts = steps.points[:, 0]
        cells = self._centers[self._index.query(starts)[1]]
        away = starts - np.clip(starts, cells - self._half, cells + self._half)
        return _margins(steps, away[:, None], self._radius)[:, 0]

    def _local(self, steps: Steps) -> Steps:
        turn = np.eye(steps.points.shape[2], self._lattice.dim) @ self._lattice.turn
        return Steps(
            self._lattice.local(steps.points),
            turn.T @ steps.covariances @ turn,
            turn.T @ steps.estimator @ turn,
            steps.quantile,
        )

    def _inside(self, local: Matrix) -> Vector:
        last = np.array(self._blocked.shape) - 1
        cells = np.clip(np.floor(local / self._lattice.cell) + 1, 0, last).astype(int)
        return self._blocked[tuple(cells.T)]


Solids = Shapes | MapCells

_map_cells = lru_cache(maxsize=4)(MapCells)


def solids_of(scenario: Scenario, more: Sequence[Mapping[str, Any]] = ()) -> dict[str, Solids]:
    """All that a query must avoid, by the name of the fault."""
    field = Field([plain_copy(more)], 0, "obstacles")
    added = read_obstacles(field, scenario.dynamics.axes, scenario.robot_radius)
    solids: dict[str, Solids] = {
        name: Shapes(shapes.low, shapes.high, shapes.radius)
        for name, shapes in (("obstacles", scenario.obstacles), ("query obstacles", added))
    }
    if scenario.map is not None:
        solids["map"] = _map_cells(scenario.map, scenario.robot_radius)
    return solids


def _distances(points: Stack, low: Stack, high: Stack) -> Stack:
    beyond = np.maximum(low - points, points - high)
    return np.linalg.norm(np.maximum(beyond, 0.0), axis=-1) + np.minimum(beyond.max(axis=-1), 0.0)


def _margins(steps: Steps, away: Stack, radius: Vector | float) -> Matrix:
    """No plane leaves more deviations than the Mahalanobis distance to a point behind it."""
    shrunk = away * (1 - radius / (np.linalg.norm(away, axis=2) + 1e-100)).clip(0.0)[..., None]
    values, vectors = np.linalg.eigh(steps.covariances[:, 0] + steps.estimator)
    margins = np.sqrt((np.square(shrunk @ vectors) / values.clip(1e-100)[:, None]).sum(axis=2))
    return np.where(values[:, :1] > 1e-14, margins, np.inf)


def _separated(steps: Steps, step: Indices, low: Matrix, high: Matrix, radius: Vector) -> bool:
    """Whether each pair of a step and a grown box has a plane between them."""
    centers, reach = steps.balls()
    steps = replace(steps, points=steps.points - centers[:, None])
    low, high = low - centers[step], high - centers[step]
    # What lies far from a step cannot matter to it, and a cylinder has no ends to compute with.
    window = (2 * (reach[step] + radius) + 1e-3)[:, None]
    low, high = np.clip(low, -window, window), np.clip(high, -window, window)

    def gaps(pairs: Indices, normals: Matrix) -> Vector:
        sizes = np.linalg.norm(normals, axis=1)
        unit = normals / (sizes[:, None] + 1e-100)
        tops = np.maximum(unit * low[pairs], unit * high[pairs]).sum(axis=1) + radius[pairs]
        return np.where(sizes > 1e-9, steps.lowest(step[pairs], unit) - tops, -np.inf)

    left = np.arange(len(step))
    for start, end in (0.5, 0.5), (1, 0), (0, 1), (0.75, 0.25), (0.25, 0.75):
        points = start * steps.points[step[left], 0] + end * steps.points[step[left], -1]
        left = left[gaps(left, points - np.clip(points, low[left], high[left])) < -_TOLERANCE]
    while len(left):
        nearest = left[_distances(np.zeros(1), low[left], high[left]).argmin()]
        normal = _best_normal(steps, step[nearest], low[nearest], high[nearest])
        # The plane that is best for one cell serves most of its neighbours.
        left = left[~(gaps(left, np.tile(normal, (len(left), 1))) >= -_TOLERANCE)]
        if nearest in left:
            return False
    return True


def _best_normal(steps: Steps, step: int, low: Vector, high: Vector) -> Vector:
    """The a = up - down that leaves the widest gap t: a smooth convex program in (up, down, t)."""
    axes, at = len(low), np.array([step])

    def room(x: Vector) -> Vector:
        up, down = x[:axes], x[axes:-1]
        gaps = steps.heights(at, (up - down)[None])[0] - high @ up + low @ down
        return np.append(gaps - x[-1], 1 - (up - down) @ (up - down))

    away = -np.clip(0.0, low, high)
    away /= np.linalg.norm(away) + 1e-100
    found = minimize(
        lambda x: -x[-1],
        np.concatenate((away.clip(0.0), (-away).clip(0.0), [0.0])),
        jac=lambda x: -np.eye(len(x))[-1],
        method="SLSQP",
        bounds=[(0.0, None)] * (2 * axes) + [(None, None)],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12, "maxiter": 100},
    )
    return found.x[:axes] - found.x[axes:-1]
