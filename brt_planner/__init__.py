"""Certified feedback plans from backward reachable trees. docs/reference/library.md is the guide.

The names below are the public surface. They load on first use, so importing the package is free.
"""

from __future__ import annotations

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from brt_planner.certificate import certify_plan
    from brt_planner.control.tracker import Outcome, Tracker, TrackingError
    from brt_planner.errors import (
        BrtError,
        CertificateError,
        ErrorCode,
        InputError,
        PlanningError,
        ScenarioError,
        TreeFileError,
    )
    from brt_planner.growth.build import BuildInterrupted, build_tree
    from brt_planner.io.scenario_file import load_scenario, parse_scenario
    from brt_planner.mission.mission import MissionError
    from brt_planner.mission.navigator import Navigator
    from brt_planner.model.belief import Belief, BeliefSet
    from brt_planner.model.ellipsoid import Ellipsoid
    from brt_planner.model.plan import Plan
    from brt_planner.planning.planner import Planner
    from brt_planner.sim.monte_carlo import simulate
    from brt_planner.tree.tree import Tree, load_tree
    from brt_planner.world.mover import Mover
    from brt_planner.world.scenario import Scenario

__version__ = "0.2.0"

# A checkout has no generated `msg`, `srv` or `action`. Run from one, find those of the build.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Belief",
    "BeliefSet",
    "BrtError",
    "BuildInterrupted",
    "CertificateError",
    "Ellipsoid",
    "ErrorCode",
    "InputError",
    "MissionError",
    "Mover",
    "Navigator",
    "Outcome",
    "Plan",
    "Planner",
    "PlanningError",
    "Scenario",
    "ScenarioError",
    "Tracker",
    "TrackingError",
    "Tree",
    "TreeFileError",
    "build_tree",
    "certify_plan",
    "load_scenario",
    "load_tree",
    "parse_scenario",
    "simulate",
]

_MODULES = {
    "certificate": ("certify_plan",),
    "io.scenario_file": ("load_scenario", "parse_scenario"),
    "mission.mission": ("MissionError",),
    "mission.navigator": ("Navigator",),
    "model.belief": ("Belief", "BeliefSet"),
    "model.ellipsoid": ("Ellipsoid",),
    "model.plan": ("Plan",),
    "world.mover": ("Mover",),
    "world.scenario": ("Scenario",),
    "planning.planner": ("Planner",),
    "sim.monte_carlo": ("simulate",),
    "control.tracker": ("Outcome", "Tracker", "TrackingError"),
    "growth.build": ("BuildInterrupted", "build_tree"),
    "tree.tree": ("Tree", "load_tree"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = next((module for module, names in _MODULES.items() if name in names), "errors")
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
