"""Follows the resets of PX4's estimator, whose sizes come on another topic than its odometry."""

from __future__ import annotations

from typing import Any

import numpy as np

_COUNTERS = "xy", "z", "vxy", "vz", "heading"


def sample_time(message: Any) -> int:
    """In PX4's microseconds."""
    return message.timestamp_sample or message.timestamp


class Resets:
    """Give it each `VehicleLocalPosition`, and ask it about each `VehicleOdometry`."""

    def __init__(self) -> None:
        self.shift = np.zeros(3)
        """How far resets have moved the position, in north-east-down."""
        self.followed = self.lost = 0
        """How many came with their size, and how many without."""
        self._local: Any = None
        self._counter: int | None = None
        self._latest = 0
        """When the last reset was first seen, on whichever topic saw it later."""
        self._announced = self._unexplained = False

    def hear(self, local: Any) -> None:
        """Takes a `VehicleLocalPosition`. It gives the size of each kind's last reset alone."""
        before, self._local = self._local, local
        if before is None:
            return
        if sample_time(local) < sample_time(before):
            self._latest = 0  # PX4 has restarted.
        names = [f"{kind}_reset_counter" for kind in _COUNTERS]
        counts = [(int(getattr(local, name)) - int(getattr(before, name))) % 256 for name in names]
        if not any(counts):
            return
        level = local.delta_xy if counts[0] else (0.0, 0.0)
        size = np.array([*level, local.delta_z if counts[1] else 0.0], float)
        if max(counts[:2]) > 1 or not np.isfinite(size).all():
            self.lost += 1
        else:
            self.shift, self.followed = self.shift + size, self.followed + 1
        self._announced, self._latest = True, max(self._latest, sample_time(local))

    def applies_to(self, odometry: Any) -> bool:
        """False for the moment in which one topic has told of a reset, and the other has not."""
        time = sample_time(odometry)
        if self._counter not in (None, odometry.reset_counter):
            self._unexplained, self._latest = True, max(self._latest, time)
        self._counter = odometry.reset_counter
        if self._local is not None and min(time, sample_time(self._local)) < self._latest:
            return False
        self.lost += self._unexplained and not self._announced
        self._announced = self._unexplained = False
        self._latest = 0
        return True
