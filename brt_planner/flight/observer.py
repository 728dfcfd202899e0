"""The state now, from what can still be trusted: the estimate, its positions, or the commands."""

from __future__ import annotations

from collections import deque
from enum import Enum

import numpy as np

from brt_planner.flight.audit import Audit, Finding, expected_errors
from brt_planner.flight.consistency import LAGS, WINDOW
from brt_planner.flight.drag import Drag
from brt_planner.flight.outcome import Fault, Outcome
from brt_planner.flight.prediction import Flow, SentCommands
from brt_planner.flight.setpoints import Kinematics
from brt_planner.model.arrays import Vector
from brt_planner.world.scenario import Scenario

_AUDIT_PERIOD = 0.1
"""Seconds between audits, which cost several commands each."""
_OLDEST = 2.0
"""Seconds of age up to which positions still say more than the commands alone."""
_SAME_TIME = 1e-5
"""Seconds; a float holds the Unix time only to 2e-7."""
_CLOSEST = 0.004
"""Seconds between the estimates that are kept for audits, to bound their number."""
_SURPRISE = 6.0
"""Times its expected error, by which a state must miss its prediction to have jumped."""
_SMOOTHING = 0.2
"""The share of each estimate in the usual age of estimates."""
_GRAIN = 0.01
"""Metres of expected motion, after which a position that stays exactly the same is no news."""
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
        self, scenario: Scenario, kinematics: Kinematics, flow: Flow, idle: Vector, max_age: float
    ) -> None:
        self._scenario, self._kinematics, self._max_age = scenario, kinematics, max_age
        self._errors, axes = expected_errors(scenario), scenario.dynamics.axes
        self._oldest = max(_OLDEST, max_age)
        self.sent = SentCommands(flow, axes, idle, self._oldest + WINDOW + LAGS[-1])
        self.drag = Drag(scenario.dynamics, kinematics)
        self._arrived: deque[tuple[float, Vector]] = deque(maxlen=512)
        self.state = np.zeros(scenario.dynamics.state_dim)
        self.acceleration = np.zeros(axes)
        """The last one commanded, brought up to date by whoever commands."""
        self.scatter, self.lag, self.trust = np.zeros(axes), 0.0, Trust.ESTIMATE
        self.lead = 0.0
        """Seconds by which `state` is ahead of a vehicle that lags behind its commands."""
        self.push = np.zeros(axes)
        """The acceleration that wind adds, where the state is not the estimate's."""
        self.moved = self._age = 0.0
        """Metres by which the last update's estimates moved the position."""
        self.fault: Fault | None = None
        self._finding: Finding | None = None
        self.restart()

    def restart(self, keep_newest: bool = False) -> None:
        """Forgets all that has a time. The state stays."""
        if keep_newest and np.isfinite(self.newest[0]) and not self._arrived:
            self._arrived.append(self.newest)
        self.sent.clear()
        self._window: deque[tuple[float, Vector]] = deque()
        self.newest: tuple[float, Vector] = -np.inf, self.state
        self._anchor = self._expected = self.newest
        self._time: float | None = None
        self._audited, self._given, self.refusal = -np.inf, self.newest, ""
        self._unaudited = self._frozen = self._impossible = False

    def inherit(self, other: Observer) -> None:
        """Takes another's commands, estimates and doubts."""
        self.restart()
        self.sent.copy(other.sent)
        self._arrived.clear()
        self._arrived.extend(other._window)
        self._finding, self.lag = other._finding, other.lag

    def forgive(self, now: float) -> bool:
        """Believes the estimates again if they now agree, and says whether it does."""
        if now - self.newest[0] > self._max_age or (self._frozen and not self.stands_still):
            return False
        if self._finding is not None and len(self._window) > 1:
            audit = Audit(self._scenario, self._kinematics, self.sent, self._window)
            velocity = self.newest[1][self._kinematics.v]
            if audit.against_rates(0.0, False) or audit.against_positions(velocity, 0.0):
                return False
        self._finding, self._frozen, self._impossible, self.lag = None, False, False, 0.0
        self._anchor = self._expected = self.newest
        self.update(now)
        return True

    def age(self, now: float) -> float | None:
        """Of the estimate that the state comes from; None if it comes from no whole estimate."""
        return now - self._anchor[0] if self.trust is Trust.ESTIMATE and not self._frozen else None

    @property
    def delay(self) -> float:
        """Seconds from a command until the state shows what really came of it."""
        if self.trust is Trust.COMMANDS:
            return 0.0
        return self.lag + self._age

    @property
    def jumped(self) -> bool:
        """Whether the last update moved the position by more than noise does."""
        usual = _SURPRISE * self.scatter + 3 * self._errors[self._kinematics.p]
        return self.moved > np.linalg.norm(usual)

    @property
    def stands_still(self) -> bool:
        """Whether the newest estimate has no speed to speak of."""
        return self._is_slow(self.newest[1])

    @property
    def is_slow(self) -> bool:
        """The same of the state."""
        return self._is_slow(self.state)

    def _is_slow(self, state: Vector) -> bool:
        slow = (np.abs(state) < self._errors)[self._kinematics.v]
        return self._kinematics.blocks == 1 or bool(slow.all())

    @property
    def position_noise(self) -> Vector:
        """Per axis, the standard deviation of an honest estimate's error."""
        stated = np.sqrt(self._scenario.estimator.diagonal())[self._kinematics.p]
        return np.maximum(stated, np.minimum(self.scatter, 2 * self._errors[self._kinematics.p]))

    def add(self, stamp: float, state: Vector) -> None:
        """Keeps an estimate for the next update."""
        self._arrived.append((stamp, state))

    def update(self, now: float, suspicious: bool = False) -> None:
        """Brings `state`, `trust` and `fault` up to date."""
        p, anchor = self._kinematics.p, self._anchor
        if self._time is not None:
            self.state = self.sent.carry(self.state, self._time, now)
        self._time, before = now, self.state
        while self._arrived:
            self._take(*self._arrived.popleft(), now)
        audit = None
        due = suspicious or (self._unaudited and now >= self._audited + _AUDIT_PERIOD - _SAME_TIME)
        if due and self._kinematics.blocks > 1 and len(self._window) > 1:
            audit = self._audit(now, suspicious)

        self.fault, was = self._fault(now, suspicious), self.trust
        if self.fault is None:
            self.trust = Trust.ESTIMATE
            if self._anchor is not anchor or was is not Trust.ESTIMATE:
                self.lead = self.lag if self.lag >= _NOTABLE_LAG else 0.0
                self.state = self.sent.carry(self._anchor[1], self._anchor[0] - self.lead, now)
        else:
            self.lead = self.lag
            self._fall_back(now, audit)
        if self._anchor is not anchor:
            self._age += _SMOOTHING * (min(now - self._anchor[0], self._oldest) - self._age)
        self.moved = float(np.linalg.norm(self.state[p] - before[p]))

    def _take(self, stamp: float, state: Vector, now: float) -> None:
        last_stamp, last = self.newest
        given, self._given, p = self._given, (stamp, state), self._kinematics.p
        if stamp > now + self._max_age:
            self.refusal = f"; its stamps are {stamp - now:.3g} s in the future"
            return
        if stamp == given[0] and np.array_equal(state, given[1]):
            return
        stamp = min(stamp, now)
        if stamp < last_stamp + _SAME_TIME and stamp < now - _SAME_TIME:
            self.refusal = "; its stamps have stopped, or gone back"
            return
        state = self.drag.model_state(stamp, state)
        self.newest, self.refusal = (stamp, state), ""
        expected = self.sent.carry(self._expected[1], self._expected[0], stamp)
        self._expected = stamp, expected
        moving = slice(0, min(self._kinematics.blocks, 2) * len(self.push))
        same = (state == last) & np.isfinite(last_stamp)
        if same[moving].all() or (same[p].all() and np.abs(state - expected)[p].max() > _GRAIN):
            # No news. Feedback on a value that does not answer would push for ever.
            self._frozen = bool((np.abs(state - expected) > self._errors)[moving].any())
            if self._frozen or stamp - self._anchor[0] < self._max_age:
                return
            self._anchor = stamp, expected
            return
        self._frozen = False
        if not self._window or stamp >= self._window[-1][0] + _CLOSEST:
            self._window.append((stamp, state))
            self._unaudited = True
        while self._window[0][0] < stamp - WINDOW:
            self._window.popleft()
        self._impossible = not self._is_possible(state - expected, stamp - self._anchor[0])
        if not self._impossible:
            self._anchor = self._expected = stamp, state

    def _is_possible(self, surprise: Vector, gap: float) -> bool:
        kinematics = self._kinematics
        if kinematics.blocks == 1 or not np.isfinite(gap) or self.sent.since == np.inf:
            return True
        allowed, top = _SURPRISE * self._errors, kinematics.top_acceleration
        allowed[kinematics.v] += 2 * top * gap
        allowed[kinematics.a] += 4 * top if kinematics.blocks == 3 else 0.0
        rates = slice(kinematics.v.start, kinematics.blocks * len(top))
        return bool((np.abs(surprise) <= allowed)[rates].all())

    def _audit(self, now: float, suspicious: bool) -> Audit:
        audit = Audit(self._scenario, self._kinematics, self.sent, self._window)
        self._audited, self._unaudited, self.scatter = now, False, audit.scatter
        if self._finding is None or self._finding.velocity is None:
            self.lag = audit.lag(self.lag, by_velocity=self._finding is None)
            found = self._finding or audit.against_rates(self.lag, suspicious)
            if found is None or found.velocity is None:
                fit = None if found is None else audit.by_positions(now, self.lag, self.push)
                velocity = self._anchor[1][self._kinematics.v] if fit is None else fit[1]
                found = audit.against_positions(velocity, self.lag) or found
            if found is not None and found.velocity is not None:
                self._reckon(found.velocity, self._window[-1][0], now)
            self._finding = found
        return audit

    def _fault(self, now: float, suspicious: bool) -> Fault | None:
        if self._finding is not None:
            return Fault(Outcome.INCONSISTENT_ESTIMATE, self._finding.message)
        limit = f"the limit is {self._max_age:g} s{self.refusal}"
        if not np.isfinite(self.newest[0]):
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate has not come; {limit}")
        if (age := now - self.newest[0]) > self._max_age:
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate is {age:.3g} s old; {limit}")
        unused = self.newest[0] - self._anchor[0]
        if self._frozen and (unused > self._max_age or suspicious or self.fault is not None):
            return Fault(Outcome.INCONSISTENT_ESTIMATE, self.frozen)
        if self._impossible and (unused > self._max_age or suspicious):
            message = "the estimate's velocity or acceleration jumps as no vehicle's can"
            return Fault(Outcome.INCONSISTENT_ESTIMATE, message)
        return None

    @property
    def frozen(self) -> str:
        """Says so if the estimate stays exactly the same while the commands should move it."""
        if not self._frozen:
            return ""
        return (
            f"the estimate has not changed for {self.newest[0] - self._anchor[0]:.2g} s: "
            "it is frozen, or the vehicle does not follow"
        )

    def _fall_back(self, now: float, audit: Audit | None) -> None:
        kinematics, was = self._kinematics, self.trust
        usable = (
            (self._finding is None or self._finding.velocity is None)
            and bool(self._window)
            and not self._frozen
            and now - self._window[-1][0] <= self._oldest
        )
        fit = audit.by_positions(now, self.lag, self.push) if audit is not None and usable else None
        if fit is not None:
            top = kinematics.top_acceleration
            self.trust, self.push = Trust.POSITIONS, np.clip(fit[2], -top, top)
            self.state = self.state.copy()
            self.state[kinematics.p], self.state[kinematics.v] = fit[:2]
            if kinematics.blocks == 3:
                self.state[kinematics.a] = self._commanded_state() + self.push
        elif was is Trust.ESTIMATE or not usable:
            self.trust, self.push = Trust.COMMANDS, np.zeros_like(self.push)
            stamp, state = self._anchor
            reckoned = self._finding is not None and self._finding.velocity is not None
            if was is Trust.ESTIMATE and kinematics.blocks > 1 and stamp > -np.inf and not reckoned:
                self._reckon(state[kinematics.v], stamp - self.lag, now)

    def _commanded_state(self) -> Vector:
        return self.acceleration - self.drag.included @ self.state

    def _reckon(self, velocity: Vector, then: float, now: float) -> None:
        """Takes the velocity from an earlier one and the commands, not from a measured rate."""
        kinematics, added = self._kinematics, self.sent.integrals(np.array([then, now]))[1]
        top = 1.25 * kinematics.top_speed
        self.state = self.state.copy()
        self.state[kinematics.v] = np.clip(velocity + added[1] - added[0], -top, top)
        if kinematics.blocks == 3:
            own = self.state[kinematics.a] if self._finding is None else self._commanded_state()
            self.state[kinematics.a] = kinematics.accelerations.clip(own)
