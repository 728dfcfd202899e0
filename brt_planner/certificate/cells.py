"""Solid cells: for each step and cell, one plane with both ends of the step safely beyond it.

Only the cells near the path are looked at. The risk adds a few planes per step, never cells.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from brt_planner.certificate.separation import separating_normals
from brt_planner.certificate.sweep import Sweep, Violation, unit
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.constraints import Risk
from brt_planner.world.cells import Cells

_ALIKE = 0.85
"""The cosine within which the cells of a ragged wall share one plane in the risk."""
_PLANES = 3
"""The most planes per step in the risk; the cells that they leave are bounded by a ball."""


def check_cells(
    cells: Cells,
    sweep: Sweep,
    hints: Stack | None,
    risk: Risk,
    negligible: float,
    waived: Vector | None = None,
) -> Vector:
    """Per step, a bound on the probability of touching any cell that is not `waived`.

    A step whose distance alone leaves less than `negligible` needs no planes. For sets of means,
    the check is the same, and the result is of no use.
    """
    # Only a map's surface is listed. A path that begins outside and never meets it stays outside.
    if waived is None and cells.buried(sweep.centers[0]):
        raise Violation(cells.label(sweep.centers[0]), 0, 0.0, risk)
    if not len(cells):
        return np.zeros(sweep.steps)
    local, dim = _in_frame(sweep, cells), cells.lattice.dim
    if local.factors is not None:
        step, cell = _unhinted_pairs(cells, local, hints, risk)
        _pair_deviations(cells, sweep, local, step, cell, risk)
        return np.ones(sweep.steps)

    near = _near(risk, dim, negligible)
    ends = local.ends(np.arange(local.steps))
    widest, (first, second) = local.widest()[ends].max(axis=0), local.centers[ends]
    halves, margin = lengths(second - first) / 2, cells.extent + local.bow
    limit = float((halves + (1.3 if risk.gaussian else 2) * near * widest).max()) + margin
    if not limit < np.inf:
        raise Violation(cells.name, 0, 0.0, risk)
    found = np.minimum(cells.index.query(local.centers, distance_upper_bound=limit)[0], limit)
    # No point of a segment is nearer than this to a centre that is so far from both its ends.
    distances = np.sqrt(np.maximum(found[ends].min(axis=0) ** 2 - halves**2, 0.0))
    deviations = (distances - margin) / widest
    close = np.nonzero(~(deviations >= near))[0]
    deviations[close] = near
    risks = 2 * _ball_tail(risk, dim, deviations)
    if (inside := (found < cells.radius + cells.half) & (waived is None)).any():
        # That position is in a cell, so a step up to it fails, and the later ones need no look.
        at = min(int(inside.argmax()), local.steps - 1)
        close = close[close <= at]
    if len(close):
        middles = (first[close] + second[close]) / 2
        reach = near * widest[close] + local.bow + cells.radius
        row, cell = cells.within(middles, halves[close] + reach + cells.extent - cells.radius)
        if waived is not None:
            row, cell = row[~waived[cell]], cell[~waived[cell]]
        if len(row):
            step = close[row]
            pairs = _pair_deviations(cells, sweep, local, step, cell, risk)
            _add_planes(risks, cells, local, step, cell, *pairs, risk, near)
    if inside.any():
        raise Violation(cells.label(sweep.centers[at]), at, 0.0, risk)
    return risks


def _in_frame(sweep: Sweep, cells: Cells) -> Sweep:
    lattice = cells.lattice
    R, dim = lattice.turn, lattice.dim

    def turned(matrices: Stack) -> Stack:
        return R.T @ matrices[..., :dim, :dim] @ R if lattice.yaw else matrices[..., :dim, :dim]

    return Sweep(
        centers=lattice.local(sweep.centers),
        covariances=turned(sweep.covariances),
        factors=None if sweep.factors is None else R.T @ sweep.factors[:, :dim],
        error=None if sweep.error is None else turned(sweep.error),
        bow=sweep.bow,
        blur=sweep.blur,
    )


@lru_cache(maxsize=64)
def _near(risk: Risk, dim: int, negligible: float) -> float:
    """The standard deviations within which a cell gets a plane. Never less than the quantile."""
    if not risk.gaussian:
        return 1.5 * risk.quantile
    return max(float(chdtri(dim, max(negligible, 1e-200))) ** 0.5, risk.quantile)


def _ball_tail(risk: Risk, dim: int, deviations: Vector) -> Vector:
    """The probability of crossing any of however many planes that are all this far away."""
    z = np.minimum(np.maximum(deviations, 1e-9), 1e100)
    if not risk.gaussian:
        return dim / (z * z)
    # The chi-square tail for two dimensions, and a bound on it for three.
    tail = np.exp(-0.5 * z * z)
    return tail if dim == 2 else tail * (z + 1 / z) * (2 / np.pi) ** 0.5


def _unhinted_pairs(
    cells: Cells, local: Sweep, hints: Stack | None, risk: Risk
) -> tuple[Indices, Indices]:
    """The steps and cells that neither the lattice's axes nor a hint separates."""
    dim, ends = cells.lattice.dim, local.ends(np.arange(local.steps))
    normals = np.tile(np.vstack((np.eye(dim), -np.eye(dim))), (local.steps, 1, 1))
    if hints is not None and len(hints):
        hints = hints[..., :dim] @ cells.lattice.turn if cells.lattice.yaw else hints[..., :dim]
        normals = np.concatenate((normals, hints), axis=1)
    (normals, usable), at = unit(normals), ends[:, :, None]
    assert local.factors is not None
    lowest = np.einsum("...i,...i->...", normals, local.centers[at])
    lowest -= lengths(np.einsum("...i,...ij->...j", normals, local.factors[at]))
    lowest = (lowest - risk.quantile * local.spread(at, normals)).min(axis=0) - local.bow
    # A cell whose centre is at most this far along a normal is behind that plane.
    levels = lowest - cells.half * np.abs(normals).sum(axis=2) - cells.radius
    levels = np.where(usable, levels, -np.inf)
    low, high = levels[:, :dim], -levels[:, dim : 2 * dim]
    least, most = low.min(axis=0), high.max(axis=0)
    if not np.isfinite([least, most]).all():
        raise Violation(cells.name, 0, 0.0, risk)
    around = cells.within((least + most)[None] / 2, float(lengths(most - least)) / 2)[1]
    centers, steps, found = cells.index.data[around].T.copy(), [], []
    for step in range(local.steps):
        inside = ((centers > low[step, :, None]) & (centers < high[step, :, None])).all(axis=0)
        behind = normals[step] @ centers.compress(inside, axis=1) <= levels[step, :, None]
        found.append(around[inside][~behind.any(axis=0)])
        steps.append(np.full(len(found[-1]), step))
    return np.concatenate(steps), np.concatenate(found)


def _pair_deviations(
    cells: Cells,
    sweep: Sweep,
    local: Sweep,
    step: Indices,
    cell: Indices,
    risk: Risk,
) -> tuple[Matrix, Vector]:
    """For each pair, a plane's normal and the deviations that it leaves; or raises `Violation`."""
    ends = local.ends(step)
    offsets = local.centers.take(ends, axis=0) - cells.index.data.take(cell, axis=0)
    first, second = offsets[0].T.copy(), offsets[1].T.copy()
    normals = cells.normals(-first, second - first).T
    deviations = _deviations(cells, local, ends, offsets, normals, lengths(normals) > 0.5)
    failed = np.nonzero(~(deviations >= risk.quantile))[0]
    if len(failed):
        centers = cells.index.data[cell[failed]]
        boxes = centers - cells.half, centers + cells.half, cells.radius
        searched = separating_normals(local, ends[:, failed], boxes, normals[failed], risk.quantile)
        found = _deviations(cells, local, ends[:, failed], offsets[:, failed], *unit(searched))
        holds = found >= risk.quantile
        normals[failed[holds]], deviations[failed[holds]] = searched[holds], found[holds]
    if not (safe := deviations >= risk.quantile).all():
        at = step[int(safe.argmin())]
        raise Violation(cells.label(sweep.centers[at]), at, deviations[step == at].min(), risk)
    return normals, deviations


def _deviations(
    cells: Cells, local: Sweep, ends: Indices, offsets: Stack, normals: Stack, usable: Stack
) -> Stack:
    """The lesser of both ends'. `offsets` lead to them from the cell's centre."""
    supports = cells.half * np.einsum("...i->...", np.abs(normals)) + cells.radius
    both = local.deviations(np.einsum("...i,...i->...", normals, offsets) - supports, ends, normals)
    return np.where(usable, np.minimum(both[0], both[1]), -np.inf)


def _add_planes(
    risks: Vector,
    cells: Cells,
    local: Sweep,
    step: Indices,
    cell: Indices,
    normals: Matrix,
    deviations: Vector,
    risk: Risk,
    near: float,
) -> None:
    """Adds the near cells' share: planes for the nearest walls, and a ball for what they leave."""
    kept = np.nonzero(deviations < near)[0]
    kept = kept[np.lexsort((deviations[kept], step[kept]))]
    planes, best, rest = np.zeros(len(risks)), np.full(len(risks), np.inf), np.zeros(len(risks))
    for taken in range(_PLANES + 1):
        rest[:] = 0.0
        if len(kept):
            counts = np.bincount(step[kept])
            owners = counts.nonzero()[0]
            counts = counts[owners]
            heads = counts.cumsum() - counts
            rest[owners] = _ball_tail(risk, cells.lattice.dim, deviations[kept[heads]])
        np.minimum(best, planes + rest, out=best)
        if not len(kept) or taken == _PLANES:
            break
        normal = normals[kept[heads]]
        shared = normal.repeat(counts, axis=0)
        alike = np.einsum("ki,ki->k", shared, normals[kept]) > _ALIKE
        levels = np.einsum("ki,ki->k", shared, cells.index.data[cell[kept]])
        levels = np.maximum.reduceat(np.where(alike, levels, -np.inf), heads)
        ends = local.ends(owners)
        heights = np.einsum("ki,eki->ek", normal, local.centers[ends])
        heights -= levels + cells.supports(normal.T)
        planes[owners] += risk.tail(local.deviations(heights, ends, normal).min(axis=0))
        kept = kept[~alike]
    risks += 2 * best
