"""From a scenario to a tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from numbers import Integral

import numpy as np

from brt_planner.errors import InputError, ScenarioError
from brt_planner.growth.diagnosis import check_scenario
from brt_planner.growth.loop import BuildProgress, Grower, grow
from brt_planner.io import limits
from brt_planner.io.maps.digest import map_digest
from brt_planner.steering.solver import Solver
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import Node
from brt_planner.tree.tree import METHODS, Tree
from brt_planner.world.scenario import Scenario

_BUDGET = 5000


class BuildInterrupted(KeyboardInterrupt):
    """Ctrl-C during a build. `tree` is the valid tree so far."""

    def __init__(self, tree: Tree) -> None:
        super().__init__()
        self.tree = tree


def build_tree(
    scenario: Scenario,
    *,
    method: str = "maxellipsoid",
    seed: int = 0,
    iterations: int | None = None,
    solver: str = "clarabel",
    executor: Executor | None = None,
    bilevel: bool = False,
    coverage: float | None = None,
    resume: Tree | None = None,
    progress: Callable[[BuildProgress], None] | None = None,
) -> Tree:
    """Grows a tree. The same arguments give the same tree, with any executor or none.

    `iterations` caps the edges attempted. The default method stops sooner, at the `coverage`
    target, and runs MAXCOVARELL on each edge if `bilevel`. With `resume`, growth goes on from
    that tree, which must have the same scenario and method.

    Raises `ScenarioError` for an impossible scenario, and `BuildInterrupted` on Ctrl-C.
    """
    iterations = scenario.growth.iterations if iterations is None else iterations
    _check_arguments(method, seed, iterations, coverage, bilevel)
    if scenario.loop is not None and iterations != 0 and (bilevel or method != "maxellipsoid"):
        raise ScenarioError(
            "with a vehicle block only the default method can be used, without bilevel: the "
            "others choose gains of their own, which that vehicle may not bear. To use them, "
            "remove the block"
        )
    nodes, done = [Node.root(scenario)], 0
    if resume is not None:
        _check_resume(scenario, method, resume)
        nodes, done = [*nodes, *resume.nodes[1:]], resume.iterations
    engine, rng = Solver(solver), np.random.default_rng([seed, done])
    check_scenario(scenario)
    bilevel, attempted = bilevel or method == "maxellipsoid-open-loop", 0

    grower: Grower | None = None

    def tree(kept: Sequence[Node], measured: Coverage | None) -> Tree:
        record = method, int(seed), done + attempted, solver, bilevel, measured
        return Tree(scenario, tuple(kept), *record, grower.roadmap if grower else None)

    try:
        # Imported here, because they import cvxpy.
        from brt_planner.growth.coverage_grower import CoverageGrower
        from brt_planner.growth.published import ITERATIONS, PublishedGrower

        if method in ITERATIONS:
            grower = PublishedGrower(scenario, method, rng, engine)
        else:
            target = scenario.growth.coverage if coverage is None else coverage
            grower = CoverageGrower(scenario, nodes, rng, engine, executor, target, bilevel)
        budget = ITERATIONS.get(method, _BUDGET) if iterations is None else iterations
        for report in grow(scenario, grower, nodes, budget, executor):
            attempted = report.iterations
            if progress is not None:
                progress(report)
            if len(nodes) == limits.NODES:
                break
        kept, measured = grower.finish(nodes)
        if progress is not None and measured is not None:
            progress(BuildProgress(attempted, budget, len(kept), measured.share, measured=True))
        return tree(kept, measured)
    except KeyboardInterrupt:
        raise BuildInterrupted(tree(nodes, None)) from None


def _check_arguments(
    method: str, seed: int, iterations: int | None, coverage: float | None, bilevel: bool
) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**128):
        raise InputError(f"the seed must be a whole number from 0 to 2^128 - 1, not {seed!r}")
    if iterations is not None and not (isinstance(iterations, Integral) and iterations >= 0):
        raise InputError(f"iterations must be a whole number, 0 or more, not {iterations!r}")
    if coverage is not None and not 0 < coverage <= 1:
        raise InputError(f"the coverage target must lie in (0, 1], not {coverage!r}")
    if coverage is not None and method != "maxellipsoid":
        raise InputError(f"{method} has no coverage target; give it a number of iterations")
    if bilevel and not method.startswith("maxellipsoid"):
        raise InputError(f"{method} has no ellipsoids, and so no bi-level step")


def _check_resume(scenario: Scenario, method: str, earlier: Tree) -> None:
    if earlier.method != method:
        raise InputError(f"the tree to resume was built by {earlier.method}, not {method}")
    old, new = earlier.scenario.document, scenario.document
    # Edges do not depend on these, so a tree can be grown into a larger start region.
    free = {"start", "growth", "name", "map"}
    changed = sorted(key for key in {*old, *new} - free if old.get(key) != new.get(key))
    if map_digest(earlier.scenario.map) != map_digest(scenario.map):
        changed.append("map")
    if changed:
        raise InputError(
            f"the tree to resume was built with other values of {', '.join(changed)}; "
            "build a new one"
        )
