"""Everything in a world, whatever its kind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brt_planner.certificate.cells import check_cells
from brt_planner.certificate.shapes import check_shapes
from brt_planner.certificate.sweep import Sweep, Violation
from brt_planner.certificate.waiver import Waiver
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.world.obstacles import UNBOUNDED
from brt_planner.world.scenario import Scenario


def check_world(
    scenario: Scenario,
    sweep: Sweep,
    hints: Stack | None = None,
    earliest: bool = False,
    waiver: Waiver | None = None,
) -> Matrix:
    """The risks, with a row per step, and a column per shape and then per layer of cells.

    With `earliest`, the `Violation` is that of the first step that fails, whatever it meets.
    """
    world, shapes, risk = scenario.world, scenario.world.shapes, scenario.state_limits.risk
    if waiver is not None:
        # Shrunk to nothing, a waived shape keeps its column, and the others their names.
        shapes = replace(shapes, radius=np.where(waiver.shapes, -UNBOUNDED, shapes.radius))
    if not world.layers:
        return check_shapes(shapes, sweep, hints, risk)
    # So small that even a thousand steps of it hardly count beside one face or the budget.
    negligible = min(risk.probability / 100, scenario.risk_budget / 10_000)
    columns, found = [], None
    for layer, cells in enumerate((None, *world.layers), start=-1):
        try:
            if cells is None:
                columns.append(check_shapes(shapes, sweep, hints, risk))
            else:
                waived = None if waiver is None else waiver.cells[layer]
                columns.append(check_cells(cells, sweep, hints, risk, negligible, waived))
        except Violation as violation:
            if not (earliest and violation.step):
                raise
            found, sweep = violation, sweep.part(0, violation.step)
    if found is not None:
        raise found
    return np.column_stack(columns)
