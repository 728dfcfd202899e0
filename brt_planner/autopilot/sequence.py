"""A take-off, a landing or a sweep: steps that the bridge asks for, and waits for, in turn."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from brt_planner.autopilot.telemetry import Telemetry
from brt_planner.autopilot.values import Setpoint


@dataclass(frozen=True)
class Step:
    """A request is never repeated, since that could undo what the pilot has chosen meanwhile."""

    goal: str
    """Completes "the vehicle did not ..."."""
    done: Callable[[], bool]
    request: Callable[[], object] = lambda: None
    modes: tuple[str, ...] = ()
    """Any other mode is the pilot's choice, and ends the sequence. Empty allows all."""
    patience: float = 5.0
    """In seconds."""
    setpoint: Callable[[Setpoint], Setpoint | None] = lambda hold: hold
    """What is sent in the place of the bridge's hold."""
    optional: bool = False
    """The sequence goes on without it, once its patience has run out."""


class Sequence:
    """`failure` is None while it runs; then empty, or the cause. Its end sends nothing."""

    def __init__(self, name: str, steps: Iterable[Step], vehicle: Telemetry) -> None:
        self.name, self._steps, self._vehicle = name, deque(steps), vehicle
        self._asked: float | None = None
        self._failsafe = vehicle.mode.failsafe
        self.failure = None if self._steps else ""

    def advance(self, now: float) -> None:
        """Goes on as far as the vehicle has."""
        while self.failure is None:
            step = self._steps[0]
            overdue = self._asked is not None and abs(now - self._asked) > step.patience
            if self._asked is not None and (step.done() or (overdue and step.optional)):
                self._steps.popleft()
                self._asked, self.failure = None, None if self._steps else ""
            elif cause := self._interruption(step, now):
                self.abort(cause)
            elif self._asked is None:
                self._asked = now
                step.request()
            elif overdue:
                answer = self._vehicle.refusal or f"it is {self._vehicle.mode.name}"
                self.abort(f"the vehicle did not {step.goal} within {step.patience:g} s; {answer}")
            else:
                return

    def setpoint(self, hold: Setpoint) -> Setpoint | None:
        """What to send, while it runs."""
        return self._steps[0].setpoint(hold)

    def abort(self, cause: str) -> None:
        """Ends it, unless it has ended."""
        if self.failure is None:
            self.failure = cause

    def _interruption(self, step: Step, now: float) -> str:
        mode = self._vehicle.mode
        began, self._failsafe = mode.failsafe and not self._failsafe, mode.failsafe
        overruled = step.modes and mode.selected not in step.modes
        return self._vehicle.fault(now) or (mode.loss if began or overruled else "")
