"""Whether a scenario's noise leaves any feedback to build with, and what to widen if not."""

from __future__ import annotations

from dataclasses import replace

from brt_planner.errors import ScenarioError
from brt_planner.growth.diagnosis import check_scenario
from brt_planner.steering.gains import design_gains
from brt_planner.steering.solver import Solver
from brt_planner.world.scenario import Scenario

_WIDER = (1.25, 1.5, 2.0, 3.0, 5.0)
"""The factors that are tried on the goal's standard deviations."""


def check_buildable(scenario: Scenario) -> None:
    """Raises `ScenarioError` where `build_tree` would before it tries an edge, with a remedy."""
    if (cause := _fault(scenario)) is None:
        return
    # With a vehicle, the cause names its own remedy.
    for factor in _WIDER if scenario.loop is None else ():
        goal = replace(scenario.goal, covariance=factor**2 * scenario.goal.covariance)
        if _fault(replace(scenario, goal=goal)) is None:
            key, by = (
                ("std", factor) if "std" in scenario.document["goal"] else ("covariance", factor**2)
            )
            raise ScenarioError(f"{cause}. Multiplying goal.{key} by {by:g} is enough")
    raise ScenarioError(cause)


def _fault(scenario: Scenario) -> str | None:
    try:
        check_scenario(scenario)
        gains = design_gains(scenario, Solver())
    except ScenarioError as error:
        return str(error)
    if gains is None:
        return (
            "no feedback reaches the goal's covariance and leaves room within the limits; widen "
            "the goal's covariance or the limits, or raise the risk"
        )
    return None
