"""Judges recent estimates: which of their parts can be believed, and what follows from those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.prediction import SentCommands
from brt_planner.estimation.residuals import LAGS, Drift, Residue, best_lag, free_motion
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_SURE, _LIKELY = 5.0, 1.5
"""Standard deviations of disagreement that end a flight, and that explain one which ends anyway."""
_EVIDENT = 0.5
"""The same for a twist of exactly zero, while the positions move as they were commanded to."""
_LEAST_STD = 0.02
"""Metres, or m/s: the error granted to an estimator that the scenario calls exact."""
_WILD = 5.0
"""Times the expected error, at which scatter is no longer noise."""
LONGEST_LAG = 0.3
"""Seconds between a command and its effect, beyond which no plan's gains are stable."""
OVERSPEED = 1.25
"""Times the top speed, which an honest estimate does not pass against the commands."""
_SHORTEST_FIT = 0.25
"""Seconds of positions that give a velocity."""
_TELLING = 0.15, 0.6
"""m/s and m/s^2: the least unsteady velocity and acceleration, from which a lag can be told."""
_PUSH_SHARE, _HALF_SHARE = 0.2, 0.25
"""Of its error, what the wind's push makes up per audit; and seconds of delay that halve that."""
_MOST_FITTED = 50
"""Estimates that the search for the lag looks at, to bound its time."""


@dataclass(frozen=True, eq=False)
class Finding:
    """Why the estimates cannot be taken as they are."""

    message: str
    velocity: Vector | None = None
    """If the positions cannot be believed either: the velocity by the commands, at the newest."""


def expected_errors(scenario: Scenario) -> Vector:
    """Each state's standard deviation in an honest estimate."""
    variances = np.maximum(scenario.start.covariance.diagonal(), scenario.estimator.diagonal())
    return np.maximum(np.sqrt(variances), _LEAST_STD)


class ConsistencyCheck:
    """One look at two or more estimates, of a model that has a velocity."""

    def __init__(
        self,
        scenario: Scenario,
        kinematics: Kinematics,
        sent: SentCommands,
        estimates: Sequence[tuple[float, Vector]],
    ) -> None:
        self._dynamics, self._kinematics, self._sent = scenario.dynamics, kinematics, sent
        self._stamps = np.array([stamp for stamp, _ in estimates])
        self._states = np.array([state for _, state in estimates])
        self._times, self._errors = self._stamps - self._stamps[-1], expected_errors(scenario)
        p, v = kinematics.p, kinematics.v
        self._velocities = self._states[:, v]
        self._residue = Residue(self._times, self._states[:, p], self._velocities, self._errors[p])
        self._positions = self._states[:, p] + self._residue.shifts
        self._commanded = self._stamps >= sent.since

    @property
    def scatter(self) -> Vector:
        """Per axis, the standard deviation of the positions' white noise."""
        return self._residue.scatter

    def lag(self, current: float, by_velocity: bool) -> float:
        """Seconds by which the estimated motion follows the commands."""
        chosen = np.nonzero(self._commanded)[0][::-1]
        chosen = chosen[:: len(chosen) // _MOST_FITTED + 1][::-1]
        if len(chosen) < 8 or self._times[chosen[0]] > -2 * _SHORTEST_FIT:
            return current
        times = self._times[chosen]
        positions, velocities = self._sent.integrals(self._stamps[chosen] - LAGS[:, None])
        if by_velocity:
            return best_lag(times, self._velocities[chosen], velocities, 1, current, _TELLING[1])
        return best_lag(times, self._positions[chosen], positions, 2, current, _TELLING[0])

    def by_positions(self, now: float, lag: float, push: Vector) -> Matrix | None:
        """From positions and commands alone: the position, the velocity and the wind's push.

        `push` is the last such answer. The older the positions, the more slowly it changes, since
        a gust that is answered late is made worse.
        """
        chosen = self._stamps >= self._sent.since - _SHORTEST_FIT
        if chosen.sum() < 3 or self._times[chosen][0] > -_SHORTEST_FIT:
            return None
        positions, velocities = self._sent.integrals(np.append(self._stamps[chosen] - lag, now))
        offsets = self._positions[chosen] - positions[:-1]
        age = now - self._stamps[-1]
        share = _PUSH_SHARE / (1 + (age + lag) / _HALF_SHARE)
        p, v, push = free_motion(self._times[chosen], offsets, push, share)
        p, v = p + age * (v + age / 2 * push), v + age * push
        return np.array([p + positions[-1], v + velocities[-1], push])

    def against_positions(self, velocity: Vector, lag: float) -> Finding | None:
        """Whether even the positions are beyond belief, given the velocity now taken from them."""
        kinematics = self._kinematics
        if len(self._times) > 8 and (self.scatter > _WILD * self._errors[kinematics.p]).any():
            message = f"the estimate's positions scatter by {self.scatter.max():.2g} m"
            return Finding(message, self._reckoned(self._times[0], lag))
        if (np.abs(velocity) > OVERSPEED * kinematics.top_speed).any() and self._commanded.any():
            reckoned = self._reckoned(self._times[0], lag)
            if (np.abs(velocity - reckoned) > OVERSPEED * kinematics.top_speed).any():
                speed = np.linalg.norm(velocity)
                return Finding(
                    f"the estimate moves at {speed:.3g} m/s against the commands", reckoned
                )
        return None

    def against_rates(self, lag: float, suspicious: bool) -> Finding | None:
        """Whether the velocity, the acceleration or the stamps are wrong.

        Less proof is needed if the flight is `suspicious`, having left its tube.
        """
        kinematics, sigmas = self._kinematics, _LIKELY if suspicious else _SURE
        p, v, a = kinematics.p, kinematics.v, kinematics.a
        for drift in self._residue.drifts():
            if self._beyond(drift, p, v, min(sigmas, self._proof_needed(drift))):
                return self._blame(drift, lag)
        if kinematics.blocks == 3:
            rates = self._states @ (self._dynamics.A - np.eye(len(self._errors)))[v].T
            residue = Residue(
                self._times, self._velocities, rates / self._dynamics.dt, self._errors[v]
            )
            if len(self._times) > 8 and (residue.scatter > _WILD * self._errors[v]).any():
                return Finding(f"the estimate's velocity scatters by {residue.scatter.max():.2g}")
            for drift in residue.drifts():
                large = np.abs(drift.rate) > 0.3 * kinematics.top_acceleration
                if large.any() and self._beyond(drift, v, a, max(sigmas, _SURE / 2)):
                    return self._blame_acceleration(drift, lag)
        if lag > (LONGEST_LAG / 2 if suspicious else LONGEST_LAG):
            return Finding(
                f"the estimate follows the commands {lag:.2g} s late: its stamps are not the "
                "times of measurement, or the vehicle is that slow"
            )
        return None

    def _proof_needed(self, drift: Drift) -> float:
        """Less for the two usual mistakes, which noise does not imitate, and which act fast."""
        twists = self._velocities[self._times >= -drift.span]
        stated = twists.mean(axis=0)
        mirrored = np.linalg.norm(drift.rate + 2 * stated) < np.linalg.norm(drift.rate) / 4
        if not twists.any():
            before, after = self._sent.integrals(self._stamps[-1] - np.array([drift.span, 0]))[1]
            added = after - before
            return _EVIDENT if added @ drift.rate > drift.rate @ drift.rate / 2 else _LIKELY
        return _LIKELY if mirrored else _SURE

    def _blame_acceleration(self, drift: Drift, lag: float) -> Finding:
        size, recent = (
            np.linalg.norm(drift.rate),
            self._unexplained(lag)[self._times >= -drift.span],
        )
        if np.linalg.norm(recent[-1] - recent[0]) > size * drift.span / 2:
            return Finding(
                f"the estimate's velocity disagrees with its own acceleration by {size:.2g} m/s^2, "
                "and with the commands; check the twist's sign and frame"
            )
        return Finding(
            f"the estimate's acceleration disagrees with its own velocities by {size:.2g} m/s^2; "
            "check its frame, and that gravity is left out"
        )

    def _beyond(self, drift: Drift, of: slice, rate: slice, sigmas: float) -> bool:
        """Allows for the errors of both ends and of the rate, and for the model's own noise."""
        walk = self._dynamics.noise.diagonal()[of] * drift.span / self._dynamics.dt
        slow = (2 * self._errors[of] ** 2 + walk) / drift.span**2 + self._errors[rate] ** 2
        allowed = np.sqrt(sigmas**2 * slow + (_SURE * drift.noise) ** 2)
        return bool((np.abs(drift.rate) > allowed).any())

    def _blame(self, drift: Drift, lag: float) -> Finding:
        """The velocity is at fault, unless it alone has gone on as the commands say."""
        size = float(np.linalg.norm(drift.rate))
        message = f"the estimate's velocity disagrees with its own positions by {size:.2g} m/s"
        recent = self._times >= -drift.span
        if not self._velocities[-2:].any():
            return Finding(f"{message}: the twist is zero")
        before = self._residue.drift(2 * _SHORTEST_FIT, -drift.span)
        if before is not None and np.linalg.norm(before.rate) < size / 2:
            reckoned = self._reckoned(-drift.span - _SHORTEST_FIT, lag)
            miss = self._unexplained(lag)[recent].mean(axis=0) - reckoned
            if np.linalg.norm(miss) < 0.4 * np.linalg.norm(miss + drift.rate):
                return Finding(f"{message}, and the positions with the commands", reckoned)
        return Finding(f"{message}; check the twist's sign and frame")

    def _unexplained(self, lag: float) -> Matrix:
        """Each velocity, carried by the commands to the newest stamp."""
        added = self._sent.integrals(np.append(self._stamps - lag, self._stamps[-1]))[1]
        return self._velocities + added[-1] - added[:-1]

    def _reckoned(self, around: float, lag: float) -> Vector:
        """The velocity at the newest stamp, by the commands since an earlier time."""
        distances = np.abs(self._times - around)
        near = distances <= distances.min() + _SHORTEST_FIT / 2
        return np.median(self._unexplained(lag)[near], axis=0)
