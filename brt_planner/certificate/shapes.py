"""Boxes, spheres and cylinders: one plane per step and obstacle, with both ends beyond it."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.separation import separating_normals
from brt_planner.certificate.sweep import Sweep, Violation, unit
from brt_planner.model.arrays import Indices, Matrix, Stack, lengths
from brt_planner.model.constraints import Risk
from brt_planner.world.obstacles import Obstacles

_FAR = 7.5
"""Standard deviations beyond which an obstacle needs no plane of its own (a tail of 3e-14)."""
_STEPS_PER_BOX = 5


def check_shapes(shapes: Obstacles, sweep: Sweep, hints: Stack | None, risk: Risk) -> Matrix:
    """Per step and obstacle, the probability of either end crossing its plane.

    `hints` are an edge's separators, which spare it the search for planes.
    """
    if not len(shapes):
        return np.zeros((sweep.steps, 0))
    distant = _box_deviations(shapes, sweep)
    box_of_step = np.arange(sweep.steps) // _STEPS_PER_BOX
    risks = 2 * risk.tail(distant)[box_of_step]
    step, index = np.nonzero(~(distant > max(_FAR, risk.quantile))[box_of_step])
    if not len(step):
        return risks
    ends = sweep.ends(step)
    normals = shapes.normals(sweep.centers[ends[0]], sweep.centers[ends[1]], index)
    deviations = _deviations(shapes, sweep, ends, index, normals, lengths(normals) > 0.5)
    failed = np.nonzero(~(deviations.min(axis=0) >= risk.quantile))[0]
    if len(failed) and hints is not None and hints.size:
        tries = unit(hints[step[failed]])
        found = _deviations(shapes, sweep, ends[:, failed, None], index[failed, None], *tries)
        best = found[:, np.arange(len(failed)), found.min(axis=0).argmax(axis=1)]
        holds = best.min(axis=0) >= risk.quantile
        deviations[:, failed[holds]], failed = best[:, holds], failed[~holds]
    if len(failed):
        at, near = ends[:, failed], index[failed]
        boxes = shapes.low[near], shapes.high[near], shapes.radius[near]
        searched = separating_normals(sweep, at, boxes, normals[failed], risk.quantile)
        found = _deviations(shapes, sweep, at, near, *unit(searched))
        holds = found.min(axis=0) >= risk.quantile
        deviations[:, failed[holds]] = found[:, holds]
    if not (least := deviations.min(axis=0)).min() >= risk.quantile:
        pair = int(np.argmin(least >= risk.quantile))
        raise Violation(shapes.label(index[pair]), step[pair], least[pair], risk)
    risks[step, index] = risk.tail(deviations[: len(sweep.centers)]).sum(axis=0)
    return risks


def _box_deviations(shapes: Obstacles, sweep: Sweep) -> Matrix:
    """Per run of steps and obstacle, a lower bound on the deviations that some plane leaves."""
    firsts = np.arange(0, sweep.steps, _STEPS_PER_BOX)
    runs = np.minimum(firsts + np.arange(_STEPS_PER_BOX + 1)[:, None], len(sweep.centers) - 1)
    low = high = sweep.centers
    if sweep.factors is not None:
        low, high = low - lengths(sweep.factors), high + lengths(sweep.factors)
    gaps = shapes.box_clearances(low[runs].min(axis=0), high[runs].max(axis=0))
    return (gaps - sweep.bow) / sweep.widest()[runs].max(axis=0)[:, None]


def _deviations(
    shapes: Obstacles, sweep: Sweep, at: Indices, index: Indices, normals: Stack, usable: Stack
) -> Stack:
    heights = shapes.heights(sweep.centers[at], normals, index)
    return np.where(usable, sweep.deviations(heights, at, normals), -np.inf)
