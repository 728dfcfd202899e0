"""Monte Carlo flights of a plan on the scenario's own model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.certificate import step_risks
from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix, Stack, lengths, square_root
from brt_planner.model.plan import Plan
from brt_planner.world.cells import Cells
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

_MOST_RUNS = 1_000_000
_MOST_VALUES = 2 * 10**8


@dataclass(frozen=True)
class Violations:
    """How often one limit or obstacle was broken, at the step where that was worst."""

    label: str
    observed: float
    certified: float
    """The certificate's probability at its own worst step."""
    allowed: float
    """The scenario's risk; for an obstacle twice that, one for each end of a step."""
    waived: float = 0.0
    """As `observed`, for the steps in which a recovery waives it. No bound covers those."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The runs, and what they broke."""

    states: Stack
    """Shape (runs, T + 1, n)."""
    inputs: Stack
    """Shape (runs, T, m). They are not clipped: the guarantee is for the linear law."""
    violations: tuple[Violations, ...]
    failure_rate: float
    """The share of runs that broke anything that is not waived, which `Plan.risk_bound` bounds."""


def simulate(scenario: Scenario, plan: Plan, *, runs: int = 2000, seed: int = 0) -> Simulation:
    """Flies the plan from Gaussian draws of its first belief, under Gaussian noise."""
    dynamics, steps = scenario.dynamics, plan.steps
    most = min(_MOST_RUNS, _MOST_VALUES // plan.mean.size)
    if not 1 <= runs <= most or seed < 0:
        raise InputError(f"runs must be from 1 to {most:,} for this plan, and the seed 0 or more")
    rng, (n, m) = np.random.default_rng(seed), dynamics.B.shape
    states, inputs = np.empty((runs, steps + 1, n)), np.empty((runs, steps, m))
    states[:, 0] = plan.mean[0] + rng.normal(size=(runs, n)) @ square_root(plan.covariance[0])
    for k in range(steps):
        inputs[:, k] = plan.feedforward[k] + (states[:, k] - plan.mean[k]) @ plan.feedback[k].T
        noise = rng.normal(size=(runs, dynamics.D.shape[1])) @ dynamics.D.T
        states[:, k + 1] = states[:, k] @ dynamics.A.T + inputs[:, k] @ dynamics.B.T + noise

    risks, failed, found = step_risks(scenario, plan), np.zeros(runs, bool), []

    def record(label: str, broken: Matrix, certified: Stack, allowed: float, waived: bool) -> None:
        early = plan.uncertified_steps * waived
        failed[broken[:, early:].any(axis=1)] = True
        shares = broken.mean(axis=0)
        observed, excused = (
            float(part.max(initial=0.0)) for part in np.split(shares, [early])[::-1]
        )
        worst = float(certified.max(initial=0.0))
        found.append(Violations(label, observed, worst, allowed, excused))

    world, positions, waiver = scenario.world, states[..., : dynamics.axes], risks.waiver
    for limits, values, certified in (
        (scenario.state_limits, states, risks.state),
        (scenario.input_limits, inputs, risks.input),
    ):
        for i, label in enumerate(limits.labels):
            broken = values @ limits.normals[i] > limits.offsets[i]
            waived = bool(waiver and values is states and waiver.faces[i])
            record(label, broken, certified[:, i], limits.risk.probability, waived)
    allowed, shapes = 2 * scenario.state_limits.risk.probability, world.shapes
    for i in range(len(shapes)):
        broken = _collisions(shapes.subset(np.array([i])), positions)
        waived = bool(waiver and waiver.shapes[i])
        record(shapes.label(i), broken, risks.obstacle[:, i], allowed, waived)
    for i, cells in enumerate(world.layers):
        broken, waived = _cell_collisions(cells, positions), bool(waiver and waiver.cells[i].any())
        record(cells.name, broken, risks.obstacle[:, len(shapes) + i], allowed, waived)
    return Simulation(states, inputs, tuple(found), float(failed.mean()))


def _collisions(obstacle: Obstacles, positions: Stack) -> Matrix:
    """Per run and step, whether the straight line to the next position enters the obstacle."""
    starts, ends = (
        (positions[:, :-1], positions[:, 1:]) if positions.shape[1] > 1 else (positions,) * 2
    )
    hit = np.zeros(starts.shape[:2], bool)
    if obstacle.box_clearances(positions.min(axis=(0, 1)), positions.max(axis=(0, 1)))[0] > 0:
        return hit
    near = obstacle.box_clearances(np.minimum(starts, ends), np.maximum(starts, ends))[..., 0] <= 0
    first, along = starts[near], ends[near] - starts[near]

    def clearance(share: Stack) -> Stack:
        return obstacle.clearances(first + share[:, None] * along)[:, 0]

    # The distance to a convex set is convex along a line, so a ternary search finds its least.
    low, high = np.zeros(len(first)), np.ones(len(first))
    for _ in range(30):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falling = clearance(left) > clearance(right)
        low, high = np.where(falling, left, low), np.where(falling, high, right)
    hit[near] = clearance((low + high) / 2) <= 0
    return hit


def _cell_collisions(cells: Cells, positions: Stack) -> Matrix:
    """Per run and step, whether the straight line to the next position meets a grown cell."""
    runs, count, axes = positions.shape
    middle = positions.mean(axis=0)
    spread = lengths(positions - middle).max(axis=0)
    room = cells.clearance(middle, np.inf) - spread
    hit = np.zeros((runs, max(count - 1, 1)), bool)
    for step in range(hit.shape[1]):
        starts, ends = positions[:, step], positions[:, min(step + 1, count - 1)]
        longest = float(lengths(ends - starts).max())
        if room[step] > longest:
            continue
        shares = np.linspace(0.0, 1.0, int(longest / cells.half) + 2)[:, None, None]
        points = (starts + shares * (ends - starts)).reshape(-1, axes)
        hit[:, step] = (cells.clearance(points, cells.half / 8) <= 0).reshape(-1, runs).any(axis=0)
    return hit
