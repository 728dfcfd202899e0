"""The velocity and acceleration that go with an estimate, from wherever the parameters say."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.estimation.acceleration import (
    BARE_SPAN,
    COMMANDED_SPAN,
    FEEDBACK_SPAN,
    acceleration_from,
)
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.ros.common.conversion import SECOND, same_frame
from brt_planner.ros.common.inbox import Inbox, Received
from brt_planner.ros.common.parameters import Parameters
from brt_planner.ros.common.readings import (
    Reading,
    check_frame,
    reading,
    rotation,
    world_velocity,
)

_ASSUMED_ZERO = Reading(np.zeros(3))
_SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE = 0.04, 0.5
"""Seconds."""
_CURRENT = 0.2
"""Seconds for which a command, or a measured acceleration, is as good as new."""
_OUTDATED = 1.0
"""Seconds between a measured acceleration and an estimate, beyond which `auto` never joins them."""


def position_of(received: Received) -> Reading:
    """Of an odometry or a pose."""
    return reading("pose", received.message.pose.pose.position, received.message.pose.covariance)


class Rates:
    """Reads its parameters when it is made."""

    def __init__(self, settings: Parameters, history: Inbox, measured: Inbox, steers: bool) -> None:
        """`history` has the estimates, and `measured` what came on ~/acceleration.

        A node that `steers` needs the acceleration promptly rather than smoothly.
        """
        self._history, self._measured = history, measured
        self._commanded_span = FEEDBACK_SPAN if steers else COMMANDED_SPAN
        self._twist_frame = settings.choice("twist_frame")
        self._velocity_source = settings.choice("velocity_source")
        self.source = settings.choice("acceleration_source")
        self.commands: deque[tuple[int, str, Vector]] = deque(maxlen=512)
        """The tracker's accelerations, with their times in nanoseconds and their frames."""
        self.ignored = ""
        """Why `auto` has last passed over ~/acceleration."""

    def velocity(self, received: Received) -> Reading:
        """Raises `PlanningError` if it is unusable."""
        if received.velocity is None:
            received.velocity = (
                world_velocity(received.message, self._twist_frame)
                if received.topic == "odometry"
                else self._derived(self._velocity_source, position_of, received)
            )
        return received.velocity

    def acceleration(self, last: Received, frame_id: str, max_gap: float) -> Reading:
        """Raises `PlanningError` if it must be measured, but was not within `max_gap` seconds."""
        if self.source in ("zero", "difference"):
            return self._derived(self.source, self.velocity, last)
        measured = self._measured.nearest(last.stamp) if self._measured else None
        gap = np.inf if measured is None else abs(last.stamp - measured.stamp) / SECOND
        if self.source == "topic":
            if measured is None:
                raise PlanningError(ErrorCode.NO_BELIEF, "nothing has come on ~/acceleration")
            if gap > max_gap:
                message = f"the last ~/acceleration is {gap:.3g} s from the estimate"
                raise PlanningError(
                    ErrorCode.STALE_BELIEF, f"{message}; the limit is {max_gap:g} s"
                )
            return _in_world(measured, last, frame_id)
        usable = measured is not None and gap <= min(max_gap, _OUTDATED)
        # One that has been outrun by the estimates is only better than knowing nothing.
        outrun = measured and measured.stamped and last.stamp - measured.stamp > _CURRENT * SECOND
        inferred = self._inferred(last, frame_id) if outrun or not usable else _ASSUMED_ZERO
        if measured is None or not usable or inferred is not _ASSUMED_ZERO:
            return inferred
        try:
            return _in_world(measured, last, frame_id)
        except PlanningError as error:
            self.ignored = f"~/acceleration is not used: {error}"
            return self._inferred(last, frame_id)

    def _commands_until(self, stamp: int, frame_id: str) -> tuple[Vector, Matrix] | None:
        """In seconds from the stamp; None unless the tracker was commanding then."""
        oldest = stamp - (COMMANDED_SPAN + _CURRENT) * SECOND
        recent = [
            (time - stamp, value)
            for time, frame, value in self.commands
            if oldest <= time <= stamp and same_frame(frame, frame_id)
        ]
        if not recent or recent[-1][0] < -_CURRENT * SECOND:
            return None
        times, values = zip(*sorted(recent, key=lambda command: command[0]), strict=True)
        return np.array(times) / SECOND, np.array(values)

    def _inferred(self, last: Received, frame_id: str) -> Reading:
        commands = self._commands_until(last.stamp, frame_id)
        span = BARE_SPAN if commands is None else self._commanded_span
        # Differenced positions are noisy, and need the longest span.
        recent = self._history.leading_to(
            last, span if last.topic == "odometry" else COMMANDED_SPAN
        )
        if len(recent) < 2:
            recent = self._history.leading_to(last, _LONGEST_DIFFERENCE)
        times, velocities = [], []
        for received in recent:
            try:
                velocity = self.velocity(received)
            except PlanningError:
                continue
            usable = velocity is not _ASSUMED_ZERO and np.isfinite(velocity.value).all()
            if received is last or usable:
                times.append((received.stamp - last.stamp) / SECOND)
                velocities.append(velocity.value)
        with np.errstate(all="ignore"):
            found = acceleration_from(np.array(times), np.array(velocities), commands)
        return _ASSUMED_ZERO if found is None else Reading(found[0], None, found[1])

    def _derived(self, source: str, read: Callable[[Received], Reading], last: Received) -> Reading:
        """The rate of change since a slightly older message, or zero; its covariance is unknown."""
        for older in reversed(self._history) if source == "difference" else ():
            span = (last.stamp - older.stamp) / SECOND
            if older.topic == last.topic and _SHORTEST_DIFFERENCE <= span <= _LONGEST_DIFFERENCE:
                before, after = read(older), read(last)
                if before is not _ASSUMED_ZERO and after is not _ASSUMED_ZERO:
                    return Reading((after.value - before.value) / span)
                break
        return _ASSUMED_ZERO


def _in_world(measured: Received, last: Received, frame_id: str) -> Reading:
    message = measured.message
    found = reading("acceleration", message.accel.accel.linear, message.accel.covariance)
    if not np.isfinite(found.value).all():
        raise PlanningError(ErrorCode.INVALID_BELIEF, "the acceleration is not finite")
    if same_frame(message.header.frame_id, frame_id):
        return found
    if not same_frame(
        message.header.frame_id, getattr(last.message, "child_frame_id", "base_link")
    ):
        check_frame(message.header.frame_id, frame_id)
    return found.rotated(rotation(last.message.pose.pose.orientation).as_matrix())
