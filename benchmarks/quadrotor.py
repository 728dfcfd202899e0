"""One flight of the tracker on RotorPy's nonlinear Hummingbird, with aerodynamic drag."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from brt_planner import Belief, Plan, Planner, Tracker
from brt_planner.flight.tracking import Outcome
from brt_planner.model.arrays import Matrix, Vector

Wind = Callable[[float], Vector]

_GRAVITY = np.array([0.0, 0.0, 9.81])
_HOVER_SPEED = 469.2
_PERIOD = 0.01
_RUN_UP, _HOLD = 0.6, 1.0


@dataclass(frozen=True, eq=False)
class Record:
    """What happened, sampled at 100 Hz."""

    plan: Plan
    outcome: Outcome
    positions: Matrix
    """Until a second after the flight ended."""
    errors: Vector
    deviations: Vector
    miss: float
    """The distance from the goal's centre when the flight ended."""
    residuals: Matrix
    """Per step of the plan, x' - A x - B u."""


def still_air(time: float) -> Vector:
    """No wind."""
    return np.zeros(3)


def gusts(rng: np.random.Generator, speed: float = 2.0) -> Wind:
    """A mean wind from a random side, and on each axis three sine gusts of 0.1 to 0.6 Hz.

    Together they reach half the mean speed sideways, and a quarter of it vertically.
    """
    heading = rng.uniform(0, 2 * np.pi)
    rates, phases = 2 * np.pi * rng.uniform(0.1, 0.6, (3, 3)), rng.uniform(0, 2 * np.pi, (3, 3))
    mean, sizes = np.array([np.cos(heading), np.sin(heading), 0]), np.array([0.5, 0.5, 0.25]) / 3
    return lambda time: speed * (mean + sizes * np.sin(rates * time + phases).sum(axis=0))


def fly(planner: Planner, start: Vector, wind: Wind, tube_sigmas: float = 5.0) -> Record:
    """Settles near the start state, plans from the true one, and follows the plan.

    The tracker sees the true position, velocity and acceleration, and only its acceleration
    setpoint reaches the vehicle. Raises `PlanningError` if there is no plan.
    """
    scenario, dynamics = planner.tree.scenario, planner.tree.scenario.dynamics
    state = {
        "x": start[:3] - _RUN_UP * start[3:6],
        "v": start[3:6],
        "q": Rotation.identity().as_quat(),
        "w": np.zeros(3),
        "wind": wind(0.0),
        "rotor_speeds": np.full(4, _HOVER_SPEED),
    }
    vehicle = Multirotor(quad_params, state, control_abstraction="cmd_acc", aero=True)
    acceleration = np.zeros(3)

    def advance(time: float, command: Vector) -> Vector:
        nonlocal state
        before = state["v"]
        state = vehicle.step(state | {"wind": wind(time)}, {"cmd_acc": command + _GRAVITY}, _PERIOD)
        return (state["v"] - before) / _PERIOD

    for time in np.arange(-_RUN_UP, -1e-9, _PERIOD):
        acceleration = advance(time, np.zeros(3))
    plan = planner.plan(
        Belief(np.concatenate((state["x"], state["v"], acceleration)), scenario.start.covariance)
    )
    tracker = Tracker(scenario, tube_sigmas=tube_sigmas)
    tracker.observe(0.0, plan.mean[0])
    flight = tracker.follow(plan, 0.0, 0.0)
    states, inputs, watched = list[Vector](), list[Vector](), list[tuple[float, float]]()
    while (time := len(states) * _PERIOD) < len(watched) * _PERIOD + _HOLD:
        states.append(np.concatenate((state["x"], state["v"], acceleration)))
        tracker.observe(time, states[-1])
        flying, command = flight.outcome is None, tracker.command(time)
        assert command is not None and command.acceleration is not None
        if flying:
            watched.append((flight.position_error, flight.deviation))
            inputs.append(command.input)
        acceleration = advance(time, command.acceleration)
    assert flight.outcome is not None
    flown, stride = np.array(states), round(dynamics.dt / _PERIOD)
    sampled = flown[: len(inputs) : stride]
    applied = np.reshape(inputs[: (len(sampled) - 1) * stride], (-1, stride, 3)).mean(axis=1)
    residuals = sampled[1:] - sampled[:-1] @ dynamics.A.T - applied @ dynamics.B.T
    miss = float(np.linalg.norm(flown[len(inputs) - 1, :3] - scenario.goal.means.center[:3]))
    errors, deviations = np.transpose(watched)
    return Record(plan, flight.outcome, flown[:, :3], errors, deviations, miss, residuals)
