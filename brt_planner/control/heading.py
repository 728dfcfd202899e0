"""Where the nose points. The model has no yaw, so this is beside the certificate."""

from __future__ import annotations

import math

from brt_planner.control.reference import Reference
from brt_planner.errors import InputError
from brt_planner.model.arrays import Vector

HEADINGS = ("keep", "travel")

LOOK_AHEAD = 1.0
"""Seconds along the plan to the point that is faced, so that the nose leads into a turn."""
_LEAST_TRAVEL = 0.15
"""Metres to that point, on the level, below which its direction means nothing."""
_EASING = 0.2
"""Seconds in which the last of a turn dies away, so that the rate does not jump to zero."""


def bearing(move: Vector) -> float | None:
    """The yaw that faces a move; None if it hardly moves on the level."""
    x, y = move[:2]
    return math.atan2(y, x) if math.hypot(x, y) > _LEAST_TRAVEL else None


class Heading:
    """A yaw and its rate, in radians from the x axis toward y."""

    def __init__(self, mode: str, max_rate: float, axes: int) -> None:
        if mode not in HEADINGS:
            raise InputError(f"heading is {mode!r}, but must be {' or '.join(HEADINGS)}")
        if not 0 < max_rate < math.inf:
            raise InputError("max_yaw_rate must be above 0")
        self._travels, self._max_rate = mode == "travel" and axes > 1, max_rate
        self.yaw = self.rate = self._target = 0.0
        self._time: float | None = None
        self.wanted: float | None = None

    def begin(self, measured: float | None) -> None:
        """Commands begin at the vehicle's heading."""
        self.yaw = self._target = self.yaw if measured is None else measured
        self.rate, self._time = 0.0, None

    def advance(self, now: float, flown: Reference | None) -> None:
        """Turns to the `wanted` yaw, or toward the way ahead; else it only finishes its turn."""
        if self.wanted is not None:
            self._target = self.wanted
        elif self._travels and flown is not None:
            way = bearing(flown.at(now + LOOK_AHEAD)[0] - flown.at(now)[0])
            self._target = self._target if way is None else way
        span = 0.0 if self._time is None else min(max(now - self._time, 0.0), _EASING)
        left = math.remainder(self._target - self.yaw, math.tau)
        self.rate = min(max(left / _EASING, -self._max_rate), self._max_rate)
        self.yaw, self._time = math.remainder(self.yaw + span * self.rate, math.tau), now
