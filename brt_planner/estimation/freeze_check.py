"""Whether the estimated position stands while the vehicle should move.

Feedback on a value that does not answer would push for ever. A false alarm costs little: estimates
are dropped only until the vehicle does move.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.estimation.consistency_check import LONGEST_LAG, Stamped
from brt_planner.estimation.prediction import SentCommands
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics

_STILL = 0.01
"""Metres within which a position stands, and that one which repeats exactly may hide."""
_GUST = 1.0
"""m/s^2. No wind grows by as much, or by half the limit, without moving the vehicle."""


@dataclass(eq=False)
class _Place:
    """Where the position has come to, and how."""

    since: float
    position: Vector
    before: Matrix
    """Two rows of a stamp and a velocity: from a few seconds earlier, and from just before."""
    sent: SentCommands
    count: int = 1

    def stay(self, position: Vector) -> None:
        """Moves to the mean, or a jitter at the rim would pass for motion."""
        self.count += 1
        self.position = self.position + (position - self.position) / self.count

    @cached_property
    def added(self) -> Matrix:
        """The commands' integral at those two stamps."""
        return self.sent.integrals(self.before[:, 0])[1]

    @cached_property
    def wind(self) -> Vector:
        """The command that went into no motion."""
        (span, *gained), added = self.before[1] - self.before[0], self.added
        return (added[1] - added[0] - gained) / max(span, LONGEST_LAG)


class FreezeCheck:
    """A position that repeats exactly needs less proof than one that jitters in its place."""

    def __init__(self, kinematics: Kinematics, sent: SentCommands, errors: Vector) -> None:
        self._kinematics, self._sent, self._errors = kinematics, sent, errors
        self.believed: Stamped | None = None
        """While it is frozen: a time, and the velocity that the vehicle really had."""
        self._place: _Place | None = None
        self._jitter: Vector | None = None
        """While it is frozen but for a jitter: where."""
        self._changed: Stamped | None = None
        """The time and the velocity from before the position's last change."""
        self._added: Vector | None = None
        """The commands' integral at that change, once the position repeats."""

    def drops(self, estimate: Stamped, newest: Stamped) -> bool:
        """Whether an estimate is frozen. `newest` is the last that has passed."""
        position, place = estimate[1][self._kinematics.p], self._place
        if place is None:
            return False
        if self._jitter is not None:
            return _stands(position, self._jitter)
        if _stands(position, place.position) and (believed := self._cannot_stand(place, *estimate)):
            self.believed, self._jitter = believed, position
            return True
        repeats = np.array_equal(position, newest[1][self._kinematics.p])
        if repeats and self.believed is None and self._cannot_repeat(estimate, newest):
            self.believed = self._changed
        return repeats and self.believed is not None

    def passed(self, estimate: Stamped, newest: Stamped, window: Matrix) -> None:
        """Notes an estimate that is about to join the window, and to replace the newest."""
        p, v = self._kinematics.p, self._kinematics.v
        (stamp, state), (then, last) = estimate, newest if len(window) else estimate
        if self._changed is None or not np.array_equal(state[p], last[p]):
            self._changed, self._added = (then, last[v]), None
        if self._place is not None and _stands(state[p], self._place.position):
            self._place.stay(state[p])
        else:
            first = (window[0, 0], *window[0, 1:][v]) if len(window) else (then, *last[v])
            self._place = _Place(stamp, state[p], np.array([first, (then, *last[v])]), self._sent)
        self.believed = self._jitter = None

    def _cannot_repeat(self, repeat: Stamped, newest: Stamped) -> bool:
        (stamp, state), kinematics = repeat, self._kinematics
        expected = self._sent.carry(newest[1], newest[0], stamp)
        if not _stands(expected[kinematics.p], state[kinematics.p]):
            return True
        if kinematics.blocks == 1:
            return False
        # A steady command, learnt against the wind, does not show in the model's state.
        before, added = self._sent.integrals(np.array([newest[0], stamp]))[1]
        self._added = before if self._added is None else self._added
        return bool((np.abs(added - self._added) > self._errors[kinematics.v]).any())

    def _cannot_stand(self, place: _Place, stamp: float, state: Vector) -> Stamped | None:
        """If it came too fast to stop there, or more is commanded than the wind explains."""
        kinematics, then, velocity = self._kinematics, place.before[1, 0], place.before[1, 1:]
        if kinematics.blocks == 1:
            return None
        top, span = kinematics.top_acceleration, stamp - place.since
        # A real filter's corrections can hold its position still while its velocity stays high.
        lost = np.minimum(np.abs(velocity), np.abs(velocity - state[kinematics.v]))
        speed = lost - 3 * self._errors[kinematics.v] - top * (place.since - then)
        if (speed * span - top * span**2 / 2 > 2 * _STILL).any():
            return then, velocity
        # Commands take up to that lag to act, and are averaged over as long.
        if span < 2 * LONGEST_LAG:
            return None
        first, last, added = self._sent.integrals(stamp - LONGEST_LAG * np.array([2, 1, 0]))[1]
        command, wind = (last - first) / LONGEST_LAG, place.wind
        excess = command - np.clip(command, np.minimum(wind, 0), np.maximum(wind, 0))
        if (np.abs(excess) <= np.minimum(_GUST, top / 2)).all():
            return None
        return stamp, velocity + added - place.added[1] - wind * (stamp - then)


def _stands(position: Vector, place: Vector) -> bool:
    return bool(np.abs(position - place).max() <= _STILL)
