"""What a mission may ask of a flight, beyond what the scenario does."""

from __future__ import annotations

import math
from dataclasses import dataclass

from brt_planner.model.arrays import Vector, lengths

LOWEST_SPEED_LIMIT = 0.1
"""Metres per second. A slower flight would be lost in the noise, and take thousands of steps."""

_SAME_PLACE = 0.02
"""Metres."""


@dataclass(frozen=True)
class Restrictions:
    """They bind the mean, and are no part of the certificate."""

    speed_limit: float = math.inf
    exact: bool = False
    """Whether to end as near to the goal's centre as is safe, and not anywhere in its set."""

    def may_end(self, position: Vector, target: Vector) -> bool:
        """For a position that is in the goal set."""
        return not self.exact or bool(lengths(position - target) < _SAME_PLACE)
