"""One attempt of the default method: a new node, as far out along a route as an edge allows."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, interpolated, lengths
from brt_planner.model.belief import BeliefSet
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.steering.corridor import Fit, along_answers, corridor_along
from brt_planner.steering.faces import Faces
from brt_planner.steering.maxcovarell import maxcovarell
from brt_planner.steering.maxellipsoid import maxellipsoid
from brt_planner.steering.mean import Affine, MeanFlow
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.socp import least_cost
from brt_planner.steering.solver import Solver, SolveStatus
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario

_BISECTIONS = 4
_EFFORT = 0.5
"""The most that the centre's effort may cost, as a share of the edge's duration."""


@dataclass(frozen=True, eq=False)
class Extension:
    """An `Attempt`. Cheap programs for the centre choose the place; one SDP makes the node."""

    scenario: Scenario
    parent: int
    target: BeliefSet
    route: Matrix
    """Positions, from the parent's centre outward."""
    covariance: Matrix
    gains: Stack
    solver: Solver
    whole: bool = False
    """The node must lie at the route's end."""
    bilevel: bool = False

    def __call__(self) -> Node | None:
        scenario = self.scenario
        # First with room for a node of some size around the centre, then with any room at all.
        for caution in (0.6,) if self.whole else (1.0, 0.2):
            if (states := self._farthest(caution)) is None:
                continue
            positions, reach = states[:, : scenario.dynamics.axes], 4 * scenario.scales.stride.max()
            faces = Faces(scenario, corridor_along(scenario, positions, reach, enclosed=True))
            edge = maxellipsoid(
                faces, states[0], self.covariance, self.gains, self.target.means, self.solver
            )
            if edge is not None and self.bilevel:
                relaxation = Relaxation.around(scenario, edge.start.covariance, edge.feedback)
                edge = maxcovarell(faces, edge, self.target, relaxation, self.solver)
            return None if edge is None else Node(edge, self.parent)
        return None

    def _farthest(self, caution: float) -> Stack | None:
        """The centre's path from the farthest place on the route that has a comfortable one."""
        stride = self.scenario.scales.stride
        marks = np.concatenate(([0.0], np.cumsum(lengths(np.diff(self.route, axis=0) / stride))))
        if self.whole:
            return self._path(marks, marks[-1], caution)
        extent = lengths(self.target.means.factor[: len(stride)]) / stride
        low, high = 0.0, min(marks[-1], 2.6 + 2 * extent.max())
        best = self._path(marks, high, caution) if high == marks[-1] else None
        for _ in range(_BISECTIONS if best is None else 0):
            middle = (low + high) / 2
            if (path := self._path(marks, middle, caution)) is None:
                high = middle
            else:
                low, best = middle, path
        return best

    def _path(self, marks: Vector, distance: float, caution: float) -> Stack | None:
        scenario, steps, axes = self.scenario, len(self.gains), self.scenario.dynamics.axes
        along = np.linspace(distance, 0.0, steps + 1)
        guide = interpolated(along, marks, self.route)
        mean = MeanFlow(scenario, scenario.start.calm(guide[0]), steps, free=True)
        z, effort = mean.arrival(self.target.means), mean.effort()
        ball = Affine(z.matrix / (1 - 0.5 * caution), z.offset / (1 - 0.5 * caution))
        covariances = scenario.dynamics.covariances(self.covariance, self.gains)
        stride = scenario.scales.stride.max()

        def attempt(guide: Matrix) -> Fit[Vector] | None:
            faces = Faces(scenario, corridor_along(scenario, guide, stride))
            slack = mean.slack(faces)
            room = slack.offset - faces.back_offs(covariances, self.gains)
            room -= caution * self._reserve(faces)
            if (room[lengths(slack.matrix) <= 1e-12] < 0).any():
                return None
            slack_scale, expires = faces.per_face(0.0, 0.0, stride), time.perf_counter() + 60
            found = least_cost(effort, Affine(slack.matrix, room), slack_scale, ball, expires)
            if isinstance(found, SolveStatus):
                return None  # If the solver only failed, this costs a shorter edge.
            return Fit(found[0], mean.states(found[0])[:, :axes], found[1])

        if (w := along_answers(attempt, guide)) is None:
            return None
        price = EFFORT_PRICE * np.square(mean.inputs(w) / scenario.scales.input).sum() / steps
        return mean.states(w) if price * caution <= _EFFORT else None

    def _reserve(self, faces: Faces) -> Vector:
        """The room at each face that the centre leaves to the ellipsoid around it."""
        scenario, axes = self.scenario, self.scenario.dynamics.axes
        states, scales = scenario.state_limits, scenario.scales
        goal, shrinking = scenario.goal.means, np.linspace(1.0, 0.2, faces.steps + 1)
        moving = 0.05 * (states.offsets - states.normals @ goal.center)
        walls = 0.04 * lengths(
            states.normals[:, :axes] * scales.stride.clip(max=scales.margin_length)
        )
        return faces.per_face(
            np.where(states.walls(axes), walls, moving) * shrinking[:, None],
            0.15 * scales.input_room,
            0.04 * scales.margin_length * shrinking[faces.corridor.at],
        )
