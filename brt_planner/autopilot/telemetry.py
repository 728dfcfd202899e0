"""What a bridge knows of its vehicle, and whether that can be trusted."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.autopilot.values import AutopilotState, wrapped
from brt_planner.errors import InputError
from brt_planner.model.arrays import Vector

_MODE_TIMEOUT = 3.0
"""Seconds. MAVROS and Crazyswarm2 report the mode once a second, and a report may be lost."""
_SAME_CLOCK = 10.0
"""Seconds. A stamp that is older on arrival is not late, but from another clock."""
_CLOCK_MEMORY = 2.0
"""Seconds over which the quickest message gives another clock's offset."""
_STAMP_ERROR = 0.1
"""Seconds by which a stamp may be off: Crazyswarm2 stamps on arrival, after the radio."""
_MOST_ACCELERATION, _MOST_YAW_RATE = 15.0, 6.0
"""In m/s^2 and rad/s. An estimate that changes faster has jumped."""


@dataclass(frozen=True)
class Mode:
    """The autopilot's account of itself."""

    name: str
    obeys: bool
    """It is armed, and in the mode in which it flies a bridge's setpoints."""
    armed: bool
    landed: bool
    failsafe: bool = False
    """It has left the mode that the pilot chose, and may go back to it by itself."""
    selected: str = ""
    """The flight mode, which a disarmed vehicle has too."""

    @property
    def loss(self) -> str:
        """The cause, if this mode has ended the bridge's control."""
        if self.failsafe:
            return f"the autopilot's failsafe has control: the vehicle is {self.name}"
        return f"{'the pilot has control: ' if self.armed else ''}the vehicle is {self.name}"


def disarmed(selected: str = "") -> Mode:
    """On the ground, with that flight mode."""
    return Mode("disarmed", obeys=False, armed=False, landed=True, selected=selected)


class Clock:
    """An autopilot's clock, which is either synchronised with ours or counts from its start."""

    def __init__(self) -> None:
        self._lags: deque[tuple[float, float]] = deque()
        self.offset = 0.0
        """Our time less the autopilot's."""

    def ours(self, stamp: float, now: float) -> float:
        """A stamp that has just arrived, on our clock. It is never in the future."""
        lag = now - stamp
        while self._lags and abs(now - self._lags[0][0]) > _CLOCK_MEMORY:
            self._lags.popleft()
        if self._lags and abs(lag - self._lags[-1][1]) > _SAME_CLOCK:
            self._lags.clear()
        self._lags.append((now, lag))
        least = min(lag for _, lag in self._lags)
        self.offset = 0.0 if 0 <= least < _SAME_CLOCK else least
        return stamp + self.offset


class Telemetry:
    """The last good estimate and the last mode, in the autopilot's own frame with z up."""

    def __init__(self, max_estimate_age: float, max_jump: float) -> None:
        self._max_age, self._max_jump = max_estimate_age, max_jump
        self._rejection, self._reported = "", -np.inf
        self._heard = 0.0, 0.0
        """The last estimate's own stamp, and when it came."""
        self.clock = Clock()
        self.sources = "the estimate's topic", "the mode's topic"
        self.on_state: Callable[[AutopilotState], None] = lambda _: None
        self.state: AutopilotState | None = None
        self.mode = disarmed()
        self.resets = self.interruptions = 0
        """Counts, so that none is missed between two looks. An interruption ends `obeys`."""
        self.last_reset = ""
        self.shift = np.zeros(3)
        """What the resets that were followed in this flight have added to the autopilot's own
        position. `state` leaves it out, so that the map stays where it was."""
        self.refusal = self.unready = ""
        """What the autopilot said against the last request; and why no plan can be flown yet."""

    def observe(self, read: Callable[[], AutopilotState], now: float) -> None:
        """Takes what `read` converts. If it raises `InputError`, the last estimate just ages."""
        try:
            state = read()
        except InputError as error:
            self._rejection = str(error)
            return
        own_stamp, state = state.stamp, replace(state, stamp=self.clock.ours(state.stamp, now))
        if now - state.stamp > self._max_age:
            self._rejection = f"it arrives {now - state.stamp:.2f} s late; do the clocks agree?"
            return
        if self.state is not None:
            # Either clock may step, or a message be held up. A real jump shows by both.
            spans = own_stamp - self._heard[0], now - self._heard[1]
            jumps = [self._jump(self.state, state, span) for span in spans]
            if all(jumps):
                self.resets, self.last_reset = self.resets + 1, jumps[0]
        self.state, self._rejection, self._heard = state, "", (own_stamp, now)
        self.on_state(state)

    def report(self, mode: Mode, now: float) -> None:
        """Takes the autopilot's mode."""
        self.interruptions += self.mode.obeys and not mode.obeys
        self.mode, self._reported = mode, now

    def blind(self, now: float) -> str:
        """Why there is no estimate to act on; empty if there is one."""
        if self.state is not None and abs(now - self.state.stamp) <= self._max_age:
            return ""
        if self._rejection:
            return f"the estimate on {self.sources[0]} is unusable: {self._rejection}"
        return f"no estimate comes on {self.sources[0]}"

    def fault(self, now: float) -> str:
        """Why the vehicle cannot be commanded; empty if it can."""
        unheard = abs(now - self._reported) > _MODE_TIMEOUT
        return self.blind(now) or (f"no mode comes on {self.sources[1]}" if unheard else "")

    def _jump(self, before: AutopilotState, after: AutopilotState, span: float) -> str:
        if before.epoch != after.epoch:
            return "the autopilot reset its estimator by an unknown amount"
        if abs(span) > self._max_age:
            return ""
        travel = (before.velocity + after.velocity) / 2 * span
        longest = abs(span) + _STAMP_ERROR
        changes: tuple[tuple[str, str, Vector | float], ...] = (
            ("position", "m", after.position - before.position - travel),
            ("velocity", "m/s", after.velocity - before.velocity),
            ("yaw", "rad", wrapped(after.yaw - before.yaw)),
        )
        limits = (
            self._max_jump + before.speed * _STAMP_ERROR,
            _MOST_ACCELERATION * longest,
            _MOST_YAW_RATE * longest,
        )
        if before.corrections != after.corrections:
            changes = changes[:1]
        for (name, unit, change), limit in zip(changes, limits, strict=False):
            if (size := np.linalg.norm(change)) > limit:
                return f"the estimate's {name} jumped by {size:.2f} {unit}"
        return ""
