"""Finds the returns of things that move: they lie in space that was seen to be empty."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from brt_planner.mapping.mover_tracker import MoverTracker
from brt_planner.mapping.range_image import RangeImage
from brt_planner.mapping.solids import Hits, Solids
from brt_planner.mapping.voxel_window import VoxelWindow
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.scenario import Scenario

_ESTABLISHED = 1.0
"""Seconds for which a cell has been solid before it is never taken for part of a mover."""
_KEPT, _APART = 10, 0.09
"""Scans of each sensor that are kept to compare with, and the least seconds between them."""
_COMPARED = (1, 2, 4, 6, 10)
"""Counted back. Old ones show slow things, and new ones what has only just come into view."""


class MoverDetector:
    """It gives them to the tracker, and takes back what the map wrongly holds of them."""

    def __init__(
        self, scenario: Scenario, tracker: MoverTracker, solids: Solids, window: VoxelWindow | None
    ) -> None:
        self._scenario, self._tracker = scenario, tracker
        self._solids, self._window = solids, window
        self._images = defaultdict[str, deque[RangeImage]](lambda: deque(maxlen=_KEPT))

    def moving(self, name: str, image: RangeImage, hits: Hits, wide: Vector) -> Vector:
        """Which hits of a sensor's scan are movers'. Only `wide` ones cannot have been missed."""
        stamp, tracker = image.scan.stamp, self._tracker
        young = stamp - self._solids.since(hits.keys) < _ESTABLISHED
        moving = np.zeros(len(young), bool)
        moving[young] = tracker.in_given(hits.points.T[young], stamp)
        young &= ~moving
        arrived = young & wide
        arrived[arrived] = self._arrived(name, image, hits.subset(arrived))
        moving[young], standing = tracker.update(image, hits.points.T[young], arrived[young])
        # Until they were found, their returns were taken for solids.
        self._solids.forget([m for m in tracker.movers if m.stamp == stamp], stamp - _ESTABLISHED)
        for mover in standing:
            if self._window is not None:
                low, high = mover.center - mover.half_size, mover.center + mover.half_size
                self._window.forget_box(low, high)
        return moving

    def _arrived(self, name: str, image: RangeImage, hits: Hits) -> Vector:
        arrived, kept = np.zeros(len(hits.keys), bool), self._images[name]
        if self._window is not None:
            arrived |= self._window.amid_free(hits.indices)
        for earlier in {kept[-min(back, len(kept))] for back in _COMPARED if kept}:
            if 0 < image.scan.stamp - earlier.scan.stamp <= 2 * _ESTABLISHED:
                arrived |= earlier.clear(hits.points - earlier.scan.position[:, None], 0.0)
        if not kept or abs(image.scan.stamp - kept[-1].scan.stamp) >= _APART:
            kept.append(image)
        if self._scenario.world and arrived.any():
            arrived[arrived] = self._off_the_map(hits.points.T[arrived])
        return arrived

    def _off_the_map(self, points: Matrix) -> Vector:
        """What a map shows free reaches right up to its walls, and so to their noisy returns."""
        reach = self._solids.lattice.cell - self._scenario.robot_radius
        return self._scenario.world.clearance(points, reach + 1) > reach
