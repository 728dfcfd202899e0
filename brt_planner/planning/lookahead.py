"""Where a vehicle with no map goes next: along its route while that is seen, or else to look."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.planning.seen_part import SeenPart
from brt_planner.planning.viewpoints import View, Viewpoints, blocking_cells, unseen
from brt_planner.search.cost_grid import MOST_KEPT, CostGrid, Mobility, way_to
from brt_planner.search.optimistic_router import OptimisticRouter
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space
from brt_planner.world.world import World

_DWELL = 0.5
"""Seconds at a viewpoint, for a scan from there to arrive and be taken in."""
_MOST_CLOSINGS = 3
"""Of one place. If routes still lead there, closing it is of no use."""
_THERE = 0.15
"""Within so many metres, and radians, a place is reached."""


@dataclass(frozen=True, eq=False)
class Situation:
    """The vehicle, and what it knows, at the start of the next plan."""

    known: Scenario
    """With the snapshot's `blocked`, and all other obstacles."""
    snapshot: Snapshot
    position: Vector
    drift: Vector
    """The move that braking takes."""
    yaw: float
    now: float

    @cached_property
    def space(self) -> Space:
        """The obstacles that the snapshot's cells do not show."""
        world, own = self.known.world, self.snapshot.blocked[0]
        others = World(world.shapes, tuple(cells for cells in world.layers if cells is not own))
        return Space(self.known.in_world(others))


@dataclass(frozen=True, eq=False)
class Course:
    """A polyline from the vehicle's position, how far to fly along it, and which way to face."""

    part: SeenPart
    length: float
    yaw: float | None = None


class Lookahead:
    """For one goal. Each look either shows cells or counts against them, so the search ends."""

    def __init__(
        self, viewpoints: Viewpoints, mobility: Mobility, goal: Vector, longest: float
    ) -> None:
        """`longest` is the most metres that a course need have."""
        self.goal, self._viewpoints, self._mobility = goal, viewpoints, mobility
        self._router = OptimisticRouter(mobility, goal)
        low, high = viewpoints.elevations
        width = mobility.radius + mobility.needed
        # From any nearer to the unseen, the sensor's view is narrower than the vehicle.
        self._standoff = min(width / math.tan((high - low) / 2 + 1e-9), viewpoints.reach / 4)
        self._longest = longest
        self._view: View | None = None
        self._there_since, self._reopened = math.inf, False
        self._failed: Matrix = np.zeros((0, 3))
        """The viewpoints that did not show all they should."""
        self._blocked: Matrix = np.zeros((0, 3))
        """The positions of the route that the view is for."""
        self.route: Matrix = goal[None]
        """The last one to the goal."""

    def course(self, situation: Situation, target: Vector) -> Course:
        """To a `target` in the goal set. Raises `PlanningError` if no way is left."""
        start, space = situation.position, situation.space
        if self._view is not None:
            grid = self._router.grid(situation.snapshot, space, start, self._view.position)
            if course := self._to_view(situation, grid, self._view):
                return course
            self._view = None
        grid, nodes = self._router.route(situation.snapshot, space, start, situation.drift)
        if nodes is None:
            self._reopen(start)
            return Course(self._seen(situation, start[None]), 0.0)
        if (nodes[-1] == self.goal).all():
            nodes[-1] = target
        self.route = grid.shortened(start, situation.drift, nodes)
        if (nodes[-1] != target).any():
            self.route = np.vstack((self.route, target))
        part = self._seen(situation, self.route)
        length = part.length if part.whole else min(part.length, part.blocked - self._standoff)
        if length < 2 * _THERE and not part.whole:
            view = self._view = self._choose_view(grid, start, part)
            if view is not None and (course := self._to_view(situation, grid, view)):
                return course
        length = max(length, float(lengths(situation.drift)))
        ahead = min(part.blocked + self._standoff, self._viewpoints.reach / 2)
        return Course(part, length, self._facing(part.at(np.array([ahead]))[0] - start))

    def onward(self, situation: Situation, waypoint: Vector) -> Course | None:
        """Through the goal and straight on toward a waypoint, if some of that is seen."""
        part = self._seen(situation, np.vstack((self.route, waypoint)))
        length = min(part.length, part.blocked - self._standoff)
        beyond = length - lengths(np.diff(self.route, axis=0)).sum()
        return Course(part, length) if beyond > 2 * _THERE else None

    def close(self, place: Vector) -> None:
        """No flight was found through this place, so routes go round it from now on."""
        history = self._router.history
        if np.count_nonzero(lengths(history.closed - place) < _THERE) > _MOST_CLOSINGS:
            message = f"the search gave up: it found no flight past {place.round(2).tolist()}"
            raise PlanningError(ErrorCode.NO_PLAN, message)
        history.closed, self._view = np.vstack((history.closed, place))[-MOST_KEPT:], None

    def _seen(self, situation: Situation, points: Matrix) -> SeenPart:
        most = self._longest + self._standoff
        return SeenPart(Space(situation.known), self._mobility, points, most)

    def _reopen(self, start: Vector) -> None:
        """What closed a place may have gone, so all are opened once before the goal is refused."""
        history = self._router.history
        if len(history.closed) and not self._reopened:
            history.closed, self._reopened = history.closed[:0], True
            return
        causes = "blocked, too narrow, or out of the sensors' sight"
        if len(history.visits) < 4:
            causes += "; a larger unseen.clear_at_start gives more room to look from"
        raise PlanningError(
            ErrorCode.NO_PLAN,
            f"every way from position {start.round(2).tolist()} to {self.goal.round(2).tolist()} "
            f"is {causes if len(history.hidden) else 'blocked or too narrow'}",
        )

    def _choose_view(self, grid: CostGrid, start: Vector, part: SeenPart) -> View | None:
        distances, blocked = part.beyond(self._viewpoints.reach / 2)
        cells, order = blocking_cells(grid, blocked)
        first = distances[order] < 2 * _THERE
        if not first.any():
            self.close(blocked[min(1, len(blocked) - 1)])
            return None
        weights = np.exp(-4 * distances[order] / self._viewpoints.reach)
        view, visible = self._viewpoints.best(grid, start, cells, weights, self._failed)
        if not visible[first].any():
            self._miss(cells[~visible])
            return None
        self._there_since, self._blocked = math.inf, blocked
        return view

    def _to_view(self, situation: Situation, grid: CostGrid, view: View) -> Course | None:
        """None once the view has nothing more to show."""
        start, viewpoints = situation.position, self._viewpoints
        left = view.cells[unseen(grid, view.cells)]
        left = left[viewpoints.visible(grid, view.position[None], np.array([view.yaw]), left)[0]]
        if 8 * len(left) <= len(view.cells):
            return None
        if len(left) < len(view.cells) and grid.is_safe(self._blocked).all():
            return None
        turn = math.remainder(situation.yaw - view.yaw, math.tau) * viewpoints.turns
        if max(float(lengths(start - view.position)), abs(turn)) < _THERE:
            self._there_since = min(self._there_since, situation.now)
        costs, before = grid.spread_seen(start)
        if costs[node := int(grid.nodes_at(view.position[None])[0])] == np.inf:
            return None
        nodes = np.vstack((grid.positions(way_to(node, before))[:-1], view.position))
        part = self._seen(situation, grid.shortened(start, situation.drift, nodes, seen_only=True))
        stuck = part.length < _THERE <= lengths(start - view.position)
        if stuck or situation.now > self._there_since + _DWELL:
            self._failed = np.vstack((self._failed, view.position))[-MOST_KEPT:]
            self._miss(left[: 0 if stuck else None])
            return None
        return Course(part, part.length, view.yaw if viewpoints.turns else None)

    def _miss(self, cells: Matrix) -> None:
        history = self._router.history
        again = lengths(cells[:, None] - history.missed).min(axis=1, initial=np.inf) < 1e-6
        history.missed = np.vstack((history.missed, cells[~again]))[-MOST_KEPT:]
        history.hidden = np.vstack((history.hidden, cells[again]))[-MOST_KEPT:]

    def _facing(self, move: Vector) -> float | None:
        level = math.hypot(move[0], move[1]) > 2 * _THERE
        return float(self._viewpoints.facing(move)) if level and self._viewpoints.turns else None
