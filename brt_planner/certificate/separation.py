"""The search for a plane that keeps both ends of a step safely off a box."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.sweep import TINY, Sweep
from brt_planner.model.arrays import Indices, Matrix, Vector, lengths, transposed
from brt_planner.world.obstacles import UNBOUNDED

_CUTS = 80
"""They narrow the normal's direction down to about 1e-5."""
_STEEPEST = 20.0
"""The tangent of the largest angle between the guess and the answer."""


def separating_normals(
    sweep: Sweep,
    ends: Indices,
    boxes: tuple[Matrix, Matrix, Vector | float],
    guesses: Matrix,
    quantile: float,
) -> Matrix:
    """Per pair of a step and a grown box (low, high, radius), a normal that leaves the quantile.

    The guess points from the box to the step. It is the best normal only if both ends have one
    round spread. What a normal n leaves to spare is concave in n, so the ellipsoid method, on the
    plane n . guess = 1, finds one or proves that there is none. The caller checks the answer, and
    stops at the first pair that has none, so the later ones are not searched for.
    """
    low, high, radius = boxes
    centers, dim = sweep.centers[ends], guesses.shape[1]
    # Each of these, as M, takes sqrt(n^T M n) off a plane's height.
    grown = np.reshape(radius + sweep.bow + quantile * sweep.blur, -1)
    spreads = [np.square(grown)[:, None, None] * np.eye(dim), quantile**2 * sweep.covariances[ends]]
    if sweep.error is not None:
        spreads.append(quantile**2 * sweep.error)
    if sweep.factors is not None:
        spreads.append(sweep.factors[ends] @ transposed(sweep.factors[ends]))
    M = np.array(np.broadcast_arrays(*spreads))
    # A cylinder has no top, so its normals stay level.
    bounded = np.eye(dim) * (high < UNBOUNDED)[:, None]
    P = _STEEPEST**2 * (bounded - guesses[:, :, None] * guesses[:, None])
    normals, d, rows = guesses, max(dim - 1, 2), np.arange(len(guesses))
    for _ in range(_CUTS):
        pulls = (M @ normals[..., None])[..., 0]
        pulls /= np.sqrt(np.abs(np.einsum("seki,ki->sek", pulls, normals)))[..., None] + TINY
        # No plane separates a box from a set that has a point in it.
        nearest = centers - pulls[1:].sum(axis=0)
        touches = (lengths(nearest - nearest.clip(low, high)) < grown).any(axis=0)
        corners = np.where(high < UNBOUNDED, np.where(normals > 0, high, low), 0.0)
        slopes = centers - corners - pulls.sum(axis=0)
        spare = np.einsum("eki,ki->ek", slopes, normals)
        toward = (P @ (slope := slopes[spare.argmin(axis=0), rows])[..., None])[..., 0]
        size = np.sqrt(np.abs(np.einsum("ki,ki->k", toward, slope))) + TINY
        depth = -spare.min(axis=0) / size
        hopeless = np.logical_or.accumulate(touches | (depth >= 1))
        if not (searching := (depth > 0) & ~hopeless).any():
            break
        depth, toward = depth * searching, toward * (searching / size)[:, None]
        step = (1 + d * depth) / (d + 1)
        normals = normals + step[:, None] * toward
        P = P - (2 * step / (1 + depth))[:, None, None] * toward[:, :, None] * toward[:, None]
        P *= np.where(searching, d * d * (1 - depth**2) / (d * d - 1), 1.0)[:, None, None]
    return normals / (lengths(normals)[:, None] + TINY)
