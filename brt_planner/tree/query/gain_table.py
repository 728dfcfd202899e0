"""Stored gains for connections, and the room that they leave the mean."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, transposed, whitener
from brt_planner.model.belief import BeliefSet
from brt_planner.model.schedule import Schedule
from brt_planner.steering.riccati import GENTLE, SOFT, Regulators
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario

_WIDTHS = (1.001, 1.5, 2.2, 3.1, 5.0, 9.0)
"""The multiples of the usual covariance for which back-offs are tabulated."""
_AFFORDABLE = 0.7
"""The share of an input's range that feedback may take before softer gains are preferred."""


@dataclass(frozen=True, eq=False)
class BackOffs:
    """For beliefs up to one width; each field is indexed by covariance bound and by horizon."""

    schedules: list[list[Schedule | None]]
    barred: Matrix
    """0 where there is a schedule, and infinity where there is none."""
    room: Stack
    """Per step, the offsets of the state and input faces less their back-offs."""
    clearance: Stack
    """Per step, the distance to keep from obstacles."""


class GainTable:
    """Nodes of about the same covariance share one bound, and each bound has its regulators."""

    def __init__(
        self, scenario: Scenario, bounds: Stack, known: Mapping[int, Stack], horizons: Sequence[int]
    ) -> None:
        """`known` gives, for some bounds, the gains of a stored edge that ends below it."""
        self._scenario, self._horizons, self.bounds = scenario, horizons, bounds
        self._usual = BeliefSet(scenario.goal.means, scenario.usual_covariance)
        confined = scenario.world or len(scenario.state_limits)
        self._regulators = [
            [
                Regulators(scenario, bound, firmness, horizons[-1], known.get(i))
                for firmness in ((GENTLE, SOFT) if confined else (GENTLE,))
            ]
            for i, bound in enumerate(bounds)
        ]
        self._back_offs = [self._tabulate(width * scenario.usual_covariance) for width in _WIDTHS]

    def width(self, covariance: Matrix) -> float:
        """The covariance as a multiple of the usual one."""
        return self._usual.width(covariance)

    def back_offs(self, width: float) -> BackOffs | None:
        """The first table that holds for this width."""
        level = bisect_left(_WIDTHS, width)
        return self._back_offs[level] if level < len(_WIDTHS) else None

    def _reaching(self, bound: int, covariance: Matrix, steps: int) -> Schedule | None:
        """The firmest gains that end below the bound and leave input to spare."""
        found = None
        for regulators in self._regulators[bound]:
            found = regulators.gentlest(covariance, steps) or found
            if found and self._input_share(found, covariance) <= _AFFORDABLE:
                break
        return found

    def _input_share(self, schedule: Schedule, covariance: Matrix) -> float:
        """The largest part of an input's range that feedback takes."""
        limits, K = self._scenario.input_limits, schedule.gains
        deviations = limits.deviations(K @ schedule.covariances(covariance)[:-1] @ transposed(K))
        ranges = self._scenario.scales.input_room
        return limits.risk.quantile * float((deviations / ranges).max(initial=0.0))

    def _tabulate(self, covariance: Matrix) -> BackOffs:
        states, inputs = self._scenario.state_limits, self._scenario.input_limits
        longest = self._horizons[-1]
        schedules = [
            [self._reaching(bound, covariance, steps) for steps in self._horizons]
            for bound in range(len(self.bounds))
        ]
        usable = np.array([[schedule is not None for schedule in row] for row in schedules])
        room = np.full((*usable.shape, longest + 1, len(states) + len(inputs)), np.inf)
        clearance = np.full((*usable.shape, longest), -np.inf)
        for i, row in enumerate(schedules):
            for j, schedule in enumerate(row):
                if schedule is None:
                    continue
                K, S = schedule.gains, schedule.covariances(covariance)
                room[i, j, : len(S), : len(states)] = states.room(S) - self._scenario.state_margins
                room[i, j, : len(K), len(states) :] = inputs.room(K @ S[:-1] @ transposed(K))
                needed = self._scenario.clearance_for(S)
                clearance[i, j, : len(K)] = np.maximum(needed[1:], needed[:-1])
        return BackOffs(schedules, np.where(usable, 0.0, np.inf), room, clearance)


def shared_bounds(nodes: Sequence[Node]) -> tuple[Stack, Indices]:
    """Covariances, and for each node one that lies below its own. The goal keeps its own."""
    if len(nodes) == 1:
        return nodes[0].beliefs.covariance[None], np.zeros(1, int)
    covariances = np.array([node.beliefs.covariance for node in nodes[1:]])
    # Default trees hold multiples of one covariance, and published ones are judged as spheres.
    shapes = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    alike = np.allclose(shapes, shapes[0], rtol=1e-6, atol=1e-12)
    shape = shapes[0] if alike else np.eye(len(shapes[0]))
    W = whitener(shape)
    sizes = np.linalg.eigvalsh(W @ covariances @ W.T)[:, 0]
    _, which = np.unique(np.floor(2 * np.log2(sizes / sizes.min()) + 1e-6), return_inverse=True)
    bounds = [sizes[which == i].min() * shape for i in range(which.max() + 1)]
    return np.array([nodes[0].beliefs.covariance, *bounds]), np.concatenate(([0], which + 1))
