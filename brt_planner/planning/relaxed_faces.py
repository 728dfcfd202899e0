"""The QP's faces during a recovery's waived steps: kept as nearly as the inputs allow."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.waiver import overshoots
from brt_planner.model.arrays import Indices, Matrix, Vector
from brt_planner.planning.polytopes import Polytopes
from brt_planner.steering.corridor_qp import SoftFaces
from brt_planner.world.scenario import Scenario

SLACK_SCALE = 3e-4
"""Of a face's own scale: the shortfall that costs one second."""

_LIMITS, _MARGINS = 20.0, 10.0
"""How much cheaper than going deeper it is to miss a limit, and a margin that the start keeps."""


class RelaxedFaces:
    """Nothing need be kept better than the start keeps it. Limits that it can keep stay hard."""

    def __init__(
        self, scenario: Scenario, start: Vector, room: Matrix, waived: int, scales: Vector
    ) -> None:
        """`room` is as for `CorridorProgram.solve`, and `scales` has the size of each column."""
        limits, axes = scenario.state_limits, scenario.dynamics.axes
        stride = scenario.scales.margin_length
        self._position, self._waived, self._slack_scale = start[:axes], waived, SLACK_SCALE * stride
        early, values = room[1:waived, : len(limits)], limits.normals @ start
        reached = values + overshoots(scenario, start, limits.normals)
        lost = np.flatnonzero(reached > early.min(axis=0, initial=np.inf))
        self.room = room.copy()
        """What is left to the QP's hard faces."""
        self.room[:waived, lost] = np.inf
        sizes = np.where(
            limits.walls(axes), stride * scenario.position_shares, _LIMITS * scales[: len(limits)]
        )
        step, column = np.indices((len(early), len(lost))).reshape(2, -1)
        face = lost[column]
        offsets = np.maximum(early[step, face], values[face])
        self._limits = SoftFaces(
            step + 1, limits.normals[face], offsets, SLACK_SCALE * sizes[face], 3 + column
        )

    def soft(self, planes: SoftFaces, polytopes: Polytopes, pieces: Indices) -> SoftFaces:
        """The planes, in their order and relaxed in the waived steps; then the other soft faces."""
        at, piece, slot = polytopes.faces(pieces)
        early, limits = at < self._waived, self._limits
        heights = polytopes.offsets[pieces[0]] - polytopes.normals[pieces[0]] @ self._position
        closest = polytopes.offsets[piece, slot] - heights.min(initial=np.inf)
        offsets = np.where(early, np.maximum(planes.offsets, closest), planes.offsets)
        # That one obstacle is too close is no reason to come as close to another.
        wanted = np.maximum(planes.offsets, planes.normals @ self._position)
        more = np.flatnonzero(early & (wanted < offsets))
        normals = np.zeros((len(at), limits.normals.shape[1]))
        normals[:, : len(self._position)] = planes.normals
        scales = np.where(early, self._slack_scale, planes.slack_scale)
        return SoftFaces(
            np.concatenate((at, at[more], limits.at)),
            np.concatenate((normals, normals[more], limits.normals)),
            np.concatenate((offsets, wanted[more], limits.offsets)),
            np.concatenate((scales, _MARGINS * scales[more], limits.slack_scale)),
            np.concatenate((early.astype(int), np.full(len(more), 2), limits.groups)),
        )
