"""The covariance half of every program: the paper's relaxation in (S, U, Y), with K = U S^-1."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from scipy import sparse

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, symmetrized
from brt_planner.world.scenario import Scenario


class CovarianceFlow:
    """Variables Z_k = [[S_k, U_k^T], [U_k, Y_k]] >= 0 with S_k+1 = [A B] Z_k [A B]^T + noise.

    These are the paper's C_k <= 0 and G_k = 0. Its S_k only bound the true covariances from above.
    The variables are divided by typical standard deviations, so that solver tolerances mean the
    same for every state; everything that the class hands out is in the model's own units.
    """

    def __init__(
        self, scenario: Scenario, steps: int, typical: Matrix, groups: list[Indices] | None = None
    ) -> None:
        """With `groups` from `Dynamics.groups`, each gets a small cone and gains of its own."""
        dynamics = scenario.dynamics
        self._n = n = dynamics.state_dim
        self._scale = np.concatenate((np.sqrt(typical.diagonal()), scenario.scales.input / 4))
        size = len(self._scale)
        groups = groups or [np.arange(size)]
        self._shared = np.zeros((size, size), bool)
        for group in groups:
            self._shared[np.ix_(group, group)] = True
        rows, columns = np.nonzero(np.triu(self._shared))
        self._steps, self._count = steps, len(rows)
        self._entries = cp.Variable(steps * self._count)
        self._basis = np.zeros((self._count, size, size))
        self._basis[np.arange(self._count), rows, columns] = 1
        self._basis[np.arange(self._count), columns, rows] = 1
        self._states, self._step = np.eye(n, size), np.hstack((dynamics.A, dynamics.B))
        self._noise = dynamics.noise
        self.constraints: list[cp.Constraint] = [
            cp.constraints.PSD(self._square(step, self._basis[:, group[:, None], group]))
            for step in range(steps)
            for group in groups
        ]
        held, moved = self._free_entries(self._image(self._states)), self._image(self._step)
        change = sparse.kron(sparse.eye(steps - 1, steps, 1), held.T) - sparse.kron(
            sparse.eye(steps - 1, steps), self._free_entries(moved).T
        )
        if steps > 1:
            added = np.tile(self._free_entries(self._noise), steps - 1)
            self.constraints.append(sparse.csc_matrix(change) @ self._entries == added)

    def first(self, whitener: Matrix) -> cp.Expression:
        """W S_0 W^T."""
        return self._square(0, self._image(whitener @ self._states))

    def last(self, whitener: Matrix) -> cp.Expression:
        """W S_N W^T."""
        moved = self._square(self._steps - 1, self._image(whitener @ self._step))
        return moved + symmetrized(whitener @ self._noise @ whitener.T)

    def starts_at(self, covariance: Matrix, multiple: cp.Expression | float = 1.0) -> cp.Constraint:
        """S_0 = multiple * covariance; or >=, if the covariance joins the groups."""
        n = self._n
        if np.abs(covariance[~self._shared[:n, :n]]).max(initial=0) > 1e-13 * covariance.max():
            W = np.diag(1 / self._scale[:n])
            return self.first(W) >> multiple * (W @ covariance @ W)
        held = self._placed(0, self._free_entries(self._image(self._states)).T)
        return held @ self._entries == multiple * self._free_entries(covariance)

    def variances(self, at: Indices, normals: Matrix) -> cp.Expression:
        """a^T Z_k a for each step k and row a over (state, input)."""
        last, states = at == self._steps, normals[:, : self._n]
        scaled = np.where(last[:, None], states @ self._step, normals) * self._scale
        weights = np.einsum("fi,eij,fj->fe", scaled, self._basis, scaled, optimize=True)
        face, entry = np.nonzero(weights)
        where = face, (at - last)[face] * self._count + entry
        matrix = sparse.csc_matrix((weights[face, entry], where), (len(at), self._entries.size))
        return matrix @ self._entries + last * np.einsum("fi,ij,fj->f", states, self._noise, states)

    def cost(self, Q: Matrix, R: Matrix) -> cp.Expression:
        """The sum of tr(Q S_k) + tr(R Y_k) over the steps below N."""
        weight = np.zeros_like(self._basis[0])
        weight[: self._n, : self._n], weight[self._n :, self._n :] = Q, R
        per_step = np.tensordot(self._basis, weight * np.outer(self._scale, self._scale), 2)
        return np.tile(per_step, self._steps) @ self._entries

    def solved_blocks(self) -> Stack:
        """The solved Z_k."""
        values = np.reshape(self._entries.value, (self._steps, self._count))
        return np.tensordot(values, self._basis, 1) * np.outer(self._scale, self._scale)

    def gains(self) -> Stack:
        """The solved K_k."""
        n, scale = self._n, self._scale
        Z = self.solved_blocks() / np.outer(scale, scale)
        # A singular S_0 leaves the gain free in directions that the state cannot take.
        K = scale[n:, None] * (Z[:, n:, :n] @ np.linalg.pinv(Z[:, :n, :n], 1e-9)) / scale[:n]
        return K * self._shared[n:, :n]

    def _image(self, M: Matrix) -> Stack:
        """M Z M^T for each basis element."""
        return symmetrized((M * self._scale) @ self._basis @ (M * self._scale).T)

    def _free_entries(self, covariances: Stack) -> Vector:
        rows, columns = np.nonzero(np.triu(self._shared[: self._n, : self._n]))
        return covariances[..., rows, columns] / (self._scale[rows] * self._scale[columns])

    def _placed(self, step: int, matrix: Matrix) -> sparse.csc_matrix:
        """The matrix, acting on one step's entries."""
        row, entry = np.nonzero(matrix)
        where = row, step * self._count + entry
        return sparse.csc_matrix((matrix[row, entry], where), (len(matrix), self._entries.size))

    def _square(self, step: int, images: Stack) -> cp.Expression:
        flat = self._placed(step, images.reshape(self._count, -1).T) @ self._entries
        return cp.reshape(flat, images.shape[1:], order="F")
