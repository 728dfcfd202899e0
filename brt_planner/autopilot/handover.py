"""Who has control, and what the autopilot is sent: the safety logic of every bridge."""

from __future__ import annotations

from enum import Enum

import numpy as np

from brt_planner.autopilot.telemetry import Telemetry
from brt_planner.autopilot.values import Setpoint

_FRESH = 0.15
"""Seconds for which a command's acceleration is applied: a 10 Hz tracker's period, with slack."""
_STOP_LEAD = 0.3
"""Seconds of travel to the point where a vehicle is stopped. Under the default gains of PX4 and
of the Crazyflie that brakes from the first moment, at any speed."""
_PRESS = 0.2
"""Metres. On the ground a hold lies this far below, as PX4 takes off towards one that is above."""
_FARTHEST = 2.0
"""Metres. A command's position is the vehicle's own, so one further off is from another vehicle."""
_AT_REST = 0.15
"""In metres per second."""
_SHORTEST_STOP = 0.1
"""Seconds for which a stop is repeated, because a setpoint may be lost."""
_BRAKING_PATIENCE = 5.0
"""Seconds for which a closing bridge still passes commands on, so that the tracker can brake."""


class Phase(Enum):
    """What the bridge is doing."""

    WAITING = "silent, until the estimate and the mode are known"
    OFFERING = "the pilot flies, and may hand over"
    HOLDING = "the autopilot obeys, and no plan has come"
    FOLLOWING = "the tracker's commands are passed on"
    STOPPING = "the last setpoints before the hand-back"
    RELEASED = "silent, until it is engaged"


_IN_CONTROL = Phase.HOLDING, Phase.FOLLOWING


class Handover:
    """Call `command` with each of the tracker's, and send what `step` returns; None is silence.

    `has_switch` says that the autopilot ignores setpoints until the pilot selects a mode. Without
    one, sending is taking control, so nothing is sent until `engage`. A stop lasts until the
    vehicle is at rest, or for `longest_stop` seconds.
    """

    def __init__(
        self,
        vehicle: Telemetry,
        *,
        has_switch: bool,
        longest_stop: float,
        command_timeout: float,
        ground_start: bool,
    ) -> None:
        self._vehicle, self._has_switch, self._longest_stop = vehicle, has_switch, longest_stop
        self._command_timeout, self._ground_start = command_timeout, ground_start
        self.phase = Phase.WAITING if has_switch else Phase.RELEASED
        self.reason = "" if has_switch else "it has not been engaged"
        self.control = False
        """Whether the tracker may fly."""
        self.releases = 0
        """Counts the calls of `release`."""
        self._task = ""
        self._since, self._heard = 0.0, -np.inf
        self._command: tuple[float, Setpoint] | None = None
        self._hold: Setpoint | None = None
        self._closing: float | None = None
        self._resets = self._interruptions = 0
        self._armed = self._flown = False

    @property
    def cause(self) -> str:
        """Why the tracker may not fly; empty if it may."""
        return "" if self.control else self._task or self.reason or self.phase.value

    def command(self, stamp: float, setpoint: Setpoint, now: float) -> None:
        """Takes a command of the tracker's. It is ignored unless the tracker has control."""
        self._heard, state = now, self._vehicle.state
        # A reset or a take-over that came first must be seen first.
        self._advance(now)
        if not self.control or state is None or setpoint.position is None:
            return
        distance = np.linalg.norm(setpoint.position - state.position)
        if abs(now - stamp) > self._command_timeout:
            self.release(now, f"a command is stamped {now - stamp:.3g} s ago")
        elif distance > _FARTHEST + state.speed * abs(now - state.stamp):
            self.release(now, f"a command is {distance:.1f} m from the vehicle")
        else:
            self._command, self._hold = (stamp, setpoint), None
            self.phase, self.reason = Phase.FOLLOWING, ""

    def fail(self, now: float, reason: str) -> None:
        """Hands back, if it has control."""
        if self.phase in _IN_CONTROL:
            self.release(now, reason)

    def release(self, now: float, reason: str) -> None:
        """Stops the vehicle if it has control, and then stays silent until it is engaged."""
        self.releases += 1
        if self.phase in _IN_CONTROL and self._streams():
            self._enter(Phase.STOPPING, now, reason)
        elif self.phase not in (Phase.STOPPING, Phase.RELEASED):
            self._enter(Phase.RELEASED, now, reason)

    def engage(self, now: float) -> str:
        """Offers control again; or, without a switch, takes it. Returns why not, if so."""
        mode = self._vehicle.mode
        if self._closing is not None or self.phase == Phase.STOPPING:
            return "the bridge is handing the vehicle back"
        if fault := self._vehicle.fault(now):
            return fault
        if not self._has_switch and not mode.obeys:
            return f"the vehicle is {mode.name}"
        if not self._has_switch and mode.landed and not self._ground_start:
            return "the vehicle is on the ground; take off first, or set ground_start"
        if self.phase == Phase.RELEASED:
            self._interruptions = self._vehicle.interruptions
            self._enter(Phase.OFFERING, now, "")
            self._advance(now)
        return ""

    def reserve(self, now: float, task: str) -> None:
        """Takes control from the tracker and holds, until it is called with no task."""
        self._task = task
        if task and self.phase == Phase.FOLLOWING:
            self._enter(Phase.HOLDING, now, task)

    def hold(self, setpoint: Setpoint) -> None:
        """Moves the hold."""
        if self.phase == Phase.HOLDING:
            self._hold = setpoint

    def close(self, now: float) -> None:
        """Hands back for good, once the tracker has had time to brake."""
        if self._closing is None:
            self._closing = now

    def step(self, now: float) -> Setpoint | None:
        """What to send now."""
        self._advance(now)
        state = self._vehicle.state
        if state is None or self.phase in (Phase.WAITING, Phase.RELEASED) or not self._streams():
            return None
        if self._command is not None and abs(age := now - self._command[0]) <= _FRESH:
            # Or else the autopilot's own loops would pull towards where the vehicle was.
            return self._command[1].after(max(age, 0.0))
        if self._vehicle.blind(now):
            self._hold = None
            return Setpoint(None, state.yaw)
        if self._vehicle.mode.landed:
            self._hold = None
            return Setpoint(state.position - (0.0, 0.0, _PRESS), state.yaw)
        if self._hold is None or self.phase == Phase.OFFERING:
            ahead = state.velocity * (now - state.stamp + _STOP_LEAD)
            self._hold = Setpoint(state.position + ahead, state.yaw)
        return self._hold

    def _streams(self) -> bool:
        """Without a switch, even a hold would start the motors of a vehicle on the ground."""
        resting = self.phase == Phase.HOLDING and self._vehicle.mode.landed
        return self._has_switch or not resting

    def _enter(self, phase: Phase, now: float, reason: str) -> None:
        self.phase, self.reason, self._since = phase, reason, now
        self.control = self._flown = False
        self._command = None
        if phase != Phase.STOPPING:
            # A stop keeps the point that it has begun to brake for.
            self._hold = None

    def _advance(self, now: float) -> None:
        vehicle, mode, fault = self._vehicle, self._vehicle.mode, self._vehicle.fault(now)
        self._notice_events(now)
        if fault:
            self.fail(now, fault)
        if self._closing is not None and not self._tracker_is_braking(now, self._closing):
            self.release(now, "the bridge is shutting down")
        if self.phase in (Phase.WAITING, Phase.OFFERING):
            if fault:
                self._enter(Phase.WAITING, now, fault)
            elif self.phase == Phase.WAITING and (mode.obeys or mode.failsafe):
                # The pilot's choice was not of this bridge, so setpoints would take control.
                where = "in a failsafe" if mode.failsafe else f"{mode.name} already"
                self._enter(Phase.RELEASED, now, f"the vehicle was {where}")
            elif mode.obeys:
                self._enter(Phase.HOLDING, now, "")
            else:
                self.phase, self.reason = Phase.OFFERING, mode.loss
        if self.phase == Phase.HOLDING:
            self.reason = self._withheld(now)
            self.control = not self.reason
        elif self.phase == Phase.FOLLOWING:
            self._watch_flight(now)
        elif self.phase == Phase.STOPPING:
            at_rest = vehicle.state is None or vehicle.state.speed < _AT_REST or vehicle.blind(now)
            if abs(now - self._since) >= (_SHORTEST_STOP if at_rest else self._longest_stop):
                self._enter(Phase.RELEASED, now, self.reason)

    def _notice_events(self, now: float) -> None:
        vehicle, mode = self._vehicle, self._vehicle.mode
        if self._interruptions != vehicle.interruptions:
            if self.phase in _IN_CONTROL:
                after = Phase.OFFERING if self._has_switch else Phase.RELEASED
                self._enter(after, now, mode.loss)
            elif self.phase == Phase.STOPPING:
                self._enter(Phase.RELEASED, now, self.reason)
        if self._resets != vehicle.resets:
            # The old hold names a place in a frame that is gone.
            self._hold = None
            if self.phase == Phase.FOLLOWING:
                self.release(now, vehicle.last_reset)
        # PX4 returns to Offboard by itself when setpoints do, so they wait until that is harmless.
        if self._has_switch and self.phase == Phase.RELEASED and self._armed and not mode.armed:
            self._enter(Phase.WAITING, now, "")
        self._resets, self._interruptions = vehicle.resets, vehicle.interruptions
        self._armed = mode.armed

    def _withheld(self, now: float) -> str:
        if self._task:
            return self._task
        if self._vehicle.mode.landed and not self._ground_start:
            return "plans are refused on the ground; take off first, or set ground_start"
        if not self.control and abs(now - self._heard) <= self._command_timeout:
            return "the tracker has not yet ended its commands from before the hand-over"
        return "" if self.control or self._vehicle.mode.landed else self._vehicle.unready

    def _watch_flight(self, now: float) -> None:
        landed = self._vehicle.mode.landed
        if self._command is None or abs(now - self._command[0]) > self._command_timeout:
            self.release(now, "the tracker's commands have stopped")
        elif landed and (self._flown or not self._ground_start):
            self.release(now, "the vehicle has touched down")
        else:
            self._flown |= not landed

    def _tracker_is_braking(self, now: float, since: float) -> bool:
        state = self._vehicle.state
        moving = self.phase == Phase.FOLLOWING and state is not None and state.speed >= _AT_REST
        return moving and abs(now - since) < _BRAKING_PATIENCE
