"""Whether each range sensor lives."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from brt_planner.mission.mission import MissionSettings

_STREAM = 3
"""Readings within one timeout that make a stream. A grid that is sent now and then is none."""
_LATE, _LEAST_WAIT = 1.5, 0.15
"""A reading is overdue after so many of its sensor's last intervals, and seconds at least."""


class SensorWatchdog:
    """Each sensor has its own time-out, so that one which lives cannot hide one that has died."""

    def __init__(self, settings: MissionSettings, declared: Iterable[str] = ()) -> None:
        self._mode, self._timeout = settings.sensor, settings.sensor_timeout
        self._times: dict[str, deque[float]] = {}
        self._stamps: dict[str, float] = {}
        self._required = set() if self._mode == "none" else {*settings.required_sensors, *declared}

    @property
    def needed(self) -> bool:
        """Whether the vehicle waits for any sensor."""
        return self._mode == "required" or bool(self._required)

    @property
    def heard(self) -> bool:
        """Whether any sensor has ever given a reading."""
        return bool(self._times)

    def last(self, name: str = "") -> float:
        """When the last reading came from that sensor, or from any."""
        heard = (times[-1] for key, times in self._times.items() if name in ("", key))
        return max(heard, default=-math.inf)

    def hear(self, name: str, stamp: float, now: float) -> None:
        """Notes a reading, unless it repeats the last. A sensor that has streamed is required."""
        if stamp == self._stamps.get(name):
            return
        self._stamps[name] = stamp
        times = self._times.setdefault(name, deque([-math.inf] * _STREAM, maxlen=_STREAM))
        times.append(now)
        if self._mode != "none" and 0 <= now - times[0] <= self._timeout:
            self._required.add(name)

    def overdue(self, when: float) -> bool:
        """Whether a required sensor had missed a reading by then, and has given none since."""
        for name in self._required & self._times.keys():
            first, second, last = self._times[name]
            interval = max(second - first, last - second) if first > -math.inf else math.inf
            if when - last > max(_LATE * interval, _LEAST_WAIT):
                return True
        return False

    def silence(self, now: float) -> str:
        """Why the vehicle must not fly; empty if it may."""
        for name in sorted(self._required) or [""] * self.needed:
            what = f"data from the sensor {name!r}" if name else "cloud or grid"
            if (last := self.last(name)) == -math.inf:
                return f"the planner has taken in no {what}, which is required"
            if abs(now - last) > self._timeout:
                return f"the planner has taken in no new {what} for more than {self._timeout:g} s"
        return ""
