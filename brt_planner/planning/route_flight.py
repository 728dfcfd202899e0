"""A flight along a route, one window of steps at a time, so that work grows with its length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.model.arrays import Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.planning.corridor_optimizer import LONGEST, CorridorOptimizer, Task
from brt_planner.planning.polytopes import Polytopes
from brt_planner.planning.time_allocation import TimeAllocation
from brt_planner.planning.trajectory import Trajectory
from brt_planner.search.graph_search import Route
from brt_planner.steering.corridor_qp import Ending

WINDOW = 3
"""Spans that a window keeps. It looks one more ahead."""

_PIECE = 1.3
"""The length of route that one polytope serves, in reaches."""
_SLOWER = (1.0, 0.88, 0.7, 0.45)
"""The paces at which a window is tried, in turn."""
_MOST_STEPS = 20_000


class RouteFlight:
    """Times a route, and holds each step inside the polytope of the piece that it is due in."""

    def __init__(
        self,
        optimizer: CorridorOptimizer,
        task: Task,
        route: Route,
        target: Vector,
        escapes: bool = False,
    ) -> None:
        """With `escapes`, the first leg leads out of an obstacle, and keeps to its end's planes."""
        self._optimizer, self._scenario, self._target = optimizer, task.scenario, target
        self._pace = pace = TimeAllocation(optimizer.dynamic_limits, route, task.gains.clearance)
        sizes = np.diff(pace.corners)
        counts = np.minimum(sizes / (_PIECE * optimizer.reach), 1000).astype(int) + 1
        self._marks = np.append(0.0, (sizes / counts).repeat(counts).cumsum())
        points = pace.positions(np.maximum(self._marks, pace.corners[int(escapes)]))
        self._polytopes = Polytopes.round(task.scenario, points[:-1], points[1:])

    def fly(
        self, task: Task, belief: Belief, waived: int, speed_scale: float, tries: int
    ) -> Trajectory | None:
        """To the target. The first window gets so many `tries`, each slower than the last.

        With none, it gets just one QP, without taking its planes again.
        """
        scenario, span = self._scenario, self._optimizer.span
        flown, distance = Trajectory.at(belief, scenario.dynamics.input_dim), 0.0
        while len(flown) < _MOST_STEPS:
            paces = [
                speed_scale * share
                for share in _SLOWER[: len(_SLOWER) if len(flown) else tries or 1]
            ]
            own = task if len(flown) or tries else replace(task, rounds=1)
            left = max(waived - len(flown), 0)
            stretch, due = next(self._windows(own, flown.end, distance, paces, left), (None, None))
            if stretch is None or due is None:
                return None if stretch is None else flown.then(stretch)
            flown, reach = flown.then(stretch.until(WINDOW * span)), 2 * self._optimizer.reach
            position = flown.means[-1, : scenario.dynamics.axes]
            reached = self._pace.progress(position, due - reach, due + reach)
            if reached <= distance:
                return None
            distance = reached
        return None

    def _short_arrival(
        self, task: Task, belief: Belief, distance: float, waived: int, within: float
    ) -> Trajectory | None:
        """For a vehicle that is braking for its goal, if that takes fewer steps than `within`."""
        optimizer, dynamics = self._optimizer, self._scenario.dynamics
        speed, end = lengths(optimizer.dynamic_limits.velocity(belief.mean)), self._marks[-1]
        if end - distance > speed * optimizer.span * dynamics.dt:
            return None
        steps = 0
        for _ in range(2):
            steps, last = optimizer.short_arrival.best(belief.mean, self._target, 2 * steps)
            if steps >= within:
                break
            guide = np.linspace(belief.mean[: dynamics.axes], last[: dynamics.axes], steps + 1)
            pieces = self._marks[1:-1].searchsorted(np.linspace(distance, end, steps))
            if stretch := optimizer.solve(
                task,
                belief,
                guide,
                (self._polytopes, pieces),
                Ending.STATE,
                last,
                arrives=True,
                waived=min(waived, steps - 1),
            ):
                return stretch
        return None

    def _windows(
        self, task: Task, belief: Belief, distance: float, paces: list[float], waived: int
    ) -> Iterator[tuple[Trajectory, float | None]]:
        """Stretches that work, each with the distance due when it is left; None if it arrives."""
        optimizer, dynamics = self._optimizer, self._scenario.dynamics
        span, velocity, tried = optimizer.span, optimizer.dynamic_limits.velocity(belief.mean), 0
        # Even at its target, a state needs some time to lose its acceleration and its spread.
        offset = (belief.mean - self._target) / self._scenario.scales.state
        unrest, (n, m) = float(lengths(offset[dynamics.axes :])), dynamics.B.shape
        least = max(span * (0.3 + min(2 * unrest, 0.4)), n / m + 1)
        for attempt, speed_scale in enumerate(paces):
            times, distances = self._pace.timing(distance, velocity, speed_scale)
            wanted = max(float(np.ceil(times[-1] / dynamics.dt)), least, waived + 1)
            steps = tried = int(max(wanted, tried + 0.15 * span * attempt**2))
            if speed_scale == 1 and (
                short := self._short_arrival(task, belief, distance, waived, steps - 0.2 * span)
            ):
                yield short, None
            arrives = steps <= LONGEST * span
            if arrives:
                clock = np.arange(2 * steps + 1) * (times[-1] / (2 * steps))
            else:
                clock = np.arange(2 * (WINDOW + 1) * span + 1) * (dynamics.dt / 2)
            due = np.interp(clock, times, distances)
            pieces = self._marks[1:-1].searchsorted(due[1::2])
            stretch = optimizer.solve(
                task,
                belief,
                self._pace.positions(due[::2]),
                (self._polytopes, pieces),
                Ending.STATE if arrives else Ending.FREE,
                self._target,
                arrives=arrives,
                waived=waived,
            )
            if stretch is not None:
                yield stretch, None if arrives else float(due[2 * WINDOW * span])
