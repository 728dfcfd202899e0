"""Whether the last seconds of estimates agree with each other, and with the commands."""

from __future__ import annotations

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
"""m/s and m/s^2 at which a real filter's corrections move its position and its velocity."""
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


_NO_TWIST = Finding("the estimate moves with no velocity: the twist is zero")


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
        self._errors = expected_errors(scenario)[:columns]
        self.scatter = np.zeros(max(columns, axes))
        """The standard deviation of the estimates' white noise, as last measured."""
        self.restart()

    def restart(self) -> None:
        """Forgets what it has found."""
        self._finding: Finding | None = None
        self._misdirected = np.zeros(len(self._errors), bool)
        """Where a rate was wrong in motion, and has not been right in motion since."""

    def inherit(self, other: ConsistencyCheck) -> None:
        """Takes what another has found."""
        self._finding, self._misdirected = other._finding, other._misdirected.copy()

    def __call__(self, stamps: Vector, states: Matrix, suspicious: bool) -> Finding | None:
        """What is wrong, if anything. Less proof is needed if the flight is `suspicious`."""
        if len(stamps) < _FEWEST:
            return None
        values, rates = states[:, : len(self._errors)], states @ self._to_rates.T
        gaps = (stamps[1:] - stamps[:-1])[:, None]
        stated = gaps * (rates[1:] + rates[:-1]) / 2
        misses = values[1:] - values[:-1] - stated
        # For white noise, the median size of a third difference is 3 standard deviations.
        self.scatter = _median(np.abs(misses[2:] - 2 * misses[1:-1] + misses[:-2])) / 3
        noise = SURPRISE * self.scatter * (1 + _FEWEST / len(stamps))
        found = self._scatters(stamps, states)
        for first in stamps.searchsorted(stamps[-1] - _SPANS - 1e-3):
            if found is None and len(stamps) - first >= _FEWEST:
                span = gaps[first:], stated[first:], misses[first:]
                found = self._disagrees(*span, noise, suspicious)
        if found is None and self._finding is not None:
            # At rest a wrong rate agrees too. So it must be seen to explain some motion.
            doubted = self._misdirected
            doubted &= misses.cumsum(0).var(0) @ doubted >= values[1:].var(0) @ doubted / 2
            no_twist = self._finding is _NO_TWIST and not states[-1, self._kinematics.v].any()
            found = self._finding if no_twist or doubted.any() else None
        self._finding = self._blame(stamps, states, found)
        return self._finding

    def _scatters(self, stamps: Vector, states: Matrix) -> Finding | None:
        wild, p = self.scatter > SURPRISE * self._errors, self._kinematics.p
        if len(stamps) < 3 * _FEWEST or not wild.any():
            return None
        if wild[p].any():
            message = f"the estimate's positions scatter by {self.scatter[p].max():.2g} m"
            return Finding(message, (stamps[0], _median(states[:_FEWEST, self._kinematics.v])))
        return Finding(f"the estimate's velocity scatters by {self.scatter.max():.2g} m/s")

    def _disagrees(
        self, gaps: Matrix, stated: Matrix, misses: Matrix, noise: Vector, suspicious: bool
    ) -> Finding | None:
        """Over one span. Steps that stand out are left out, since a jump is not a wrong rate."""
        span, usual = gaps.sum(), gaps * _median(misses / gaps)
        drift = np.where(np.abs(misses - usual) > np.sqrt(2) * noise, usual, misses).sum(axis=0)
        if (np.abs(drift) <= noise + self._errors).all():
            return None
        kinematics, claimed = self._kinematics, stated.sum(axis=0)
        parts = [kinematics.p, kinematics.v][: kinematics.blocks - 1]
        for part, corrections, message in zip(parts, _CORRECTIONS, _DISAGREEMENTS, strict=False):
            size, zero = np.linalg.norm(drift[part]), not claimed[part].any()
            mirrored = np.linalg.norm((drift + 2 * claimed)[part]) < size / 4
            # Noise does not imitate the two usual mistakes, which act fast: they need less proof.
            sigmas = 1.5 if mirrored or suspicious else SURPRISE
            allowed = self._errors[part] * (1 if zero else sigmas) + corrections * span * (not zero)
            if (np.abs(drift[part]) > noise[part] + allowed).any():
                # An offset shows at rest too, but a wrong sign or frame only in motion.
                missed = misses[:, part].sum(axis=0)
                moves = np.linalg.norm(claimed[part] + missed) > np.linalg.norm(missed) / 4
                self._misdirected[part] |= np.abs(drift[part]) > size / 3
                self._misdirected[part] &= moves and stated[:, part].any(axis=1).all()
                twist = stated[-1, kinematics.p].any()
                return Finding(message.format(size / span)) if twist else _NO_TWIST
        return None

    def _blame(self, stamps: Vector, states: Matrix, found: Finding | None) -> Finding | None:
        """Blames the positions if their speed has changed against the commands."""
        kinematics, last = self._kinematics, self._finding
        top = kinematics.top_speed + 2 * _CORRECTIONS[0]
        too_fast = np.abs(states[-1, kinematics.v]) > top
        if found is None and not too_fast.any():
            return None
        if last is not None and last.velocity is not None:
            return last
        if stamps[-1] - max(stamps[0], self._sent.since) < 2 * _SPANS[0]:
            return found
        (then, before, old_speed), (now, twist, speed) = (
            _motion(stamps[end], states[end, kinematics.p], states[end, kinematics.v])
            for end in (stamps <= stamps[1] + _SPANS[0], stamps >= stamps[-2] - _SPANS[0])
        )
        added = np.diff(self._sent.integrals(np.array([then, now]))[1], axis=0)[0]
        by_twist, by_positions = twist - before - added, speed - old_speed - added
        if (too_fast & (np.abs(by_positions) > top)).any():
            message = f"the estimate moves at {np.linalg.norm(twist):.3g} m/s against the commands"
            return Finding(message, (then, before))
        gap = np.linalg.norm(speed - twist)
        new = gap > max(2 * np.linalg.norm(old_speed - before), _CORRECTIONS[0])
        if found and not last and new and np.linalg.norm(by_twist) < gap / 3:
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
