"""Sorts estimates as they come: overtaken, wrongly stamped, frozen, impossible, or news."""

from __future__ import annotations

from collections import deque

import numpy as np

from brt_planner.estimation.consistency_check import expected_errors
from brt_planner.estimation.drag import Drag
from brt_planner.estimation.prediction import SentCommands
from brt_planner.estimation.residuals import WINDOW
from brt_planner.model.arrays import Vector
from brt_planner.model.outcome import Fault, Outcome
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

SAME_TIME = 1e-5
"""Seconds; a float holds the Unix time only to 2e-7."""
SURPRISE = 6.0
"""Times its expected error, by which a state must miss its prediction to have jumped."""

_CLOSEST = 0.004
"""Seconds between the estimates that are kept for audits, to bound their number."""
_GRAIN = 0.01
"""Metres of expected motion, after which a position that stays exactly the same is no news."""

Stamped = tuple[float, Vector]


class Intake:
    """Keeps the `newest` estimate, the `anchor` to predict from, and a `window` to audit."""

    def __init__(
        self, scenario: Scenario, kinematics: Kinematics, sent: SentCommands, max_age: float
    ) -> None:
        self._kinematics, self._sent, self._max_age = kinematics, sent, max_age
        self._errors, self.drag = expected_errors(scenario), Drag(scenario.dynamics, kinematics)
        self._moving = slice(0, min(kinematics.blocks, 2) * scenario.dynamics.axes)
        self.restart(np.zeros(scenario.dynamics.state_dim))

    def restart(self, state: Vector) -> None:
        """Forgets every estimate; `state` stands in until the next."""
        self.window: deque[Stamped] = deque()
        self.newest: Stamped = -np.inf, state
        self._given, self.refusal = self.newest, ""
        self.believe()

    def believe(self) -> None:
        """Takes the newest estimate as it is."""
        self.anchor = self._expected = self.newest
        self._frozen = self._impossible = False
        self._news = self.newest[0]
        self._added_at_news: Vector | None = None

    def take(self, stamp: float, state: Vector, now: float) -> bool:
        """Says whether the window has gained it."""
        (last_stamp, last), given, self._given = self.newest, self._given, (stamp, state)
        if stamp > now + self._max_age:
            self.refusal = f"; its stamps are {stamp - now:.3g} s in the future"
            return False
        if stamp == given[0] and np.array_equal(state, given[1]):
            return False
        stamp = min(stamp, now)
        if stamp < last_stamp + SAME_TIME and stamp < now - SAME_TIME:
            self.refusal = "; its stamps have stopped, or gone back"
            return False
        state, p = self.drag.model_state(stamp, state), self._kinematics.p
        self.newest, self.refusal = (stamp, state), ""
        self._expected = stamp, self._sent.carry(self._expected[1], self._expected[0], stamp)
        same, surprise = (state == last) & np.isfinite(last_stamp), state - self._expected[1]
        if same[self._moving].all() or (same[p].all() and np.abs(surprise[p]).max() > _GRAIN):
            self._take_repeat(stamp, surprise)
            return False
        if self._is_possible(surprise, stamp - self.anchor[0]):
            self.believe()
        else:
            self._frozen, self._impossible = False, True
        if self.window and stamp < self.window[-1][0] + _CLOSEST:
            return False
        self.window.append(self.newest)
        while self.window[0][0] < stamp - WINDOW:
            self.window.popleft()
        return True

    def fault(self, now: float, doubted: bool) -> Fault | None:
        """Why there is nothing to predict from. One that is `doubted` already gets no grace."""
        limit = f"the limit is {self._max_age:g} s{self.refusal}"
        if not np.isfinite(self.newest[0]):
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate has not come; {limit}")
        if (age := now - self.newest[0]) > self._max_age:
            return Fault(Outcome.STALE_ESTIMATE, f"the estimate is {age:.3g} s old; {limit}")
        if not doubted and self.newest[0] - self.anchor[0] <= self._max_age:
            return None
        jumps = "the estimate's velocity or acceleration jumps as no vehicle's can"
        message = self.frozen or (jumps if self._impossible else "")
        return Fault(Outcome.INCONSISTENT_ESTIMATE, message) if message else None

    @property
    def frozen(self) -> str:
        """Says so if the estimate stays exactly the same while the commands should move it."""
        if not self._frozen:
            return ""
        return (
            f"the estimate has not changed for {self.newest[0] - self._news:.2g} s: "
            "it is frozen, or the vehicle does not follow"
        )

    def is_slow(self, state: Vector) -> bool:
        """Whether a state has no speed that an estimator could tell from none."""
        slow = (np.abs(state) < self._errors)[self._kinematics.v]
        return self._kinematics.blocks == 1 or bool(slow.all())

    def _take_repeat(self, stamp: float, surprise: Vector) -> None:
        """It is no news: feedback on a value that does not answer would push for ever."""
        self._frozen |= bool((np.abs(surprise) > self._errors)[self._moving].any())
        if self._kinematics.blocks > 1:
            # A steady command, learnt against the wind, does not show in the model's state.
            then, added = self._sent.integrals(np.array([self._news, stamp]))[1]
            self._added_at_news = then if self._added_at_news is None else self._added_at_news
            gained = np.abs(added - self._added_at_news)
            self._frozen |= bool((gained > self._errors[self._kinematics.v]).any())
        if not self._frozen and stamp - self.anchor[0] >= self._max_age:
            self.anchor = self._expected

    def _is_possible(self, surprise: Vector, gap: float) -> bool:
        kinematics = self._kinematics
        if kinematics.blocks == 1 or not np.isfinite(gap) or self._sent.since == np.inf:
            return True
        allowed, top = SURPRISE * self._errors, kinematics.top_acceleration
        allowed[kinematics.v] += 2 * top * gap
        allowed[kinematics.a] += 4 * top if kinematics.blocks == 3 else 0.0
        rates = slice(kinematics.v.start, kinematics.blocks * len(top))
        return bool((np.abs(surprise) <= allowed)[rates].all())
