"""Flights whose noise is known."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import yaml
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from brt_planner.model.arrays import Matrix, Vector
from support import CONFIG
from support.recording import Recording, in_body

DT = 0.1
NOISE = np.array([[0.008, 0.006, 0.004], [0.03, 0.02, 0.015], [0.15, 0.12, 0.08]])
"""The true standard deviations: a row for position, velocity and acceleration."""
_GAINS = {2: np.array([2.0, 2.5]), 3: np.array([6.0, 9.0, 5.0])}


def known_flight(
    noise: Matrix,
    exact: bool,
    *,
    seed: int = 0,
    seconds: float = 600.0,
    per_step: int = 1,
    delay: float = 0.0,
    jitter: tuple[float, float] = (0.0, 0.0),
    lag: float = 0.0,
    persistence: float = 0.0,
    sway: float = 1.0,
) -> Recording:
    """An integrator with a state for each row of `noise`, which follows sines under feedback.

    It shares no code with the model. Estimates come `per_step` times a step, from a body that
    yaws and tilts; the noise comes at the end of each step, and keeps `persistence` of its last.
    """
    rng, order, count = np.random.default_rng(seed), len(noise), round(seconds / DT)
    white = rng.normal(size=(count, order, 3)) * noise
    kicks = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], white, axis=0)
    rates, times = rng.uniform(0.3, 1.2, (2, 3)), DT * np.arange(count)
    phases = rates * times[:, None, None]
    path = [(rates**k * np.sin(phases + k * np.pi / 2)).sum(axis=1) for k in range(order + 1)]
    wanted = sway * np.stack(path, axis=1)
    spans, powers = DT * np.arange(per_step + 1) / per_step, range(order + 1 if exact else 2)
    flows = sum(
        np.multiply.outer(spans**k / math.factorial(k), np.eye(order, order + 1, k)) for k in powers
    )
    states, inputs = np.zeros((count, per_step, order, 3)), np.zeros((count, 3))
    state, achieved, kept = wanted[0, :order], np.zeros(3), np.exp(-DT / lag) if lag else 0.0
    for k in range(count):
        u = inputs[k] = wanted[k, order] - _GAINS[order] @ (state - wanted[k, :order])
        moved = flows @ np.vstack((state, u + (achieved - u) * (1 - kept) * lag / DT))
        states[k], state, achieved = moved[:-1], moved[-1] + kicks[k], u + (achieved - u) * kept
    stamps = (times[:, None] + spans[:-1]).ravel()
    seen = states.reshape(-1, order, 3)[:, :2]
    seen = seen + rng.normal(size=seen.shape) * np.array(jitter)[:, None]
    angles = np.column_stack((0.2 * stamps, 0.3 * np.sin(stamps), 0.2 * np.cos(stamps)))
    turns = Rotation.from_euler("ZYX", angles).as_quat()
    twists, stated = in_body(seen[:, 1], turns), (jitter[0] ** 2, jitter[1] ** 2)
    return Recording(stamps, stamps + delay, seen[:, 0], twists, turns, times, inputs, stated)


def leaning(drag: float, wind: Vector | float, seconds: float = 200.0) -> Recording:
    """A triple integrator's flight, by a multirotor that leans into the drag and the wind."""
    flight = known_flight(NOISE / 4, True, seconds=seconds, per_step=2)
    velocities = Rotation.from_quat(flight.orientations).apply(flight.twists)
    thrusts = np.gradient(velocities, flight.stamps, axis=0) + np.array([0, 0, 9.81])
    thrusts[:, :2] += drag * (velocities[:, :2] - wind)
    up = thrusts / np.linalg.norm(thrusts, axis=1, keepdims=True)
    tilts = Rotation.from_quat(np.column_stack((-up[:, 1], up[:, 0], 0 * up[:, 0], 1 + up[:, 2])))
    turns = tilts * Rotation.from_rotvec(np.outer(0.2 * flight.stamps, [0, 0, 1]))
    return replace(flight, orientations=turns.as_quat(), twists=turns.inv().apply(velocities))


def hall(order: int, exact: bool) -> dict[str, Any]:
    """The warehouse, for that integrator."""
    values = yaml.safe_load((CONFIG / "warehouse.yaml").read_text())
    values["model"]["discretization"] = "exact" if exact else "euler"
    if order == 2:
        values["model"]["type"], values["limits"]["input"] = "double_integrator", 5
        goal, start = values["goal"], values["start"]
        spreads = values["model"]["noise_std"], goal["radii"], goal["std"], start["std"]
        for block in *spreads, start, values["limits"]:
            del block["acceleration"]
    return values
