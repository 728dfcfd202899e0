"""Growth for the default method: toward whatever is not yet covered, until enough is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from brt_planner.errors import ScenarioError
from brt_planner.growth.approaches import Approaches
from brt_planner.growth.extension import Extension
from brt_planner.growth.loop import Attempt
from brt_planner.growth.placement import Placement, Site
from brt_planner.growth.start_diagnosis import check_braking
from brt_planner.growth.starts import Starts
from brt_planner.growth.trials import MISSED, UNSAFE, Trials, gaps, try_starts
from brt_planner.model.arrays import Matrix
from brt_planner.planning.route_search import RouteSearch, passage
from brt_planner.search.free_space import FreeSpace
from brt_planner.search.roadmap_builder import lay_roadmap
from brt_planner.steering.gains import design_gains, edge_length
from brt_planner.steering.solver import Solver
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import Node, pruned
from brt_planner.tree.query.tree_search import TreeSearch, final_gains
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario

_PROBES_PER_CELL = 8
_FEWEST_PROBES, _MOST_PROBES = 300, 20_000
_MOST_PROBES_ON_MAPS = 1500
"""Routes serve what edges leave of a map, so probes need not find every gap."""
_TARGETS_PER_ROUND = 400
_STRIKES = 3
_STALLED = 4
"""So many nodes in a row that serve none of the last few means end the try to serve them."""
_MEASUREMENTS = 6
_BATCH = 499
_ENOUGH_MISSES = 60
_TRIAL_NODES, _MOST_ON_MAPS = 24, 2500
"""Growth on a map ends if, after so many nodes, it seems that all of it would take that many."""
_SHARE_ON_MAPS = 0.8
"""The most of a map that stored edges are grown for. Its nooks would take many more nodes than
all the rest, and a route serves them as well."""


class CoverageGrower:
    """A `Grower`. It first lays out the tree for beliefs at rest, then closes the gaps that real
    starts find, and stops when fresh samples meet the target or nothing more can be tried."""

    def __init__(
        self,
        scenario: Scenario,
        nodes: Sequence[Node],
        rng: np.random.Generator,
        solver: Solver,
        executor: Executor | None,
        target: float,
        bilevel: bool,
    ) -> None:
        """`nodes` is the list that the growth loop appends to. Those in it now are never pruned."""
        gains = design_gains(scenario, solver)
        if gains is None:
            raise ScenarioError(
                f"{solver.name} found no feedback that reaches the goal's covariance and leaves "
                "room within the limits; widen the goal's covariance or the limits, raise the "
                f"risk, lower the noise, or check {edge_length(scenario)}"
            )
        self._scenario, self._nodes, self._rng, self._solver = scenario, nodes, rng, solver
        self._gains, self._executor, self._target, self._bilevel = gains, executor, target, bilevel
        self._given, axes = len(nodes), scenario.dynamics.axes
        spread = scenario.dynamics.covariances(gains.covariance, gains.cruise)[:, :axes, :axes]
        deviations = np.sqrt(np.linalg.eigvalsh(spread))[:, 0].mean()
        needed = scenario.state_limits.risk.quantile * deviations
        needed += float(scenario.clearance_for(np.zeros_like(gains.covariance)))
        # Routes fly with less spread than edges do, and so through narrower doors.
        least = min(needed, passage(scenario)) if scenario.world else needed
        if scenario.map is None and least > needed / 2:
            # Points drawn for less room than edges need would only give growth worse ways.
            least = needed
        free = None if scenario.map is None else FreeSpace(scenario, least)
        self.roadmap: RoadmapData | None = lay_roadmap(scenario, least, rng, free)
        self._approaches = Approaches(scenario, self.roadmap, needed)
        self._placement = Placement(scenario, self._approaches)
        self._starts = Starts(scenario, free)
        self._probes = self._draw_probes()
        self._witnesses = np.zeros((0, scenario.dynamics.state_dim))
        self._search = TreeSearch(scenario, nodes)
        check_braking(self._search, self._starts.draw(np.random.default_rng(0), _BATCH))
        self._result: tuple[int, list[Node], Trials] | None = None
        self._rounds = self._all_rounds()
        self.estimate: float | None = 0.0

    def propose(self, nodes: Sequence[Node], most: int) -> list[Attempt]:
        """The next round."""
        gains = self._gains
        return [
            Extension(
                self._scenario,
                site.parent,
                nodes[site.parent].beliefs,
                site.route,
                gains.covariance,
                gains.cruise if site.parent else gains.final,
                self._solver,
                site.whole,
                self._bilevel,
            )
            for site in next(self._rounds, [])[:most]
        ]

    def finish(self, nodes: Sequence[Node]) -> tuple[Sequence[Node], Coverage | None]:
        """The pruned tree, and its coverage."""
        kept, found = self._measure()
        positions = found.missed[:, : self._scenario.dynamics.axes]
        holes = gaps(
            positions, self._placement.sealed(nodes, positions), self._scenario.scales.stride
        )
        unsafe = int((found.node == UNSAFE).sum())
        if unsafe == len(found.node):
            raise ScenarioError(
                "no start that was drawn from the region is safe and can brake, so there is "
                "nothing to cover; narrow start.position and start.velocity to where flights begin"
            )
        counts = found.planned, len(found.node) - unsafe, unsafe
        return kept, Coverage(*counts, self._target, holes, self._starts.sealed)

    def _all_rounds(self) -> Iterator[list[Site]]:
        # Queries may connect over two horizons; laying out for less leaves them a choice.
        longest, spare = int(np.ceil(1.25 * self._scenario.horizon)), 1 - self._target
        if on_map := self._scenario.map is not None:
            longest, spare = 0, max(spare, 2 * (1 - _SHARE_ON_MAPS))
        yield from self._serve(self._probes, longest, int(spare * len(self._probes) / 2), None)
        while sites := self._placement.shortcuts(self._nodes):
            yield sites
        earlier = np.inf
        for _ in range(0 if on_map else _MEASUREMENTS):
            _, found = self._measure()
            before, axes = len(self._nodes), self._scenario.dynamics.axes
            missed = len(found.missed) / max(found.planned + len(found.missed), 1)
            # Misses that more nodes did not halve have some other cause.
            if not spare / 2 < missed < earlier:
                return
            earlier = missed / 2
            targets = found.missed[~self._placement.sealed(self._nodes, found.missed[:, :axes])]
            self._witnesses = np.vstack((self._witnesses, targets))
            yield from self._serve(targets, 0, 0, self._routes)
            if len(self._nodes) == before:
                return

    def _serve(
        self, means: Matrix, longest: int, spare: int, routes: RouteSearch | None
    ) -> Iterator[list[Site]]:
        """Rounds of sites, until all but `spare` of the means are served or given up."""
        strikes, total, tried_with = np.zeros(len(means), int), len(means), 0
        gained_with = len(self._nodes)
        while True:
            if tried_with != len(self._nodes):
                tried_with = len(self._nodes)
                found = try_starts(self._current(), means, self._executor, longest, routes)
                open_ = found.node == MISSED
                gained_with = gained_with if open_.all() else tried_with
                means, strikes = means[open_], strikes[open_]
                if routes is None:
                    self.estimate = 1 - len(means) / max(total, 1)
                    if self._is_vast(self.estimate):
                        return
            alive = np.nonzero(strikes < _STRIKES)[0]
            stalled = tried_with - gained_with >= _STALLED and (routes or 10 * len(means) < total)
            if len(alive) <= spare or stalled:
                return
            alive = self._rng.permutation(alive)[:_TARGETS_PER_ROUND]
            targets = means[alive, : self._scenario.dynamics.axes]
            sites, spent = self._placement.toward(
                self._nodes, targets, 2 + 2 * (len(self._nodes) // 6)
            )
            strikes[alive[spent]] += 1
            if sites:
                yield sites

    def _is_vast(self, covered: float) -> bool:
        """Whether a map is so large that routes had better serve it than thousands of nodes."""
        grown = len(self._nodes) - self._given
        return (
            bool(self._scenario.map) and grown >= _TRIAL_NODES and covered * _MOST_ON_MAPS < grown
        )

    def _measure(self) -> tuple[list[Node], Trials]:
        """Drops the nodes that no probe's best plan passes, then tries fresh samples."""
        if self._result is None or self._result[0] != len(self._nodes):
            used = try_starts(self._current(), self._probes, self._executor).node
            used = np.append(
                used, try_starts(self._current(), self._witnesses, self._executor).node
            )
            kept = pruned(self._nodes, [*range(self._given), *used[used >= 0].tolist()])
            search, found = TreeSearch(self._scenario, kept, earlier=self._search), None
            self._starts.sealed = 0
            wanted = np.clip(2 / max(1 - self._target, 1e-9), 2 * _BATCH, 20_000)
            for _ in range(10 * int(np.ceil(wanted / _BATCH))):
                means = self._starts.draw(self._rng, _BATCH)
                batch = self._as_queries(search, means)
                found = batch if found is None else found.joined(batch)
                if found.planned >= 0.99 * wanted or len(found.missed) >= _ENOUGH_MISSES:
                    break
            assert found is not None
            self._result = len(self._nodes), kept, found
        return self._result[1:]

    def _as_queries(self, search: TreeSearch, means: Matrix) -> Trials:
        """The tree first, so that one which serves them all never has routes set up."""
        found = try_starts(search, means, self._executor)
        if len(found.missed):
            again = try_starts(search, found.missed, self._executor, routes=self._routes)
            found.node[found.node == MISSED] = again.node
        return found

    @cached_property
    def _routes(self) -> RouteSearch:
        assert self.roadmap is not None
        return RouteSearch(self._scenario, self.roadmap, final_gains(self._nodes))

    def _current(self) -> TreeSearch:
        if len(self._search.nodes) != len(self._nodes):
            self._search = TreeSearch(self._scenario, self._nodes, earlier=self._search)
        return self._search

    def _draw_probes(self) -> Matrix:
        """Means at rest and in the open, a few for each cell of a stride's size."""
        start, stride = self._scenario.start, self._scenario.scales.stride
        cells = np.prod(np.maximum((start.high - start.low)[: len(stride)] / stride, 1.0))
        most = _MOST_PROBES if self._scenario.map is None else _MOST_PROBES_ON_MAPS
        count = int(np.clip(_PROBES_PER_CELL * cells * self._starts.share, _FEWEST_PROBES, most))
        positions = self._starts.draw(self._rng, count)[:, : len(stride)]
        means = [start.calm(position) for position in positions[self._approaches.open(positions)]]
        return np.reshape(means, (-1, len(start.low)))
