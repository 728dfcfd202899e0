"""One trajectory near a guide: its gains, their back-offs, and the QP for its mean."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.constraints import Risk
from brt_planner.planning.polytopes import Polytopes, planes_reach
from brt_planner.planning.relaxed_faces import SLACK_SCALE, RelaxedFaces
from brt_planner.planning.restrictions import Restrictions
from brt_planner.planning.short_arrival import ShortArrival
from brt_planner.planning.speed_limit import SpeedLimit
from brt_planner.planning.time_allocation import EFFORT, DynamicLimits
from brt_planner.planning.trajectory import Trajectory
from brt_planner.steering.corridor import Fit, along_answers
from brt_planner.steering.corridor_qp import CorridorProgram, Ending, SoftFaces
from brt_planner.steering.cruise_gains import CruiseGains, back_offs
from brt_planner.steering.riccati import FIRM, GENTLE, HARD, SOFT
from brt_planner.world.scenario import Scenario

LONGEST = 5
"""The most spans in one QP, whose work grows with the cube of its length."""

_SHORTEST_SPAN = 10
_AFFORDABLE = 0.7
"""The share of an input's range that feedback may take before softer gains go first."""
_FACE_MARGIN, _PLANE_MARGIN = 2e-3, 0.06
"""Shares of a back-off that are kept in hand. The certificate finds its own planes."""
_EXTRA_CLEARANCE, _OF_THE_ROUTE = 1.6, 0.85
"""Obstacles get so many times their back-off, or what a new start would need, up to this share of
what the route gives them. Cutting corners to the limit would gain little time for much risk."""
_TIGHT_FACES = 40
"""About how many faces and steps of a plan run at the full risk that they are allowed."""
_HOPELESS = 0.15
"""A shortfall, in strides, that new planes will not mend; on a route, thrice that."""


@dataclass(frozen=True, eq=False)
class Task:
    """What holds for all trajectories of one attempt at a plan."""

    scenario: Scenario
    """With the query's obstacles in its world."""
    gains: CruiseGains
    expires: float = np.inf
    caution: float = 1.0
    """The risk to keep to at each face, where that is less than the scenario's."""
    extra_clearance: float = 1.1
    """The share of a new start's clearance that obstacles get, where the route has it."""
    rounds: int = 4
    """How often planes may be taken, at first along the guide and then along each answer."""
    restrictions: Restrictions = field(default_factory=Restrictions)

    def within_budget(self) -> list[Task]:
        """The cautions to try, so that the risks of a plan add up to no more than `risk.plan`."""
        if (budget := self.scenario.risk_budget) == 1:
            return [self]
        share = budget / _TIGHT_FACES
        return [replace(self, caution=caution) for caution in (share, share / 20, 1.0)]

    def boost(self, risk: Risk) -> float:
        """By how much the caution multiplies a back-off."""
        if self.caution >= risk.probability:
            return 1.0
        return Risk(self.caution, risk.gaussian).quantile / max(risk.quantile, 1e-9)


class CorridorOptimizer:
    """Holds all that can be worked out before a query. Nothing in it depends on the obstacles."""

    def __init__(
        self, scenario: Scenario, known: Stack | None = None, effort: float = EFFORT
    ) -> None:
        """`known` gains, if any, reach the goal's covariance within one horizon."""
        self.span = max(scenario.horizon, _SHORTEST_SPAN)
        self.gains = [
            CruiseGains(scenario, firmness, LONGEST * self.span, known)
            for firmness in (SOFT, GENTLE, FIRM, HARD)
        ]
        steady = [(g.input_share(g.covariance), i) for i, g in enumerate(self.gains)]
        affordable = [i for share, i in steady if share <= _AFFORDABLE] or [min(steady)[1]]
        self.firmest = self.gains[max(affordable)]
        self.usual = self.gains[max([i for i in affordable if i < 3] or affordable)]
        self.program = CorridorProgram(scenario, self.span)
        self.dynamic_limits = DynamicLimits(scenario, self.usual.back_offs, self.span, effort)
        self.short_arrival = ShortArrival(scenario, 2 * self.span)
        self.reach = planes_reach(scenario)
        self._offsets = np.append(scenario.state_limits.offsets, scenario.input_limits.offsets)
        self._scales = np.append(
            lengths(scenario.state_limits.normals * scenario.scales.state),
            lengths(scenario.input_limits.normals * scenario.scales.input),
        )

    def warm_up(self) -> None:
        """Works out the QP for each length of flight, as far as they can all be kept."""
        self.program.basis((LONGEST - 1) * self.span, Ending.FREE)
        for steps in range(self.span // 2, LONGEST * self.span + 1) if self.span <= 25 else ():
            self.program.basis(steps, Ending.STATE)
            if steps == self.rounded(steps) and steps <= 3 * self.span:
                self.program.basis(steps, Ending.REST)

    def rounded(self, steps: float) -> int:
        """The next length at which stops are made, so that few QPs serve them all."""
        unit = self.span // 5
        return min(int(np.ceil(steps / unit)) * unit, LONGEST * self.span)

    def solve(
        self,
        task: Task,
        belief: Belief,
        guide: Matrix,
        corridor: tuple[Polytopes, Indices] | None,
        ending: Ending,
        target: Vector,
        *,
        arrives: bool,
        waived: int = 0,
    ) -> Trajectory | None:
        """A trajectory as long as the guide, each step within its piece of the corridor.

        With `arrives`, the covariance ends within the goal's. Before step `waived`, margins and
        state limits need only be kept as well as the start keeps them, or as nearly as can be.
        """
        scenario, n, steps = task.scenario, len(belief.mean), len(guide) - 1
        if (law := self._law(task, belief.covariance, steps, arrives)) is None:
            return None
        ramp = np.minimum(np.arange(steps + 1) * (2 / self.span), 1.0)
        room = self._room(task, *law, ramp)
        hopeless, relaxed = _HOPELESS * self.dynamic_limits.stride, None
        if waived:
            relaxed = RelaxedFaces(scenario, belief.mean, room, waived, self._scales)
            room = relaxed.room
        solve: Callable[[SoftFaces], tuple[Stack, Vector] | None]
        solve = partial(self.program.solve, belief.mean, guide, ending, target, room)
        if (limit := task.restrictions.speed_limit) < np.inf and ending is not Ending.REST:
            limits = scenario.dynamics, self.dynamic_limits, limit
            solve = partial(SpeedLimit(*limits, belief.mean, steps, waived).kept, solve)

        def attempt(positions: Matrix) -> Fit[Trajectory] | None:
            if time.perf_counter() > task.expires:
                return None
            own = corridor if positions is guide else None
            polytopes, pieces = own or Polytopes.along(scenario, positions, self.span)
            soft, margins = self._planes(task, law[1], polytopes, pieces, ramp)
            if relaxed is not None:
                margins[soft.at < waived] = np.inf
                soft = relaxed.soft(soft, polytopes, pieces)
            if (found := solve(soft)) is None:
                return None
            path, excess = found[0], found[1][: len(margins)]
            positions = path[:, : guide.shape[1]]
            shortfall = float((excess - margins).max(initial=0.0))
            if shortfall > hopeless * (3 if own else 1):
                return None
            # Planes say nothing of what is beyond their reach, so they are taken again there.
            if self._strays(task, polytopes, pieces, positions, waived):
                shortfall = max(shortfall, hopeless)
            return Fit(Trajectory(law[0], path[:-1, n:], path[:, :n], law[1]), positions, shortfall)

        return along_answers(attempt, guide, progress=0.9, rounds=task.rounds)

    def _strays(
        self, task: Task, polytopes: Polytopes, pieces: Indices, positions: Matrix, waived: int
    ) -> bool:
        """Whether a path leaves the planes' reach, and comes near something there."""
        scenario = task.scenario
        needed = max(scenario.start_clearance, _EXTRA_CLEARANCE * task.gains.clearance)
        far = polytopes.distances(pieces, positions[1:]) > polytopes.reach - 1.2 * needed
        far[: max(waived - 1, 0)] = False
        if not (scenario.world and far.any()):
            return False
        room = scenario.world.room(positions[:-1][far], positions[1:][far], needed)
        return bool(room.min() < 1.05 * task.gains.clearance)

    def _law(
        self, task: Task, covariance: Matrix, steps: int, arrives: bool
    ) -> tuple[Stack, Stack] | None:
        """The task's gains, after softer ones for as long as it would use up the input."""
        affordable = _AFFORDABLE / task.boost(task.scenario.input_limits.risk)
        softer, parts = self.gains[: self.gains.index(task.gains) + 1], []
        while True:
            fitting = (g for g in reversed(softer) if g.input_share(covariance) <= affordable)
            gains = next(fitting, softer[0])
            if gains is task.gains or steps <= self.span // 2 + 1:
                break
            parts.append(gains.cruise(covariance, self.span // 2))
            covariance, steps = parts[-1][1][-1], steps - self.span // 2
        last = gains.arrival(covariance, steps) if arrives else gains.cruise(covariance, steps)
        if last is None or not parts:
            return last
        covariances = [*(part[1][:-1] for part in parts), last[1]]
        return np.concatenate([part[0] for part in (*parts, last)]), np.concatenate(covariances)

    def _room(self, task: Task, gains: Stack, covariances: Stack, ramp: Vector) -> Matrix:
        """Margins and caution come in along the ramp, since no input moves the first states."""
        scenario, faces = task.scenario, len(task.scenario.state_limits)
        found = back_offs(scenario, gains, covariances)
        for part, limits, share in (
            (found[:, :faces], scenario.state_limits, ramp[:, None]),
            (found[:, faces:], scenario.input_limits, 1.0),
        ):
            part *= 1 + (task.boost(limits.risk) - 1 + _FACE_MARGIN) * share
        room = self._offsets - found - 2e-5 * self._scales * (0.2 + ramp[:, None])
        room[0, :faces] = room[-1, faces:] = np.inf
        return room

    def _planes(
        self, task: Task, covariances: Stack, polytopes: Polytopes, pieces: Indices, ramp: Vector
    ) -> tuple[SoftFaces, Vector]:
        """Both ends of each step keep to its piece. Also, how far each face may be missed."""
        scenario, axes = task.scenario, polytopes.normals.shape[2]
        at, piece, slot = polytopes.faces(pieces)
        normals, risk = polytopes.normals[piece, slot], scenario.state_limits.risk
        variances = np.einsum("fi,fij,fj->f", normals, covariances[at, :axes, :axes], normals)
        needed = risk.quantile * np.sqrt(np.abs(variances)) + scenario.plane_margins(normals)
        spare = 1e-3 * self.dynamic_limits.stride
        margins = (_PLANE_MARGIN * needed + spare) * (0.2 + 0.8 * ramp[at])
        most = np.maximum(_OF_THE_ROUTE * polytopes.heights[piece, slot] - needed - margins, 0.0)
        extra_clearance = np.maximum(
            max(task.boost(risk), _EXTRA_CLEARANCE) * needed,
            task.extra_clearance * scenario.start_clearance,
        )
        margins += np.minimum(extra_clearance - needed, most) * ramp[at]
        offsets = polytopes.offsets[piece, slot] - needed - margins
        slack_scales = margins / 20 + SLACK_SCALE * self.dynamic_limits.stride
        return SoftFaces(at, normals, offsets, slack_scales, np.zeros_like(at)), margins
