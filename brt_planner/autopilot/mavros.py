"""MAVROS, which speaks east-north-up and converts for the autopilot."""

from __future__ import annotations

from typing import Any

import numpy as np

from brt_planner.autopilot.link import Link, Settings
from brt_planner.autopilot.port import EVENTS, Fields, Port, seconds, time_fields, under, xyz
from brt_planner.autopilot.values import Setpoint, State, finite, orientation, variances
from brt_planner.autopilot.vehicle import DISARMED, Mode, Vehicle
from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix

_FRAME_LOCAL_NED = 1
_IGNORE_POSITION = 1 | 2 | 4
_UNDEFINED, _ON_GROUND = 0, 1
_CRITICAL = 5
"""The MAV_STATE that PX4 reports in a failsafe."""


def read_odometry(message: Any) -> State:
    """From `local_position/odom`, whose twist is in the body's frame. Raises `InputError`."""
    frames = message.header.frame_id, message.child_frame_id
    if not all(frames) or frames[0] == frames[1] or message.twist.covariance[0] == -1:
        raise InputError("its frames {!r} and {!r} are not local_position/odom's".format(*frames))
    R = orientation(message.pose.pose.orientation)
    return State(
        seconds(message.header.stamp),
        finite("position", message.pose.pose.position),
        R @ finite("velocity", message.twist.twist.linear),
        R,
        _covariance(message.pose.covariance),
        _covariance(message.twist.covariance),
        epoch=frames[0],
    )


def _covariance(values: Any) -> Matrix:
    """MAVROS copies the north and east variances without turning them: the larger serves both."""
    level = np.max([values[0], values[7]])
    return variances((level, level, values[14]))


def position_target(setpoint: Setpoint) -> Fields:
    """A `PositionTarget`, but for its header. Despite its frame's name, it is east-north-up."""
    position = setpoint.position
    return {
        "coordinate_frame": _FRAME_LOCAL_NED,
        "type_mask": _IGNORE_POSITION if position is None else 0,
        "position": xyz(np.zeros(3) if position is None else position),
        "velocity": xyz(setpoint.velocity),
        "acceleration_or_force": xyz(setpoint.acceleration),
        "yaw": setpoint.yaw,
        "yaw_rate": setpoint.yaw_rate,
    }


class Mavros(Link):
    """Setpoints are the proof of life. Silence hands back, to the offboard-loss action."""

    def __init__(self, port: Port, vehicle: Vehicle, settings: Settings) -> None:
        super().__init__(port, vehicle, settings)
        self._state: tuple[float, Any] | None = None
        self._landed_state = _UNDEFINED
        odometry, state, extended, target = (
            under(settings.vehicle or "mavros", name)
            for name in ("local_position/odom", "state", "extended_state", "setpoint_raw/local")
        )
        port.listen(
            "nav_msgs/msg/Odometry",
            odometry,
            lambda message: vehicle.observe(lambda: read_odometry(message), port.now()),
        )
        port.listen("mavros_msgs/msg/State", state, self._on_state, EVENTS)
        port.listen("mavros_msgs/msg/ExtendedState", extended, self._on_extended_state)
        self._write = port.writer("mavros_msgs/msg/PositionTarget", target)
        vehicle.sources = odometry, f"{state} and {extended}"

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        mode = self._state[1].mode if self._state else ""
        # ArduPilot obeys setpoints in GUIDED, which a ground station selects for its own ends.
        if setpoint is not None and (mode != "GUIDED" or mode == self._settings.offboard_mode):
            self._write({"header": {"stamp": time_fields(now)}} | position_target(setpoint))

    def _on_state(self, message: Any) -> None:
        if message.connected:
            self._state = self._port.now(), message
            self._report()

    def _on_extended_state(self, message: Any) -> None:
        self._landed_state = message.landed_state
        self._report()

    def _report(self) -> None:
        if self._state is None or self._landed_state == _UNDEFINED:
            return
        heard, state = self._state
        obeys, landed = state.mode == self._settings.offboard_mode, self._landed_state == _ON_GROUND
        mode = Mode(f"in {state.mode}", obeys, True, landed, state.system_status == _CRITICAL)
        self._vehicle.report(mode if state.armed else DISARMED, heard)
