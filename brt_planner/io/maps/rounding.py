"""How far a cloud's points may lie from where they were measured, through rounding alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector

TOLERANCE = 0.02
"""Metres. Less rounding than this is lost in a scanner's own noise."""

_LEAST_VALUES = 8
"""So many distinct coordinates show a step. Fewer may be the walls of a drawn room."""
_COARSER = 4
"""Rounding gives x and y steps that differ so many times. A regular grid gives both the same."""


def rounding_errors(points: Matrix, types: Sequence[np.dtype]) -> Vector:
    """The largest error along x, y and z, or 0 where it is within the tolerance.

    `points` are finite, one in each column, and `types` are those that they were stored in. The
    values count too, since converting or moving a rounded cloud gives it no precision back.
    """
    largest = np.abs(points).max(axis=1, initial=0.0)
    steps = np.array([_step_of_type(*pair) for pair in zip(types, largest, strict=True)])
    values = [np.unique(axis) for axis in points[:2]]
    seen = [np.diff(axis).min(initial=np.inf) for axis in values]
    for axis, (step, other) in enumerate((seen, seen[::-1])):
        if len(values[axis]) >= _LEAST_VALUES and step >= _COARSER * other and _is_round(step):
            steps[axis] = max(steps[axis], step)
    return np.where(steps / 2 > TOLERANCE, steps / 2, 0.0)


def field_errors(fields: Sequence[Stack]) -> Vector:
    """`rounding_errors` by type alone, quick enough for each message's x, y and z fields."""
    errors = []
    for field in fields:
        sample = np.abs(field.ravel()[:: 1 + field.size // 1000])
        sample = sample[np.isfinite(sample)]
        # Not the largest, since some drivers mark a missing return with the largest float.
        usual = np.sort(sample)[len(sample) // 4] if len(sample) else 0.0
        errors.append(_step_of_type(field.dtype, usual) / 2)
    return np.where(np.array(errors) > TOLERANCE, errors, 0.0)


def rounding_warning(errors: Vector) -> str:
    """What the errors mean, for a message."""
    worst = int(errors.argmax())
    return (
        f"the cloud's {'xyz'[worst]} is rounded to steps of {2 * errors[worst]:.3g} m, as 4-byte "
        f"floats or short decimals are far from the origin, so a wall may be {errors[worst]:.3g} m "
        "nearer than its points"
    )


def _step_of_type(kind: np.dtype, size: float) -> float:
    return float(np.spacing(kind.type(size))) if kind.kind == "f" else 1.0


def _is_round(step: float) -> bool:
    """Whether it is the last place of a binary or a decimal number."""
    return any(abs(power - round(power)) < 1e-4 for power in (np.log2(step), np.log10(step)))
