"""Whether a sensor that turns with the nose sees where a plan goes."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from brt_planner.control.heading import LOOK_AHEAD, bearing
from brt_planner.control.reference import Reference
from brt_planner.mission.clients import YawState
from brt_planner.model.arrays import Vector

_TURNING = 0.1
"""Radians per second. A slower turn is as good as over."""
_SAME_PLACE, _LATELY = 0.5, 15.0
"""Metres and seconds within which one look serves, or two equal ways could alternate for ever."""
_MOST_LOOKS = 8
"""That are remembered: enough to go all round."""


def is_turning(yaw_state: YawState) -> bool:
    """Never, if the tracker keeps its heading."""
    return abs(yaw_state.rate) > _TURNING


class FieldOfView:
    """For a level field of view of so many degrees."""

    def __init__(self, field: float) -> None:
        self._half = math.radians(field) / 2
        self._looks: deque[tuple[float, Vector, float]] = deque(maxlen=_MOST_LOOKS)

    def must_look(self, flown: Reference, now: float, yaw_state: YawState) -> bool:
        """Whether the vehicle should wait for its nose. If so, that look is noted as taken."""
        if not is_turning(yaw_state):
            return False
        here, ahead = (flown.at(time)[0][:2] for time in (now, now + LOOK_AHEAD))
        if (way := bearing(ahead - here)) is None:
            return False
        faced = [
            yaw
            for time, place, yaw in self._looks
            if 0 <= now - time < _LATELY and np.linalg.norm(place - here) < _SAME_PLACE
        ]
        if any(
            abs(math.remainder(way - yaw, math.tau)) <= self._half
            for yaw in (yaw_state.yaw, *faced)
        ):
            return False
        self._looks.append((now, here, way))
        return True
