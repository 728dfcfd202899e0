"""Everything in a world, whatever its kind."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.cells import check_cells
from brt_planner.certificate.shapes import check_shapes
from brt_planner.certificate.sweep import Sweep, Violation
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.world.scenario import Scenario


def check_world(
    scenario: Scenario, sweep: Sweep, hints: Stack | None, earliest: bool = False
) -> Matrix:
    """The risks, with a row per step, and a column per shape and then per layer of cells.

    With `earliest`, the `Violation` is that of the first step that fails, whatever it meets.
    """
    world, risk = scenario.world, scenario.state_limits.risk
    if not world.layers:
        return check_shapes(world.shapes, sweep, hints, risk)
    # So small that even a thousand steps of it hardly count beside one face or the budget.
    negligible = min(risk.probability / 100, scenario.risk_budget / 10_000)
    columns, found = [], None
    for cells in None, *world.layers:
        try:
            if cells is None:
                columns.append(check_shapes(world.shapes, sweep, hints, risk))
            else:
                columns.append(check_cells(cells, sweep, hints, risk, negligible))
        except Violation as violation:
            if not (earliest and violation.step):
                raise
            found, sweep = violation, sweep.until(violation.step)
    if found is not None:
        raise found
    return np.column_stack(columns)
