"""The covariance half of every program: the paper's relaxation in (S, U, Y), with K = U S^-1."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, symmetrized


class CovarianceFlow:
    """Variables Z_k = [[S_k, U_k^T], [U_k, Y_k]] >= 0 with S_k+1 = [A B] Z_k [A B]^T + noise.

    These are the paper's C_k <= 0 and G_k = 0. Its S_k only bound the true covariances from above.
    The variables are divided by typical standard deviations, so that solver tolerances mean the
    same for every state; everything that the class hands out is in the model's own units.
    """

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        noise: Matrix,
        steps: int,
        state_scale: Vector,
        input_scale: Vector,
    ) -> None:
        self._n = n = len(A)
        self._scale = np.concatenate((state_scale, input_scale))
        size = len(self._scale)
        rows, columns = np.triu_indices(size)
        self._entries = cp.Variable((steps, len(rows)))
        self._basis = np.zeros((len(rows), size, size))
        self._basis[np.arange(len(rows)), rows, columns] = 1
        self._basis[np.arange(len(rows)), columns, rows] = 1
        self._states, self._step, self._noise = np.eye(n, size), np.hstack((A, B)), noise
        upper = np.triu_indices(n)
        units = np.outer(state_scale, state_scale)[upper]
        held = self._image(self._states)[:, upper[0], upper[1]] / units
        moved = self._image(self._step)[:, upper[0], upper[1]] / units
        flat = self._basis.reshape(len(rows), -1)
        self.constraints: list[cp.Constraint] = [
            _square(self._entries[k] @ flat, size) >> 0 for k in range(steps)
        ]
        if steps > 1:
            added = np.tile(noise[upper] / units, (steps - 1, 1))
            self.constraints.append(self._entries[1:] @ held == self._entries[:-1] @ moved + added)

    def first(self, whitener: Matrix) -> cp.Expression:
        """W S_0 W^T."""
        return self._matrix(0, whitener @ self._states)

    def last(self, whitener: Matrix) -> cp.Expression:
        """W S_N W^T."""
        return self._matrix(-1, whitener @ self._step) + whitener @ self._noise @ whitener.T

    def starts_at(self, covariance: Matrix) -> cp.Constraint:
        """S_0 = covariance."""
        rows, columns = np.triu_indices(self._n)
        units = self._scale[rows] * self._scale[columns]
        held = self._image(self._states)[:, rows, columns] / units
        return self._entries[0] @ held == covariance[rows, columns] / units

    def state_variances(self, normals: Matrix) -> cp.Expression:
        """a^T S_k a, with a row for each k from 0 to N and a column for each row a of `normals`."""
        noise = np.einsum("fi,ij,fj->f", normals, self._noise, normals)
        last = self._entries[-1:] @ self._variances(normals @ self._step) + noise[None]
        return cp.vstack([self._entries @ self._variances(normals @ self._states), last])

    def input_variances(self, normals: Matrix) -> cp.Expression:
        """a^T Y_k a, with a row for each k below N and a column for each row a of `normals`."""
        return self._entries @ self._variances(np.pad(normals, ((0, 0), (self._n, 0))))

    def solved_blocks(self) -> Stack:
        """The solved Z_k."""
        scaled = np.tensordot(np.asarray(self._entries.value), self._basis, 1)
        return symmetrized(scaled * np.outer(self._scale, self._scale))

    def gains(self) -> Stack:
        """The solved K_k."""
        n, scale = self._n, self._scale
        Z = self.solved_blocks() / np.outer(scale, scale)
        if not np.isfinite(Z).all():
            return np.full((len(Z), len(scale) - n, n), np.nan)
        # A singular S_0 leaves the gain free in directions that the state cannot take.
        return scale[n:, None] * (Z[:, n:, :n] @ np.linalg.pinv(Z[:, :n, :n], 1e-9)) / scale[:n]

    def _image(self, M: Matrix) -> Stack:
        """M Z M^T for each basis element."""
        return (M * self._scale) @ self._basis @ (M * self._scale).T

    def _variances(self, M: Matrix) -> Matrix:
        return np.einsum("fi,eij,fj->ef", M * self._scale, self._basis, M * self._scale)

    def _matrix(self, step: int, M: Matrix) -> cp.Expression:
        return _square(self._entries[step] @ self._image(M).reshape(len(self._basis), -1), len(M))


def _square(entries: cp.Expression, size: int) -> cp.Expression:
    return cp.reshape(entries, (size, size), order="F")
