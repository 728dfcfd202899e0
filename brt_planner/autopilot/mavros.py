"""MAVROS, which speaks east-north-up and converts for the autopilot."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from brt_planner.autopilot.link import TRAVEL_TIME, BridgeSettings, Link
from brt_planner.autopilot.port import EVENTS, Fields, Port, seconds, time_fields, under, xyz
from brt_planner.autopilot.sequence import Step
from brt_planner.autopilot.telemetry import Mode, Telemetry, disarmed
from brt_planner.autopilot.values import AutopilotState, Setpoint, finite, orientation, variances
from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix

_FRAME_LOCAL_NED = 1
_IGNORE_POSITION = 1 | 2 | 4
_UNDEFINED, _ON_GROUND = 0, 1
_CRITICAL = 5
"""The MAV_STATE that PX4 reports in a failsafe."""
_GUIDED = "GUIDED"
"""ArduPilot's counterpart of Offboard."""
_ASK_FOR_LANDED_STATE = {"message_id": 245, "message_rate": 5.0}
"""ArduPilot sends EXTENDED_SYS_STATE only on request, and forgets that when it restarts."""


def read_odometry(message: Any) -> AutopilotState:
    """From `local_position/odom`, whose twist is in the body's frame. Raises `InputError`."""
    frames = message.header.frame_id, message.child_frame_id
    if not all(frames) or frames[0] == frames[1] or message.twist.covariance[0] == -1:
        raise InputError("its frames {!r} and {!r} are not local_position/odom's".format(*frames))
    R = orientation(message.pose.pose.orientation)
    return AutopilotState(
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

    def __init__(self, port: Port, vehicle: Telemetry, settings: BridgeSettings) -> None:
        super().__init__(port, vehicle, settings)
        self._state: tuple[float, Any] | None = None
        self._landed_state, self._extended_heard = _UNDEFINED, -math.inf
        named = partial(under, settings.vehicle or "mavros")
        odometry, state, extended, target = (
            named(name)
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
        self._interval = port.service(
            "mavros_msgs/srv/MessageInterval", named("set_message_interval")
        )
        if settings.allow_arming:
            self._set_mode = port.service("mavros_msgs/srv/SetMode", named("set_mode"))
            self._arming = port.service("mavros_msgs/srv/CommandBool", named("cmd/arming"))
            self._take_off = port.service("mavros_msgs/srv/CommandTOL", named("cmd/takeoff"))
        vehicle.sources = odometry, f"{state} and {extended}"

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        mode = self._state[1].mode if self._state else ""
        # ArduPilot obeys setpoints in GUIDED, which a ground station selects for its own ends.
        if setpoint is not None and (mode != _GUIDED or mode == self._settings.offboard_mode):
            self._write({"header": {"stamp": time_fields(now)}} | position_target(setpoint))

    def take_off(self, height: float) -> list[Step]:
        """PX4 climbs in Offboard: its own command needs an altitude that MAVROS does not give."""
        vehicle, offboard = self._vehicle, self._settings.offboard_mode
        arm = partial(self._arming.call, {"value": True})
        steps = [self._select(offboard), Step("arm", lambda: vehicle.mode.armed, arm, (offboard,))]
        if offboard != _GUIDED:
            return steps
        # ArduPilot's altitude is above where it was armed, and any setpoint would end its climb.
        climb = partial(self._take_off.call, {"altitude": self._settings.take_off_height})
        above = partial(self._above, height)
        return [*steps, Step("climb", above, climb, (offboard,), TRAVEL_TIME, lambda _: None)]

    def landing(self) -> list[Step]:
        vehicle, offboard = self._vehicle, self._settings.offboard_mode
        land = "LAND" if offboard == _GUIDED else "AUTO.LAND"
        disarm = partial(self._arming.call, {"value": False})
        return [
            self._select(land, (offboard, "AUTO.LOITER", land)),
            Step("land", lambda: vehicle.mode.landed, modes=(land,), patience=TRAVEL_TIME),
            Step("disarm", lambda: not vehicle.mode.armed, disarm),
        ]

    def _select(self, mode: str, modes: tuple[str, ...] = ()) -> Step:
        request = partial(self._set_mode.call, {"custom_mode": mode})
        return Step(f"select {mode}", lambda: self._vehicle.mode.selected == mode, request, modes)

    def _on_state(self, message: Any) -> None:
        if not message.connected:
            return
        now = self._port.now()
        if (
            self._state is not None
            and self._extended_heard < self._state[0]
            and self._interval.ready()
        ):
            self._interval.call(_ASK_FOR_LANDED_STATE)
        self._state = now, message
        self._report()

    def _on_extended_state(self, message: Any) -> None:
        self._landed_state, self._extended_heard = message.landed_state, self._port.now()
        self._report()

    def _report(self) -> None:
        if self._state is None or self._landed_state == _UNDEFINED:
            return
        heard, state = self._state
        obeys, landed = state.mode == self._settings.offboard_mode, self._landed_state == _ON_GROUND
        failsafe = state.system_status == _CRITICAL
        mode = Mode(f"in {state.mode}", obeys, True, landed, failsafe, state.mode)
        self._vehicle.report(mode if state.armed else disarmed(state.mode), heard)
