"""Scans of a sensor that has failed, and that would show space to be free all the same."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import InputError
from brt_planner.mapping.range_image import RangeImage
from brt_planner.mapping.scan import Scan, outside
from brt_planner.model.arrays import Matrix, lengths

_MANY_RETURNS = 200
"""So many neither vanish nor repeat exactly from one scan to the next."""
_SAME = 1e-4
"""Metres. No noise is as small, and no round-off as large."""


class SensorCheck:
    """Compares one sensor's scans with its last good one."""

    def __init__(self, tolerance: float) -> None:
        """`tolerance` is the metres by which the pose of a sensor that stands may seem to move."""
        self._tolerance = tolerance
        self._last: tuple[RangeImage, Matrix] | None = None
        self._first: Scan | None = None
        """The first that had the points of the last."""

    def check(self, image: RangeImage) -> None:
        """Raises `InputError` if the sensor is covered or frozen. If not, `accept` must follow."""
        if self._last is not None and (vanished := _vanished(image, *self._last)):
            raise InputError(
                f"it looks through {vanished} returns of the last good scan, and has next to none; "
                "the sensor may be covered, or its driver may have failed"
            )
        if (moved := self._moved_since_repeated(image)) is None:
            self._first = image.scan
        elif moved > self._tolerance:
            raise InputError(
                "it repeats an earlier scan exactly, though the sensor has moved: its driver is "
                "frozen. If it is simulated without noise, set its noise_std to 0"
            )

    def accept(self, image: RangeImage, balls: Matrix) -> None:
        """`balls` lie round all that may have left by the next scan."""
        self._last = image, balls

    def _moved_since_repeated(self, image: RangeImage) -> float | None:
        """The metres that the returns have moved by; None unless they repeat.

        A frozen cloud repeats in the sensor's frame; or, if it is registered, in the world's.
        """
        scan, first = image.scan, self._first
        if first is None or first.points.shape != scan.points.shape or not scan.sensor.noise_std:
            return None
        if len(returns := image.returns()) < _MANY_RETURNS:
            return None
        returns = returns[:: len(returns) // _MANY_RETURNS]
        own = lengths((scan.points[:, returns] - first.points[:, returns]).T)
        world = lengths((scan.in_world(returns) - first.in_world(returns)).T)
        return float((own + world).mean()) if min(own.max(), world.max()) < _SAME else None


def _vanished(image: RangeImage, last: RangeImage, balls: Matrix) -> int:
    """How many of the last returns a scan that has next to none looks through, if that is many."""
    scan = image.scan
    count, before = (np.count_nonzero(i.ranges <= scan.sensor.max_range) for i in (image, last))
    if 20 * count > before or before < _MANY_RETURNS:
        return 0
    earlier = last.scan.in_world(last.returns())
    earlier = earlier[:, outside(earlier, balls)]
    vanished = int(np.count_nonzero(image.clear(earlier - scan.position[:, None], 0.0)))
    return vanished if vanished >= _MANY_RETURNS else 0
