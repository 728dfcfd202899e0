"""Makes a flight shorter and straighter, by solving it again in fewer steps along its own path."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.model.arrays import Matrix, interpolated
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import LONGEST, CorridorOptimizer, Task
from brt_planner.planning.trajectory import Trajectory
from brt_planner.steering.corridor_qp import Ending

_EFFORT_PRICE = 6.5
"""Seconds of flight that a second at the full input is worth. Past it, time is not bought."""
_FIRST_CUT = 0.04
"""The share of a window's steps that is taken out at first. Each failure halves it."""
_CLOSER = 0.6
"""The extra clearance, as in `Task`, of a plan that is refined for speed."""

MOST_SWEEPS = 30
"""What the `refined` procedure asks for. It runs out of gain long before."""


def refined(optimizer: CorridorOptimizer, task: Task, plan: Plan, waived: int, sweeps: int) -> Plan:
    """The best of up to `sweeps` shorter flights that is certified with no longer a waiver.

    With `MOST_SWEEPS`, they may pass obstacles more closely than the first did.
    """
    if not sweeps:
        return plan
    # The last certificate must be done by the deadline too.
    now, belief = time.perf_counter(), Belief(plan.mean[0], plan.covariance[0])
    task = replace(task, expires=now + 0.8 * (task.expires - now))
    task = replace(task, extra_clearance=_CLOSER) if sweeps == MOST_SWEEPS else task
    for flown in reversed(list(_shortened(optimizer, task, Trajectory.of(plan), waived, sweeps))):
        better = flown.certified(task.scenario, belief, plan.goal, recover=waived > 0)
        if better and better.uncertified_steps <= plan.uncertified_steps:
            return better
        if time.perf_counter() > task.expires:
            break
    return plan


def _shortened(
    optimizer: CorridorOptimizer, task: Task, flown: Trajectory, waived: int, sweeps: int
) -> Iterator[Trajectory]:
    """Ever better flights between the same ends, until time, `sweeps` or the gain runs out."""
    size, cut = LONGEST * optimizer.span, _FIRST_CUT
    for sweep in range(sweeps):
        if time.perf_counter() > task.expires:
            return
        # The windows' ends stay where they are, so every other sweep puts them elsewhere.
        count = -(-len(flown) // size)
        ends = np.linspace(0, len(flown), count + 1)
        if count > 1 and sweep % 2:
            ends = np.concatenate(([0], (ends[1:] + ends[:-1]) / 2, [len(flown)]))
        better, gained = flown.until(0), 0
        for first, last in zip(ends[:-1].astype(int), ends[1:].astype(int), strict=True):
            steps = last - first - max(round(cut * (last - first)), 1)
            old = flown.part(first, last)
            new = _again(optimizer, task, better, old, steps, last == len(flown), waived)
            if new is not None and _cost(task, new) < _cost(task, old):
                better, gained = better.then(new), gained + 1
            else:
                spreads = task.scenario.dynamics.covariances(better.covariances[-1], old.gains)
                better = better.then(Trajectory(old.gains, old.inputs, old.means, spreads))
        if gained:
            yield (flown := better)
        if 2 * gained <= len(ends) - 1:
            if cut * min(len(flown), size) < 1.5:
                return
            cut /= 2


def _again(
    optimizer: CorridorOptimizer,
    task: Task,
    before: Trajectory,
    old: Trajectory,
    steps: int,
    arrives: bool,
    waived: int,
) -> Trajectory | None:
    dynamics = task.scenario.dynamics
    waived = max(waived - len(before), 0)
    if steps <= max(dynamics.state_dim / dynamics.input_dim, waived):
        return None
    guide = _retimed(old.means[:, : dynamics.axes], steps)
    return optimizer.solve(
        task, before.end, guide, None, Ending.STATE, old.means[-1], arrives=arrives, waived=waived
    )


def _retimed(positions: Matrix, steps: int) -> Matrix:
    """The same path in fewer steps. The ends keep their speed, since their states are given."""
    old, shares = len(positions) - 1, np.linspace(0.0, 1.0, steps + 1)
    clock = shares * steps + (old - steps) * shares**2 * (3 - 2 * shares)
    return interpolated(clock, np.arange(old + 1), positions)


def _cost(task: Task, flown: Trajectory) -> float:
    effort = np.square(flown.inputs / task.scenario.scales.input).sum()
    return len(flown) + _EFFORT_PRICE * float(effort)
