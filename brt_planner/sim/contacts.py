"""What a simulated vehicle touches."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.sim.range_sensor import Scene
from brt_planner.world.cells import Cells
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World

_SPACING = 0.01
"""Metres between the points of a path that are looked at."""
_HARD_LANDING = 1.0
"""Metres per second. To come down on the floor more slowly is to land."""


@dataclass(frozen=True, eq=False)
class Contact:
    """Where the vehicle's centre was when its body began to touch something."""

    position: Vector
    speed: float
    what: str

    def __str__(self) -> str:
        place = ", ".join(f"{x:.2f}" for x in self.position)
        return f"contact with {self.what} at ({place}), at {self.speed:.2f} m/s"


class ContactDetector:
    """Follows the true path. `unmapped` has its true size, and may be replaced at any time."""

    def __init__(self, scenario: Scenario, floor: float = -math.inf) -> None:
        self._radius, self._floor = scenario.robot_radius, floor
        self.unmapped = World.empty(scenario.dynamics.axes).shapes
        self._known, self._lowest = World(scenario.obstacles), floor
        if scenario.map is not None:
            # Unknown space is not solid, and a vehicle that stands rests on a spatial map's floor.
            solid = replace(scenario.map, unknown_blocked=False)
            self._known = self._known.plus(layers=[Cells.of_map(solid, self._radius)])
            self._lowest += scenario.map.lattice.cell
        self._last: tuple[Vector, Vector] | None = None
        self._touching, self._touching_body = False, False

    def move(self, position: Vector, velocity: Vector, bodies: ArrayLike = ()) -> list[Contact]:
        """The contacts that began on the straight way from the last position.

        `bodies` are the walkers and other vehicles, where they are now, as in a `Scene`.
        """
        start, before = self._last or (position, velocity)
        self._last, contacts = (position.copy(), velocity.copy()), []
        speed = float(np.linalg.norm(before))
        count = int(min(np.linalg.norm(position - start) / _SPACING, 1000))
        points = np.linspace(position, start, count + 1, endpoint=False)[::-1]
        raised = points.copy()
        raised[:, 2:3] = np.maximum(raised[:, 2:3], self._lowest)
        known = self._known.clearance(raised, _SPACING) < 0
        touching = known | (World(self.unmapped).clearance(points) < self._radius)
        for i in np.flatnonzero(touching & ~np.append(self._touching, touching[:-1])):
            what = self._known.nearest_label(raised[i]) if known[i] else "an unmapped obstacle"
            contacts.append(Contact(points[i], speed, what))
        self._touching = bool(touching[-1])
        landed = len(position) == 3 and position[2] <= self._floor < start[2]
        if landed and -before[2] > _HARD_LANDING:
            contacts.append(Contact(position, speed, "the floor"))
        return contacts + self._with_bodies(Scene(()).with_bodies(bodies), points, speed)

    def _with_bodies(self, scene: Scene, points: Matrix, speed: float) -> list[Contact]:
        touched = (point for point in points if scene.clearance(point) < self._radius)
        first = next(touched, None) if len(scene.bodies) else None
        known, self._touching_body = self._touching_body, first is not None
        if first is None or known:
            return []
        _, _, low, high, _ = min(
            scene.bodies, key=lambda row: scene.with_bodies(row).clearance(first)
        )
        return [Contact(first, speed, "a walker" if low < high else "another vehicle")]
