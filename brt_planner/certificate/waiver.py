"""What a recovery's first steps are excused, and what they must keep to instead.

A limit or an obstacle is waived only if the start breaks its margin, or is carried into the margin
before it can brake. The mean must then come no closer than the start and that braking explain. It
must touch nothing new, and go no deeper into what it touches. All else is certified as usual.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brt_planner.certificate.sweep import TINY, Sweep, Violation
from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.model.constraints import Risk
from brt_planner.model.plan import LONGEST_RECOVERY, Plan
from brt_planner.world.cells import Cells
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

_BRAKING = 0.25
"""The share of the input and of the acceleration that braking can count on, beside feedback."""
_SLIP = 0.005
"""Metres by which a body that touches something may sink, as an estimate's noise has it do."""
_TOLERANCE = 0.1
"""The share of a waived margin that may be lost beyond what braking explains."""
_BURIED = 0.15
"""Metres, or a cell if that is more. A floor is drawn as thick as that, and an estimate errs."""


def longest_waiver(scenario: Scenario) -> int:
    """The most steps that a plan may waive."""
    dt = scenario.dynamics.dt
    most = int(LONGEST_RECOVERY / dt + 1e-9)
    return most - (most * dt > LONGEST_RECOVERY)


def deepest_start(scenario: Scenario) -> float:
    """How deep in a solid the centre of a vehicle that stands on it may be thought to be."""
    return max([_BURIED, *(cells.lattice.cell for cells in scenario.world.layers)])


def overshoots(scenario: Scenario, state: Vector, normals: Matrix) -> Vector:
    """How far a state moves along each normal, of states or of positions, before braking holds."""
    dynamics, axes = scenario.dynamics, scenario.dynamics.axes
    steps, n = max(longest_waiver(scenario), 1), len(state)
    response = normals @ dynamics.response(steps)[:, : normals.shape[1]]
    braking = _BRAKING * np.tile(scenario.scales.input, steps)
    values = response[..., :n] @ state - np.abs(response[..., n:]) @ braking
    # A position's braking is also held back by the limits on the acceleration.
    speeds = np.diff(values, axis=0).max(axis=0, initial=0.0) / dynamics.dt
    faces, limited = scenario.state_limits, 0.0
    if n >= 3 * axes and len(faces):
        loads = np.abs(normals[:, :axes] @ faces.normals[:, 2 * axes : 3 * axes].T)
        limited = speeds**2 / (2 * _BRAKING) * (loads / (np.abs(faces.offsets) + TINY)).max(axis=1)
    return np.maximum(values.max(axis=0) - values[0], limited)


@dataclass(frozen=True, eq=False)
class Waiver:
    """Whether each state face, each shape, and each cell of each layer is waived."""

    faces: Vector
    shapes: Vector
    cells: tuple[Vector, ...]

    @classmethod
    def checked(cls, scenario: Scenario, plan: Plan, sweep: Sweep, first: int) -> Waiver:
        """Raises `Violation` if the waived steps, from `first` on, break what is left of a margin.

        `sweep` is that of the whole plan.
        """
        steps, world = _WaivedSteps(scenario, plan, sweep, first), scenario.world
        waiver = cls(
            steps.faces(), steps.shapes(world.shapes), tuple(map(steps.cells, world.layers))
        )
        if steps.violations:
            raise min(steps.violations, key=lambda violation: violation.step)
        return waiver


class _WaivedSteps:
    """Each method checks one kind of thing, and returns which of them are waived."""

    def __init__(self, scenario: Scenario, plan: Plan, sweep: Sweep, first: int) -> None:
        self._scenario, self._plan, self._sweep, self._first = scenario, plan, sweep, first
        self._path = sweep.centers[: plan.uncertified_steps + 1]
        # What is waived does not depend on for how many steps.
        self._early = np.arange(min(longest_waiver(scenario), plan.steps) + 1)
        self._risk = risk = scenario.state_limits.risk
        # Under a budget, a margin is lost as soon as it costs a noticeable part of that.
        share = scenario.risk_budget / 1000 if scenario.risk_budget < 1 else 1.0
        self._quantile = Risk(min(risk.probability, share), risk.gaussian).quantile
        self.violations: list[Violation] = []

    def faces(self) -> Vector:
        scenario, plan, sweep = self._scenario, self._plan, self._sweep
        limits, shares = scenario.state_limits, scenario.position_shares
        sizes = lengths(limits.normals)
        slack = (limits.offsets - plan.mean[: len(self._path)] @ limits.normals.T) / sizes
        spreads = limits.deviations(plan.covariance[self._early]) + scenario.face_errors
        margins = (self._quantile * (spreads + sweep.blur * shares) + sweep.bow * shares) / sizes
        kept = slack[0] - overshoots(scenario, plan.mean[0], limits.normals / sizes[:, None])
        waived, walls = kept < margins.max(axis=0), limits.walls(scenario.dynamics.axes)
        starts = np.where(walls, slack[0], np.nan)
        self._require(slack[:-1], starts, kept, margins, waived, limits.labels.__getitem__)
        return waived

    def shapes(self, shapes: Obstacles) -> Vector:
        if not len(shapes):
            return np.zeros(0, bool)
        path, index = self._path, np.arange(len(shapes))
        normals = shapes.outward(path[0], index)
        starts = shapes.heights(path[0], normals, index)
        kept, margins = self._kept(normals, starts)
        waived = kept < margins.max(axis=0)
        if not waived.any():
            return waived
        # The height above any plane round a shape is a lower bound on the signed distance.
        index, ends = index[waived], np.array([path[:-1, None], path[1:, None]])
        along = shapes.normals(ends[0], ends[1], index)
        clearances = np.full((len(path) - 1, len(shapes)), -np.inf)
        for normal in along, shapes.outward(ends[0], index), normals[index]:
            heights = shapes.heights(ends, normal, index).min(axis=0)
            heights = np.where(lengths(normal) > 0.5, heights, -np.inf)
            clearances[:, index] = np.maximum(clearances[:, index], heights)
        self._require(clearances, starts, kept, margins, waived, shapes.label)
        return waived

    def cells(self, cells: Cells) -> Vector:
        """A wall or a floor is one thing: the cells behind one plane, seen from the start."""
        waived, leaves = np.zeros(len(cells), bool), self._steps_inside(cells)
        if not len(cells) or leaves == len(self._path):
            return waived
        path, dim = cells.lattice.local(self._path), cells.lattice.dim
        along = np.diff(path, axis=0)
        reach = 2 * self._quantile * self._sweep.widest()[self._early].max() + self._sweep.bow
        step, cell = cells.within(path[:-1] + along / 2, lengths(along) / 2 + reach + cells.extent)
        if not len(cell):
            return waived
        near, column = np.unique(cell, return_inverse=True)
        surface, local_normals, starts = _surfaces(cells, cells.index.data[near] - path[leaves])
        normals = np.zeros((len(starts), self._path.shape[1]))
        normals[:, :dim] = local_normals @ cells.lattice.turn.T
        kept, margins = self._kept(normals, starts)
        lost = kept < margins.max(axis=0)
        waived[near] = lost[surface]

        offsets, spans = (cells.index.data[cell] - path[step]).T, along[step].T
        away = cells.normals(offsets, spans)
        heights = np.minimum(np.einsum("ik,ik->k", away, spans), 0.0) - cells.supports(away)
        heights -= np.einsum("ik,ik->k", away, offsets)
        clearances = np.full((len(along), len(starts)), reach)
        np.minimum.at(clearances, (step, surface[column]), np.where(away.any(0), heights, -np.inf))
        clearances[:leaves] = starts
        label = cells.label(self._path[0])
        self._require(clearances, starts, kept, margins, lost, lambda _: label)
        return waived

    def _steps_inside(self, cells: Cells) -> int:
        """The steps that a centre takes to leave the cell that it starts in, which must be near."""
        inside = cells.clearance(self._path, cells.half) <= 1e-9 - cells.radius
        steps = int(np.append(inside, False).argmin())
        way_out = lengths(self._path[: steps + 1] - self._path[0]).max()
        if steps == len(inside) or way_out > 2 * deepest_start(self._scenario):
            label = cells.label(self._path[0])
            self.violations.append(Violation(label, self._first, 0.0, self._risk))
        return steps

    def _kept(self, normals: Matrix, heights: Vector) -> tuple[Vector, Matrix]:
        """The height that braking keeps above each plane, and the margins at the early steps."""
        kept = heights - overshoots(self._scenario, self._plan.mean[0], -normals)
        spreads = self._sweep.spread(self._early[:, None], normals[None])
        return kept, self._quantile * spreads + self._sweep.bow

    def _require(
        self,
        clearances: Matrix,
        starts: Vector,
        kept: Vector,
        margins: Matrix,
        waived: Vector,
        label: Callable[[int], str],
    ) -> None:
        """`clearances` has a row per step. `starts` is NaN for what cannot be touched."""
        if not waived.any():
            return
        margins = np.minimum(margins[:-1], margins[1:])[: len(clearances)]
        margins = margins * (self._risk.quantile / (self._quantile + TINY))
        best = np.maximum.accumulate(np.vstack((starts, clearances[:-1])))
        contact = np.minimum(best - _SLIP, self._sweep.bow)
        floor = np.fmax(np.minimum(kept, margins) - _TOLERANCE * margins - _SLIP, contact)
        broken = waived & ~(clearances >= floor)
        broken[: self._first] = False
        if broken.any():
            step, thing = np.argwhere(broken)[0]
            deviations = clearances[step, thing] / (margins[step, thing] + TINY)
            deviations *= self._risk.quantile
            self.violations.append(Violation(label(thing), step, deviations, self._risk))


def _surfaces(cells: Cells, offsets: Matrix) -> tuple[Stack, Matrix, Vector]:
    """For cells at these offsets from a point: the plane that each is behind, the planes' normals,
    and the point's heights above them. The nearest cell that is left gets the next plane."""
    gaps = offsets.clip(-cells.half, cells.half) - offsets
    distances = lengths(gaps)
    left, surface = distances.argsort(kind="stable"), np.zeros(len(offsets), int)
    heads: list[int] = []
    normals = gaps / (distances[:, None] + TINY)
    while len(left):
        behind = (offsets[left] - offsets[left[0]]) @ normals[left[0]] <= 1e-9
        surface[left[behind]] = len(heads)
        heads.append(left[0])
        left = left[~behind]
    return surface, normals[heads], distances[heads] - cells.radius
