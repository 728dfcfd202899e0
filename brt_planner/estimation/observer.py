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
)
from brt_planner.estimation.drag import Drag
from brt_planner.estimation.fits import LAGS, fitted_lag, fitted_motion
from brt_planner.estimation.intake import SAME_TIME, Intake
from brt_planner.estimation.prediction import Flow, SentCommands
from brt_planner.model.arrays import Vector
from brt_planner.model.outcome import Fault
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

NOTABLE_LAG = 0.05
"""Seconds of lag beyond the known one, from which it is allowed for."""

_PERIOD = 0.1
"""Seconds between checks, which cost as much as a command each."""
_OLDEST = 2.0
"""Seconds of age up to which positions still say more than the commands alone."""
_PAUSE = 0.2
"""Seconds between two commands, beyond which a starved computer would pass for a lag."""
_LATE = (
    "the estimate follows the commands {:.2g} s late: its stamps are not the times of "
    "measurement, or the vehicle is that slow"
)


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
        self._oldest = max(_OLDEST, max_age)
        self.sent = SentCommands(flow, axes, idle, self._oldest + WINDOW + LAGS[-1])
        self._check = ConsistencyCheck(scenario, kinematics, self.sent)
        drag = Drag(scenario.dynamics, kinematics)
        self.intake = Intake(kinematics, self.sent, self._check, drag, max_age)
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
        # Gains that were designed for a range of vehicles need no help within that range.
        self._notable = NOTABLE_LAG if scenario.loop is None else LONGEST_LAG / 2
        self._push, self._usual_age = np.zeros(axes), 0.0
        self._arrived: deque[Stamped] = deque(maxlen=128)
        self.restart()

    def restart(self, keep_newest: bool = False) -> None:
        """Forgets all that has a time. The state stays, and so does a doubt while in control."""
        if keep_newest:
            self._check.forget()
            if np.isfinite(self.newest[0]) and not self._arrived:
                self._arrived.append(self.newest)
        self.sent.clear()
        self.intake.restart(self.state)
        self._time = self._checked = self._lag_fitted = -np.inf

    def inherit(self, other: Observer) -> None:
        """Takes another's commands, estimates and doubts."""
        self.restart()
        self.sent.copy(other.sent)
        self.intake.inherit(other.intake)
        self._check.inherit(other._check)
        self.state, self.trust, self.lag = other.state, other.trust, other.lag
        self._time = other._time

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
        newest, before, basis = self.newest, self.state, (self.lead, self.trust)
        reset, checked, was_blind = False, False, self._check.blind
        while self._arrived:
            reset |= self.intake.take(*self._arrived.popleft(), now)
        if news := self.newest is not newest:
            self._usual_age += (min(now - self.newest[0], self._oldest) - self._usual_age) / 5
        if (news or suspicious) and self._kinematics.blocks > 1:
            checked = self._judge(now, suspicious)
        self.fault = self.intake.fault(now)
        slight = self.fault is None and self.lag < self.known_lag + self._notable
        self.lead = self.known_lag if slight else self.lag
        if self.fault is not None:
            self._fall_back(now, checked, was_blind)
        elif news or basis != (self.lead, Trust.ESTIMATE):
            self.trust = Trust.ESTIMATE
            self.state = self.sent.carry(self.newest[1], self.newest[0] - self.lead, now)
        if (reset or basis != (self.lead, self.trust)) and np.isfinite(newest[0]):
            moved = (self.state - before)[self._kinematics.p]
            if (np.abs(moved) > 3 * self._check.errors[self._kinematics.p]).any():
                self.jump, self.reset = moved, moved if reset else self.reset

    def forgive(self, now: float) -> bool:
        """For a new plan: ends a doubt that only motion can settle. Says whether none is left."""
        if self._check.unproven or self.intake.stands:
            self._check.forget()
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
        p = self._kinematics.p
        return np.maximum(np.sqrt(self._scenario.estimator.diagonal()[p]), self._check.scatter[p])

    def _advance(self, now: float) -> None:
        """Carries the state on by the commands."""
        then, self._time = self._time, now
        if now != then:
            self.jump = self.reset = None
        if now > then + _PAUSE and self.sent.since <= then:
            self._lag_fitted = now + WINDOW
        if np.isfinite(then):
            self.state = self.sent.carry(self.state, then, now)
        if self.trust is Trust.COMMANDS and self._kinematics.integrated:
            # The commands are clipped, and no estimate would tell that a stop falls short.
            self.state, a = self.state.copy(), self._kinematics.a
            self.state[a] = self._kinematics.accelerations.clip(self.state[a])

    def _judge(self, now: float, suspicious: bool) -> bool:
        """Runs the check or the search for the lag, in turn. Says whether it was the check."""
        stamps, states, check = self.intake.window[:, 0], self.intake.window[:, 1:], self._check
        if checking := suspicious or now >= self._checked + _PERIOD - SAME_TIME:
            self._checked = now
            check.run(stamps, states, suspicious)
        wait = 0.0 if suspicious else _PERIOD * (2 if checking else 1)
        if now >= self._lag_fitted + wait and not check.blind:
            block, part = (0, self._kinematics.p) if check.finding else (1, self._kinematics.v)
            lag = fitted_lag(self.sent, stamps, states[:, part], block, self.lag)
            if suspicious and lag >= self.known_lag + LONGEST_LAG:
                check.doubt(Finding(_LATE.format(lag)), self.newest[0])
            self.lag, self._lag_fitted = max(lag, self.known_lag), now
        return checking

    def _fall_back(self, now: float, checked: bool, was_blind: bool) -> None:
        """Fits the state to the positions, or else leaves it to the commands."""
        kinematics, finding, fit = self._kinematics, self._check.finding, None
        window, top = self.intake.window, kinematics.top_acceleration
        fresh = now - self.newest[0] <= self._oldest
        usable = fresh and not (self._check.blind or self.intake.lost)
        if checked and usable:
            positions = window[:, 1:][:, kinematics.p]
            fit = fitted_motion(self.sent, window[:, 0] - self.lag, positions, now, self._push)
        if fit is not None:
            self.trust, self._push = Trust.POSITIONS, np.clip(fit[2], -top, top)
            self._replace(fit[0], fit[1])
        elif self.trust is Trust.ESTIMATE or not usable:
            first, self.trust, self._push = self.trust is Trust.ESTIMATE, Trust.COMMANDS, 0 * top
            stamp, velocity = self.intake.believed
            if finding and finding.velocity and not was_blind:
                self._reckon(*finding.velocity, now)
            elif first and kinematics.blocks > 1 and stamp >= self.sent.since:
                self._reckon(stamp, velocity, now)

    def _reckon(self, then: float, velocity: Vector, now: float) -> None:
        """Takes the velocity from an earlier one and the commands, not from a measured rate."""
        before, added = self.sent.integrals(np.array([then - self.lag, now]))[1]
        top = 2 * self._kinematics.top_speed
        self._replace(self.state[self._kinematics.p], np.clip(velocity + added - before, -top, top))

    def _replace(self, position: Vector, velocity: Vector) -> None:
        """The acceleration becomes the commanded one, with the wind's push."""
        kinematics, state = self._kinematics, self.state.copy()
        state[kinematics.p], state[kinematics.v] = position, velocity
        if kinematics.blocks == 3:
            state[kinematics.a] = self.acceleration - self.intake.drag.included @ state + self._push
        self.state = state
