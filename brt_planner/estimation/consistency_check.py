"""Whether the last seconds of estimates agree with each other, and with the commands."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.prediction import SentCommands
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

WINDOW = 2.5
"""Seconds of estimates that are kept: enough to average noise, and short against a gust."""
SURPRISE = 6.0
"""Standard deviations that an honest estimate does not pass."""
LONGEST_LAG = 0.3
"""Seconds between a command and its effect, beyond which no plan's gains are stable."""

_LEAST_STD = 0.02
"""Metres, or m/s: the error granted to an estimator that the scenario calls exact."""
_SPANS = np.array([0.3, 1.2])
"""Seconds over which rates are compared: a gross error shows soon, and a slight one later."""
_CORRECTIONS = 0.4, 1.5
"""m/s and m/s^2 at which a real filter's corrections move its position and its velocity.
The first is raised to three standard deviations of the velocity's error, if that is more."""
_CALM = 1.0
"""Seconds for which doubted estimates must agree, to be trusted again."""
_FEWEST = 4
"""Estimates, below which a jump cannot be told from a slope."""
_DISAGREEMENTS = (
    "the estimate's velocity disagrees with its own positions by {:.2g} m/s; "
    "check the twist's sign and frame",
    "the estimate's acceleration disagrees with its own velocities by {:.2g} m/s^2; "
    "check the sign and frame of both, and that gravity is left out",
)

Stamped = tuple[float, Vector]


@dataclass(frozen=True, eq=False)
class Finding:
    """Why the estimates cannot be taken as they are."""

    message: str
    velocity: Stamped | None = None
    """If the positions cannot be believed either: the last velocity that can."""


def expected_errors(scenario: Scenario) -> Vector:
    """Each state's standard deviation in an honest estimate."""
    variances = np.maximum(scenario.start.covariance.diagonal(), scenario.estimator.diagonal())
    return np.maximum(np.sqrt(variances), _LEAST_STD)


class ConsistencyCheck:
    """Compares how the position and the velocity change with the integrals of their stated rates.

    Arrays have a column for each axis of the position, and then of the velocity if the model has an
    acceleration.
    """

    def __init__(self, scenario: Scenario, kinematics: Kinematics, sent: SentCommands) -> None:
        dynamics, self._kinematics, self._sent = scenario.dynamics, kinematics, sent
        axes, blocks = dynamics.axes, kinematics.blocks
        columns = (blocks - 1) * axes
        self._to_rates = np.eye(dynamics.state_dim)[axes : axes + columns]
        if blocks == 3:
            self._to_rates[axes:] = (dynamics.A - np.eye(dynamics.state_dim))[kinematics.v]
            self._to_rates[axes:] /= dynamics.dt
        self.errors = expected_errors(scenario)
        """Each state's standard deviation: as expected, or as measured if that is more."""
        self._errors = self.errors[:columns].copy()
        stated = np.sqrt(scenario.estimator.diagonal()[axes : 2 * axes])
        self._corrections = np.maximum(_CORRECTIONS[0], 3 * stated), _CORRECTIONS[1]
        self.scatter = np.zeros(max(columns, axes))
        """The standard deviation of the estimates' white noise, as last measured."""
        self.finding: Finding | None = None
        """The first cause of doubt, until the estimates have agreed for a while."""
        self.unproven = False
        """Whether they agree again, but only motion could show that the doubt is over."""
        self._doubted = -np.inf
        self._misdirected = np.zeros(columns, bool)
        """Where a rate was wrong in motion."""

    @property
    def blind(self) -> bool:
        """Whether even the positions are in doubt."""
        return self.finding is not None and self.finding.velocity is not None

    def forget(self) -> None:
        """Ends every doubt."""
        self.finding, self.unproven, self._misdirected[:] = None, False, False

    def inherit(self, other: ConsistencyCheck) -> None:
        """Takes another's doubts."""
        self.finding, self._doubted = other.finding, other._doubted
        self._misdirected = other._misdirected.copy()

    def doubt(self, finding: Finding, stamp: float) -> None:
        """Begins or prolongs the doubt."""
        if self.finding is None or (finding.velocity is not None and not self.blind):
            self.finding = finding
        self._doubted, self.unproven = stamp, False

    def run(self, stamps: Vector, states: Matrix, suspicious: bool) -> None:
        """Brings `finding` up to date. Less proof is needed if the flight is `suspicious`."""
        if len(stamps) < _FEWEST:
            return
        p = self._kinematics.p
        values, rates = states[:, : len(self._errors)], states @ self._to_rates.T
        gaps = (stamps[1:] - stamps[:-1])[:, None]
        stated = gaps * (rates[1:] + rates[:-1]) / 2
        misses = values[1:] - values[:-1] - stated
        # For white noise, the median size of a third difference is 3 standard deviations.
        scatter = _median(np.abs(misses[2:] - 2 * misses[1:-1] + misses[:-2])) / 3
        self.scatter, found = np.minimum(scatter, 2 * self._errors), None
        self.errors[: len(scatter)] = np.maximum(self._errors, self.scatter)
        noise = SURPRISE * self.scatter * (1 + _FEWEST / len(stamps))
        for first in stamps.searchsorted(stamps[-1] - _SPANS - 1e-3):
            if found is None and len(stamps) - first >= _FEWEST:
                span = gaps[first:], stated[first:], misses[first:]
                found = self._disagreement(*span, noise, suspicious)
        if found := self._blame(stamps, states, found):
            self.doubt(found, stamps[-1])
        elif self.finding and misses[-1, p].any() and not rates[-1, p].any():
            self.doubt(self.finding, stamps[-1])  # The twist is still zero.
        elif self.finding and min(abs(stamps[-1] - self._doubted), np.ptp(stamps)) >= _CALM:
            # At rest a reversed rate agrees too. So it must be seen to explain some motion.
            since = stamps[1:] > min(self._doubted, stamps[-1] - _CALM) - _SPANS[0]
            unexplained, motion = misses[since].cumsum(axis=0), values[1:][since]
            wrong = self._misdirected
            self.unproven = bool(
                wrong.any() and wrong @ (2 * unexplained.var(0) - motion.var(0)) >= 0
            )
            if not self.unproven:
                self.forget()

    def _disagreement(
        self, gaps: Matrix, stated: Matrix, misses: Matrix, noise: Vector, suspicious: bool
    ) -> Finding | None:
        """Over one span. Steps that stand out are left out, since a jump is not a wrong rate."""
        if (np.abs(missed := misses.sum(axis=0)) <= noise + self._errors).all():
            return None
        span, usual = gaps.sum(), gaps * _median(misses / gaps)
        drift = np.where(np.abs(misses - usual) > np.sqrt(2) * noise, usual, misses).sum(axis=0)
        kinematics, claimed = self._kinematics, stated.sum(axis=0)
        parts = [kinematics.p, kinematics.v][: kinematics.blocks - 1]
        for part, corrections, message in zip(
            parts, self._corrections, _DISAGREEMENTS, strict=False
        ):
            size, zero = math.hypot(*drift[part]), not claimed[part].any()
            mirrored = math.hypot(*(drift + 2 * claimed)[part]) < size / 4
            # Noise does not imitate the two usual mistakes, which act fast: they need less proof.
            sigmas = 1.5 if mirrored or suspicious else SURPRISE
            allowed = (
                self._errors[part] if zero else sigmas * self._errors[part] + corrections * span
            )
            if (np.abs(drift[part]) > noise[part] + allowed).any():
                # An offset shows at rest too, but a wrong sign or frame only in motion.
                moves = math.hypot(*(claimed + missed)[part]) > math.hypot(*missed[part]) / 4
                self._misdirected[part] |= np.abs(drift[part]) > size / 3
                self._misdirected[part] &= moves and stated[:, part].any(axis=1).all()
                if not stated[-1, kinematics.p].any():
                    return Finding("the estimate moves with no velocity: the twist is zero")
                return Finding(message.format(size / span))
        return None

    def _blame(self, stamps: Vector, states: Matrix, found: Finding | None) -> Finding | None:
        """Blames the positions if it is their speed that has changed against the commands."""
        p, v = self._kinematics.p, self._kinematics.v
        top = self._kinematics.top_speed + 2 * _CORRECTIONS[0]
        too_fast = np.abs(states[-1, v]) > top
        if self.blind:
            return self.finding if too_fast.any() else found
        commanded = stamps[-1] - max(stamps[0], self._sent.since) >= 2 * _SPANS[0]
        if not commanded or not (too_fast.any() or (found and not self.finding)):
            return found
        (then, old_twist, old_speed), (now, twist, speed) = (
            _motion(stamps[end], states[end, p], states[end, v])
            for end in (stamps <= stamps[1] + _SPANS[0], stamps >= stamps[-2] - _SPANS[0])
        )
        added = np.diff(self._sent.integrals(np.array([then, now]))[1], axis=0)[0]
        if (too_fast & (np.abs(speed - old_speed - added) > top)).any():
            message = f"the estimate moves at {math.hypot(*twist):.3g} m/s against the commands"
            return Finding(message, (then, old_twist))
        gap = math.dist(speed, twist)
        new = gap > max(2 * math.dist(old_speed, old_twist), _CORRECTIONS[0])
        if found and not self.finding and new and math.dist(twist, old_twist + added) < gap / 3:
            message = f"the estimate's positions disagree with its velocity by {gap:.2g} m/s"
            return Finding(f"{message}, and with the commands", (now, twist))
        return found


def _motion(stamps: Vector, positions: Matrix, twists: Matrix) -> tuple[float, Vector, Vector]:
    """The mean time, the mean stated velocity, and the slope of the positions."""
    times = stamps - (middle := stamps.mean())
    return middle, twists.mean(axis=0), times @ (positions - positions[0]) / (times @ times)


def _median(rows: Matrix) -> Vector:
    """Of each column; the upper one of two. It takes a fifth of numpy's time."""
    return np.sort(rows, axis=0)[len(rows) // 2]
