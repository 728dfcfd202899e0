"""Array types, and the few matrix operations that several layers share."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsyev

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Stack: TypeAlias = NDArray[Any]
"""Vectors or matrices along leading axes, most often one per step."""
Indices: TypeAlias = NDArray[Any]


def transposed(matrices: Stack) -> Stack:
    """Each matrix of a stack, transposed."""
    return matrices.swapaxes(-1, -2)


def symmetrized(matrices: Stack) -> Stack:
    """The symmetric part of each matrix."""
    return (matrices + transposed(matrices)) / 2


def square_root(matrix: Matrix) -> Matrix:
    """The symmetric root of a positive semidefinite matrix, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def whitener(matrix: Matrix) -> Matrix:
    """The W with W @ matrix @ W.T = I, for a positive definite matrix."""
    return np.linalg.inv(np.linalg.cholesky(matrix))


def lengths(vectors: Stack) -> Stack:
    """Euclidean norms along the last axis; on small arrays, much faster than `np.linalg.norm`."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def arc_lengths(polyline: Matrix) -> Vector:
    """The distance along a polyline to each of its points."""
    return np.append(0.0, lengths(np.diff(polyline, axis=0)).cumsum())


def interpolated(at: Vector, marks: Vector, rows: Matrix) -> Matrix:
    """A row for each value of `at`, on the polyline whose `rows` lie at the `marks`."""
    return np.column_stack([np.interp(at, marks, column) for column in rows.T])


def cube_indices(side: int, dim: int) -> Indices:
    """A row for each cell of a cube with so many cells to a side, in C order."""
    return np.indices((side,) * dim).reshape(dim, -1).T


def eigenvalue_range(matrix: Matrix) -> tuple[float, float]:
    """The least and the largest eigenvalue of a symmetric matrix, or NaN.

    Straight from LAPACK: on the query path, numpy's wrapper costs more than the work.
    """
    values, _, failed = dsyev(matrix, compute_v=0)
    return (np.nan, np.nan) if failed else (float(values[0]), float(values[-1]))
