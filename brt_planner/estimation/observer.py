"""The state now, from what can still be trusted: the estimate, its positions, or the commands."""

from __future__ import annotations

from collections import deque
from enum import Enum

import numpy as np

from brt_planner.estimation.consistency_check import (
    OVERSPEED,
    ConsistencyCheck,
    Finding,
    expected_errors,
)
from brt_planner.estimation.intake import SAME_TIME, SURPRISE, Intake, Stamped
from brt_planner.estimation.prediction import Flow, SentCommands
from brt_planner.estimation.residuals import LAGS, WINDOW
from brt_planner.model.arrays import Vector
from brt_planner.model.outcome import Fault, Outcome
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_AUDIT_PERIOD = 0.1
"""Seconds between audits, which cost several commands each."""
_OLDEST = 2.0
"""Seconds of age up to which positions still say more than the commands alone."""
_SMOOTHING = 0.2
"""The share of each estimate in the usual age of estimates."""
_NOTABLE_LAG = 0.05
"""Seconds of lag, from which it is allowed for."""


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
        self.sent = SentCommands(flow, axes, idle, self._oldest + WINDOW + LAGS[-1])
        self.intake = Intake(scenario, kinematics, self.sent, max_age)
        self.state, self.trust = np.zeros(scenario.dynamics.state_dim), Trust.ESTIMATE
        self.fault: Fault | None = None
        self.acceleration = np.zeros(axes)
        """The last one commanded, brought up to date by whoever commands."""
        self.lag = self._known_lag = known_lag
        """Seconds by which the estimated motion follows the commands."""
        self.lead = 0.0
        """As much of the lag as is allowed for: `state` is that far ahead of the vehicle."""
        self.jump: Vector | None = None
        """By how much the estimates of this instant moved the position, if by more than noise."""
        self.reset: Vector | None = None
        """The same, unless finding a lag or a fault has only corrected the position."""
        self._scatter, self._push, self._usual_age = np.zeros(axes), np.zeros(axes), 0.0
        self._arrived: deque[Stamped] = deque(maxlen=512)
        self._finding: Finding | None = None
        self.restart()

    def restart(self, keep_newest: bool = False) -> None:
        """Forgets all that has a time. The state stays."""
        if keep_newest and np.isfinite(self.intake.newest[0]) and not self._arrived:
            self._arrived.append(self.intake.newest)
        self.sent.clear()
        self.intake.restart(self.state)
        self._time: float | None = None
        self._audited, self._unaudited = -np.inf, False

    def inherit(self, other: Observer) -> None:
        """Takes another's commands, estimates and doubts."""
        self.restart()
        self.sent.copy(other.sent)
        self._arrived.clear()
        self._arrived.extend(other.intake.window)
        self._finding, self.lag = other._finding, other.lag

    def add(self, stamp: float, state: Vector) -> None:
        """Keeps an estimate for the next update."""
        self._arrived.append((stamp, state))

    def update(self, now: float, suspicious: bool = False) -> None:
        """Brings `state`, `trust` and `fault` up to date. Less proof is needed if `suspicious`."""
        intake, anchor, p = self.intake, self.intake.anchor, self._kinematics.p
        if self._time is not None:
            self.state = self.sent.carry(self.state, self._time, now)
        if now != self._time:
            self.jump = self.reset = None
        self._time, before, basis, audit = now, self.state, (self.lead, self.trust), None
        while self._arrived:
            self._unaudited |= intake.take(*self._arrived.popleft(), now)
        due = suspicious or (self._unaudited and now >= self._audited + _AUDIT_PERIOD - SAME_TIME)
        if due and self._kinematics.blocks > 1 and len(intake.window) > 1:
            audit = self._audit(now, suspicious)

        self.fault = intake.fault(now, doubted=suspicious or self.fault is not None)
        if self._finding is not None:
            self.fault = Fault(Outcome.INCONSISTENT_ESTIMATE, self._finding.message)
        if self.fault is not None:
            self.lead = self.lag
            self._fall_back(now, audit)
        elif intake.anchor is not anchor or self.trust is not Trust.ESTIMATE:
            self.trust, self.lead = Trust.ESTIMATE, self.lag * (self.lag >= _NOTABLE_LAG)
            self.state = self.sent.carry(intake.anchor[1], intake.anchor[0] - self.lead, now)
        if intake.anchor is not anchor:
            age = min(now - intake.anchor[0], self._oldest)
            self._usual_age += _SMOOTHING * (age - self._usual_age)
        moved = self.state[p] - before[p]
        if np.linalg.norm(moved) > SURPRISE * np.linalg.norm(self._scatter + self._errors / 2):
            self.jump = moved if np.isfinite(anchor[0]) else None
            self.reset = self.jump if (self.lead, self.trust) == basis else self.reset

    def forgive(self, now: float) -> bool:
        """Believes the estimates again if they are fresh and now agree, and says whether so."""
        intake, fault = self.intake, self.intake.fault(now, doubted=False)
        if fault is not None and fault.outcome == Outcome.STALE_ESTIMATE:
            return False
        if intake.frozen and not intake.is_slow(intake.newest[1]):
            return False
        if self._finding is not None and len(intake.window) > 1:
            audit = ConsistencyCheck(self._scenario, self._kinematics, self.sent, intake.window)
            velocity = intake.newest[1][self._kinematics.v]
            if audit.against_rates(0.0, False) or audit.against_positions(velocity, 0.0):
                return False
        self._finding, self.lag = None, self._known_lag
        intake.believe()
        self.update(now)
        return True

    def age(self, now: float) -> float | None:
        """Of the estimate that the state comes from; None if it comes from no whole estimate."""
        whole = self.trust is Trust.ESTIMATE and not self.intake.frozen
        return now - self.intake.anchor[0] if whole else None

    @property
    def delay(self) -> float:
        """Seconds from a command until the state shows what really came of it."""
        return 0.0 if self.trust is Trust.COMMANDS else self.lag + self._usual_age

    @property
    def position_noise(self) -> Vector:
        """Per axis, the standard deviation of an honest estimate's error."""
        stated = np.sqrt(self._scenario.estimator.diagonal())[self._kinematics.p]
        return np.maximum(stated, np.minimum(self._scatter, 2 * self._errors))

    @property
    def _blinded(self) -> bool:
        """Whether an audit has found even the positions beyond belief."""
        return self._finding is not None and self._finding.velocity is not None

    def _audit(self, now: float, suspicious: bool) -> ConsistencyCheck:
        audit = ConsistencyCheck(self._scenario, self._kinematics, self.sent, self.intake.window)
        self._audited, self._unaudited, self._scatter = now, False, audit.scatter
        if self._blinded:
            return audit
        self.lag = max(audit.lag(self.lag, by_velocity=self._finding is None), self._known_lag)
        found = self._finding or audit.against_rates(self.lag, suspicious)
        if found is None or found.velocity is None:
            fit = None if found is None else audit.by_positions(now, self.lag, self._push)
            velocity = self.intake.anchor[1][self._kinematics.v] if fit is None else fit[1]
            found = audit.against_positions(velocity, self.lag) or found
        self._finding = found
        if found is not None and found.velocity is not None:
            self._reckon(found.velocity, self.intake.window[-1][0], now)
        return audit

    def _fall_back(self, now: float, audit: ConsistencyCheck | None) -> None:
        kinematics, intake, was = self._kinematics, self.intake, self.trust
        recent = bool(intake.window) and now - intake.window[-1][0] <= self._oldest
        usable = recent and not (self._blinded or intake.frozen)
        fit = audit.by_positions(now, self.lag, self._push) if audit and usable else None
        if fit is not None:
            top = kinematics.top_acceleration
            self.trust, self._push = Trust.POSITIONS, np.clip(fit[2], -top, top)
            self.state = self.state.copy()
            self.state[kinematics.p], self.state[kinematics.v] = fit[:2]
            if kinematics.blocks == 3:
                self.state[kinematics.a] = self._commanded_state() + self._push
        elif was is Trust.ESTIMATE or not usable:
            self.trust, self._push = Trust.COMMANDS, np.zeros_like(self._push)
            (stamp, state), first = intake.anchor, was is Trust.ESTIMATE and not self._blinded
            if first and kinematics.blocks > 1 and np.isfinite(stamp):
                self._reckon(state[kinematics.v], stamp - self.lag, now)

    def _commanded_state(self) -> Vector:
        return self.acceleration - self.intake.drag.included @ self.state

    def _reckon(self, velocity: Vector, then: float, now: float) -> None:
        """Takes the velocity from an earlier one and the commands, not from a measured rate."""
        kinematics, added = self._kinematics, self.sent.integrals(np.array([then, now]))[1]
        top, self.state = OVERSPEED * kinematics.top_speed, self.state.copy()
        self.state[kinematics.v] = np.clip(velocity + added[1] - added[0], -top, top)
        if kinematics.blocks == 3:
            own = self.state[kinematics.a] if self._finding is None else self._commanded_state()
            self.state[kinematics.a] = kinematics.accelerations.clip(own)
