"""Everything in a world, whatever its kind."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.cells import check_cells
from brt_planner.certificate.shapes import check_shapes
from brt_planner.certificate.sweep import Sweep
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.world.scenario import Scenario


def check_world(scenario: Scenario, sweep: Sweep, hints: Stack | None) -> Matrix:
    """The risks, with a row per step, and a column per shape and then per layer of cells."""
    world, risk = scenario.world, scenario.state_limits.risk
    risks = check_shapes(world.shapes, sweep, hints, risk)
    if not world.layers:
        return risks
    # So small that even a thousand steps of it hardly count beside one face or the budget.
    negligible = min(risk.probability / 100, scenario.risk_budget / 10_000)
    layers = [check_cells(cells, sweep, hints, risk, negligible) for cells in world.layers]
    return np.column_stack((risks, *layers))
