"""Whether the estimated position stands while the vehicle should move.

Feedback on a value that does not answer would push for ever. A false alarm costs little: estimates
are dropped only until the vehicle does move.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from brt_planner.estimation.consistency_check import LONGEST_LAG, Stamped
from brt_planner.estimation.prediction import SentCommands
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics

_STILL = 0.01
"""Metres of motion that a position which repeats exactly may hide."""
_JITTER = 0.003
"""Metres within which an axis stands. A good hover can stay within 1 cm while the wind changes."""
_GUST, _BREEZE = 1.0, 0.05
"""m/s^2. No wind grows by the first, or by half the limit, without moving the vehicle; nor by the
second without changing the estimate at all."""


class _Motion(NamedTuple):
    """What was known at an estimate, on every axis."""

    stamp: float
    velocity: Vector
    added: Vector
    """The commands' integral."""
    wind: Vector
    """The mean command of the last seconds that went into no motion."""


class FreezeCheck:
    """An exact repeat of the whole position shows soon. One axis, or a jitter, needs more proof."""

    def __init__(self, kinematics: Kinematics, sent: SentCommands, errors: Vector) -> None:
        self._kinematics, self._sent, self._errors = kinematics, sent, errors
        self.believed: Stamped | None = None
        """While it is frozen: a time, and the velocity that the vehicle really had."""

        axes = kinematics.p.stop
        self._places, self._counts = np.full(axes, np.inf), np.ones(axes)
        """Where each axis stands: a mean, or a jitter at the rim would pass for motion."""
        self._since, self._stuck = np.zeros(axes), np.zeros(axes, bool)
        self._constant = np.zeros(axes, bool)
        """Whether an axis's values have been the very same since, like a planar source's height."""
        self._before: dict[int, _Motion] = {}
        """For each axis, from just before it came there."""
        self._changed: _Motion | None = None
        """From just before the position last changed at all."""

    def drops(self, estimate: Stamped, newest: Stamped) -> bool:
        """Whether an estimate is frozen. `newest` is the last that has passed."""
        if self._changed is None:
            return False
        position = estimate[1][self._kinematics.p]
        stands = np.abs(position - self._places) <= _JITTER
        stands &= ~self._constant | self._same(estimate[1], newest[1])
        if not self._stuck.any() and stands.any() and self._kinematics.blocks > 1:
            self._stuck = stands & self._cannot_stand(*estimate)
            if self._stuck.any():
                self.believed = self._reckoned(stands, *estimate)
        if self._stuck.any():
            return bool((self._stuck & stands).any())
        repeats = np.array_equal(position, newest[1][self._kinematics.p])
        if repeats and self.believed is None and self._cannot_repeat(estimate, newest):
            self.believed = self._changed.stamp, self._changed.velocity
        return repeats and self.believed is not None

    def passed(self, estimate: Stamped, newest: Stamped, window: Matrix) -> None:
        """Notes an estimate that is about to join the window, and to replace the newest."""
        p, v = self._kinematics.p, self._kinematics.v
        (stamp, state), (then, last) = estimate, newest if len(window) else estimate
        self.believed, self._stuck[:] = None, False
        if self._changed is None or not np.array_equal(state[p], last[p]):
            start, first = (window[0, 0], window[0, 1:]) if len(window) else (then, last)
            earlier, added = self._sent.integrals(np.array([start, then]))[1]
            gained = (last - first)[v] if self._kinematics.blocks > 1 else 0.0
            wind = (added - earlier - gained) / max(then - start, LONGEST_LAG)
            self._changed = _Motion(then, last[v], added, wind)
        constant, anew = self._same(state, last), np.abs(state[p] - self._places) > _JITTER
        # An axis that turns constant in an old place is judged by the wind of that moment.
        anew |= constant & ~self._constant & (stamp - self._since > LONGEST_LAG)
        self._constant = constant
        for axis in np.flatnonzero(anew).tolist():
            self._places[axis], self._counts[axis] = state[axis], 0
            self._since[axis], self._before[axis] = stamp, self._changed
        self._counts += 1
        self._places += (state[p] - self._places) / self._counts

    def _same(self, state: Vector, last: Vector) -> Vector:
        """The axes whose position and velocity repeat exactly."""
        blocks, axes = min(self._kinematics.blocks, 2), len(self._places)
        return (state == last)[: blocks * axes].reshape(blocks, axes).all(axis=0)

    def _cannot_repeat(self, repeat: Stamped, newest: Stamped) -> bool:
        (stamp, state), kinematics = repeat, self._kinematics
        expected = self._sent.carry(newest[1], newest[0], stamp)
        if np.abs(expected - state)[kinematics.p].max() > _STILL:
            return True
        if kinematics.blocks == 1:
            return False
        # A steady command does not show in the model's state.
        assert self._changed is not None
        then, _, before, wind = self._changed
        added = self._sent.integrals(np.array(stamp))[1] - before
        return bool((_excess(added, wind * (stamp - then)) > self._errors[kinematics.v]).any())

    def _cannot_stand(self, stamp: float, state: Vector) -> Vector:
        """The axes that came too fast to stop there, or are commanded more than the wind needs."""
        v, top, span = self._kinematics.v, self._kinematics.top_acceleration, stamp - self._since
        then, velocity, wind = np.array(
            [(each.stamp, each.velocity[i], each.wind[i]) for i, each in self._before.items()]
        ).T
        # A real filter's corrections can hold its position still while its velocity stays high.
        lost = np.minimum(np.abs(velocity), np.abs(velocity - state[v]))
        speed = lost - 3 * self._errors[v] - top * (self._since - then)
        # Commands take up to that lag to act, and are averaged over as long.
        first, last = self._sent.integrals(stamp - LONGEST_LAG * np.array([2, 1]))[1]
        excess = _excess((last - first) / LONGEST_LAG, wind)
        gust = np.where(self._constant, _BREEZE, np.minimum(_GUST, top / 2))
        pushed = (span >= 2 * LONGEST_LAG) & (excess > gust)
        return pushed | (speed * span - top * span**2 / 2 > 2 * _STILL)

    def _reckoned(self, stands: Vector, stamp: float, state: Vector) -> Stamped:
        """The velocity by the commands, on every axis that has stood since the freeze began."""
        axis = int(np.where(self._stuck, self._since, np.inf).argmin())
        then, velocity, before, wind = self._before[axis]
        added = self._sent.integrals(np.array(stamp))[1] - before - wind * (stamp - then)
        frozen = self._stuck | (stands & (self._since <= self._since[axis] + LONGEST_LAG))
        return stamp, np.where(frozen, velocity + added, state[self._kinematics.v])


def _excess(command: Vector, wind: Vector) -> Vector:
    """How far a command lies outside the range from none to the wind's."""
    return np.maximum(command - np.maximum(wind, 0), np.minimum(wind, 0) - command)
