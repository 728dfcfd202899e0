"""Whether a flight keeps to its plan's tube, and what is to blame if it does not."""

from __future__ import annotations

import numpy as np

from brt_planner.control.reference import Reference
from brt_planner.estimation.observer import Observer
from brt_planner.model.outcome import Fault, Flight, Outcome

_TUBE_FLOOR = 0.02
"""Metres of standard deviation added to the tube, which has no width around an exact belief."""


class TubeMonitor:
    """Allows `sigmas` standard deviations of position error."""

    def __init__(self, observer: Observer, sigmas: float) -> None:
        self._observer, self._sigmas = observer, sigmas

    def fault(self, flight: Flight, reference: Reference, now: float) -> Fault | None:
        """Why a flight cannot go on, if so."""
        observer, intake = self._observer, self._observer.intake
        left = self.measure(flight, reference, now)
        if left and not observer.fault:
            if observer.reset is not None:
                size = np.linalg.norm(observer.reset)
                left = Fault(left.outcome, f"{left.message}; it jumped by {size:.2f} m")
            # An estimator at fault leaves the tube too, and is then the better cause to name.
            observer.update(now, suspicious=True)
        stale = observer.fault is not None and observer.fault.outcome == Outcome.STALE_ESTIMATE
        if intake.frozen and intake.is_slow(intake.newest[1]) and not stale:
            # It looks the same when the motors are off, or slow to start.
            return left and Fault(left.outcome, f"{left.message}; {intake.frozen}")
        return observer.fault or left

    def measure(self, flight: Flight, reference: Reference, now: float) -> Fault | None:
        """Updates a flight's progress, and says if it has left its tube."""
        (stamp, state), noise = self._observer.intake.newest, self._observer.position_noise
        # At the estimate's own stamp, so that latency does not look like an error.
        when, p = max(stamp, min(reference.start, now)), slice(len(noise))
        offset = (self._observer.sent.carry(state, stamp, when) - reference.at(when)[0])[p]
        spread = reference.covariance(when)[p, p] + _TUBE_FLOOR**2 * np.eye(len(offset))
        # Standard deviations add, since the law feeds the estimate's noise back.
        spread += np.diag(noise * (noise + 2 * np.sqrt(spread.diagonal())))
        flight.step = reference.steps_done(now)
        flight.position_error = float(np.linalg.norm(offset))
        flight.deviation = float(np.sqrt(offset @ np.linalg.solve(spread, offset)))
        if flight.deviation <= self._sigmas:
            return None
        return Fault(
            Outcome.LEFT_TUBE,
            f"the estimate is {flight.position_error:.2f} m off at step {flight.step}: "
            f"{flight.deviation:.1f} standard deviations; the limit is {self._sigmas:g}",
        )
