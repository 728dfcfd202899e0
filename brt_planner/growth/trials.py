"""Plans from many sampled beliefs, to see what a tree covers and which nodes it uses."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from brt_planner.errors import SolverFailure
from brt_planner.growth.loop import run_all
from brt_planner.model.arrays import Indices, Matrix, Vector
from brt_planner.model.belief import Belief
from brt_planner.planning.problem import Problem
from brt_planner.planning.route_search import NoRoute, NoSafeStop, RouteSearch
from brt_planner.tree.coverage import Gap
from brt_planner.tree.query.tree_search import TreeSearch
from brt_planner.world.world import World

MISSED, UNSAFE = -1, -2

_CHUNK, _ROUTE_CHUNK = 250, 60
"""Means per task. A route takes several times as long as a stored plan."""
_MOST_GAPS = 20


@dataclass(frozen=True, eq=False)
class Trials:
    """What became of each sampled mean, with the scenario's start covariance."""

    means: Matrix
    node: Indices
    """The first node of its plan (the goal, for one along a route), or `MISSED`, or `UNSAFE`."""

    @property
    def missed(self) -> Matrix:
        """The means that could fly safely, and got no plan."""
        return self.means[self.node == MISSED]

    @property
    def planned(self) -> int:
        """How many got a plan."""
        return int((self.node >= 0).sum())

    def joined(self, other: Trials) -> Trials:
        """Both sets of trials as one."""
        return Trials(np.vstack((self.means, other.means)), np.append(self.node, other.node))


def try_starts(
    search: TreeSearch,
    means: Matrix,
    executor: Executor | None,
    longest: int = 0,
    routes: RouteSearch | None = None,
) -> Trials:
    """Plans as a query does, but with no deadline, so that it is repeatable.

    Without `routes`, only the tree's lookups and closed-form connections count, of at most
    `longest` steps unless that is 0.
    """
    chunks = np.array_split(means, len(means) // (_CHUNK if routes is None else _ROUTE_CHUNK) + 1)
    tasks = [partial(_outcomes, search, chunk, longest, routes) for chunk in chunks]
    return Trials(means, np.concatenate(list(run_all(tasks, executor))))


def gaps(positions: Matrix, sealed: Vector, stride: Vector) -> tuple[Gap, ...]:
    """Boxes around the clusters of missed positions, the largest first."""
    labels = np.ones(len(positions), int)
    if len(positions) > 1:
        from scipy.cluster.hierarchy import fcluster, linkage  # Most builds leave no gaps.

        labels = fcluster(linkage(positions / stride, "single"), 1.0, "distance")
    labels = 2 * labels + sealed
    found = [
        Gap(
            tuple(inside.min(axis=0).tolist()),
            tuple(inside.max(axis=0).tolist()),
            len(inside),
            bool(label % 2),
        )
        for label in np.unique(labels)
        for inside in [positions[labels == label]]
    ]
    return tuple(sorted(found, key=lambda gap: -gap.samples)[:_MOST_GAPS])


def _outcomes(
    search: TreeSearch, means: Matrix, longest: int, routes: RouteSearch | None
) -> Indices:
    found = [
        _outcome(search, Belief(mean, search.scenario.start.covariance), longest, routes)
        for mean in means
    ]
    return np.array(found, int)


def _outcome(search: TreeSearch, belief: Belief, longest: int, routes: RouteSearch | None) -> int:
    scenario = search.scenario
    if plan := search.direct(belief, longest=longest):
        return plan.nodes[0]
    if routes is None:
        return MISSED
    problem = Problem(scenario, World.empty(scenario.dynamics.axes), belief)
    return UNSAFE if problem.fault else _by_route(routes, problem)


def _by_route(routes: RouteSearch, problem: Problem) -> int:
    try:
        target = routes.target(problem)
        return 0 if target and routes.plan(problem, *target) else MISSED
    except (NoRoute, SolverFailure):
        return MISSED
    except NoSafeStop:
        return UNSAFE
