"""PX4 over uXRCE-DDS: north-east-down, forward-right-down, and microseconds."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from brt_planner.autopilot.link import TRAVEL_TIME, BridgeSettings, Link
from brt_planner.autopilot.port import EVENTS, Fields, Port, under
from brt_planner.autopilot.px4_resets import Resets, sample_time
from brt_planner.autopilot.sequence import Step
from brt_planner.autopilot.telemetry import Mode, Telemetry, disarmed
from brt_planner.autopilot.values import (
    AutopilotState,
    Setpoint,
    attitude,
    finite,
    variances,
    wrapped,
)
from brt_planner.errors import InputError

_WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
"""Between north-east-down and east-north-up, either way."""
_BODY = np.diag([1.0, -1.0, -1.0])
"""Between forward-right-down and forward-left-up, either way."""

_NED, _FRD, _BODY_FRD = 1, 2, 3
_ARMED = 2
_HOLD, _OFFBOARD, _TAKEOFF, _LAND = "Hold", "Offboard", "Takeoff", "Land"
_MODES = {
    **dict(enumerate(("Manual", "Altitude", "Position", "Mission", _HOLD, "Return"))),
    12: "Descend",
    14: _OFFBOARD,
    15: "Stabilized",
    17: _TAKEOFF,
    18: _LAND,
}
_NAV_LAND, _NAV_TAKEOFF, _SET_MODE, _ARM_DISARM = 21, 22, 176, 400
_RESULTS = {1: "rejected it for now", 2: "denied it", 3: "does not support it", 4: "failed"}
_COMPANION = 191
"""MAVLink's component number for an onboard computer."""
_VALID = "xy_valid", "z_valid", "v_xy_valid", "v_z_valid"
_SETTLING = 1.0
"""Seconds at the take-off's height, after which PX4 has ended that mode, if it ever will."""


def read_odometry(message: Any) -> AutopilotState:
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
    return AutopilotState(
        sample_time(message) * 1e-6,
        _WORLD @ finite("position", message.position),
        V @ finite("velocity", message.velocity),
        _WORLD @ body_to_ned @ _BODY,
        _WORLD @ variances(message.position_variance) @ _WORLD.T,
        V @ variances(message.velocity_variance) @ V.T,
        epoch=frames[0],
    )


def with_local_position(state: AutopilotState, message: Any) -> AutopilotState:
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

    def __init__(self, port: Port, vehicle: Telemetry, settings: BridgeSettings) -> None:
        super().__init__(port, vehicle, settings)
        self._local: tuple[float, Any] | None = None
        self._status: tuple[float, Any] | None = None
        self._landed: bool | None = None
        self._resets, self._datum = Resets(), np.zeros(3)
        """The datum is the shift when the bridge first flew the vehicle. Resets before that put
        PX4's estimate back on its source, which `origin` describes; lift-off often brings one."""
        self._has_flown = False
        odometry = self._topic("VehicleOdometry", "out/vehicle_odometry")
        local = self._topic("VehicleLocalPosition", "out/vehicle_local_position")
        status = self._topic("VehicleStatus", "out/vehicle_status")
        port.listen(*odometry, self._on_odometry)
        port.listen(*local, self._on_local_position)
        port.listen(*status, self._on_status, EVENTS)
        port.listen(*self._topic("VehicleLandDetected", "out/vehicle_land_detected"), self._on_land)
        self._alive = port.writer(*self._topic("OffboardControlMode", "in/offboard_control_mode"))
        self._write = port.writer(*self._topic("TrajectorySetpoint", "in/trajectory_setpoint"))
        if settings.allow_arming:
            self._request = port.writer(*self._topic("VehicleCommand", "in/vehicle_command"))
            answers = self._topic("VehicleCommandAck", "out/vehicle_command_ack")
            port.listen(*answers, self._on_answer, EVENTS)
        hint = "; px4_msgs must be of the firmware's release"
        self._no_local = f"nothing comes on {local[1]}{hint}"
        vehicle.sources = odometry[1], status[1] + hint

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        if setpoint is None:
            return
        stamp = self._stamp(now)
        if setpoint.position is not None:
            setpoint = replace(setpoint, position=setpoint.position + self._vehicle.shift)
        # PX4 cannot tell our setpoints from its own: in any other mode they would fight the pilot.
        if self._vehicle.mode.selected == _OFFBOARD:
            self._write(stamp | trajectory_setpoint(setpoint))
        self._alive(stamp | {"velocity" if setpoint.position is None else "position": True})

    def take_off(self, height: float) -> list[Step]:
        """It is armed in Offboard, which needs no sticks and no GPS, and stays on the ground."""
        vehicle, command = self._vehicle, self._command
        offboard = partial(command, _SET_MODE, param1=1.0, param2=6.0)
        climb = partial(self._climb, height)
        # Near its height PX4 goes from Takeoff to Hold by itself, if it knows its altitude. That
        # undoes a request which comes at the same moment, so it is given the time to do so.
        climbing, holds = (_TAKEOFF, _HOLD), lambda: vehicle.mode.selected == _HOLD
        return [
            Step("select Offboard", lambda: vehicle.mode.selected == _OFFBOARD, offboard),
            Step(
                "arm",
                lambda: vehicle.mode.armed,
                partial(command, _ARM_DISARM, param1=1.0),
                (_OFFBOARD,),
            ),
            Step(
                "select Takeoff",
                lambda: vehicle.mode.selected == _TAKEOFF,
                climb,
                (_OFFBOARD, _TAKEOFF),
            ),
            Step("climb", partial(self._above, height), modes=climbing, patience=TRAVEL_TIME),
            Step("settle", holds, modes=climbing, patience=_SETTLING, optional=True),
            Step("select Offboard", lambda: vehicle.mode.obeys, offboard, (*climbing, _OFFBOARD)),
        ]

    def landing(self) -> list[Step]:
        vehicle, command = self._vehicle, self._command
        land, disarm = partial(command, _NAV_LAND), partial(command, _ARM_DISARM, param1=0.0)
        return [
            Step(
                "select Land",
                lambda: vehicle.mode.selected == _LAND,
                land,
                (_OFFBOARD, _HOLD, _TAKEOFF, _LAND),
            ),
            Step("land", lambda: vehicle.mode.landed, modes=(_LAND,), patience=TRAVEL_TIME),
            Step("disarm", lambda: not vehicle.mode.armed, disarm),
        ]

    def _climb(self, height: float) -> None:
        """The altitude is above sea level; or, where PX4 knows of none, above its own origin."""
        assert self._local is not None
        sea_level = self._local[1].ref_alt if self._local[1].z_global else 0.0
        self._command(_NAV_TAKEOFF, param7=float(sea_level + height + self._vehicle.shift[2]))

    def _command(self, number: int, **parameters: float) -> None:
        assert self._status is not None
        self._vehicle.refusal, system = "", self._status[1].system_id
        unset = {f"param{i}": math.nan for i in range(4, 8)}
        ends = {"target_system": system, "source_system": system, "source_component": _COMPANION}
        fields = {"command": number, "target_component": 1, "from_external": True}
        self._request(self._stamp(self._port.now()) | unset | parameters | ends | fields)

    def _stamp(self, now: float) -> Fields:
        return {"timestamp": max(round((now - self._vehicle.clock.offset) * 1e6), 0)}

    def _topic(self, message: str, name: str) -> tuple[str, str]:
        kind, topic = f"px4_msgs/msg/{message}", under(self._settings.vehicle, f"fmu/{name}")
        return kind, versioned(topic, self._port.version(kind))

    def _read(self, message: Any) -> AutopilotState:
        state, limit = read_odometry(message), self._settings.max_estimate_age
        if self._local is None or abs(self._port.now() - self._local[0]) > limit:
            raise InputError(self._no_local)
        return replace(
            with_local_position(state, self._local[1]),
            position=state.position - self._vehicle.shift,
            epoch=(state.epoch, self._resets.lost),
            corrections=self._resets.followed,
        )

    def _on_odometry(self, message: Any) -> None:
        if self._resets.applies_to(message):
            self._vehicle.observe(partial(self._read, message), self._port.now())

    def _on_answer(self, message: Any) -> None:
        if message.target_component == _COMPANION and message.result in _RESULTS:
            self._vehicle.refusal = f"PX4 {_RESULTS[message.result]}, and its console says why"

    def _on_local_position(self, message: Any) -> None:
        self._local = self._port.now(), message
        self._resets.hear(message)
        mode = self._vehicle.mode
        self._has_flown = mode.armed and (self._has_flown or (mode.obeys and not mode.landed))
        if not self._has_flown:
            self._datum = self._resets.shift
        self._vehicle.shift = _WORLD @ (self._resets.shift - self._datum)

    def _on_status(self, message: Any) -> None:
        self._status = self._port.now(), message
        self._report(*self._status)

    def _on_land(self, message: Any) -> None:
        self._landed = message.landed
        if self._status is not None:
            self._report(*self._status)

    def _report(self, heard: float, status: Any) -> None:
        selected = _MODES.get(status.nav_state, f"nav_state {status.nav_state}")
        # Not every release publishes the land detector's topic.
        landed = not status.takeoff_time if self._landed is None else self._landed
        mode = Mode(
            f"in {selected}", selected == _OFFBOARD, True, landed, status.failsafe, selected
        )
        self._vehicle.report(mode if status.arming_state == _ARMED else disarmed(selected), heard)
