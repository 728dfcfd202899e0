"""A flight along a route, one window of steps at a time, so that work grows with its length."""

from __future__ import annotations

from collections.abc import Sequence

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
SPEED_SCALES = (1.0, 0.88, 0.7, 0.45)
"""The shares of the allocated speed at which a window is tried, in turn."""

_PIECE = 1.3
"""The length of route that one polytope serves, in reaches."""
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
        """With `escapes`, the route first leads out of an obstacle, within its exit's planes."""
        self._optimizer, self._scenario, self._target = optimizer, task.scenario, target
        self._timing = timing = TimeAllocation(
            optimizer.dynamic_limits, route, task.gains.clearance, task.restrictions.speed_limit
        )
        sizes = np.diff(timing.corners)
        counts = np.minimum(sizes / (_PIECE * optimizer.reach), 1000).astype(int) + 1
        self._marks = np.append(0.0, (sizes / counts).repeat(counts).cumsum())
        """The distances along the route at which one piece ends and the next begins."""
        points = timing.positions(np.maximum(self._marks, timing.corners[int(escapes)]))
        self._polytopes = Polytopes.round(task.scenario, points[:-1], points[1:])

    def fly(
        self,
        task: Task,
        belief: Belief,
        waived: int = 0,
        first_scales: Sequence[float] = SPEED_SCALES,
    ) -> Trajectory | None:
        """To the target. The first window is tried only at `first_scales`."""
        dynamics, reach = self._scenario.dynamics, 2 * self._optimizer.reach
        flown, distance, scales = Trajectory.at(belief, dynamics.input_dim), 0.0, first_scales
        while len(flown) < _MOST_STEPS:
            window = self._window(task, flown.end, distance, scales, max(waived - len(flown), 0))
            if window is None:
                return None
            part, due = window
            if due is None:
                return flown.then(part)
            flown, scales = flown.then(part.until(WINDOW * self._optimizer.span)), SPEED_SCALES
            position = flown.means[-1, : dynamics.axes]
            reached = self._timing.progress(position, due - reach, due + reach)
            if reached <= distance:
                return None
            distance = reached
        return None

    def _window(
        self, task: Task, belief: Belief, distance: float, scales: Sequence[float], waived: int
    ) -> tuple[Trajectory, float | None] | None:
        """The quickest that works, and the distance due when it is left; None if it arrives."""
        optimizer, dynamics = self._optimizer, self._scenario.dynamics
        span, velocity = optimizer.span, optimizer.dynamic_limits.velocity(belief.mean)
        # Even at its target, a state needs some time to lose its acceleration and its spread.
        offset = (belief.mean - self._target) / self._scenario.scales.state
        unrest, (n, m) = float(lengths(offset[dynamics.axes :])), dynamics.B.shape
        least = max(span * (0.3 + min(2 * unrest, 0.4)), n / m + 1, waived + 1)
        for attempt, speed_scale in enumerate(scales):
            times, distances = self._timing.timing(distance, velocity, speed_scale)
            steps = int(max(np.ceil(times[-1] / dynamics.dt), least))
            # Near the target, a lower speed alone would add no steps.
            least = steps + 0.15 * span * (attempt + 1) ** 2
            if speed_scale == 1 and (
                short := self._short_arrival(task, belief, distance, waived, steps - 0.2 * span)
            ):
                return short, None
            # The guide at whole steps, and the piece that each step is due in half way through.
            if arrives := steps <= LONGEST * span:
                clock = np.linspace(0.0, times[-1], 2 * steps + 1)
            else:
                clock = np.arange(2 * (WINDOW + 1) * span + 1) * (dynamics.dt / 2)
            due = np.interp(clock, times, distances)
            guide = self._timing.positions(due[::2])
            corridor = self._polytopes, self._marks[1:-1].searchsorted(due[1::2])
            ending = Ending.STATE if arrives else Ending.FREE
            if found := optimizer.solve(
                task, belief, guide, corridor, ending, self._target, arrives=arrives, waived=waived
            ):
                return found, None if arrives else float(due[2 * WINDOW * span])
        return None

    def _short_arrival(
        self, task: Task, belief: Belief, distance: float, waived: int, within: float
    ) -> Trajectory | None:
        """For a vehicle that is braking for its goal, if that takes fewer steps than `within`."""
        optimizer, dynamics = self._optimizer, self._scenario.dynamics
        speed, end = lengths(optimizer.dynamic_limits.velocity(belief.mean)), self._marks[-1]
        if task.restrictions.exact or end - distance > speed * optimizer.span * dynamics.dt:
            return None
        steps, last = optimizer.short_arrival.best(belief.mean, self._target)
        if steps >= within:
            return None
        guide = np.linspace(belief.mean[: dynamics.axes], last[: dynamics.axes], steps + 1)
        corridor = (
            self._polytopes,
            self._marks[1:-1].searchsorted(np.linspace(distance, end, steps)),
        )
        waived = min(waived, steps - 1)
        return optimizer.solve(
            task, belief, guide, corridor, Ending.STATE, last, arrives=True, waived=waived
        )
