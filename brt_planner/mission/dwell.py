"""The time that a vehicle has spent at an item's place, facing as it should."""

from __future__ import annotations

import math

from brt_planner.model.arrays import Vector, lengths

DISTANCE, ANGLE = 0.2, math.radians(5)
"""Within which the estimate must be for the time to count. It begins to count at half of them."""

LARGEST_OFFSET = DISTANCE / 4
"""Metres from the place at which a plan for a dwell may end."""


class Dwell:
    """With no seconds to stay, only the heading matters."""

    def __init__(self, place: Vector, yaw: float | None, seconds: float) -> None:
        self._place, self._yaw, self._seconds = place, yaw, seconds
        self.left = seconds
        self.fault = "it has not arrived"
        """Why the time does not count; empty while it does."""
        self.waited = 0.0
        """Seconds since it last counted."""

    @property
    def is_over(self) -> bool:
        """As of the last update."""
        return not self.fault and self.left <= 0

    def update(self, span: float, position: Vector, yaw: float, hold: Vector) -> None:
        """After `span` seconds. A vehicle whose `hold` has moved elsewhere begins again."""
        counted, share = not self.fault, 0.5 if self.fault else 1.0
        distance = float(lengths(position - self._place)) if self._seconds else 0.0
        angle = 0.0 if self._yaw is None else abs(math.remainder(yaw - self._yaw, math.tau))
        self.fault = ""
        if self._seconds and lengths(hold - self._place) > DISTANCE:
            self.left, self.fault = self._seconds, "it has had to move aside"
        elif not distance <= share * DISTANCE:
            self.fault = f"it is {distance:.2f} m from the place"
        elif not angle <= share * ANGLE:
            self.fault = f"the heading is {math.degrees(angle):.0f} degrees off"
        self.left -= span * (counted and not self.fault)
        self.waited = self.waited + span if self.fault else 0.0
