"""Estimators and scenarios for flights of the point mass."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from brt_planner import Planner, Scenario, Tree, parse_scenario
from brt_planner.tree.node import Node
from support.plant import Conditions

Rows = dict[str, Callable[[], Conditions]]
"""Made anew for each flight, since a frozen estimator remembers."""
LATE: Rows = {
    "50 Hz, on time": Conditions,
    "10 Hz": lambda: Conditions(rate=10),
    "0.2 s late": lambda: Conditions(delay=0.2),
    "0.3 s late, 20 Hz": lambda: Conditions(rate=20, delay=0.3),
    "vehicle lags 0.15 s": lambda: Conditions(lag=0.15),
    "0.1 to 0.3 s late, out of order": lambda: Conditions(delay=0.1, jitter=0.2),
}
_ROUGH: dict[str, Any] = {"noise": (0.07, 0.04, 0.3), "drag": 0.45, "wind": 2.0, "thrust": 0.92}
NOISY: Rows = {"noise and wind, 0.1 s late": lambda: Conditions(delay=0.1, **_ROUGH)}


def as_linear(values: dict[str, Any]) -> dict[str, Any]:
    """The same scenario, with its model written out as matrices."""
    dynamics = parse_scenario(values).dynamics
    model = {key: value for key, value in values["model"].items() if key != "discretization"}
    matrices = {"type": "linear", "A": dynamics.A.tolist(), "B": dynamics.B.tolist()}
    return values | {"model": model | matrices}


def for_rough_air(values: dict[str, Any]) -> dict[str, Any]:
    """The same scenario, with a real quadrotor's noise and the estimator of `NOISY`."""
    noise = {"position": 0.02, "velocity": 0.026, "acceleration": 0.19}
    estimator = {"std": {"position": 0.07, "velocity": 0.04}}
    return values | {"model": values["model"] | {"noise_std": noise}, "estimator": estimator}


def routing_planner(scenario: Scenario) -> Planner:
    """For a tree of the goal alone: it plans along routes, and takes no time to build."""
    return Planner(Tree(scenario, (Node.root(scenario),), "maxellipsoid", 0, 0), deadline=30)
