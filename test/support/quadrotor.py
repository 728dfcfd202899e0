"""One flight of the tracker on RotorPy's quadrotor, by noisy estimates that come late."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from brt_planner import Belief, Outcome, Planner, PlanningError, Tracker, TrackingError
from brt_planner.estimation.acceleration import BARE_SPAN, FEEDBACK_SPAN, acceleration_from
from brt_planner.model.arrays import Matrix, Vector
from support.airframe import PERIOD, Airframe, QuickAirframe, gusts
from support.queries import draw_beliefs
from support.recording import Recording, in_body

DELAY = 0.1
JITTER, WANDER = np.array([0.02, 0.03]), np.array([0.03, 0.02])
"""Standard deviations of the estimate's position and velocity: new each time, and slow."""

_WANDER_TIME = 2.0
"""Seconds for which the slow error lasts."""
_RUN_UP, _HOLD, _LONGEST = 0.5, 1.0, 60.0
"""Seconds: of coasting before the plan, of hovering after it, and in all."""
_EVERY = 2
"""Commands from one estimate to the next."""


@dataclass(frozen=True)
class Conditions:
    """What the flights of one run share."""

    wind: float = 2.0
    """The mean speed in m/s."""
    acceleration_source: str = "auto"
    """As the parameter of the tracker's node, and its default: `auto`, or else `difference`."""
    tube_sigmas: float = 5.0
    airframe: type[Airframe] = QuickAirframe


@dataclass(frozen=True, eq=False)
class Record:
    """What happened. Lengths are those of the true state, not of the estimate."""

    outcome: Outcome
    message: str
    clearance: float
    """The least, beyond the vehicle's radius, to an obstacle; until a second after the flight."""
    margin: float
    """The same, from the vehicle's centre to a position limit."""
    miss: float
    """The distance from the goal's centre when the flight ended."""
    errors: Vector
    """The distance from the plan's mean at each of its steps."""
    deviation: float
    """The most standard deviations that the tracker saw."""


def fly(planner: Planner, number: int, conditions: Conditions) -> tuple[Record, Recording] | None:
    """Flies the start, wind and estimator's errors that the number stands for.

    Only the tracker's acceleration reaches the vehicle. None if the flight was refused.
    """
    scenario, rng = planner.tree.scenario, np.random.default_rng([number, 13])
    start, late = draw_beliefs(scenario, 1, number)[0].mean, round(DELAY / PERIOD)
    wind, faults = gusts(rng, conditions.wind), _estimator_errors(rng)
    vehicle = conditions.airframe(start[:3] - _RUN_UP * start[3:6], start[3:6])
    tracker = deepcopy(_unused_tracker(planner, conditions.tube_sigmas), {id(scenario): scenario})
    first, motions = round(_RUN_UP / PERIOD), np.zeros_like(faults)
    turns, (inputs, sent) = np.zeros((len(faults), 4)), np.zeros((2, len(faults), 3))
    flight, ended, deviation = None, len(faults), 0.0
    for tick in range(len(faults)):
        motions[tick, :3], motions[tick, 3:], turns[tick] = (vehicle.state[key] for key in "xvq")
        now, newest = tick * PERIOD, tick - late
        if tick >= first and newest % _EVERY == 0:
            state = _estimate(motions, faults, sent, newest, first, conditions.acceleration_source)
            tracker.observe(newest * PERIOD, state)
        if tick == first:
            state = _estimate(motions, faults, sent, newest, first, "auto")
            try:
                plan = planner.plan(Belief(state, scenario.start.covariance))
                flight = tracker.follow(plan, newest * PERIOD, now)
            except (PlanningError, TrackingError):
                return None
        if flight is not None:
            command = tracker.command(now)
            assert command is not None
            inputs[tick], sent[tick] = command.input, command.acceleration
            deviation = max(deviation, flight.deviation)
            ended = ended if flight.outcome is None else min(ended, tick)
            if tick >= ended + _HOLD / PERIOD:
                break
        vehicle.step(sent[tick], wind(now + PERIOD / 2))
    assert flight is not None and flight.outcome is not None
    path, limits = motions[: tick + 1, :3], scenario.state_limits
    walls, stride = limits.walls(3), round(flight.plan.dt / PERIOD)
    stepped = path[round(flight.start / PERIOD) : ended + 1 : stride][: flight.plan.steps + 1]
    record = Record(
        outcome=flight.outcome,
        message=flight.message,
        clearance=float(scenario.world.clearance(path[first:]).min()),
        margin=float((limits.offsets[walls] - path[first:] @ limits.normals[walls, :3].T).min()),
        miss=float(np.linalg.norm(path[ended] - scenario.goal.means.center[:3])),
        errors=np.linalg.norm(stepped - flight.plan.mean[: len(stepped), :3], axis=1),
        deviation=deviation,
    )
    return record, _recording((motions + faults)[:tick], turns[:tick], inputs[first:tick])


@lru_cache(maxsize=1)
def _unused_tracker(planner: Planner, tube_sigmas: float) -> Tracker:
    """To be copied, which is quicker than finding the gains of its stops again."""
    return Tracker(planner.tree.scenario, tube_sigmas=tube_sigmas)


def _estimate(
    motions: Matrix, faults: Matrix, sent: Matrix, newest: int, first: int, source: str
) -> Vector:
    """With the acceleration that the nodes infer from the odometry and the commands."""
    if source == "difference":
        now, before = (motions[k] + faults[k] for k in (newest, newest - _EVERY))
        return np.concatenate((now, (now - before)[3:] / (_EVERY * PERIOD)))
    commanded = np.arange(max(first, newest - round(2 * FEEDBACK_SPAN / PERIOD)), newest + 1)
    span = int((FEEDBACK_SPAN if len(commanded) else BARE_SPAN) / PERIOD + 1e-6)
    ticks = np.arange(newest, max(newest - span, 0) - 1, -_EVERY)[::-1]
    seen = motions[ticks] + faults[ticks]
    commands = (commanded * PERIOD, sent[commanded]) if len(commanded) else None
    found = acceleration_from(ticks * PERIOD, seen[:, 3:], commands)
    return np.concatenate((seen[-1], found[0] if found else np.zeros(3)))


def _estimator_errors(rng: np.random.Generator) -> Matrix:
    new, slow = rng.normal(size=(2, round(_LONGEST / PERIOD), 6))
    kept = np.exp(-PERIOD / _WANDER_TIME)
    slow[1:] *= np.sqrt(1 - kept**2)
    return new * JITTER.repeat(3) + lfilter([1], [1, -kept], slow, axis=0) * WANDER.repeat(3)


def _recording(seen: Matrix, turns: Matrix, inputs: Matrix) -> Recording:
    times, stated = PERIOD * np.arange(len(seen)), JITTER**2 + WANDER**2
    return Recording(
        stamps=times[::_EVERY],
        receipts=times[::_EVERY] + DELAY,
        positions=seen[::_EVERY, :3],
        twists=in_body(seen[::_EVERY, 3:], turns[::_EVERY]),
        orientations=turns[::_EVERY],
        input_times=times[-len(inputs) :],
        inputs=inputs,
        variances=(stated[0], stated[1]),
    )
