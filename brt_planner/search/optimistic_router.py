"""Routes that may lead through unseen space, searched in a box that grows only when it must."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.search.cost_grid import (
    MOST_KEPT,
    NODE,
    UNSEEN,
    CostGrid,
    Mobility,
    SearchHistory,
    way_to,
)
from brt_planner.world.space import Space

_USUAL_NODES, _MOST_NODES = 20_000, 500_000
"""In the box round the vehicle, and in one that has grown."""
_AHEAD = 0.4
"""The share of its reach by which the box is moved toward the goal."""
_KEPT = 0.75
"""What the nodes of the last route cost, so that the vehicle keeps to its choice of side."""
_DETOUR = 1.3
"""How much more than its lower bound, or than it did when it was found, a way may cost."""


@dataclass(frozen=True, eq=False)
class _Found:
    points: Matrix
    costs: Vector
    """Up to each point."""


class OptimisticRouter:
    """For one goal. A route may end where it leaves the box for places that were never visited.

    Otherwise the box grows, so that all that the map remembers of dead ends counts.
    """

    def __init__(self, mobility: Mobility, goal: Vector) -> None:
        self._mobility, self._goal, self._reach = mobility, goal, 1.2 * mobility.sight
        # A view that reaches further up than down shows the goal best from below it.
        down, up = mobility.slopes
        self._level = goal[2] - (mobility.radius + mobility.needed) * (up - down) / (up + down)
        self.history = SearchHistory()
        self._last: Matrix = np.zeros((0, 3))
        self._far: _Found | None = None

    def grid(self, snapshot: Snapshot, space: Space, start: Vector, toward: Vector) -> CostGrid:
        """The box round the vehicle."""
        assert snapshot.lattice is not None
        (least, most), node = space.box(), NODE * snapshot.lattice.cell
        volume = _USUAL_NODES * node**3 / 4
        reach = min(self._reach, max((volume / (most - least)[2]) ** 0.5, volume ** (1 / 3)))
        halves = np.array([1.0, 1.0, 0.5]) * reach
        middle = start + (toward - start) / max(lengths((toward - start) / halves) / _AHEAD, 1.0)
        return self._grid(snapshot, space, start, middle - halves, middle + halves)

    def route(
        self, snapshot: Snapshot, space: Space, start: Vector, drift: Vector
    ) -> tuple[CostGrid, Matrix | None]:
        """The box round the vehicle, and a point for each node of the route, if there is one."""
        visits = self.history.visits
        if lengths(visits - start).min(initial=np.inf) > self._reach / 12:
            self.history.visits = np.vstack((visits[-MOST_KEPT:], start))
        far, self._far = self._far and _rest(self._far, start), None
        toward = self._goal if far is None else far.points[:20][-1]
        near = self.grid(snapshot, space, start, toward)
        # A moving vehicle will pass some way ahead, whichever route it takes.
        coasted = start + np.linspace(0.0, 1.0, 10)[:, None] * drift
        start = coasted[max(np.logical_and.accumulate(near.is_safe(coasted)).sum() - 2, 0)]
        points = None if far is None else self._rejoining(near, start, far)
        if points is None:
            points = self._searched(snapshot, space, start, near)
        self._last = self._last[:0] if points is None else points
        return near, points

    def _rejoining(self, grid: CostGrid, start: Vector, far: _Found) -> Matrix | None:
        """The way to where a long route leaves the box, unless that has become a detour."""
        inside = ((far.points >= grid.box[0]) & (far.points <= grid.box[1])).all(axis=1)
        if inside.all() or (last := int(inside.argmin()) - 1) < 1:
            return None
        costs, before = self._spread(grid, start)
        node = grid.nearest(far.points[last], safe=False)
        if node is None or not costs[node] <= _DETOUR * (far.costs[last] - far.costs[0]) + 2:
            return None
        self._far = far
        return np.vstack((grid.positions(way_to(node, before)), far.points[last + 1 :]))

    def _searched(
        self, snapshot: Snapshot, space: Space, start: Vector, near: CostGrid
    ) -> Matrix | None:
        grid, goal, growth = near, self._goal, (near.box[1] - near.box[0]) / 2
        while True:
            costs, before = self._spread(grid, start)
            exits = _exits(grid, space)
            totals = costs[exits] + self._estimates(grid.centers(exits))
            bound, (low, high) = totals.min(initial=np.inf), grid.box
            node, inside = None, bool(((low <= goal + 0.2) & (goal - 0.2 <= high)).all())
            if inside and (node := self._goal_node(grid, costs, exits)) is None:
                return None
            arrives = node is not None and costs[node] < np.inf
            if not arrives and bound == np.inf:
                return None
            end = node if node is not None and arrives else int(exits[totals.argmin()])
            if arrives and costs[end] <= _DETOUR * bound:
                break
            place = grid.centers(exits[[totals.argmin()]])[0]
            if not inside and self._is_new(place, start, space):
                break
            wider = np.minimum(low, place - growth), np.maximum(high, place + growth)
            most = _MOST_NODES * (NODE * grid.block.lattice.cell) ** 3
            if not _size(space, grid.box) < _size(space, wider) <= most:
                break
            grid, growth = self._grid(snapshot, space, start, *wider), 1.5 * growth
        nodes = way_to(end, before)
        points = grid.positions(nodes)
        if grid is not near:
            self._far = _Found(points, costs[nodes])
        return np.vstack((points[:-1], goal)) if arrives else points

    def _goal_node(self, grid: CostGrid, costs: Vector, exits: Indices) -> int | None:
        """None if the goal is shut in."""
        node = grid.nearest(self._goal, safe=False)
        reach = 2 * (self._mobility.radius + self._mobility.needed)
        if node is None or lengths(grid.positions(np.array([node]))[0] - self._goal) > reach:
            return None
        if costs[node] < np.inf:
            return node
        return node if (grid.spread(node, grid.costs)[0][exits] < np.inf).any() else None

    def _is_new(self, place: Vector, start: Vector, space: Space) -> bool:
        """Whether nothing that is known beyond this exit could make another one better."""
        nearer = np.diff(self._estimates(np.array([start, place])))[0] < 0
        if not nearer or lengths(self.history.visits - place).min() < 0.7 * lengths(place - start):
            return False
        return bool(space.world.room(place[None], self._goal[None], 0.1)[0] > 0)

    def _estimates(self, points: Matrix) -> Vector:
        return UNSEEN * self._mobility.unseen_lengths(self._goal - points)

    def _spread(self, grid: CostGrid, start: Vector) -> tuple[Vector, Indices]:
        costs = grid.costs.copy()
        costs.ravel()[grid.nodes_at(self._last)] *= _KEPT
        return grid.spread(grid.nearest(start, safe=True) or 0, costs)

    def _grid(
        self, snapshot: Snapshot, space: Space, start: Vector, low: Vector, high: Vector
    ) -> CostGrid:
        least, most = space.box()
        box = np.minimum(np.maximum(low, least), start), np.maximum(np.minimum(high, most), start)
        return CostGrid(snapshot, space, self._mobility, self.history, box, self._level)


def _rest(found: _Found, start: Vector) -> _Found:
    first = int(lengths(found.points[:20] - start).argmin())
    return _Found(found.points[first:], found.costs[first:])


def _size(space: Space, box: tuple[Vector, ...]) -> float:
    return float(np.prod(np.diff(np.clip(box, *space.box()), axis=0)))


def _exits(grid: CostGrid, space: Space) -> Indices:
    """The nodes on those faces of the box that the position limits do not close."""
    rim, faces = grid.block.reach // NODE, np.zeros(grid.shape, bool)
    (least, most), cell = space.box(), 1.01 * grid.block.lattice.cell
    for axis in range(3):
        layers = np.moveaxis(faces, axis, 0)
        layers[rim] |= grid.box[0][axis] - cell > least[axis]
        layers[-1 - rim] |= grid.box[1][axis] + cell < most[axis]
    return np.flatnonzero(faces & (grid.costs < np.inf))
