"""Plans through the tree: from a node that holds the belief, or by a connection in closed form."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.tree.node import Node
from brt_planner.tree.query.closed_form import Candidates, ClosedForm
from brt_planner.tree.query.concatenation import EdgeChains, Segment
from brt_planner.tree.query.gain_table import BackOffs, GainTable, shared_bounds
from brt_planner.tree.query.nearby_nodes import NearbyNodes
from brt_planner.tree.query.touched_edges import TouchedEdges
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World

NEIGHBOURS = 24
"""How many nodes a query considers, by default."""

_BATCHES = (slice(0, 6), slice(6, 24), slice(24, 100))
_MOST_REJECTED = 3
"""Connections that pass the screens and fail the certificate, before the search gives up."""


class TreeSearch:
    """Finds plans through a list of nodes. Whatever it returns has passed the certificate."""

    def __init__(
        self,
        scenario: Scenario,
        nodes: Sequence[Node],
        neighbours: int = NEIGHBOURS,
        earlier: TreeSearch | None = None,
    ) -> None:
        """An `earlier` search of the same growing tree lends its gains, where they still serve."""
        self.scenario, self.nodes = scenario, tuple(nodes)
        self.chains = EdgeChains(scenario, nodes)
        self.closed_form = ClosedForm(scenario, nodes, self.chains.costs)
        bounds, self._bound_of = shared_bounds(nodes)
        if earlier is not None and np.array_equal(bounds, earlier.gains.bounds):
            self.gains: GainTable = earlier.gains
        else:
            known = {self._bound_of[node.parent]: node.edge.feedback for node in nodes[1:]}
            self.gains = GainTable(scenario, bounds, known, self.closed_form.horizons)
        self._nearby = NearbyNodes(
            scenario, nodes, self.chains.costs, self.closed_form.horizons, neighbours
        )
        self._touched = TouchedEdges(scenario, self.nodes)
        self._new: World | None = None
        self._horizons = np.array(self.closed_form.horizons)
        self._normals = block_diag(scenario.state_limits.normals, scenario.input_limits.normals).T

    def among(self, scenario: Scenario, new: World) -> TreeSearch:
        """This search in a scenario with `new` obstacles. It skips the edges that they touch."""
        other = copy.copy(self)
        other.scenario, other.chains = scenario, self.chains.among(scenario)
        other._new, other._touched = new, self._touched.by(new)
        return other

    def direct(self, belief: Belief, longest: int = 0) -> Plan | None:
        """The cheapest lookup or connection, of at most `longest` steps unless that is 0."""
        inside, inside_cost = self._nearby.holder(belief)
        if inside == 0:
            return self.chains.plan(belief, 0)
        back_offs = self.gains.back_offs(self.gains.width(belief.covariance))
        if back_offs is not None:
            nodes, barred, world = self._nearby.around(belief.mean)
            barred = barred + back_offs.barred.take(self._bound_of[nodes], axis=0)
            if self._new is not None:
                world, clear = (
                    world.plus(self._new.shapes, self._new.layers),
                    self._touched.clear(nodes),
                )
                nodes, barred = nodes[clear], barred[clear]
            if longest:
                barred[:, self._horizons > longest] = np.inf
            candidates = self.closed_form.candidates(belief.mean, nodes, barred, inside_cost)
            screened = self._screened(belief.mean, candidates, back_offs, world)
            for node, segment in islice(screened, _MOST_REJECTED):
                if plan := self.chains.plan(belief, node, segment):
                    return plan
        return None if inside is None else self.chains.plan(belief, inside)

    def _screened(
        self, mean: Vector, candidates: Candidates, back_offs: BackOffs, world: World
    ) -> Iterator[tuple[int, Segment]]:
        """The candidates that keep to the tabulated back-offs, the cheapest first."""
        for batch in _BATCHES:
            if not len(rows := candidates.order[batch]):
                return
            nodes, horizons, paths = self.closed_form.trajectories(mean, candidates, rows)
            bounds = self._bound_of[nodes]
            values = paths.reshape(-1, paths.shape[2]).dot(self._normals).reshape(len(rows), -1)
            excess = values > back_offs.room[bounds, horizons].reshape(len(rows), -1)
            for i in (~excess.any(axis=1)).nonzero()[0].tolist():
                where = bounds[i], horizons[i]
                schedule = back_offs.schedules[where[0]][where[1]]
                assert schedule is not None
                path = paths[i, : len(schedule.gains) + 1]
                needed = back_offs.clearance[where][: len(path) - 1]
                positions = path[:, : self.scenario.dynamics.axes]
                if not world or world.kept(positions[:-1], positions[1:], needed).all():
                    yield int(nodes[i]), Segment(schedule, path[:-1, len(mean) :])


def final_gains(nodes: Sequence[Node]) -> Stack | None:
    """The gains of some edge into the goal."""
    return next((node.edge.feedback for node in nodes if node.parent == 0), None)
