"""A belief in, a certified plan out."""

from __future__ import annotations

import time
from importlib import import_module
from numbers import Integral

import numpy as np

from brt_planner.certificate import certify_start
from brt_planner.errors import CertificateError, ErrorCode, InputError, PlanningError
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.tree_search import NEIGHBOURS, TreeSearch
from brt_planner.steering.solver import Solver
from brt_planner.tree.tree import Tree

PROCEDURES = ("tiered", "paper")
DEADLINES = {"tiered": 1.0, "paper": 60.0}
"""Seconds, by default."""

_PAPER_NEIGHBOURS = 10


class Planner:
    """Answers queries on one tree.

    The `tiered` procedure tries a lookup, then stored gains, then the full OPTSTEER SDP while
    time remains. The `paper` procedure solves that SDP for the nearest nodes in turn. Either
    considers `neighbours` nodes, and refuses once `deadline` seconds have passed.
    """

    def __init__(
        self,
        tree: Tree,
        *,
        deadline: float | None = None,
        procedure: str = "tiered",
        neighbours: int | None = None,
        solver: str = "clarabel",
    ) -> None:
        if procedure not in PROCEDURES:
            raise InputError(
                f"unknown procedure {procedure!r}; choose from {', '.join(PROCEDURES)}"
            )
        if deadline is not None and not deadline > 0:
            raise InputError(f"the deadline must be above 0 seconds, not {deadline}")
        if neighbours is not None and not (isinstance(neighbours, Integral) and neighbours > 0):
            raise InputError(f"neighbours must be a whole number above 0, not {neighbours}")
        self.tree, self._paper, self._solver = tree, procedure == "paper", Solver(solver).name
        self._deadline = deadline or DEADLINES[procedure]
        self._neighbours = neighbours or (_PAPER_NEIGHBOURS if self._paper else NEIGHBOURS)
        self._search = TreeSearch(
            tree.scenario, tree.nodes, NEIGHBOURS if self._paper else self._neighbours
        )

    def plan(self, belief: Belief) -> Plan:
        """A plan that has passed the certificate. Raises `PlanningError` to refuse."""
        expires, search = time.perf_counter() + self._deadline, self._search
        belief = belief.checked(self.tree.scenario.dynamics.state_dim)
        plan = None if self._paper else search.direct(belief)
        if plan is None:
            self._check_start(belief)
            plan = None if self._paper else search.indirect(belief, expires)
            plan = plan or self._steer(belief, expires)
        if time.perf_counter() > expires:
            raise PlanningError(
                ErrorCode.TIMEOUT, f"no plan within the deadline of {self._deadline:g} s"
            )
        if plan is None:
            raise self._refusal(belief)
        return plan

    def warm_up(self) -> None:
        """Imports cvxpy and runs the query path, so that the first real query is no slower."""
        import_module("brt_planner.planning.full_sdp")
        scenario, search = self.tree.scenario, self._search
        for mean in scenario.start.sample(np.random.default_rng(0), 8):
            search.direct(Belief(mean, scenario.start.covariance).checked(len(mean)))
        last = self.tree.nodes[-1].beliefs
        search.indirect(Belief(last.means.center, last.covariance), time.perf_counter() + 0.1)

    def _steer(self, belief: Belief, expires: float) -> Plan | None:
        if time.perf_counter() > expires:
            return None
        # Imported here, because most queries never need cvxpy.
        from brt_planner.planning import full_sdp

        if self._paper:
            published = self.tree.method != "maxellipsoid"
            return full_sdp.to_nearest(
                self._search, belief, self._neighbours, published, self._solver, expires
            )
        return full_sdp.to_promising(self._search, belief, self._solver, expires)

    def _check_start(self, belief: Belief) -> None:
        try:
            certify_start(self.tree.scenario, belief)
        except CertificateError as error:
            if self._only_too_wide(belief):
                raise self._too_wide(belief, f": {error}") from None
            raise PlanningError(ErrorCode.START_UNSAFE, f"the start is unsafe: {error}") from None

    def _refusal(self, belief: Belief) -> PlanningError:
        if self._only_too_wide(belief):
            return self._too_wide(belief, "")
        if self._search.braking(belief, np.inf) is None and (label := self._search.threat(belief)):
            message = f"the start is unsafe: no way was found to brake before {label}"
            return PlanningError(ErrorCode.START_UNSAFE, message)
        position = np.round(belief.mean[: self.tree.scenario.dynamics.axes], 2).tolist()
        return PlanningError(
            ErrorCode.NO_PLAN,
            f"no node could be reached from position {position}; if it lies outside the "
            "scenario's start region, widen that and build again",
        )

    def _only_too_wide(self, belief: Belief) -> bool:
        """Whether the same mean would get a plan with the covariance that the tree is built for."""
        if self._search.gains.width(belief.covariance) <= 1.001:
            return False
        usual = Belief(belief.mean, self.tree.scenario.start.covariance)
        return bool(
            self._search.direct(usual) or self._search.indirect(usual, time.perf_counter() + 0.1)
        )

    def _too_wide(self, belief: Belief, detail: str) -> PlanningError:
        width = self._search.gains.width(belief.covariance)
        return PlanningError(
            ErrorCode.COVARIANCE_TOO_LARGE,
            f"the covariance is {width:.3g} times the tree's usual one, too wide here{detail}",
        )
