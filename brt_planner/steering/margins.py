"""How much delay a scenario's feedback can bear."""

from __future__ import annotations

from brt_planner.model.loop import AxisLoop
from brt_planner.model.vehicle import USUAL_ESTIMATE_AGE, Response, Vehicle
from brt_planner.steering.riccati import GENTLE, Regulators
from brt_planner.world.scenario import Scenario

_UNSTATED, _BEYOND_STATED = 0.2, 0.05
"""Seconds of margin that are little: with no lag stated (PX4 trails by that much), and with."""


def delay_margin(scenario: Scenario, vehicle_lag: float = 0.0) -> float | None:
    """Seconds of further delay at which the loop begins to swing; None for a linear model.

    Without a `vehicle` block, it is that of the usual gain on a vehicle with only `vehicle_lag`.
    """
    if scenario.loop is not None:
        return scenario.loop.delay_margin
    if scenario.document["model"]["type"] == "linear":
        return None
    axes, steps = scenario.dynamics.axes, scenario.horizon
    gain = Regulators(scenario, scenario.usual_covariance, GENTLE, steps).steady(steps).gains[0]
    response, order = Response.lagging(vehicle_lag, axes), scenario.dynamics.state_dim // axes
    vehicle = Vehicle(response, response, USUAL_ESTIMATE_AGE)
    return min(AxisLoop(vehicle, i, order).margins(-gain[i, i::axes])[1] for i in range(axes))


def margin_warning(scenario: Scenario, vehicle_lag: float = 0.0) -> str:
    """Says so if that is little, or if `vehicle_lag` contradicts the scenario."""
    if scenario.loop is not None:
        unused = f"vehicle_lag is not used, since the scenario {scenario.name} states its vehicle"
        return unused if vehicle_lag else ""
    margin = delay_margin(scenario, vehicle_lag)
    if margin is None or margin >= (_BEYOND_STATED if vehicle_lag else _UNSTATED):
        return ""
    return (
        f"the feedback of {scenario.name} bears only {margin:.2f} s of further delay, and will "
        "swing on a slower vehicle, such as one with PX4's default gains; add a vehicle block "
        "(docs/reference/vehicle.md), and build again"
    )
