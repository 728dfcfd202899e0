"""Whether the range sensor lives."""

from __future__ import annotations

import math
from collections import deque

from brt_planner.mission.mission import Settings

_STREAM = 3
"""Readings within one timeout that make a stream. A grid that is sent now and then is none."""


class SensorWatchdog:
    """Notes when the planner took sensor data in."""

    def __init__(self, settings: Settings) -> None:
        self._mode, self._timeout = settings.sensor, settings.sensor_timeout
        self._times = deque([-math.inf] * _STREAM, maxlen=_STREAM)
        self.needed = self._mode == "required"

    @property
    def last(self) -> float:
        """When the last reading came."""
        return self._times[-1]

    def hear(self, now: float) -> None:
        """Notes a reading."""
        self._times.append(now)
        if self._mode == "auto" and 0 <= now - self._times[0] <= self._timeout:
            self.needed = True

    def silence(self, now: float) -> str:
        """Why the vehicle must not fly; empty if it may."""
        if not self.needed or abs(now - self.last) <= self._timeout:
            return ""
        if self.last == -math.inf:
            return "the planner has taken in no cloud or grid, and sensor is set to required"
        return f"the planner has taken in no cloud or grid for more than {self._timeout:g} s"
