"""The paper's way into the tree: the full OPTSTEER SDP, for the nearest nodes in turn."""

from __future__ import annotations

import time
from dataclasses import replace

from brt_planner.model.arrays import lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.model.schedule import Schedule
from brt_planner.steering.optsteer import optsteer
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.screening import reachable_faces
from brt_planner.steering.solver import Solver
from brt_planner.tree.query.concatenation import Segment
from brt_planner.tree.query.tree_search import TreeSearch

_SET_UP_PER_STEP = 0.006
"""Seconds that cvxpy takes to state the program, which no time limit covers."""


def to_nearest(
    search: TreeSearch,
    belief: Belief,
    neighbours: int,
    published: bool,
    solver: str,
    expires: float,
) -> Plan | None:
    """Tries the nodes whose centres are nearest in position, over one edge's horizon."""
    scenario, axes = search.scenario, search.scenario.dynamics.axes
    if scenario.goal.contains(belief):
        return search.chains.plan(belief, 0)
    distances = [lengths((node.beliefs.means.center - belief.mean)[:axes]) for node in search.nodes]
    for node in sorted(range(len(distances)), key=distances.__getitem__)[:neighbours]:
        if published:
            relaxation = Relaxation.published(scenario)
        else:
            target = search.nodes[node].beliefs.covariance
            relaxation = Relaxation.derived(scenario, belief.covariance, target, scenario.horizon)
        whole = replace(relaxation, split=False)
        if plan := _through(search, belief, node, whole, solver, expires):
            return plan
    return None


def _through(
    search: TreeSearch,
    belief: Belief,
    node: int,
    relaxation: Relaxation,
    solver: str,
    expires: float,
) -> Plan | None:
    scenario, target = search.scenario, search.nodes[node].beliefs
    steps = scenario.horizon
    faces = reachable_faces(scenario, belief.mean, target.means, steps, relaxation, expires=expires)
    remaining = expires - time.perf_counter() - _SET_UP_PER_STEP * steps
    if faces is None or remaining <= 0:
        return None
    edge = optsteer(faces, belief, target, relaxation, Solver(solver, min(remaining, 60.0)))
    if edge is None:
        return None
    segment = Segment(Schedule(scenario.dynamics, edge.feedback), edge.feedforward)
    return search.chains.plan(belief, node, segment)
