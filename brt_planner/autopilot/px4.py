"""PX4 over uXRCE-DDS: north-east-down, forward-right-down, and microseconds."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.autopilot.link import Link, Settings
from brt_planner.autopilot.port import EVENTS, Fields, Port, under
from brt_planner.autopilot.values import Setpoint, State, attitude, finite, variances, wrapped
from brt_planner.autopilot.vehicle import DISARMED, Mode, Vehicle
from brt_planner.errors import InputError

_WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
"""Between north-east-down and east-north-up, either way."""
_BODY = np.diag([1.0, -1.0, -1.0])
"""Between forward-right-down and forward-left-up, either way."""

_NED, _FRD, _BODY_FRD = 1, 2, 3
_ARMED, _OFFBOARD = 2, 14
_VALID = "xy_valid", "z_valid", "v_xy_valid", "v_z_valid"


def read_odometry(message: Any) -> State:
    """A `VehicleOdometry`, still on PX4's clock. Raises `InputError` if it cannot be used.

    The FRD frame is fixed in the world too, with some direction in the place of north. Setpoints
    are in the same frame, so it is converted alike.
    """
    frames = message.pose_frame, message.velocity_frame
    if frames[0] not in (_NED, _FRD) or frames[1] not in (frames[0], _BODY_FRD):
        raise InputError("pose_frame {} with velocity_frame {} is unknown".format(*frames))
    w, x, y, z = message.q
    body_to_ned = attitude(x, y, z, w)
    V = _WORLD @ body_to_ned if frames[1] == _BODY_FRD else _WORLD
    return State(
        (message.timestamp_sample or message.timestamp) * 1e-6,
        _WORLD @ finite("position", message.position),
        V @ finite("velocity", message.velocity),
        _WORLD @ body_to_ned @ _BODY,
        _WORLD @ variances(message.position_variance) @ _WORLD.T,
        V @ variances(message.velocity_variance) @ V.T,
        epoch=(message.reset_counter, frames[0]),
    )


def with_local_position(state: State, message: Any) -> State:
    """Adds a `VehicleLocalPosition`'s acceleration. Only that message says what is valid."""
    if invalid := [name for name in _VALID if not getattr(message, name)]:
        raise InputError(f"PX4 reports {', '.join(invalid)} as false")
    acceleration = np.array([message.ax, message.ay, message.az], float)
    if not np.isfinite(acceleration).all():
        return state
    return replace(state, acceleration=_WORLD @ acceleration)


def trajectory_setpoint(setpoint: Setpoint) -> Fields:
    """A `TrajectorySetpoint`, but for its timestamp. NaN means not controlled."""
    uncontrolled, position = [math.nan] * 3, setpoint.position
    return {
        "position": uncontrolled if position is None else (_WORLD @ position).tolist(),
        "velocity": (_WORLD @ setpoint.velocity).tolist(),
        "acceleration": (_WORLD @ setpoint.acceleration).tolist(),
        "jerk": uncontrolled,
        "yaw": wrapped(math.pi / 2 - setpoint.yaw),
        "yawspeed": -setpoint.yaw_rate,
    }


def versioned(topic: str, version: int) -> str:
    """From 1.16 on, a topic carries its message's version, unless that is 0."""
    return f"{topic}_v{version}" if version else topic


class Px4(Link):
    """Hands back by silence, after which PX4 takes its offboard-loss action."""

    def __init__(self, port: Port, vehicle: Vehicle, settings: Settings) -> None:
        super().__init__(port, vehicle, settings)
        self._local: tuple[float, Any] | None = None
        self._status: tuple[float, Any] | None = None
        self._landed: bool | None = None
        odometry = self._topic("VehicleOdometry", "out/vehicle_odometry")
        local = self._topic("VehicleLocalPosition", "out/vehicle_local_position")
        status = self._topic("VehicleStatus", "out/vehicle_status")
        port.listen(*odometry, lambda m: vehicle.observe(lambda: self._read(m), port.now()))
        port.listen(*local, self._on_local_position)
        port.listen(*status, self._on_status, EVENTS)
        port.listen(*self._topic("VehicleLandDetected", "out/vehicle_land_detected"), self._on_land)
        self._alive = port.writer(*self._topic("OffboardControlMode", "in/offboard_control_mode"))
        self._write = port.writer(*self._topic("TrajectorySetpoint", "in/trajectory_setpoint"))
        hint = "; px4_msgs must be of the firmware's release"
        self._no_local = f"nothing comes on {local[1]}{hint}"
        vehicle.sources = odometry[1], status[1] + hint

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        if setpoint is None:
            return
        stamp = {"timestamp": max(round((now - self._vehicle.clock.offset) * 1e6), 0)}
        # PX4 cannot tell our setpoints from its own: in any other mode they would fight the pilot.
        if self._status is not None and self._status[1].nav_state == _OFFBOARD:
            self._write(stamp | trajectory_setpoint(setpoint))
        self._alive(stamp | {"velocity" if setpoint.position is None else "position": True})

    def _topic(self, message: str, name: str) -> tuple[str, str]:
        kind, topic = f"px4_msgs/msg/{message}", under(self._settings.vehicle, f"fmu/{name}")
        return kind, versioned(topic, self._port.version(kind))

    def _read(self, message: Any) -> State:
        state, limit = read_odometry(message), self._settings.max_estimate_age
        if self._local is None or abs(self._port.now() - self._local[0]) > limit:
            raise InputError(self._no_local)
        return with_local_position(state, self._local[1])

    def _on_local_position(self, message: Any) -> None:
        self._local = self._port.now(), message

    def _on_status(self, message: Any) -> None:
        self._status = self._port.now(), message
        self._report(*self._status)

    def _on_land(self, message: Any) -> None:
        self._landed = message.landed
        if self._status is not None:
            self._report(*self._status)

    def _report(self, heard: float, status: Any) -> None:
        armed, offboard = status.arming_state == _ARMED, status.nav_state == _OFFBOARD
        # Not every release publishes the land detector's topic.
        landed = not status.takeoff_time if self._landed is None else self._landed
        name = "in Offboard" if offboard else f"in nav_state {status.nav_state}, not in Offboard"
        mode = Mode(name, offboard, True, landed, status.failsafe)
        self._vehicle.report(mode if armed else DISARMED, heard)
