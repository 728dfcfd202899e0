"""The mean through a corridor under fixed gains: one small dense QP, handed to DAQP.

The inputs are linear between knots. With the end state eliminated and the cost whitened, what is
left is the least |y|^2 that keeps to the faces, where y = 0 is the best path that ignores them.
"""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass
from enum import Enum, auto

import daqp
import numpy as np

from brt_planner.errors import ErrorCode, SolverFailure
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.steering.solver import contained
from brt_planner.world.scenario import Scenario

_KNOTS_PER_SPAN = 5
_MOST_KNOTS = 30
_PULL = 1.0
"""What being a stride off the guide costs, in seconds per second."""
_END_PULL = 120.0
"""How much harder the guide pulls over the last half span, where the end is free."""
_FAR = 3.0
"""Rows that only a longer y than this could break are left out, unless the answer does."""
_CACHE_BYTES = 40 * 2**20
_UNBOUNDED = 1e30
_INFEASIBLE = -1
"""DAQP's one status that shows anything but an answer."""


class Ending(Enum):
    """What the last mean must be."""

    FREE = auto()
    STATE = auto()
    """The target."""
    REST = auto()
    """The target, apart from its position."""


@dataclass(frozen=True, eq=False)
class SoftFaces:
    """Faces normals[i] @ (state at step at[i]) <= offsets[i], which may be missed at a high price.

    The normals may cover just the first states. Faces of one group share their shortfall.
    """

    at: Indices
    normals: Matrix
    offsets: Vector
    slack_scale: Vector
    """By how much each is missed for the price of one second."""
    groups: Indices


@dataclass(frozen=True, eq=False)
class _Basis:
    """What depends only on the number of steps and the ending. Paths hold (mean, input)."""

    table: Stack
    """Shape (N + 1, directions, y): how y moves (mean, input), and then any oblique direction."""
    from_gap: Matrix
    """The cheapest path that makes up what the drift misses the target by, flattened."""
    from_guide: Matrix
    """The y by which the guide pulls that path."""
    reach: Vector
    """Per step and limit row, the most that a y of length 1 moves it."""


class CorridorProgram:
    """Least effort, near a guide, within the limits and some soft faces."""

    def __init__(self, scenario: Scenario, span: int) -> None:
        """`span` is the number of steps in a typical manoeuvre."""
        self._scenario, self._span, dynamics = scenario, span, scenario.dynamics
        n, m = dynamics.B.shape
        states, inputs = scenario.state_limits.normals, scenario.input_limits.normals
        normals = np.vstack((np.pad(states, ((0, 0), (0, m))), np.pad(inputs, ((0, 0), (n, 0)))))
        # Opposite faces make one two-sided row. Column -1 of a bounds table stands for no face.
        self._sizes = lengths(normals)
        units = normals / self._sizes[:, None]
        signs = np.sign(units[np.arange(len(units)), np.abs(units).argmax(axis=1)])
        directions: list[Vector] = []
        sides: list[list[int]] = []
        for face, (unit, sign) in enumerate(zip(units * signs[:, None], signs, strict=True)):
            side = int(sign > 0)
            same = [i for i, d in enumerate(directions) if (d == unit).all() and sides[i][side] < 0]
            if not same:
                directions.append(unit)
                sides.append([-1, -1])
            sides[same[0] if same else -1][side] = face
        self._directions = np.reshape(directions, (-1, n + m))
        self._lower, self._upper = np.reshape(sides, (-1, 2)).astype(int).T
        # A row along one state or input is in a table already; the others are added to it.
        oblique = np.count_nonzero(self._directions, axis=1) > 1
        self._tabulated = np.vstack((np.eye(n + m), self._directions[oblique]))
        self._places = np.where(
            oblique, n + m + oblique.cumsum() - 1, self._directions.argmax(axis=1)
        )
        self._bases: OrderedDict[tuple[int, Ending], _Basis] = OrderedDict()
        self._powers = np.eye(n)[None]
        self.failures = 0
        """How many solves have given neither an answer nor a proof that there is none."""

    def check_failures(self, before: int) -> None:
        """For a search that found nothing. Raises `SolverFailure` if there are more than before."""
        if count := self.failures - before:
            message = f"the search gave up: the QP solver failed in {count} of its tries"
            raise SolverFailure(ErrorCode.NO_PLAN, message)

    def solve(
        self,
        start: Vector,
        guide: Matrix,
        ending: Ending,
        target: Vector,
        room: Matrix,
        soft: SoftFaces,
    ) -> tuple[Stack, Vector] | None:
        """The (mean, input) at each of the guide's steps, and each soft face's excess; or None.

        `room` has a row per step of what the state faces, and then the input faces, leave the mean.
        """
        n, axes, steps = len(start), guide.shape[1], len(guide) - 1
        basis = self.basis(steps, ending)
        drift = self._powers[: steps + 1].reshape(-1, n).dot(start).reshape(-1, n)
        table, size = basis.table, basis.table.shape[2]
        flat, width = table.reshape((steps + 1) * table.shape[1], size), self._tabulated.shape[1]
        path = basis.from_gap.dot(target - drift[-1]).reshape(steps + 1, width)
        path[:, :n] += drift
        pulled = basis.from_guide.dot((guide - drift[:, :axes]).ravel())
        path += flat.dot(pulled).reshape(steps + 1, -1)[:, :width]

        bounds = np.full((steps + 1, room.shape[1] + 1), _UNBOUNDED)
        np.minimum(room / self._sizes, _UNBOUNDED, out=bounds[:, :-1])
        values = path.dot(self._directions.T)
        upper = (bounds.take(self._upper, axis=1) - values).ravel()
        lower = (-bounds.take(self._lower, axis=1) - values).ravel()
        slack, covered = np.minimum(upper, -lower), soft.normals.shape[1]
        excess = np.einsum("fi,fi->f", soft.normals, path[soft.at, :covered]) - soft.offsets
        if slack.min(initial=0.0) >= 0 and not (excess > 0).any():
            return path, excess
        if not size or ((slack < 0) & (basis.reach == 0)).any() or (lower > upper).any():
            return None
        soft_rows = (soft.normals[:, None] @ table[soft.at, :covered])[:, 0]
        places = (np.arange(0, len(flat), table.shape[1])[:, None] + self._places).ravel()
        for far in _FAR, 1e6:
            kept = (slack < far * basis.reach).nonzero()[0]
            rows = flat.take(places[kept], axis=0)
            if (y := self._least(rows, lower[kept], upper[kept], soft, soft_rows, excess)) is None:
                return None
            moved, left_out = flat.dot(y), slack >= far * basis.reach
            if y.dot(y) <= far**2 or np.all(np.abs(moved[places[left_out]]) <= slack[left_out]):
                return path + moved.reshape(steps + 1, -1)[:, :width], excess + soft_rows.dot(y)
        return None

    def basis(self, steps: int, ending: Ending) -> _Basis:
        """Worked out once for each length, and kept while there is room."""
        if (steps, ending) not in self._bases:
            self._bases[steps, ending] = self._basis(steps, ending)
            while sum(basis.table.nbytes for basis in self._bases.values()) > _CACHE_BYTES:
                if len(self._bases) == 1:
                    break
                self._bases.popitem(last=False)
        self._bases.move_to_end((steps, ending))
        return self._bases[steps, ending]

    def _least(
        self,
        limits: Matrix,
        lower: Vector,
        upper: Vector,
        soft: SoftFaces,
        rows: Matrix,
        excess: Vector,
    ) -> Vector | None:
        hard, size = limits.shape
        total = size + int(soft.groups.max(initial=-1)) + 1
        matrix = np.zeros((hard + len(rows), total))
        matrix[:hard, :size], matrix[hard:, :size] = limits, rows
        matrix[np.arange(hard, len(matrix)), size + soft.groups] = -soft.slack_scale
        upper = np.concatenate((upper, -excess))
        lower = np.concatenate((lower, np.full(len(rows), -_UNBOUNDED)))
        with contained("daqp"):
            senses = np.zeros(len(matrix), np.intc)
            y, _, status, _ = daqp.solve(
                np.eye(total), np.zeros(total), matrix, upper, lower, senses
            )
            if status > 0 and np.abs(y).max() < 1e9:
                return np.asarray(y)[:size]
            if status == _INFEASIBLE:
                return None
        self.failures += 1
        return None

    def _basis(self, steps: int, ending: Ending) -> _Basis:
        scenario, dynamics = self._scenario, self._scenario.dynamics
        (n, m), axes, scales = dynamics.B.shape, dynamics.axes, scenario.scales
        if len(self._powers) <= steps:
            self._powers = dynamics.means(np.eye(n), np.zeros((steps + self._span, m, n)))
        hats = self._hats(steps)
        inputs = (hats[:, None, :, None] * np.diag(scales.input)[:, None]).reshape(steps, m, -1)
        size = inputs.shape[2]
        states = dynamics.means(np.zeros((n, size)), inputs)
        paths = np.concatenate((states, np.concatenate((inputs, np.zeros((1, m, size))))), axis=1)

        pull = np.full(steps + 1, _PULL * dynamics.dt)
        if ending is Ending.FREE:
            pull[-(self._span // 2 + 1) :] *= _END_PULL
        weights = (pull[:, None] / scales.stride.max() ** 2).repeat(axes, axis=1).ravel()
        positions = states[:, :axes].reshape(-1, size)
        pulled = positions.T * weights
        hessian = (
            EFFORT_PRICE * dynamics.dt * np.kron(hats.T @ hats, np.eye(m)) + pulled @ positions
        )

        # With w = W v, the cost is |v - best|^2; the end state then fixes some directions of v.
        W = np.linalg.inv(np.linalg.cholesky(hessian)).T
        first = {Ending.FREE: n, Ending.STATE: 0, Ending.REST: axes}[ending]
        ends = np.eye(n)[first:] / scales.state
        U, s, Vt = np.linalg.svd(ends @ states[-1] @ W) if first < n else (ends, ends, np.eye(size))
        rank = int(np.count_nonzero(s > 1e-10 * s.max(initial=0.0)))
        free = W @ Vt[rank:].T
        from_gap = np.zeros((size, n))
        if rank:
            from_gap = W @ Vt[:rank].T @ (U[:, :rank] / s[:rank]).T @ ends
        table = (self._tabulated @ paths).reshape(-1, size) @ free
        table = table.reshape(steps + 1, len(self._tabulated), free.shape[1])
        reach = lengths(table)[:, self._places]
        reach[reach < 1e-9 * lengths(self._directions * np.append(scales.state, scales.input))] = 0
        return _Basis(table, paths.reshape(-1, size) @ from_gap, free.T @ pulled, reach.ravel())

    def _hats(self, steps: int) -> Matrix:
        """Each knot's share in each step's input. Knots are dense at first, to react at once."""
        dynamics = self._scenario.dynamics
        gap = max(self._span / _KNOTS_PER_SPAN, steps / _MOST_KNOTS, 1.0)
        gap = max(min(gap, steps / (dynamics.state_dim / dynamics.input_dim + 4)), 1.0)
        later = np.linspace(gap, steps - 1, max(round((steps - 1) / gap), 2))
        knots = np.unique(np.minimum(np.round([0, 0.4 * gap, *later]), steps - 1))
        shares = [np.interp(np.arange(steps), knots, unit) for unit in np.eye(len(knots))]
        return np.transpose(shares)
