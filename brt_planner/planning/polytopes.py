"""Convex pieces of the free space along a path, for the QP to keep each step in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.world.scenario import Scenario

_REACH = 0.25
"""Of the margin length: how far, beyond the needed clearance, obstacles get planes."""
_ALONG_ANSWER = 0.5
"""The share of that for planes along a path that the next answer will stay close to."""


def planes_reach(scenario: Scenario) -> float:
    """How far from a route its polytopes are known to be free."""
    return _REACH * scenario.scales.margin_length + scenario.start_clearance


@dataclass(frozen=True, eq=False)
class Polytopes:
    """Convex pieces of free space: the x with normals[i] @ x <= offsets[i]. Padding is infinite."""

    normals: Stack
    offsets: Matrix
    heights: Matrix
    """How far each plane is from the segment that its piece was grown round."""
    starts: Matrix
    ends: Matrix
    reach: float
    """How far from its segment a piece is known to be free."""

    def distances(self, pieces: Indices, points: Matrix) -> Vector:
        """Of each point from its piece's segment."""
        offsets, along = points - self.starts[pieces], (self.ends - self.starts)[pieces]
        shares = np.einsum("ki,ki->k", offsets, along) / (
            np.einsum("ki,ki->k", along, along) + 1e-30
        )
        return lengths(offsets - along * shares.clip(0.0, 1.0)[:, None])

    def faces(self, pieces: Indices) -> tuple[Indices, Indices, Indices]:
        """For steps in these pieces, each plane that bounds a position: step, piece and slot."""
        changes = (pieces[1:] != pieces[:-1]).nonzero()[0] + 1
        piece = np.concatenate((pieces, pieces[changes]))
        row, slot = np.isfinite(self.offsets)[piece].nonzero()
        return np.concatenate((np.arange(1, len(pieces) + 1), changes))[row], piece[row], slot

    @classmethod
    def round(
        cls, scenario: Scenario, starts: Matrix, ends: Matrix, share: float = 1.0
    ) -> Polytopes:
        """The free space round each segment, within a share of the usual reach."""
        reach = share * planes_reach(scenario) + (1 - share) * 2 * scenario.start_clearance
        needed = 1.5 * scenario.start_clearance
        segment, normals, heights = scenario.world.planes(starts, ends, reach, needed)
        order = segment.argsort(kind="stable")
        segment, normals, heights = segment[order], normals[order], heights[order]
        slot = np.arange(len(segment)) - segment.searchsorted(segment)
        shape = len(starts), slot.max(initial=-1) + 1
        padded, room = np.zeros((*shape, starts.shape[1])), np.full(shape, np.inf)
        padded[segment, slot], room[segment, slot] = -normals, heights
        first, second = (padded @ np.array([starts, ends])[..., None])[..., 0]
        return cls(
            padded, room + first, room + np.minimum(first - second, 0.0), starts, ends, reach
        )

    @classmethod
    def along(cls, scenario: Scenario, positions: Matrix, span: int) -> tuple[Polytopes, Indices]:
        """The free space round a path, and the piece of each of its steps."""
        steps, run = len(positions) - 1, max(span // 6, 1)
        # The first steps can hardly be moved, so they get pieces that fit them closely.
        marks = np.append(np.arange(2 * run), np.arange(2 * run, steps + run, run))
        marks = np.unique(np.minimum(marks, steps))
        found = cls.round(scenario, positions[marks[:-1]], positions[marks[1:]], _ALONG_ANSWER)
        return found, np.arange(len(marks) - 1).repeat(np.diff(marks))
