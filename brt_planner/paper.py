"""The programs and operators of Aggarwal and How, under their names. See docs/paper.md.

Every edge returned has passed the certificate. The programs are convex restrictions of the real
problem, so None and False mean "not shown feasible", never "shown infeasible".

Each takes `steps` (by default the scenario's horizon), `solver`, and `published`: with True, the
paper's fixed references and its eigenvalue bound on the last covariance; with False, references
derived from the problem, and the Loewner bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral

import numpy as np

from brt_planner.certificate import holds
from brt_planner.errors import InputError, PlanningError
from brt_planner.io import limits
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import Belief, BeliefSet, real_numbers
from brt_planner.model.edge import Edge
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.steering import maxcovar as _maxcovar
from brt_planner.steering import maxcovarell as _maxcovarell
from brt_planner.steering import optsteer as _optsteer
from brt_planner.steering.corridor import corridor_along
from brt_planner.steering.faces import Faces
from brt_planner.steering.maxellipsoid import maxellipsoid as _with_mean_feedback
from brt_planner.steering.maxellipsoid_open_loop import maxellipsoid_open_loop
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.screening import reachable_faces
from brt_planner.steering.solver import Solver
from brt_planner.tree.node import depths
from brt_planner.tree.tree import Tree
from brt_planner.world.scenario import Scenario

__all__ = [
    "Edge",
    "edgesteer",
    "maxcovar",
    "maxcovarell",
    "maxellipsoid",
    "optsteer",
    "shown_feasible",
    "shown_in_brs",
    "shown_in_tree_brs",
]

_Program = Callable[[Faces, BeliefSet, Relaxation, Solver], "Edge | None"]


def optsteer(
    scenario: Scenario,
    belief: Belief,
    target: BeliefSet | Belief,
    *,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    steps: int | None = None,
    published: bool = False,
    solver: str = "clarabel",
) -> Edge | None:
    """OPTSTEER: the cheapest controller from a distribution into a set, or onto a distribution.

    The cost is the expected sum of x^T Q x + u^T R u, with x counted from the target's centre.
    Q defaults to 0, and R to the inverse squares of the input limits' tighter sides.
    """
    belief, exact = _checked(scenario, belief), isinstance(target, Belief)
    Q, R = _weights(scenario, Q, R)

    def program(
        faces: Faces, into: BeliefSet, relaxation: Relaxation, engine: Solver
    ) -> Edge | None:
        return _optsteer.optsteer(faces, belief, into, relaxation, engine, Q=Q, R=R, exact=exact)

    return _solve(scenario, belief, target, program, steps, published, solver)


def edgesteer(
    scenario: Scenario,
    start: BeliefSet,
    target: BeliefSet,
    *,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    steps: int | None = None,
    published: bool = False,
    solver: str = "clarabel",
) -> Edge | None:
    """EDGESTEER: one controller, with one feedforward, for every distribution of a set.

    The cost is OPTSTEER's for the set's centre.
    """
    start, (Q, R) = _checked_set(scenario, start), _weights(scenario, Q, R)
    center = Belief(start.means.center, start.covariance)

    def program(
        faces: Faces, into: BeliefSet, relaxation: Relaxation, engine: Solver
    ) -> Edge | None:
        return _optsteer.edgesteer(faces, start, into, relaxation, engine, Q=Q, R=R)

    return _solve(scenario, center, target, program, steps, published, solver)


def maxellipsoid(
    scenario: Scenario,
    belief: Belief,
    target: BeliefSet,
    *,
    mean_feedback: bool = False,
    steps: int | None = None,
    published: bool = False,
    solver: str = "clarabel",
) -> Edge | None:
    """MAXELLIPSOID: the largest set of means around the belief's; `edge.start` is that set.

    With `mean_feedback`, the default method's program: F is free, the gains are OPTSTEER's, and
    only the centre's position is the belief's.
    """
    belief = _checked(scenario, belief)

    def program(
        faces: Faces, into: BeliefSet, relaxation: Relaxation, engine: Solver
    ) -> Edge | None:
        if not mean_feedback:
            return maxellipsoid_open_loop(faces, belief, into, relaxation, engine)
        first = _optsteer.optsteer(faces, belief, into, relaxation, engine)
        return first and _with_mean_feedback(
            faces, belief.mean, belief.covariance, first.feedback, into.means, engine
        )

    return _solve(scenario, belief, target, program, steps, published, solver)


def maxcovarell(
    scenario: Scenario,
    edge: Edge,
    target: BeliefSet,
    *,
    published: bool = False,
    solver: str = "clarabel",
) -> Edge | None:
    """MAXCOVARELL: an edge from the same ellipsoid with the widest covariance."""
    target = _as_set(scenario, target)
    guide = edge.centers(scenario.dynamics)[:, : scenario.dynamics.axes]
    faces = Faces(scenario, corridor_along(scenario, guide))
    own = Relaxation.around(scenario, edge.start.covariance, edge.feedback)
    relaxation = Relaxation.published(scenario) if published else own
    wider = _maxcovarell.maxcovarell(faces, edge, target, relaxation, Solver(solver))
    return wider if holds(scenario, wider, target) else None


def maxcovar(
    scenario: Scenario,
    mean: Vector,
    target: Belief,
    *,
    steps: int | None = None,
    published: bool = False,
    solver: str = "clarabel",
) -> Edge | None:
    """MAXCOVAR: the largest lambda_min of a covariance at this mean that reaches a distribution."""
    belief = _checked(scenario, Belief(mean, target.covariance))

    def program(
        faces: Faces, into: BeliefSet, relaxation: Relaxation, engine: Solver
    ) -> Edge | None:
        return _maxcovar.maxcovar(faces, belief.mean, into, relaxation, engine)

    return _solve(scenario, belief, target, program, steps, published, solver)


def shown_feasible(
    scenario: Scenario,
    start: Belief | BeliefSet,
    target: Belief | BeliefSet,
    *,
    steps: int | None = None,
    published: bool = False,
    solver: str = "clarabel",
) -> bool:
    """FEASIBLE, from a distribution or from a set. True is a proof; False is only "not shown"."""
    if isinstance(start, Belief):
        return bool(
            optsteer(scenario, start, target, steps=steps, published=published, solver=solver)
        )
    into = _as_set(scenario, target)
    return bool(edgesteer(scenario, start, into, steps=steps, published=published, solver=solver))


def shown_in_brs(
    scenario: Scenario,
    belief: Belief,
    target: Belief | BeliefSet,
    hops: int,
    *,
    published: bool = False,
    solver: str = "clarabel",
) -> bool:
    """Whether the belief is shown to lie in the h-BRS of a distribution or of an ambiguity set.

    That is FEASIBLE over `hops` horizons; for 0 hops, that the target already holds the belief.
    """
    if hops == 0:
        return _as_set(scenario, target).contains(_checked(scenario, belief))
    steps = hops * scenario.horizon
    return shown_feasible(scenario, belief, target, steps=steps, published=published, solver=solver)


def shown_in_tree_brs(
    tree: Tree, belief: Belief, hops: int, *, published: bool = False, solver: str = "clarabel"
) -> bool:
    """Whether the belief is shown to lie in the (h - depth)-BRS of some node of the tree."""
    if hops < 0:
        raise InputError(f"hops must be 0 or more, not {hops}")
    # The deepest first: their programs are the smallest.
    ranked = sorted(zip(depths(tree.nodes), tree.nodes, strict=True), key=lambda pair: -pair[0])
    return any(
        shown_in_brs(
            tree.scenario, belief, node.beliefs, hops - depth, published=published, solver=solver
        )
        for depth, node in ranked
        if depth <= hops
    )


def _solve(
    scenario: Scenario,
    start: Belief,
    target: Belief | BeliefSet,
    program: _Program,
    steps: int | None,
    published: bool,
    solver: str,
) -> Edge | None:
    steps, into, engine = (
        scenario.horizon if steps is None else steps,
        _as_set(scenario, target),
        Solver(solver),
    )
    if not (isinstance(steps, Integral) and 0 < steps <= 5 * limits.HORIZON):
        raise InputError(f"a program takes from 1 to {5 * limits.HORIZON} steps, not {steps!r}")
    if published:
        relaxation = Relaxation.published(scenario)
    else:
        relaxation = Relaxation.derived(scenario, start.covariance, into.covariance, steps)
    faces = reachable_faces(scenario, start.mean, into.means, steps, relaxation)
    edge = faces and program(faces, into, replace(relaxation, split=False), engine)
    return edge if edge and holds(scenario, edge, into) else None


def _as_set(scenario: Scenario, target: Belief | BeliefSet) -> BeliefSet:
    if isinstance(target, Belief):
        belief = _checked(scenario, target)
        target = scenario.point_set(belief.mean, belief.covariance)
    target, n = _checked_set(scenario, target), scenario.dynamics.state_dim
    for name, matrix in ("ellipsoid", target.means.factor), ("covariance", target.covariance):
        if not np.linalg.cond(matrix) < 1e12:
            raise InputError(f"the target's {name} must be {n} x {n} and not singular")
    return target


def _checked(scenario: Scenario, belief: Belief) -> Belief:
    return belief.checked(scenario.dynamics.state_dim)


def _checked_set(scenario: Scenario, beliefs: BeliefSet) -> BeliefSet:
    n = scenario.dynamics.state_dim
    factor = _matrix("the set's ellipsoid", beliefs.means.factor, n)
    covariance = _matrix("the set's covariance", beliefs.covariance, n)
    center = _checked(scenario, Belief(beliefs.means.center, covariance))
    return BeliefSet(Ellipsoid(center.mean, factor), center.covariance)


def _weights(scenario: Scenario, *weights: Matrix | None) -> Iterator[Matrix | None]:
    for name, weight, size in zip("QR", weights, scenario.dynamics.B.shape, strict=True):
        matrix = None if weight is None else _matrix(name, weight, size)
        if matrix is not None and not np.linalg.eigvalsh(matrix)[0] > -1e-12:
            raise InputError(f"{name} must be a positive semidefinite {size} x {size} matrix")
        yield matrix


def _matrix(name: str, values: Matrix, size: int) -> Matrix:
    try:
        return real_numbers(name, values, (size, size))
    except PlanningError:
        raise InputError(f"{name} must be a {size} x {size} matrix of finite numbers") from None
