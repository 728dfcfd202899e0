"""The state now, from what can still be trusted: the estimate, its positions, or the commands."""

from __future__ import annotations

from collections import deque
from enum import Enum

import numpy as np

from brt_planner.estimation.consistency_check import (
    LONGEST_LAG,
    WINDOW,
    ConsistencyCheck,
    Finding,
    Stamped,
    expected_errors,
)
from brt_planner.estimation.fits import LAGS, fitted_lag, fitted_motion
from brt_planner.estimation.intake import SAME_TIME, Intake
from brt_planner.estimation.prediction import Flow, SentCommands
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.outcome import Fault, Outcome
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

NOTABLE_LAG = 0.05
"""Seconds of lag beyond the known one, from which it is allowed for."""

_PERIOD = 0.1
"""Seconds between checks, which cost as much as a command each."""
_CALM = 1.0
"""Seconds for which doubted estimates must agree, to be trusted again."""
_OLDEST = 2.0
"""Seconds of age up to which positions still say more than the commands alone."""
_PAUSE = 0.2
"""Seconds between two commands, beyond which the computer is at fault."""


class Trust(Enum):
    """What the state is taken from, besides the commands."""

    ESTIMATE = "the estimate"
    POSITIONS = "the estimate's positions"
    COMMANDS = "the commands alone"


class Observer:
    """Takes estimates in any order and of any quality. Call `update` before reading `state`."""

    def __init__(
        self,
        scenario: Scenario,
        kinematics: Kinematics,
        flow: Flow,
        idle: Vector,
        max_age: float,
        known_lag: float,
    ) -> None:
        self._scenario, self._kinematics, axes = scenario, kinematics, scenario.dynamics.axes
        self._errors, self._oldest = expected_errors(scenario)[:axes], max(_OLDEST, max_age)
        self._max_age = max_age
        self.sent = SentCommands(flow, axes, idle, self._oldest + WINDOW + LAGS[-1])
        self.intake = Intake(scenario, kinematics, self.sent, max_age)
        self._check = ConsistencyCheck(scenario, kinematics, self.sent)
        self.state, self.trust = np.zeros(scenario.dynamics.state_dim), Trust.ESTIMATE
        self.fault: Fault | None = None
        self.acceleration = np.zeros(axes)
        """The last one commanded, brought up to date by whoever commands."""
        self.lag = self.known_lag = known_lag
        """Seconds by which the estimated motion follows the commands."""
        self.lead = known_lag
        """As much of the lag as is allowed for: `state` is that far ahead of the vehicle."""
        self.jump: Vector | None = None
        """By how much the position has just moved: by a reset, or a change of what is trusted."""
        self.reset: Vector | None = None
        """The same, if it was a reset."""
        self._push, self._usual_age = np.zeros(axes), 0.0
        self._doubt: Finding | None = None
        self._arrived: deque[Stamped] = deque(maxlen=128)
        self.restart()

    def restart(self, keep_newest: bool = False) -> None:
        """Forgets all that has a time. The state stays, and so does a doubt while in control."""
        if keep_newest:
            self._doubt = None
            self._check.restart()
        if keep_newest and np.isfinite(self.newest[0]) and not self._arrived:
            self._arrived.append(self.newest)
        self.sent.clear()
        self.intake.restart(self.state)
        self._time = self._checked = self._lag_fitted = self._doubted = self._paused = -np.inf
        self.pause = ""
        """Says so if the commands have lately paused, which is then the first cause of a fault."""

    def inherit(self, other: Observer) -> None:
        """Takes another's commands, estimates and doubts."""
        self.restart()
        self.sent.copy(other.sent)
        self.intake.inherit(other.intake)
        self._check.inherit(other._check)
        self._doubt, self._doubted, self.lag = other._doubt, other._doubted, other.lag
        self.state, self.trust, self._time = other.state, other.trust, other._time

    def add(self, stamp: float, state: Vector) -> None:
        """Keeps an estimate for the next update."""
        self._arrived.append((stamp, state))

    @property
    def newest(self) -> Stamped:
        """As of the last update: the last estimate that was no outlier. Before any, at -inf."""
        return self.intake.newest

    def update(self, now: float, suspicious: bool = False) -> None:
        """Brings `state`, `trust` and `fault` up to date. Less proof is needed if `suspicious`."""
        self._advance(now)
        anchor, before, basis = self.newest, self.state, (self.lead, self.trust)
        reset = self._take_arrivals(now)
        if self.newest is not anchor:
            age = min(now - self.newest[0], self._oldest)
            self._usual_age += (age - self._usual_age) / 5
        window = self._judge(now, suspicious) if suspicious or self.newest is not anchor else None
        self.fault = self._fault(now)
        unnoticed = self.fault is None and self.lag < self.known_lag + NOTABLE_LAG
        self.lead = self.known_lag if unnoticed else self.lag
        if self.fault is not None:
            self._fall_back(now, window)
        elif self.newest is not anchor or basis != (self.lead, Trust.ESTIMATE):
            self.trust = Trust.ESTIMATE
            self.state = self.sent.carry(self.newest[1], self.newest[0] - self.lead, now)
        if (reset or basis != (self.lead, self.trust)) and np.isfinite(anchor[0]):
            moved = (self.state - before)[self._kinematics.p]
            if (np.abs(moved) > 3 * self._errors).any():
                self.jump, self.reset = moved, moved if reset else self.reset

    def forgive(self, now: float) -> bool:
        """For a new plan: tries again with an estimate that is frozen at rest. Says if it can."""
        if self.intake.stands:
            self._arrived.append(self.intake.heard)
            self.intake.restart(self.state)
            self.update(now)
        return self.fault is None

    def age(self, now: float) -> float | None:
        """Of the estimate that the state comes from; None if it comes from no whole estimate."""
        return now - self.newest[0] if self.trust is Trust.ESTIMATE else None

    @property
    def delay(self) -> float:
        """Seconds from a command until the state shows what really came of it."""
        return 0.0 if self.trust is Trust.COMMANDS else self.lag + self._usual_age

    @property
    def position_noise(self) -> Vector:
        """Per axis, the standard deviation of an honest estimate's error."""
        stated = np.sqrt(self._scenario.estimator.diagonal())[self._kinematics.p]
        scatter = self._check.scatter[self._kinematics.p]
        return np.maximum(stated, np.minimum(scatter, 2 * self._errors))

    def _advance(self, now: float) -> None:
        """Carries the state on by the commands."""
        gap, self._time, then = now - self._time, now, self._time
        if gap:
            self.jump = self.reset = None
        if gap > _PAUSE and self.sent.since <= then:
            self._paused = now
            self.pause = f"no command was made for {gap:.2g} s: the computer is starved"
            self.pause += ", or the clock stepped forward"
            if gap > self._max_age:
                # That much time may not have passed at all, so nothing is predicted across it.
                self.sent.clear()
                self.intake.window.clear()
                return
        elif now > self._paused + WINDOW:
            self.pause = ""
        if np.isfinite(gap):
            self.state = self.sent.carry(self.state, then, now)

    def _take_arrivals(self, now: float) -> bool:
        """Says whether the position was reset. A lasting jump of its rates is a cause of doubt."""
        reset, axes = False, len(self._errors)
        while self._arrived:
            jump = self.intake.take(*self._arrived.popleft(), now, self._doubt is None)
            if jump is not None and jump[axes:].any():
                message = "the estimate's velocity or acceleration jumps as no vehicle's can"
                hint = "check their sign and frame, and that gravity is left out"
                self._raise_doubt(Finding(f"{message}; {hint}"), now)
            reset |= jump is not None and bool(jump[:axes].any())
        return reset

    def _judge(self, now: float, suspicious: bool) -> tuple[Vector, Matrix] | None:
        """Runs the check or the search for the lag, in turn. Returns the window that it checked."""
        checking = suspicious or now >= self._checked + _PERIOD - SAME_TIME
        fitting = suspicious or now >= self._lag_fitted + _PERIOD * (2 if checking else 1)
        if not (checking or fitting) or self._kinematics.blocks == 1 or not self.intake.window:
            return None
        stamps, states = (np.array(column) for column in zip(*self.intake.window, strict=True))
        found = None
        if fitting and not (self.pause or self._blind):
            self._lag_fitted, last = now, self.lag
            block, part = (0, self._kinematics.p) if self._doubt else (1, self._kinematics.v)
            lag = fitted_lag(self.sent, stamps, states[:, part], block, last)
            self.lag = max(lag, self.known_lag)
            if (suspicious or lag > last) and lag >= self.known_lag + LONGEST_LAG:
                found = Finding(
                    f"the estimate follows the commands {lag:.2g} s late: its stamps are not the "
                    "times of measurement, or the vehicle is that slow"
                )
        if not (checking or found):
            return None
        self._checked, found = now, self._check(stamps, states, suspicious) or found
        if found is not None:
            self._raise_doubt(found, now)
        elif min(now - self._doubted, stamps[-1] - stamps[0]) >= _CALM:
            self._doubt = None
        return stamps, states

    def _raise_doubt(self, finding: Finding, now: float) -> None:
        if finding.velocity is not None and not self._blind:
            self._reckon(*finding.velocity, now)
            self._doubt = finding
        self._doubt, self._doubted = self._doubt or finding, now

    @property
    def _blind(self) -> bool:
        """Whether even the positions are in doubt."""
        return self._doubt is not None and self._doubt.velocity is not None

    def _fault(self, now: float) -> Fault | None:
        fault = self.intake.fault(now)
        if fault is not None and fault.outcome == Outcome.STALE_ESTIMATE:
            return Fault(fault.outcome, f"{self.pause}; {fault.message}") if self.pause else fault
        if fault is not None and not self.intake.frozen:
            self._raise_doubt(Finding(fault.message), now)
        return Fault(Outcome.INCONSISTENT_ESTIMATE, self._doubt.message) if self._doubt else fault

    def _fall_back(self, now: float, window: tuple[Vector, Matrix] | None) -> None:
        kinematics, (stamp, newest), fit = self._kinematics, self.newest, None
        usable = now - stamp <= self._oldest and not (self._blind or self.intake.lost)
        if window is not None and usable:
            positions = window[1][:, kinematics.p]
            fit = fitted_motion(self.sent, window[0] - self.lag, positions, now, self._push)
        if fit is not None:
            top = kinematics.top_acceleration
            self.trust, self._push = Trust.POSITIONS, np.clip(fit[2], -top, top)
            self.state = self.state.copy()
            self.state[kinematics.p], self.state[kinematics.v] = fit[:2]
            if kinematics.blocks == 3:
                self.state[kinematics.a] = self._commanded_state() + self._push
        elif self.trust is Trust.ESTIMATE or not usable:
            if self.trust is Trust.ESTIMATE and self._doubt is None and stamp >= self.sent.since:
                self._reckon(stamp, newest[kinematics.v], now)
            self.trust, self._push = Trust.COMMANDS, np.zeros_like(self._push)

    def _commanded_state(self) -> Vector:
        return self.acceleration - self.intake.drag.included @ self.state

    def _reckon(self, then: float, velocity: Vector, now: float) -> None:
        """Takes the velocity from an earlier one and the commands, not from a measured rate."""
        kinematics, self.state = self._kinematics, self.state.copy()
        if kinematics.blocks > 1:
            added, top = (
                self.sent.integrals(np.array([then - self.lag, now]))[1],
                kinematics.top_speed,
            )
            self.state[kinematics.v] = np.clip(velocity + added[1] - added[0], -2 * top, 2 * top)
        if kinematics.blocks == 3:
            self.state[kinematics.a] = kinematics.accelerations.clip(self._commanded_state())
