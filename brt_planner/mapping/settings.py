"""How clouds are remembered."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.errors import InputError


@dataclass(frozen=True)
class SensingSettings:
    """Lengths are in metres."""

    resolution: float = 0.1
    """The size of a cloud's cells."""
    lifetime: float = np.inf
    """Seconds after which what was not seen again is forgotten."""
    max_cells: int = 200_000
    """Past this many, the cells seen longest ago are merged into larger ones."""
    max_range: float = np.inf
    """A return from farther away only shows that the way to it is free."""
    heights: tuple[float, float] = (-np.inf, np.inf)
    """The band of z in which a planar scenario takes points."""
    body_radius: float | None = None
    """Points this near the vehicle are its own body. By default the scenario's `robot_radius`."""
    map_tolerance: float = 0.05
    """A point this near to something that the scenario has is taken for that thing."""
    vertical_fov: float = 180.0
    """Degrees about the horizon. What this field cuts off is taken to go on beyond it."""
    min_range: float = 1.0
    """A sensor may be blind so near, so there a ray beyond `max_range` erases nothing."""
    drop_strays: bool = True
    """Whether a lone return counts only once the next cloud has it too."""

    def __post_init__(self) -> None:
        for name, valid, expected in (
            ("resolution", 0.01 <= self.resolution <= 10, "from 0.01 to 10 m"),
            ("lifetime", self.lifetime > 0, "above 0 s"),
            ("max_cells", self.max_cells >= 100, "at least 100"),
            ("max_range", self.max_range > 0, "above 0 m"),
            ("min_range", 0 <= self.min_range <= 10, "from 0 to 10 m"),
            ("heights", self.heights[0] <= self.heights[1], "a lower and then an upper height"),
            ("body_radius", (self.body_radius or 0.0) >= 0, "at least 0 m"),
            ("map_tolerance", 0 <= self.map_tolerance <= 0.5, "from 0 to 0.5 m"),
            ("vertical_fov", 0 < self.vertical_fov <= 180, "above 0 and at most 180 degrees"),
        ):
            if not valid:
                raise InputError(f"{name} must be {expected}, not {getattr(self, name)}")
