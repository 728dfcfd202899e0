"""A Crazyflie, through Crazyswarm2. It obeys any setpoint, and falls 2 s after the last one."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from brt_planner.autopilot.link import TRAVEL_TIME, BridgeSettings, Link
from brt_planner.autopilot.port import (
    EVENTS,
    Fields,
    Port,
    heading,
    seconds,
    time_fields,
    under,
    xyz,
)
from brt_planner.autopilot.sequence import Step
from brt_planner.autopilot.telemetry import Mode, Telemetry
from brt_planner.autopilot.thrust_scale import ThrustScale
from brt_planner.autopilot.values import AutopilotState, Setpoint, finite, orientation
from brt_planner.errors import InputError

_CAN_FLY, _IS_FLYING, _IS_TUMBLED, _IS_LOCKED = 8, 16, 32, 64
_OTHER_STREAMS = {
    "cmd_vel_legacy": "geometry_msgs/msg/Twist",
    "cmd_hover": "crazyflie_interfaces/msg/Hover",
    "cmd_position": "crazyflie_interfaces/msg/Position",
}
_READY = "ready"

_RANGE = 32.0
"""The radio carries thousandths in 16 bits, so a value past 32.767 changes its sign."""
_POSE_AGE = 0.15
"""Seconds for which the attitude on `pose` serves an odometry message."""
_STREAM_GAP, _STREAM_TIMEOUT = 0.3, 2.0
"""Seconds. Another node's setpoints are a stream if no gap is longer than the first; once that has
lasted for the second, the vehicle is that node's to land."""
_DESCENT, _SHORTEST_LANDING = 0.4, 2.5
"""In m/s on average, and in seconds. A landing outlasts the calls that ask for it."""
_LAND, _NOTIFY = "land", "notify_setpoints_stop"
_CALLS = (0.1, [_LAND]), (0.02, [_NOTIFY, _LAND]), *[(0.3, [_LAND, _NOTIFY])] * 2
"""The hand-back: seconds to wait, and what to call then. A setpoint that is still on its way would
undo the calls. Told that setpoints have stopped, the firmware idles its motors until it has a
trajectory, so the landing is set first. Calls may be lost, and are repeated: a landing that is
under way is left alone."""


def read_odometry(message: Any, pose: Any = None) -> AutopilotState:
    """From `odom` of either server. Raises `InputError` if it cannot be used.

    The C++ server names no child frame, and its twist is in the world's frame. The cflib server's
    is in the body's, and its pitch has the wrong sign: the attitude must come from `pose`.
    """
    stamp, R = seconds(message.header.stamp), orientation(message.pose.pose.orientation)
    velocity = finite("velocity", message.twist.twist.linear)
    if message.child_frame_id:
        if pose is None or abs(seconds(pose.header.stamp) - stamp) > _POSE_AGE:
            raise InputError("with the cflib server, log pose as often as odom")
        R = orientation(pose.pose.orientation)
        velocity = R @ velocity
    position = finite("position", message.pose.pose.position)
    if np.abs(position).max() > _RANGE:
        raise InputError(f"the position {position.tolist()} is beyond the radio's {_RANGE:g} m")
    return AutopilotState(stamp, position, velocity, R, epoch=message.header.frame_id)


def read_status(message: Any) -> Mode:
    """From a `Status`. Flying means that the motors have run within the last two seconds."""
    info, landed = message.supervisor_info, not message.supervisor_info & _IS_FLYING
    if info & (_IS_LOCKED | _IS_TUMBLED):
        return Mode("locked" if info & _IS_LOCKED else "tumbled", False, False, landed)
    ready = bool(info & _CAN_FLY)
    name = _READY if ready else "not armed"
    return Mode(name, ready, ready, landed, selected=name)


def full_state(setpoint: Setpoint) -> Fields:
    """A `FullState`, but for its header. The setpoint must have a position."""
    assert setpoint.position is not None
    position, velocity, acceleration = np.clip(
        (setpoint.position, setpoint.velocity, setpoint.acceleration), -_RANGE, _RANGE
    )
    return {
        "pose": {"position": xyz(position), "orientation": heading(setpoint.yaw)},
        "twist": {"linear": xyz(velocity), "angular": {"z": setpoint.yaw_rate}},
        "acc": xyz(acceleration),
    }


class Crazyswarm2(Link):
    """A stream that this link began ends in a landing, unless another node has taken it over."""

    has_switch = False
    longest_stop = 2.0

    def __init__(self, port: Port, vehicle: Telemetry, settings: BridgeSettings) -> None:
        super().__init__(port, vehicle, settings)
        if not settings.vehicle:
            raise InputError("vehicle is not set; give the Crazyflie's name, such as cf231")
        named = partial(under, settings.vehicle)
        self._pose: Any = None
        self._status: tuple[float, Mode] | None = None
        self._overruled = -np.inf
        self._buttons: list[int] = []
        self._own: deque[Fields] = deque(maxlen=256)
        self._last: tuple[float, Setpoint] | None = None
        """Our last setpoint and its time, until the vehicle needs nothing more of us."""
        self._calls, self._acted = 0, 0.0
        self._thrust = ThrustScale()
        stream = "crazyflie_interfaces/msg/FullState", named("cmd_full_state")
        self._write = port.writer(*stream)
        self._services = {
            name: port.service(f"crazyflie_interfaces/srv/{kind}", named(name))
            for name, kind in ((_LAND, "Land"), (_NOTIFY, "NotifySetpointsStop"))
        }
        port.listen("nav_msgs/msg/Odometry", named("odom"), self._on_odometry)
        port.listen("geometry_msgs/msg/PoseStamped", named("pose"), partial(setattr, self, "_pose"))
        port.listen("crazyflie_interfaces/msg/Status", named("status"), self._on_status)
        port.listen("sensor_msgs/msg/Joy", "joy", self._on_joy, EVENTS)
        port.listen(*stream, self._on_full_state, EVENTS)
        for topic, kind in _OTHER_STREAMS.items():
            port.listen(kind, named(topic), self._on_other_stream)
        port.listen(stream[0], "all/cmd_full_state", self._on_other_stream)
        # Releases of Crazyswarm2 that lack this message lack its topic too.
        with suppress(InputError):
            velocity = "crazyflie_interfaces/msg/VelocityWorld", named("cmd_velocity_world")
            port.listen(*velocity, self._on_other_stream)
        if settings.allow_arming:
            self._arm = port.service("crazyflie_interfaces/srv/Arm", named("arm"))
            self._take_off = port.service("crazyflie_interfaces/srv/Takeoff", named("takeoff"))
        hint = "; is it among firmware_logging's default_topics?"
        vehicle.sources = named("odom"), named("status") + hint

    def send(self, setpoint: Setpoint | None, now: float) -> None:
        if setpoint is not None and setpoint.position is not None:
            self._stream(setpoint, now)
        elif self._last is not None:
            self._hand_back(*self._last, now)

    def take_off(self, height: float) -> list[Step]:
        vehicle, arm = self._vehicle, partial(self._arm.call, {"arm": True})
        duration = max(self._settings.take_off_height / _DESCENT, _SHORTEST_LANDING)
        climb = partial(self._take_off.call, {"height": height, "duration": time_fields(duration)})
        return [
            Step("arm", lambda: vehicle.mode.armed, arm),
            Step("climb", partial(self._above, height), climb, (_READY,), TRAVEL_TIME),
        ]

    def landing(self) -> list[Step]:
        """Nothing waits for the disarming, since a Crazyflie with brushed motors arms itself."""
        vehicle, disarm = self._vehicle, partial(self._arm.call, {"arm": False})
        asked = self._port.now()
        return [
            # The last status may be from before a take-off, and it disarms in the air too.
            Step(
                "report", lambda: self._status is not None and self._status[0] > asked + _STREAM_GAP
            ),
            Step("land", lambda: vehicle.mode.landed, self._land, (_READY,), TRAVEL_TIME),
            Step("disarm", lambda: True, disarm),
        ]

    def _land(self) -> None:
        """After a stream of ours, the hand-back is the landing. One under way is left alone."""
        if self._last is None and not self._vehicle.mode.landed:
            self._services[_LAND].call(self._landing())

    def unfinished(self) -> str:
        if self._last is None:
            return ""
        missing = self._missing()
        return f"it cannot land without {missing}" if missing else "the hand-back is under way"

    def _hand_back(self, sent: float, last: Setpoint, now: float) -> None:
        if abs(now - self._overruled) < _STREAM_GAP:
            if abs(now - sent) > _STREAM_TIMEOUT:
                self._last = None
        elif self._missing():
            # Silence would drop it, so it stays where it was last sent until it can be landed.
            self._stream(Setpoint(last.position, last.yaw), now)
        elif abs(now - self._acted) >= _CALLS[self._calls][0]:
            for name in _CALLS[self._calls][1]:
                self._services[name].call(self._landing() if name == _LAND else {})
            self._calls, self._acted = self._calls + 1, now
            if self._calls == len(_CALLS):
                self._last = None

    def _missing(self) -> str:
        absent = (name for name, service in self._services.items() if not service.ready())
        return " or ".join(under(self._settings.vehicle, name) for name in absent)

    def _stream(self, setpoint: Setpoint, now: float) -> None:
        self._last, self._calls, self._acted = (now, setpoint), 0, now
        self._own.append(time_fields(now))
        self._write(
            {"header": {"stamp": self._own[-1]}} | full_state(self._thrust.applied(setpoint))
        )

    def _landing(self) -> Fields:
        floor, state = self._settings.landing_height, self._vehicle.state
        drop = 0.0 if state is None else state.position[2] - floor
        duration = time_fields(max(drop / _DESCENT, _SHORTEST_LANDING))
        return {"height": floor - max(self._thrust.rise, 0.0), "duration": duration}

    def _on_odometry(self, message: Any) -> None:
        vehicle, now = self._vehicle, self._port.now()
        vehicle.observe(lambda: read_odometry(message, self._pose), now)
        if vehicle.state is None:
            return
        flown = None
        if self._last is not None and vehicle.mode.obeys and not vehicle.mode.landed:
            sent, setpoint = self._last
            if abs(now - sent) < _CALLS[0][0]:
                flown = setpoint.after(vehicle.state.stamp - sent)
        self._thrust.learn(vehicle.state, flown, vehicle.resets)
        vehicle.unready = "" if self._thrust.settled else "the thrust's scale is being measured"

    def _on_status(self, message: Any) -> None:
        self._status = self._port.now(), read_status(message)
        self._report()

    def _on_full_state(self, message: Any) -> None:
        stamp = message.header.stamp
        if {"sec": stamp.sec, "nanosec": stamp.nanosec} not in self._own:
            self._on_other_stream(message)

    def _on_other_stream(self, _: Any) -> None:
        self._overruled, self._calls = self._port.now(), 0
        self._report()

    def _on_joy(self, message: Any) -> None:
        """The gamepad's own landing would be cancelled by the next setpoint."""
        before, self._buttons = self._buttons, [i for i, down in enumerate(message.buttons) if down]
        if set(self._buttons) - set(before):
            self.recall("the pilot pressed a button")

    def _report(self) -> None:
        if self._status is None:
            return
        heard, mode = self._status
        if abs(self._port.now() - self._overruled) < _STREAM_TIMEOUT:
            mode = replace(mode, name="being flown by another node", obeys=False, selected="")
        self._vehicle.report(mode, heard)
