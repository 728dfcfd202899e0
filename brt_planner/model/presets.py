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
        lag=((0.1, 0.12, 0.2), (0.02, 0.04, 0.07)),
        delay=((0.05, 0.1, 0.12), (0.01, 0.03, 0.05)),
        drag=((0.2, 1.0, 1.05), (0.2, 1.0, 1.05)),
        gain=((0.78, 0.83, 0.9), (0.85, 1.0, 1.05)),
    ),
    "ardupilot": Preset(
        "ArduCopter with its default gains",
        lag=((0.12, 0.18, 0.26), (0.04, 0.08, 0.12)),
        delay=((0.03, 0.07, 0.1), (0.02, 0.05, 0.08)),
        drag=((0.1, 0.3, 0.6), (0.1, 0.3, 0.6)),
        gain=((0.9, 1.0, 1.1), (0.9, 1.0, 1.1)),
    ),
    "crazyflie": Preset(
        "a Crazyflie with the Mellinger controller",
        lag=((0.07, 0.12, 0.17), (0.03, 0.05, 0.09)),
        delay=((0.01, 0.04, 0.06), (0.01, 0.02, 0.05)),
        drag=((0.0, 0.25, 0.5), (0.0, 0.25, 0.5)),
        gain=((0.88, 1.0, 1.12), (0.88, 1.0, 1.12)),
    ),
}

UNKNOWN = Preset(
    "a slow quadrotor of any make",
    lag=((0.13, 0.16, 0.23), (0.02, 0.05, 0.1)),
    delay=((0.03, 0.06, 0.09), (0.01, 0.03, 0.07)),
    drag=((0.2, 0.4, 0.9), (0.2, 0.4, 0.9)),
    gain=((0.8, 0.9, 0.95), (0.85, 1.0, 1.05)),
)
"""For a user who names no autopilot."""
