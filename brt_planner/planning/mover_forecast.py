"""How straight moves would go among movers that keep their velocity. It certifies nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.certificate.traffic import AT_REST, toward_axis
from brt_planner.model.arrays import Matrix, Stack, Vector, lengths
from brt_planner.planning.time_allocation import DynamicLimits
from brt_planner.world.scenario import Scenario

_STEP, _STEPS = 0.3, 14
_TIMES = _STEP * np.append(np.arange(_STEPS), np.arange(_STEPS, 2 * _STEPS, 2))
"""Seconds from now. After the first steps the vehicle stands, so that to back away from someone is
seen only to put a touch off."""
_SPREAD, _WEIGHT = np.minimum(0.15 + 0.3 * _TIMES, 0.7), np.exp(-_TIMES / 2.5)
"""At each time: the metres by which a forecast is off, and how much a touch counts. A late one can
still be avoided."""
_REACTION = 0.5
"""Seconds from a mover's being seen to the first stop that heeds it."""
_RAMPED = 0.65
"""Against `DynamicLimits`: the time that a stop takes, and the acceleration from a standstill."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """The last axis but the positions' own runs over the moves."""

    positions: Stack
    """Where the vehicle is at each time."""
    danger: Vector
    """About the chance of a touch."""
    crowding: Vector
    """About how many movers are near enough to bar the directions toward them."""


def forecast(scenario: Scenario, limits: DynamicLimits, stop: Matrix, places: Matrix) -> Forecast:
    """The vehicle's momentum carries it along the `stop`, and the move to a place comes on top.

    A move is as fast as the certificate would allow, so it slows or waits for movers ahead of it.
    """
    movers, axes = scenario.world.movers, stop.shape[1]
    centers, halves, velocities = (
        np.reshape([getattr(mover, name)[:axes] for mover in movers], (-1, axes))
        for name in ("center", "half_size", "velocity")
    )
    centers = centers - np.reshape([mover.stamp for mover in movers], (-1, 1)) * velocities
    top, acceleration = limits.limits(np.eye(axes)[:1])[:2, 0].tolist()
    speeds, needed = _room_for_speeds(scenario, limits, top)
    distances = lengths(moves := places - stop[-1])
    directions = moves / (distances[:, None] + 1e-9)
    flown, speed, positions, gaps = np.zeros(len(places)), np.zeros(len(places)), [], []
    for time in _TIMES[:_STEPS]:
        coasted = stop[min(round(time / scenario.dynamics.dt), len(stop) - 1)]
        positions.append(coasted + flown[:, None] * directions)
        offsets = centers + time * velocities - positions[-1][:, None]
        gaps.append(_box_gaps(offsets, halves) - scenario.robot_radius)
        toward = toward_axis(np.array([offsets, offsets + _REACTION * velocities]), halves)
        closing = np.einsum("epmi,pi->epm", toward, directions) / (lengths(toward) + 1e-9)
        passing = AT_REST / closing.max(axis=0, initial=1e-9)
        allowed = np.maximum(np.interp(gaps[-1], needed, speeds), passing).min(axis=1, initial=top)
        speed = np.minimum(allowed, speed + _RAMPED * acceleration * _STEP)
        flown = np.minimum(flown + speed * _STEP, distances)
    later = (centers + _TIMES[_STEPS:, None, None] * velocities)[:, None] - positions[-1][:, None]
    gaps.extend(_box_gaps(later, halves) - scenario.robot_radius)
    outside, inside = np.maximum(gaps, 0.0).T, np.maximum(np.negative(gaps), 0.0).T
    # Where a touch looks certain, a slight one is still the better.
    chances = (np.exp(-0.5 * (outside / _SPREAD) ** 2) + inside) * _WEIGHT
    crowding = np.exp(-outside[..., :_STEPS] / needed[2]).mean(axis=2)
    return Forecast(np.array(positions), chances.max(axis=2).sum(axis=0), crowding.sum(axis=0))


def _room_for_speeds(
    scenario: Scenario, limits: DynamicLimits, top: float
) -> tuple[Vector, Vector]:
    """Speeds toward a mover, and the gap that each needs to be lost before that could arrive."""
    speeds, level = np.linspace(0.0, top, 8), np.eye(scenario.dynamics.axes)[0]
    braking = _RAMPED * np.array([limits.braking(speed * level) for speed in speeds])
    reach = (scenario.mover_speed or 0.0) * (_REACTION + braking)
    return speeds, reach + speeds * (_STEP + braking / 2) + scenario.start_clearance


def _box_gaps(offsets: Stack, halves: Matrix) -> Stack:
    """Negative inside."""
    beyond = np.abs(offsets) - halves
    return lengths(np.maximum(beyond, 0.0)) + np.minimum(beyond[..., :2].max(axis=-1), 0.0)
