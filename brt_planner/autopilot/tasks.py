"""What a bridge flies by itself, when it is asked to: a take-off, a landing or a sweep."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from brt_planner.autopilot import sweep
from brt_planner.autopilot.handover import Handover, Phase
from brt_planner.autopilot.link import TRAVEL_TIME, BridgeSettings, Link
from brt_planner.autopilot.sequence import Sequence, Step
from brt_planner.autopilot.telemetry import Telemetry
from brt_planner.autopilot.values import AutopilotState, Setpoint
from brt_planner.errors import InputError

_NEAR, _SLOW = 0.1, 0.25
"""In metres and metres per second: a hover, as far as a noisy estimate can show one."""
_LONGEST_STOP = 3.0
"""Seconds for which a landing waits for the vehicle to stop."""


class Tasks:
    """One runs at a time, and meanwhile the tracker has no control. None of them is certified.

    Each method returns the running sequence, or raises `InputError` with why it cannot begin.
    """

    def __init__(
        self,
        now: Callable[[], float],
        vehicle: Telemetry,
        link: Link,
        handover: Handover,
        settings: BridgeSettings,
    ) -> None:
        self._now, self._vehicle, self._link = now, vehicle, link
        self._handover, self._settings = handover, settings
        self._running: Sequence | None = None
        self._releases, self._began = 0, 0.0
        self.on_sweep: Callable[[Setpoint], None] = lambda _: None

    def take_off(self) -> Sequence:
        """Arms, climbs by `take_off_height`, and ends in a hover from which a plan can start."""
        self._check(arms=True)
        handover, state = self._handover, self._state
        if not self._vehicle.mode.landed:
            if not handover.control:
                raise InputError(f"the vehicle is in the air already, and {handover.cause}")
            return Sequence("the take-off", [], self._vehicle)
        if self._link.has_switch and (refusal := handover.engage(self._now())):
            raise InputError(refusal)
        hover = Setpoint(state.position + np.r_[0, 0, self._settings.take_off_height], state.yaw)
        assert hover.position is not None
        height = float(hover.position[2])

        def hovers() -> bool:
            there = abs(self._state.position[2] - height) < _NEAR and self._state.speed < _SLOW
            return there and not self._vehicle.mode.landed and not self._vehicle.unready

        engage = (lambda: None) if self._link.has_switch else lambda: handover.engage(self._now())
        steps = [
            Step("hear the bridge", self._offered),
            *self._link.take_off(height),
            Step("obey", lambda: handover.phase == Phase.HOLDING, engage),
            self._held("hover", hovers, TRAVEL_TIME, lambda _: hover),
            Step("hold", lambda: True, partial(handover.hold, hover)),
        ]
        return self._begin("the take-off", steps)

    def land(self) -> Sequence:
        """Stops, lands where the vehicle is, and disarms. It may interrupt another task."""
        if self._settings.allow_arming:
            self.abort("a landing was asked for")
        self._check(arms=True)
        mode, steps = self._vehicle.mode, self._link.landing()
        if not self._link.has_switch:
            self._handover.release(self._now(), "a landing was asked for")
        elif mode.landed:
            steps = steps[-1:]
        elif mode.obeys:
            # A poor estimate may never show rest, and that must not keep the vehicle in the air.
            slow, modes = (lambda: self._state.speed < _SLOW), (mode.selected,)
            steps.insert(0, Step("stop", slow, modes=modes, patience=_LONGEST_STOP, optional=True))
        return self._begin("the landing", steps)

    def sweep(self) -> Sequence:
        """Sways round the present hover, and returns to it."""
        self._check(arms=False)
        if not self._handover.control or self._vehicle.mode.landed:
            raise InputError(
                f"hand over in a hover first; {self._handover.cause or 'it has landed'}"
            )
        if self._state.speed > 2 * _SLOW:
            raise InputError("the vehicle is moving; wait until it hovers")
        start, began = self._state, self._now()

        def sway(hold: Setpoint) -> Setpoint:
            now, state = self._now(), self._state
            if np.linalg.norm(state.position - start.position) > sweep.ROOM:
                self.abort(f"the vehicle strayed by {sweep.ROOM:g} m")
                return hold
            wanted = sweep.sweep_setpoint(start.position, start.yaw, now - began, state)
            self.on_sweep(setpoint := wanted.after(now - state.stamp))
            return setpoint

        def over() -> bool:
            return self._now() - began >= sweep.DURATION

        return self._begin("the sweep", [self._held("sweep", over, 2 * sweep.DURATION, sway)])

    def abort(self, cause: str) -> None:
        """Ends the task. The autopilot goes on with what it was last asked for."""
        if self._running is not None:
            self._running.abort(cause)
            self._running = None
            self._handover.reserve(self._now(), "")

    def advance(self) -> None:
        """Call it at a steady rate."""
        if self._running is None:
            return
        if self._releases != self._handover.releases:
            self._running.abort(self._handover.reason)
        self._running.advance(self._now())
        if self._running is not None and self._running.failure is not None:
            self.abort(self._running.failure)

    def setpoint(self, usual: Setpoint | None) -> Setpoint | None:
        """What to send, given what the bridge would send with no task."""
        if self._running is None or usual is None or self._handover.phase != Phase.HOLDING:
            return usual
        return self._running.setpoint(usual)

    @property
    def _state(self) -> AutopilotState:
        assert self._vehicle.state is not None
        return self._vehicle.state

    def _offered(self) -> bool:
        """PX4 arms in Offboard only once setpoints have come for a second."""
        return not self._link.has_switch or self._now() - self._began > 1.5

    def _held(
        self,
        goal: str,
        done: Callable[[], bool],
        patience: float,
        setpoint: Callable[[Setpoint], Setpoint],
    ) -> Step:
        """A step that the bridge's own setpoints fly, and that ends if they are not obeyed."""

        def check() -> bool:
            if self._handover.phase != Phase.HOLDING:
                self.abort(self._handover.reason)
                return False
            return done()

        return Step(goal, check, patience=patience, setpoint=setpoint)

    def _check(self, arms: bool) -> None:
        if arms and not self._settings.allow_arming:
            raise InputError(
                "the bridge neither arms nor changes a mode unless allow_arming is set"
            )
        if self._running is not None:
            raise InputError(f"{self._running.name} is under way")
        if fault := self._vehicle.fault(self._now()):
            raise InputError(fault)

    def _begin(self, name: str, steps: list[Step]) -> Sequence:
        self._running, self._began = Sequence(name, steps, self._vehicle), self._now()
        self._releases = self._handover.releases
        self._handover.reserve(self._began, f"{name} is under way")
        return self._running
