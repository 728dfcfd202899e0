"""Algorithm 1, and the two trees of single distributions that the paper compares it with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.errors import ScenarioError
from brt_planner.growth.loop import Attempt
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import Belief, BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.planning.route_search import default_roadmap
from brt_planner.steering.faces import Faces
from brt_planner.steering.maxcovar import maxcovar
from brt_planner.steering.maxcovarell import maxcovarell
from brt_planner.steering.maxellipsoid_open_loop import maxellipsoid_open_loop
from brt_planner.steering.optsteer import optsteer
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.screening import reachable_faces
from brt_planner.steering.solver import Solver
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import Node
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario

ITERATIONS = {"maxellipsoid-open-loop": 50, "maxcovar": 1000, "randcovar": 3500}
"""The paper's."""

_RADIUS = (5.0, 2.5, 1.25)
_EIGENVALUE_RANGE = 2.0
"""RANDCOVAR draws up to so many times MAXCOVAR's lambda_min. The paper bounds only the smallest."""


class PublishedGrower:
    """Picks a node by Voronoi bias and a mean in a box around it, one attempt at a time."""

    estimate: float | None = None

    def __init__(
        self, scenario: Scenario, method: str, rng: np.random.Generator, solver: Solver
    ) -> None:
        self._scenario, self._method, self._rng, self._solver = scenario, method, rng, solver
        dynamics, radius = scenario.dynamics, scenario.growth.sampling_radius
        if np.linalg.matrix_rank(dynamics.A) < dynamics.state_dim:
            raise ScenarioError(f"{method} needs an invertible model.A; use the default method")
        blocks = np.minimum(np.arange(dynamics.state_dim) // dynamics.axes, len(_RADIUS) - 1)
        # On a map, laying it would take a query longer than its deadline.
        self.roadmap: RoadmapData | None = default_roadmap(scenario) if scenario.map else None
        self._radius = np.array(_RADIUS)[blocks] if radius is None else radius

    def propose(self, nodes: Sequence[Node], most: int) -> list[Attempt]:
        """Every method draws the same numbers, so one seed gives them the same samples."""
        rng, (n, axes) = self._rng, (len(self._radius), self._scenario.dynamics.axes)
        centers = np.array([node.beliefs.means.center for node in nodes])
        parent = int(lengths((centers - self._scenario.start.sample(rng, 1))[:, :axes]).argmin())
        mean = centers[parent] + rng.uniform(-self._radius, self._radius)
        draw = rng.random(n), np.linalg.qr(rng.normal(size=(n, n)))[0]
        target = nodes[parent].beliefs
        return [Expansion(self._scenario, self._method, parent, target, mean, *draw, self._solver)]

    def finish(self, nodes: Sequence[Node]) -> tuple[Sequence[Node], Coverage | None]:
        """The paper keeps every node."""
        return nodes, None


@dataclass(frozen=True, eq=False)
class Expansion:
    """An `Attempt` at a node with a given mean."""

    scenario: Scenario
    method: str
    parent: int
    target: BeliefSet
    mean: Vector
    shares: Vector
    """RANDCOVAR's eigenvalues, as shares of the range that they are drawn from."""
    eigenvectors: Matrix
    solver: Solver

    def __call__(self) -> Node | None:
        scenario, relaxation = self.scenario, Relaxation.published(self.scenario)
        faces = reachable_faces(
            scenario, self.mean, self.target.means, scenario.horizon, relaxation
        )
        if faces is None:
            return None
        program = self._set if self.method == "maxellipsoid-open-loop" else self._distribution
        edge = program(faces, relaxation)
        return None if edge is None else Node(edge, self.parent)

    def _set(self, faces: Faces, relaxation: Relaxation) -> Edge | None:
        covariance = self.scenario.growth.node_covariance
        belief = Belief(
            self.mean, self.scenario.goal.covariance if covariance is None else covariance
        )
        edge = maxellipsoid_open_loop(faces, belief, self.target, relaxation, self.solver)
        return edge and maxcovarell(faces, edge, self.target, relaxation, self.solver)

    def _distribution(self, faces: Faces, relaxation: Relaxation) -> Edge | None:
        edge = maxcovar(faces, self.mean, self.target, relaxation, self.solver)
        if edge is not None and self.method == "randcovar":
            values = random_eigenvalues(self.shares, edge.start.covariance[0, 0])
            belief = Belief(self.mean, (self.eigenvectors * values) @ self.eigenvectors.T)
            whole = replace(relaxation, split=False)
            edge = optsteer(faces, belief, self.target, whole, self.solver, exact=True)
        return edge and self._thickened(edge)

    def _thickened(self, edge: Edge) -> Edge:
        """The edge for a tiny set, all of which it takes onto the target's centre."""
        dynamics, n = self.scenario.dynamics, len(self.mean)
        last = dynamics.response(edge.steps)[-1, :n]
        start = self.scenario.point_set(self.mean, edge.start.covariance)
        undo = -np.linalg.pinv(last[:, n:])
        miss = edge.centers(dynamics)[-1] - self.target.means.center
        return replace(
            edge,
            start=start,
            feedforward=edge.feedforward + (undo @ miss).reshape(edge.feedforward.shape),
            mean_feedback=(undo @ last[:, :n] @ start.means.factor).reshape(edge.feedback.shape),
        )


def random_eigenvalues(shares: Vector, widest: float) -> Vector:
    """RANDCOVAR's, from uniform draws: the smallest is at most MAXCOVAR's lambda_min, `widest`."""
    values = _EIGENVALUE_RANGE * widest * shares
    values[values.argmin()] = min(values.min(), widest)
    return values
