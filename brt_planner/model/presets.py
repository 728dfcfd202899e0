"""The usual vehicle of each autopilot, with its default gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from brt_planner.model.vehicle import Response, Vehicle

LEAST, TYPICAL, MOST = range(3)
_ESTIMATE_AGE = 0.06
"""Seconds: an autopilot's own estimate at 50 Hz, over a link."""


class Preset(NamedTuple):
    """Each value is the least, the typical and the most: on the level axes, then the vertical."""

    about: str
    lag: tuple[tuple[float, float, float], ...]
    delay: tuple[tuple[float, float, float], ...]
    drag: tuple[tuple[float, float, float], ...]
    gain: tuple[tuple[float, float, float], ...]

    def response(self, which: int, axes: int) -> Response:
        """`which` is `LEAST`, `TYPICAL` or `MOST`."""
        rows = [int(axis == 2) for axis in range(axes)]
        return Response(*(np.array(values)[rows, which] for values in self[1:]))

    def vehicle(self, axes: int) -> Vehicle:
        """The ranges to design for."""
        return Vehicle(self.response(LEAST, axes), self.response(MOST, axes), _ESTIMATE_AGE)


PRESETS = {
    "px4": Preset(
        "PX4 with its default gains",
        lag=((0.05, 0.055, 0.11), (0.02, 0.045, 0.07)),
        delay=((0.1, 0.14, 0.16), (0.01, 0.01, 0.04)),
        drag=((0.2, 0.9, 1.0), (0.2, 0.9, 1.0)),
        gain=((0.77, 0.8, 0.87), (0.88, 0.98, 1.05)),
    ),
    "ardupilot": Preset(
        "ArduCopter with its default gains",
        lag=((0.13, 0.18, 0.22), (0.07, 0.1, 0.13)),
        delay=((0.03, 0.06, 0.1), (0.03, 0.06, 0.09)),
        # Its own loops take most of the drag off, and it limits the jerk.
        drag=((0.0, 0.05, 0.2), (0.05, 0.3, 0.5)),
        gain=((0.85, 0.92, 1.02), (0.64, 0.7, 1.0)),
    ),
    "crazyflie": Preset(
        "a Crazyflie with the Mellinger controller",
        lag=((0.08, 0.105, 0.14), (0.01, 0.02, 0.06)),
        delay=((0.015, 0.02, 0.06), (0.01, 0.01, 0.05)),
        drag=((0.1, 0.34, 0.5), (0.1, 0.34, 0.5)),
        gain=((0.88, 0.98, 1.1), (0.85, 0.95, 1.1)),
    ),
}

UNKNOWN = Preset(
    "a slow quadrotor of any make",
    lag=((0.05, 0.1, 0.15), (0.02, 0.05, 0.1)),
    delay=((0.07, 0.11, 0.15), (0.01, 0.03, 0.07)),
    drag=((0.2, 0.4, 0.9), (0.2, 0.4, 0.9)),
    gain=((0.8, 0.9, 0.95), (0.85, 1.0, 1.05)),
)
"""For a user who names no autopilot."""
