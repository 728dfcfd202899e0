"""A brisk flight along a short route to rest, of which only the first part will be flown."""

from __future__ import annotations

from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.proposal import PlanRequest
from brt_planner.planning.recovery import is_safe, waivers
from brt_planner.planning.route_flight import RouteFlight
from brt_planner.search.graph_search import Route
from brt_planner.world.scenario import Scenario

EFFORT = 0.85
"""The share of the largest acceleration that is planned for. Braking late keeps the speed up."""
_SPEED_SCALES = (1.04, 1.0, 0.8, 0.5)
"""Time that a flight has to spare would be lost again with each new one."""


def short_flight(
    optimizer: CorridorOptimizer, known: Scenario, request: PlanRequest, route: Route, tight: bool
) -> Plan | None:
    """Not yet certified. With `tight`, the start may be within a margin."""
    belief, end = request.belief, route.points[-1]
    waived = min(waivers(known), default=0) * (tight and not is_safe(known, belief))
    task = Task(known, optimizer.usual, restrictions=request.restrictions).within_budget()[0]
    flight = RouteFlight(optimizer, task, route, known.goal_state(end))
    if (flown := flight.fly(task, belief, waived, _SPEED_SCALES)) is None:
        return None
    law = flown.gains, flown.inputs, flown.means, flown.covariances
    return Plan(known.dynamics.dt, *law, (), goal=end)
