"""A point mass and its estimator, in continuous time. They share no code with the tracker."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from brt_planner import Belief, Outcome, Plan, Planner, Tracker
from brt_planner.control.commands import Command
from brt_planner.model.arrays import Matrix, Stack, Vector

TICK = 0.01
"""Seconds. A command is taken at every second tick."""

Spoiler = Callable[[float, Matrix], "tuple[float, Matrix] | None"]
"""From the time and the measured position, velocity and acceleration to what is sent, if any."""


@dataclass(frozen=True)
class Conditions:
    """The vehicle, the air and the estimator."""

    rate: float = 50.0
    delay: float = 0.0
    jitter: float = 0.0
    """Each estimate is later by up to this much more, so they overtake each other."""
    lag: float = 0.03
    noise: tuple[float, float, float] = (0.0, 0.0, 0.0)
    memory: float = 0.0
    """Seconds for which the estimator's error persists; 0 makes it white."""
    drag: float = 0.0
    wind: float = 0.0
    """m/s along the first axis."""
    gusts: float = 0.5
    """As a share of the wind."""
    thrust: float = 1.0
    """The share of the commanded acceleration that the vehicle gives."""
    floor: float = -np.inf
    """The lowest that the last axis can go."""
    spoil: Spoiler = field(default=lambda time, motion: (time, motion))


@dataclass(frozen=True, eq=False)
class Record:
    """One flight, and the hover after it."""

    outcome: Outcome | None
    message: str
    motion: Stack
    """Per tick, the true position, velocity and acceleration."""
    commands: list[Command]
    tracker: Tracker

    @property
    def last_speed(self) -> float:
        """The largest along any axis in the last second."""
        return float(np.abs(self.motion[-100:, 1]).max())


def fly(
    planner: Planner,
    position: Vector,
    conditions: Conditions,
    *,
    hover: float = 8.0,
    seed: int = 0,
    tracker: Tracker | None = None,
    meddle: Callable[[float, Tracker, Matrix], object] | None = None,
    plan: Plan | None = None,
) -> Record:
    """Plans from rest, and flies until `hover` seconds after that flight has ended.

    `meddle` is called at each tick, with the time, the tracker and the true motion.
    """
    scenario, c, rng = planner.tree.scenario, conditions, np.random.default_rng(seed)
    n, tracker = scenario.dynamics.state_dim, tracker or Tracker(scenario)
    motion = np.zeros((3, len(position)))
    motion[0], pushed = position, np.zeros(len(position))
    plan = plan or planner.plan(Belief(motion.ravel()[:n].copy(), scenario.start.covariance))
    tracker.observe(0.0, motion.ravel()[:n])
    flight, ended = tracker.follow(plan, 0.0, 0.0), plan.duration + hover
    kept, error = np.exp(-1 / c.rate / c.memory) if c.memory else 0.0, np.zeros_like(motion)
    on_the_way: list[tuple[float, int, float, Vector]] = []
    log, commands = list[Matrix](), list[Command]()
    while (now := len(log) * TICK) < ended + hover:
        if len(log) % round(1 / c.rate / TICK) == 0:
            fresh = np.array(c.noise)[:, None] * rng.normal(size=motion.shape)
            error = kept * error + np.sqrt(1 - kept**2) * fresh
            if (sent := c.spoil(now, motion + error)) is not None:
                due = now + c.delay + c.jitter * rng.random()
                heapq.heappush(on_the_way, (due, len(log), sent[0], sent[1].ravel()[:n]))
        while on_the_way and on_the_way[0][0] <= now + 1e-9:
            tracker.observe(*heapq.heappop(on_the_way)[2:])
        if meddle is not None:
            meddle(now, tracker, motion)
        if len(log) % 2 == 0:
            command = tracker.command(now)
            assert command is not None
            commands.append(command)
        assert commands[-1].acceleration is not None
        pushed += (c.thrust * commands[-1].acceleration - pushed) * (1 - np.exp(-TICK / c.lag))
        air = np.eye(len(position))[0] * c.wind * (1 + c.gusts * np.sin(1.5 * now))
        motion[2] = pushed + c.drag * (air - motion[1])
        motion[0] += motion[1] * TICK + motion[2] * TICK**2 / 2
        motion[1] += motion[2] * TICK
        if motion[0, -1] <= c.floor:
            motion[:, -1] = c.floor, max(motion[1, -1], 0.0), max(motion[2, -1], 0.0)
        log.append(motion.copy())
        ended = ended if flight.outcome is None else min(ended, now)
    return Record(flight.outcome, flight.message, np.array(log), commands, tracker)


def from_time(onset: float, change: Spoiler) -> Spoiler:
    """An estimator that is honest until `onset`."""
    return lambda time, motion: change(time, motion) if time >= onset else (time, motion)


def scaled(velocity: float = 1.0, acceleration: float = 1.0) -> Spoiler:
    """Rates that are wrong by a factor."""
    return lambda time, motion: (time, motion * np.array([[1.0], [velocity], [acceleration]]))


def shifted(block: int, by: float) -> Spoiler:
    """An offset on every axis of the position, the velocity or the acceleration."""
    return lambda time, motion: (time, motion + by * np.eye(3)[block][:, None])


def frozen(blocks: int = 3) -> Spoiler:
    """The first values again and again, with new stamps."""
    first: list[Matrix] = []

    def spoil(time: float, motion: Matrix) -> tuple[float, Matrix]:
        first.append(motion)
        return time, np.vstack((first[0][:blocks], motion[blocks:]))

    return spoil


def restamped(by: float) -> Spoiler:
    """Stamps that are off by so many seconds."""
    return lambda time, motion: (time + by, motion)
