"""The gate that each estimate must pass: its stamp, and its distance from the prediction."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np

from brt_planner.estimation.consistency_check import (
    SURPRISE,
    WINDOW,
    ConsistencyCheck,
    Finding,
    Stamped,
)
from brt_planner.estimation.drag import Drag
from brt_planner.estimation.freeze_check import FreezeCheck
from brt_planner.estimation.prediction import SentCommands
from brt_planner.model.arrays import Vector
from brt_planner.model.outcome import Fault, Outcome
from brt_planner.world.kinematics import Kinematics

SAME_TIME = 1e-5
"""Seconds; a float holds the Unix time only to 2e-7."""

_LASTING = 3
"""Estimates in a row that fail the gate but agree with each other, and so are no outliers."""
_CLOSEST = 0.015
"""Seconds between the estimates of the window, to bound their number."""
_RATES_JUMP = Finding(
    "the estimate's velocity or acceleration jumps as no vehicle's can; "
    "check their sign and frame, and that gravity is left out"
)


class Intake:
    """Keeps the `newest` estimate that has passed, and a `window` of them."""

    def __init__(
        self,
        kinematics: Kinematics,
        sent: SentCommands,
        check: ConsistencyCheck,
        drag: Drag,
        max_age: float,
    ) -> None:
        self._kinematics, self._sent, self._check = kinematics, sent, check
        self.drag, self._max_age = drag, max_age
        self.restart(np.zeros(len(check.errors)))

    def restart(self, state: Vector) -> None:
        """Forgets every estimate; `state` stands in until the next."""
        self.window = np.zeros((0, 1 + len(state)))
        """Each row is a stamp and a state."""
        self.newest: Stamped = -np.inf, state
        self.heard = self.newest
        """The last one with a usable stamp, as it came."""
        self.refusal, self._undoubted = "", self.newest
        self._dropped: deque[Stamped] = deque(maxlen=_LASTING)
        self._freeze = FreezeCheck(self._kinematics, self._sent, self._check.errors)

    def inherit(self, other: Intake) -> None:
        """Takes another's estimates."""
        self.window, self.newest, self.heard = other.window, other.newest, other.heard
        self._undoubted = other._undoubted

    def take(self, stamp: float, state: Vector, now: float) -> bool:
        """Passes or drops an estimate. Says whether it confirms a reset of the position."""
        (last_stamp, last), p = self.heard, self._kinematics.p
        if stamp > now + self._max_age:
            self.refusal = f"; its stamps are {stamp - now:.3g} s in the future"
            return False
        if stamp < last_stamp + SAME_TIME and stamp < now - SAME_TIME:
            repeated = stamp == last_stamp and np.array_equal(state, last)
            self.refusal = self.refusal if repeated else "; its stamps have stopped, or gone back"
            return False
        lost, estimate = self.lost, (min(stamp, now), state)
        self.heard, self.refusal, jump = estimate, "", None
        if self._freeze.drops(estimate, self.newest):
            return False
        after_gap = estimate[0] - last_stamp > self._max_age
        # After a gap in which it was not this tracker that flew, there is no prediction.
        if not after_gap or last_stamp >= self._sent.since:
            jump = None if lost else self._jump(self.newest, estimate)
            doubtful = jump is not None or lost or len(self._dropped) == _LASTING
            if doubtful and not self._lasts(estimate):
                return False
        # With hardly any before them, the outlier may have been the one that passed.
        if jump is not None and jump[p.stop :].any() and len(self.window) >= _LASTING:
            self._check.doubt(_RATES_JUMP, estimate[0])
        self._freeze.passed(estimate, self.newest, self.window)
        reset = jump is not None and bool(jump[p].any())
        self._pass(estimate, anew=after_gap or lost or reset)
        return reset

    def fault(self, now: float) -> Fault | None:
        """Why the estimate cannot be taken as it is, if so."""
        limit = f"the limit is {self._max_age:g} s{self.refusal}"
        if not np.isfinite(self.heard[0]):
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate has not come; {limit}")
        if (age := now - self.heard[0]) > self._max_age:
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate is {age:.3g} s old; {limit}")
        if self.lost and not self.frozen:
            self._check.doubt(Finding("the estimate jumps about as no vehicle can"), self.heard[0])
        message = self._check.finding.message if self._check.finding else self.lost and self.frozen
        return Fault(Outcome.INCONSISTENT_ESTIMATE, message) if message else None

    @property
    def frozen(self) -> str:
        """Says so if the position stands while the vehicle should move."""
        if self._freeze.believed is None:
            return ""
        return (
            f"the estimate has not changed for {self.heard[0] - self.newest[0]:.2g} s: "
            "it is frozen, or the vehicle does not follow"
        )

    @property
    def believed(self) -> Stamped:
        """A time and the velocity then, from before any freeze or doubt."""
        return self._freeze.believed or (self._undoubted[0], self._undoubted[1][self._kinematics.v])

    @property
    def stands(self) -> bool:
        """Whether the estimate is frozen at rest, as it also is while the motors are off."""
        return bool(self.frozen) and self.is_slow(self.heard[1])

    def is_slow(self, state: Vector) -> bool:
        """Whether a state has no speed that an estimator could tell from none."""
        slow = (np.abs(state) < self._check.errors)[self._kinematics.v]
        return self._kinematics.blocks == 1 or bool(slow.all())

    @property
    def lost(self) -> bool:
        """Whether estimates come, but none has passed for too long to predict the next."""
        return self.heard[0] - self.newest[0] > self._max_age

    def _lasts(self, estimate: Stamped) -> bool:
        """Notes a dropped estimate. Says whether the last few agree with each other."""
        self._dropped.append(estimate)
        return len(self._dropped) == _LASTING and all(
            self._jump(*pair) is None for pair in pairwise(self._dropped)
        )

    def _pass(self, estimate: Stamped, anew: bool) -> None:
        stamp, stamps = estimate[0], self.window[:, 0]
        self.newest = stamp, self.drag.model_state(*estimate)
        self._undoubted = self._undoubted if self._check.finding else self.newest
        self._dropped.clear()
        if anew or stamp >= stamps[-1] + _CLOSEST:
            kept = self.window[len(stamps) if anew else stamps.searchsorted(stamp - WINDOW) :]
            self.window = np.concatenate((kept, [[stamp, *self.newest[1].tolist()]]))

    def _jump(self, earlier: Stamped, later: Stamped) -> Vector | None:
        """None within the gate; else the innovation, with zeros for the states that are within.

        Beside the estimator's error, the gate allows for a push of twice the acceleration limit.
        While the rates are in doubt, it judges the position alone, and allows for any speed.
        """
        kinematics, gap = self._kinematics, later[0] - earlier[0]
        push = 2 * kinematics.top_acceleration
        if kinematics.blocks == 1 or self._check.finding is None:
            innovation = later[1] - self._sent.carry(earlier[1], earlier[0], later[0])
            room = np.concatenate((push * gap**2 / 2, push * gap, push)[: kinematics.blocks])
        else:
            innovation, room = later[1] - earlier[1], 2 * kinematics.top_speed * gap
        innovation = innovation[: len(room)]
        beyond = np.abs(innovation) > SURPRISE * self._check.errors[: len(room)] + room
        return innovation * beyond if beyond.any() else None
