"""The set of means along an edge, E_k+1 = A E_k + B F_k, as cvxpy variables."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from scipy import sparse

from brt_planner.model.arrays import Indices, Matrix, Stack, lengths
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.steering.faces import Faces
from brt_planner.world.scenario import Scenario

_LARGEST_FREE_GROUP = 4
"""With more coupled states, a free F takes seconds to solve for, and F = L E_0 stands in."""


class MeanSetFlow:
    """E_0 and F, with one block for each part of the model that moves on its own."""

    def __init__(self, scenario: Scenario, steps: int, target: Ellipsoid) -> None:
        self._scenario, self._steps = scenario, steps
        groups = scenario.dynamics.groups(target.factor)
        self._blocks = [_Block(scenario, steps, group, target) for group in groups]

    def log_volume(self) -> cp.Expression:
        """log det E_0, up to a constant."""
        return sum(cp.log_det(block.factor) for block in self._blocks)

    def effort(self) -> cp.Expression:
        """The price of F z in seconds, averaged over the surface of the set."""
        return sum(cp.sum_squares(block.priced @ block.variables) for block in self._blocks)

    def within(self, faces: Faces, slack: cp.Expression) -> list[cp.Constraint]:
        """|E_k^T a| <= slack for each state face, and |F_k^T a| <= slack for each input face."""
        rows = faces.along(self._scenario.dynamics.response(self._steps))
        constraints, parts, touched = [], [], np.zeros(len(rows))
        for block in self._blocks:
            own = rows @ block.embedding
            sizes = lengths(own)
            used = np.nonzero(sizes > 1e-9 * sizes.max(initial=0.0))[0]
            if not len(used):
                continue
            # Opposite faces, and all faces along one axis at one step, share a cone.
            units = own[used] / sizes[used, None]
            units *= np.sign(units @ np.sqrt(np.arange(2.0, units.shape[1] + 2)) + 1e-300)[:, None]
            _, first, which = np.unique(
                units.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
            )
            norms = cp.Variable(len(first))
            constraints.append(cp.SOC(norms, units[first] @ block.variables, axis=1))
            shape = len(rows), len(first)
            parts.append((sparse.csr_matrix((sizes[used], (used, which.ravel())), shape), norms))
            touched[used] += 1
        plain, oblique = np.nonzero(touched <= 1)[0], np.nonzero(touched > 1)[0]
        if len(plain):
            constraints.append(slack[plain] >= sum(M[plain] @ norms for M, norms in parts))
        if len(oblique):
            spread = cp.vstack([M[oblique] @ norms for M, norms in parts])
            constraints.append(cp.SOC(slack[oblique], spread, axis=0))
        return constraints

    def ends_inside(self, offset: cp.Expression, size: float) -> list[cp.Constraint]:
        """|d + M z| <= size for all |z| <= 1, exactly, by the S-lemma.

        [[1 - l, 0, d^T], [0, l I, M^T], [d, M, I]] >= 0 splits into one small cone per block,
        whose corners add up to 1 - l.
        """
        multiplier, corners = cp.Variable(), cp.Variable((len(self._blocks), 1))
        constraints = [cp.sum(corners) + multiplier <= 1]
        for i, block in enumerate(self._blocks):
            k = len(block.states)
            d = cp.reshape(offset[block.states] / size, (k, 1), order="F")
            M = block.ending / size @ block.variables
            matrix = [
                [corners[i : i + 1], np.zeros((1, k)), d.T],
                [np.zeros((k, 1)), multiplier * np.eye(k), M.T],
                [d, M, np.eye(k)],
            ]
            constraints.append(cp.bmat(matrix) >> 0)
        return constraints

    def solved(self) -> tuple[Matrix, Stack]:
        """E_0 and F."""
        n, m = self._scenario.dynamics.B.shape
        stacked = np.zeros((n + self._steps * m, n))
        for block in self._blocks:
            stacked[:, block.states] = block.embedding @ block.variables.value
        return stacked[:n], stacked[n:].reshape(self._steps, m, n)


class _Block:
    """The columns of (E_0, F_0, ..., F_N-1) for one group: `embedding @ variables`."""

    def __init__(self, scenario: Scenario, steps: int, group: Indices, target: Ellipsoid) -> None:
        dynamics, scales = scenario.dynamics, scenario.scales
        n, m = dynamics.B.shape
        self.states = group[group < n]
        k, inputs = len(self.states), (group[group >= n] + m * np.arange(steps)[:, None]).ravel()
        units = np.concatenate((scales.state / 4, np.tile(scales.input, steps)))
        self.embedding = np.diag(units)[:, np.concatenate((self.states, inputs))]
        self.ending = (target.inverse_factor @ dynamics.response(steps)[-1, :n])[self.states]
        self.ending = self.ending @ self.embedding
        # The tiny price on E_0 bounds the set in directions that a singular A forgets.
        price = EFFORT_PRICE * dynamics.dt / n
        self.priced = np.diag(np.sqrt([1e-6] * k + [price] * len(inputs)))
        self.factor = self.variables = cp.Variable((k, k), symmetric=True)
        if k <= _LARGEST_FREE_GROUP:
            self.variables = cp.vstack((self.factor, cp.Variable((len(inputs), k))))
        else:
            # The L that minimises the effort plus |M|^2.
            drift, push = self.ending[:, :k], self.ending[:, k:]
            L = -push.T @ np.linalg.solve(push @ push.T + 2 * price * np.eye(k), drift)
            fixed = np.vstack((np.eye(k), L))
            self.embedding, self.ending = self.embedding @ fixed, self.ending @ fixed
            self.priced = np.linalg.qr(self.priced @ fixed)[1]
