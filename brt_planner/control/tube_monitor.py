"""Whether a flight keeps to its plan's tube, and what is to blame if it does not."""

from __future__ import annotations

import numpy as np

from brt_planner.control.reference import Reference
from brt_planner.estimation.consistency_check import Stamped
from brt_planner.estimation.observer import NOTABLE_LAG, Observer
from brt_planner.model.outcome import Fault, Flight, Outcome

_TUBE_FLOOR = 0.02
"""Metres of standard deviation added to the tube, which has no width around an exact belief."""


class TubeMonitor:
    """Allows `sigmas` standard deviations of position error."""

    def __init__(self, observer: Observer, sigmas: float, vehicle_spread: float) -> None:
        """`vehicle_spread` widens the tube as the certificate does, by a standard deviation."""
        self._observer, self._sigmas, self._wider = observer, sigmas, vehicle_spread

    def fault(self, flight: Flight, reference: Reference, now: float) -> Fault | None:
        """Why a flight cannot go on, if so."""
        observer = self._observer
        left = self.measure(flight, reference, now)
        if left and not observer.fault:
            # An estimator at fault leaves the tube too, and is then the better cause to name.
            observer.update(now, suspicious=True)
        stale = observer.fault is not None and observer.fault.outcome == Outcome.STALE_ESTIMATE
        if observer.fault and (stale or not observer.intake.stands):
            return observer.fault
        return left and Fault(left.outcome, "; ".join(self._causes(left.message)))

    def measure(self, flight: Flight, reference: Reference, now: float) -> Fault | None:
        """Updates a flight's progress, and says if it has left its tube."""
        intake = self._observer.intake
        newest = intake.heard if intake.stands else intake.newest
        flight.step = reference.steps_done(now)
        flight.position_error, flight.deviation = self._error(newest, reference, now)
        if flight.deviation <= self._sigmas:
            return None
        # An outlier that is small enough to pass the gate must not end the flight either.
        earlier = intake.window[intake.window[:, 0] < newest[0]]
        if len(earlier) and not intake.stands:
            before = earlier[-1, 0], earlier[-1, 1:]
            if self._error(before, reference, now)[1] <= self._sigmas:
                return None
        return Fault(
            Outcome.LEFT_TUBE,
            f"the estimate is {flight.position_error:.2f} m off at step {flight.step}: "
            f"{flight.deviation:.1f} standard deviations; the limit is {self._sigmas:g}",
        )

    def _error(self, estimate: Stamped, reference: Reference, now: float) -> tuple[float, float]:
        """In metres and in standard deviations."""
        (stamp, state), noise = estimate, self._observer.position_noise + self._wider
        # At the estimate's own stamp, so that latency does not look like an error.
        when, p = max(stamp, min(reference.start, now)), slice(len(noise))
        offset = (self._observer.sent.carry(state, stamp, when) - reference.at(when)[0])[p]
        spread = reference.covariance(when)[p, p] + _TUBE_FLOOR**2 * np.eye(len(offset))
        # Standard deviations add, since the law feeds the estimate's noise back.
        spread += np.diag(noise * (noise + 2 * np.sqrt(spread.diagonal())))
        deviation = np.sqrt(offset @ np.linalg.solve(spread, offset))
        return float(np.linalg.norm(offset)), float(deviation)

    def _causes(self, message: str) -> list[str]:
        """The message, and what is known of why the tube was left."""
        observer = self._observer
        causes = [message, observer.intake.frozen]
        if observer.reset is not None:
            causes.append(f"it jumped by {np.linalg.norm(observer.reset):.2f} m")
        elif observer.lag >= observer.known_lag + NOTABLE_LAG:
            causes.append(f"the vehicle follows the commands {observer.lag:.2g} s late")
        return [cause for cause in causes if cause]
