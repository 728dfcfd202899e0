"""Point masses that keep each autopilot's documented rules. They are not firmware.

Each converts its frames by its own arithmetic, and speaks through a bridge's kind of port, with
`serve` added: in memory, or over ROS with the real message packages. `position` and `velocity`
are the truth, in east-north-up.
"""

from types import MappingProxyType

import numpy as np

GRAVITY = np.array([0.0, 0.0, 9.81])
SUBSTEP, PERIOD = 0.01, 0.02
ZERO = np.zeros(3)


def vector(point):
    return np.array([point.x, point.y, point.z])


def named(values, names="xyz"):
    return dict(zip(names, map(float, values), strict=True))


def header(now, frame_id=""):
    return {"stamp": {"sec": int(now), "nanosec": int(now % 1 * 1e9)}, "frame_id": frame_id}


def flip(values):
    """East-north-up to north-east-down, and back."""
    return np.array([values[1], values[0], -values[2]], float)


def quaternion(yaw, pitch, roll):
    """x, y, z and w, of turns about the body's z, y and x in that order."""
    halves = np.array([yaw, pitch, roll]) / 2
    (a, b, c), (d, e, f) = np.cos(halves).tolist(), np.sin(halves).tolist()
    return (
        a * b * f - d * e * c,
        a * e * c + d * b * f,
        d * b * c - a * e * f,
        a * b * c + d * e * f,
    )


def turned(values, x, y, z, w):
    """A vector, turned by a quaternion."""
    K = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return values + 2 * K @ (w * values + K @ values)


class Body:
    """Falls, lags behind its thrust, and stands on the floor."""

    lags, drag = (0.04, 0.04), 0.0
    """Of the motors, and of the tilt after them, in seconds; and per second."""

    def __init__(self, port, position):
        self.port, self.position, self.velocity = port, np.array(position, float), ZERO.copy()
        self.acceleration, self.yaw, self.yaw_target = ZERO.copy(), 0.7, 0.7
        self.demand, self.thrust = ZERO.copy(), ZERO.copy()
        """The wanted acceleration after the first lag, and after both. Neither has the drag."""
        self.error, self.yaw_error = ZERO.copy(), 0.0
        """Of the estimate."""
        self.spoilt = self.mute = False
        self.impact, self.track, self.setpoints = 0.0, [], 0
        self.time, self._due = port.now(), {}

    @property
    def estimate(self):
        return self.position + self.error

    @property
    def landed(self):
        return self.position[2] <= 0.0

    @property
    def speed(self):
        return np.linalg.norm(self.velocity)

    def angles(self):
        """Yaw, pitch and roll of a forward-left-up body whose thrust gives the acceleration."""
        x, y, z = turned(self.thrust + GRAVITY, *quaternion(-self.yaw, 0, 0))
        return self.yaw + self.yaw_error, np.arctan2(x, z), np.arctan2(-y, np.hypot(x, z))

    def reported_position(self):
        return self.estimate * (np.nan if self.spoilt else 1.0)

    def due(self, name, period):
        if self.time - self._due.get(name, -np.inf) < period - 1e-6:
            return False
        self._due[name] = self.time
        return True

    def advance(self):
        while self.time + SUBSTEP <= self.port.now() + 1e-6:
            self.time += SUBSTEP
            wanted = self.control()
            wanted = -GRAVITY if wanted is None else wanted.clip(-9.0, 9.0)
            motors, tilt = self.lags
            self.demand = self.demand + (wanted - self.demand) * SUBSTEP / motors
            lags = np.array([tilt, tilt, SUBSTEP])
            self.thrust = self.thrust + (self.demand - self.thrust) * SUBSTEP / lags
            self.acceleration = self.thrust - self.drag * self.velocity
            self.velocity = self.velocity + self.acceleration * SUBSTEP
            self.position = self.position + self.velocity * SUBSTEP
            self.yaw += np.sin(self.yaw_target - self.yaw - self.yaw_error) * 3 * SUBSTEP
            if self.landed:
                self.impact = max(self.impact, self.speed)
                self.position[2], self.velocity, self.acceleration = 0.0, ZERO.copy(), ZERO.copy()
                self.demand, self.thrust = self.demand.clip(0, None), ZERO.copy()
        if self.due("estimate", PERIOD * 0.75):
            self.track.append(self.position.copy())
            if not self.mute:
                self.publish_estimate()
        self.publish_mode()

    def jump(self, offset):
        self.error = self.error + offset


class Px4Firmware(Body):
    """PX4's modes, its offboard-loss rule and its default position loop, with no take-off ramp."""

    lags, drag = (0.06, 0.18), 1.0
    """As PX4 1.17 answered in its own simulator."""

    def __init__(self, port, position):
        super().__init__(port, position)
        self.armed, self.mode, self.intention = not self.landed, "HOLD", "HOLD"
        self.place, self.setpoint = self.position.copy(), None
        self.first_proof = self.last_proof = -np.inf
        self.may_arm = True
        # Once the firmware has found its take-off to be over, it holds, whatever was asked since.
        self.acceptance, self.deliberation, self.ends_take_off = 0.8, 0.0, np.inf

    def prove_life(self):
        now = self.port.now()
        if now - self.last_proof > 0.5:
            self.first_proof = now
        self.last_proof = now

    @property
    def offered(self):
        return self.port.now() - self.last_proof < 0.5 and self.last_proof - self.first_proof > 1

    def select(self, mode):
        """The pilot's switch."""
        assert mode != "OFFBOARD" or self.offered, "PX4 refuses Offboard without proof of life"
        self.intention = mode
        self.enter(mode)

    def enter(self, mode):
        self.mode, self.setpoint = mode, None
        self.place = self.position + 0.5 * self.velocity

    def control(self):
        high = self.position[2] > self.place[2] - self.acceptance and not self.landed
        if self.mode == "TAKEOFF" and high and self.ends_take_off == np.inf:
            self.ends_take_off = self.time + self.deliberation
        if self.time >= self.ends_take_off:
            self.mode, self.intention, self.ends_take_off = "HOLD", "HOLD", np.inf
        if self.intention == "OFFBOARD":
            # The failsafe ends by itself when the signal returns.
            wanted = "OFFBOARD" if self.time - self.last_proof < 1.0 else "HOLD"
            if wanted != self.mode:
                self.enter(wanted)
        if self.mode == "LAND" and self.landed:
            self.armed = False
        if not self.armed:
            return None
        if self.mode == "LAND":
            return 3.0 * (np.array([0.0, 0.0, -0.7]) - self.velocity)
        p, v, a = self.setpoint or (self.place + self.error, ZERO, ZERO)
        if self.landed and not (p[2] > self.estimate[2] or v[2] > 0 or a[2] > 0):
            return None
        v = v if np.isnan(p[0]) else v + (p - self.estimate) * (0.95, 0.95, 1.0)
        return a + (v - self.velocity) * (1.8, 1.8, 4.0) - self.acceleration * (0.2, 0.2, 0.0)

    def request(self, mode):
        """A command, which unlike the pilot in a test may be refused."""
        if mode != "OFFBOARD" or self.offered:
            self.select(mode)

    def arm(self, armed):
        if self.landed and self.may_arm:
            self.armed = armed

    def put_off_heartbeat(self):
        """As if one had just gone: the worst moment for a change of mode."""
        self._due["mode"] = self.time

    def take_off(self, height):
        self.armed = True
        self.select("HOLD")
        self.place[2] = height


class Px4(Px4Firmware):
    """Over uXRCE-DDS, on a clock that started with the vehicle."""

    settings = MappingProxyType({"autopilot": "px4", "vehicle": "px4_1"})

    def __init__(self, port, position):
        super().__init__(port, position)
        self.boot, self.resets, self.fights = self.time - 40, 0, 0
        self.pose_frame, self.valid = 1, True
        self._told, self.sea_level = None, 488.0
        self.sizes = {f"{kind}_reset_counter": 0 for kind in ("xy", "z", "heading")}
        self.aligned = not self.landed

        def topic(message, name):
            kind = f"px4_msgs/msg/{message}"
            version = port.version(kind)
            return kind, f"px4_1/fmu/{name}" + (f"_v{version}" if version else "")

        self._odometry = port.writer(*topic("VehicleOdometry", "out/vehicle_odometry"))
        self._local = port.writer(*topic("VehicleLocalPosition", "out/vehicle_local_position"))
        self._status = port.writer(*topic("VehicleStatus", "out/vehicle_status"))
        self._land = port.writer(*topic("VehicleLandDetected", "out/vehicle_land_detected"))
        port.listen(*topic("OffboardControlMode", "in/offboard_control_mode"), self.on_proof)
        port.listen(*topic("TrajectorySetpoint", "in/trajectory_setpoint"), self.on_setpoint)
        port.listen(*topic("VehicleCommand", "in/vehicle_command"), self.on_command)

    def on_command(self, message):
        assert (message.target_system, message.from_external) == (2, True)
        if message.command == 400:
            self.arm(bool(message.param1))
        elif message.command == 22:
            assert np.isnan([message.param5, message.param6]).all(), "that is a place to fly to"
            self.select("TAKEOFF")
            self.place[2] = message.param7 - (self.sea_level or 0.0) - self.error[2]
        else:
            self.request({(21, 0): "LAND", (176, 6): "OFFBOARD"}[message.command, message.param2])

    def on_proof(self, message):
        recent = abs(message.timestamp * 1e-6 - (self.port.now() - self.boot)) < 1.0
        if recent and (message.position or message.velocity):
            self.prove_life()

    def on_setpoint(self, message):
        self.setpoints += 1
        if self.mode != "OFFBOARD":
            self.fights += 1
            return
        self.setpoint = flip(message.position), flip(message.velocity), flip(message.acceleration)
        self.yaw_target = np.pi / 2 - message.yaw

    def jump(self, offset, announced=False):
        super().jump(offset)
        self.resets += 1
        if announced:
            north, east, down = flip(offset).tolist()
            self.sizes |= {"delta_xy": [north, east], "delta_z": down}
            self.sizes["xy_reset_counter"] += 1
            self.sizes["z_reset_counter"] += 1
            if self.setpoint:
                self.setpoint = self.setpoint[0] + offset, *self.setpoint[1:]

    def reset_heading(self, angle):
        self.yaw_error, self.resets = self.yaw_error + angle, self.resets + 1
        self.sizes["heading_reset_counter"] += 1

    def publish_estimate(self):
        if not self.aligned and self.position[2] > 1.5:
            # As the firmware does with a magnetometer, once in each flight.
            self.aligned = True
            self.reset_heading(0.04)
        stamp = {"timestamp_sample": round((self.time - self.boot) * 1e6)}
        yaw, pitch, roll = self.angles()
        x, y, z, w = quaternion(np.pi / 2 - yaw, -pitch, roll)
        flags = dict.fromkeys(("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), self.valid)
        flags |= {"z_global": bool(self.sea_level), "ref_alt": self.sea_level or np.nan}
        # PX4 sends this one less often, so the odometry may tell of a reset first.
        if self.due("local", 0.04):
            acceleration = named(flip(self.acceleration), ("ax", "ay", "az"))
            self._local(stamp | flags | self.sizes | acceleration)
        self._odometry(
            stamp
            | {
                "pose_frame": self.pose_frame,
                "velocity_frame": 1,
                "position": flip(self.reported_position()).tolist(),
                "velocity": flip(self.velocity).tolist(),
                "q": [w, x, y, z],
                "position_variance": [4e-4] * 3,
                "velocity_variance": [9e-4] * 3,
                "reset_counter": self.resets,
            }
        )

    def publish_mode(self):
        facts = self.mode, self.armed, self.landed
        if self.due("mode", 0.5) or facts != self._told:
            self._told, states = facts, {"HOLD": 4, "POSCTL": 2, "OFFBOARD": 14, "LAND": 18}
            states["TAKEOFF"] = 17
            self._land({"landed": bool(self.landed)})
            status = {"nav_state": states[self.mode], "arming_state": 2 if self.armed else 1}
            self._status(status | {"system_id": 2, "failsafe": self.mode != self.intention})


class Mavros(Px4Firmware):
    """PX4 behind MAVROS: the mode comes with the heartbeat, once a second."""

    settings = MappingProxyType({"autopilot": "mavros"})
    names = MappingProxyType({"HOLD": "AUTO.LOITER", "LAND": "AUTO.LAND"})
    fights = 0

    def __init__(self, port, position):
        super().__init__(port, position)
        self._odometry = port.writer("nav_msgs/msg/Odometry", "mavros/local_position/odom")
        self._state = port.writer("mavros_msgs/msg/State", "mavros/state", latched=True)
        self._extended = port.writer(
            "mavros_msgs/msg/ExtendedState", "mavros/extended_state", latched=True
        )
        port.listen("mavros_msgs/msg/PositionTarget", "mavros/setpoint_raw/local", self.on_setpoint)
        port.serve("mavros_msgs/srv/SetMode", "mavros/set_mode", self.on_set_mode)
        port.serve("mavros_msgs/srv/CommandBool", "mavros/cmd/arming", lambda r: self.arm(r.value))
        self.streams_landed_state = True

    def on_set_mode(self, request):
        self.request(request.custom_mode.removeprefix("AUTO."))

    def on_setpoint(self, message):
        self.setpoints += 1
        assert message.coordinate_frame == 1
        self.prove_life()
        if self.mode == "OFFBOARD":
            parts = message.position, message.velocity, message.acceleration_or_force
            ignored = [message.type_mask >> bit & 1 for bit in range(9)]
            values = np.where(ignored, np.nan, np.concatenate([vector(part) for part in parts]))
            self.setpoint, self.yaw_target = tuple(values.reshape(3, 3)), message.yaw

    def publish_estimate(self):
        turn = quaternion(*self.angles())
        pose = {
            "position": named(self.reported_position()),
            "orientation": named(turn, "xyzw"),
        }
        twist = {"linear": named(turned(self.velocity, *turn[:3], -turn[3]))}
        self._odometry(
            {
                "header": header(self.time, "map"),
                "child_frame_id": "base_link",
                "pose": {"pose": pose, "covariance": np.zeros(36)},
                "twist": {"twist": twist, "covariance": np.zeros(36)},
            }
        )

    def publish_mode(self):
        if self.streams_landed_state and self.due("landed", 0.2):
            self._extended({"landed_state": 1 if self.landed else 2})
        if self.due("mode", 1.0):
            mode = self.names.get(self.mode, self.mode)
            state = {"connected": True, "armed": bool(self.armed), "mode": mode}
            self._state(state | {"system_status": 4 if self.mode == self.intention else 5})


class ArduPilot(Mavros):
    """Only what differs: the modes' names, the take-off, and a landed state on request."""

    settings = MappingProxyType({"autopilot": "mavros", "offboard_mode": "GUIDED"})
    names = MappingProxyType({"HOLD": "LOITER", "OFFBOARD": "GUIDED"})

    def __init__(self, port, position):
        super().__init__(port, position)
        self.streams_landed_state = False
        port.serve("mavros_msgs/srv/CommandTOL", "mavros/cmd/takeoff", self.on_take_off)
        port.serve("mavros_msgs/srv/MessageInterval", "mavros/set_message_interval", self.on_rate)

    def on_rate(self, request):
        self.streams_landed_state |= request.message_id == 245 and request.message_rate > 0

    def on_set_mode(self, request):
        self.select({"GUIDED": "OFFBOARD", "LAND": "LAND"}[request.custom_mode])

    def on_take_off(self, request):
        self.setpoint = self.estimate + np.r_[0, 0, request.altitude], ZERO, ZERO

    def control(self):
        self.prove_life()  # Guided mode needs none.
        return super().control()


class Crazyflie(Body):
    """The commander's priorities and watchdog and the Mellinger gains, behind the C++ server."""

    settings = MappingProxyType({"autopilot": "crazyswarm2", "vehicle": "cf231"})
    fights = 0

    def __init__(self, port, position):
        super().__init__(port, position)
        self.streamed, self.setpoint, self.locked = None, None, False
        """`streamed` is when the last setpoint came, for as long as they have priority."""
        self.trajectory = None if self.landed else ("hover", self.estimate, 0.0, 0.0, 1.0)
        self.last_thrust = -np.inf if self.landed else self.time
        self.idle_in_air, self.lose = 0.0, 0
        self.thrust_scale, self.armed = 1.0, True
        self._odometry = port.writer("nav_msgs/msg/Odometry", "cf231/odom")
        self._status = port.writer("crazyflie_interfaces/msg/Status", "cf231/status")
        port.listen("crazyflie_interfaces/msg/FullState", "cf231/cmd_full_state", self.on_setpoint)
        port.listen("geometry_msgs/msg/Twist", "cf231/cmd_vel_legacy", self.on_sticks)
        port.serve("crazyflie_interfaces/srv/Land", "cf231/land", self.on_land)
        port.serve("crazyflie_interfaces/srv/Takeoff", "cf231/takeoff", self.on_take_off)
        port.serve("crazyflie_interfaces/srv/Arm", "cf231/arm", self.on_arm)
        port.serve(
            "crazyflie_interfaces/srv/NotifySetpointsStop",
            "cf231/notify_setpoints_stop",
            self.on_notify,
        )

    def on_setpoint(self, message):
        self.setpoints += 1
        parts = message.pose.position, message.twist.linear, message.acc
        self.stream(*((vector(part) * 1000).astype(np.int16) / 1000 for part in parts))
        self.yaw_target = 2 * np.arctan2(message.pose.orientation.z, message.pose.orientation.w)

    def on_sticks(self, _):
        """A pilot who is good at hovering."""
        self.stream(self.estimate, ZERO, ZERO)

    def stream(self, *setpoint):
        self.streamed, self.setpoint, self.trajectory = self.port.now(), setpoint, None

    def arrives(self):
        self.lose -= 1
        return self.lose < 0

    def on_notify(self, _):
        if self.arrives():
            self.streamed = None

    def on_land(self, request):
        if self.arrives() and not (self.trajectory and self.trajectory[0] == "land"):
            duration = request.duration.sec + request.duration.nanosec * 1e-9
            drop = request.height - self.estimate[2]
            self.trajectory = "land", self.estimate, drop, self.time, duration

    def on_arm(self, request):
        self.armed = request.arm

    def on_take_off(self, request):
        self.take_off(request.height - self.estimate[2])

    def take_off(self, height):
        self.trajectory = "hover", self.estimate, height, self.time, 2.0

    def control(self):
        wanted = self.commanded() if self.armed and not self.locked else None
        if wanted is not None:
            self.last_thrust = self.time
        elif self.position[2] > 0.1:
            self.idle_in_air += SUBSTEP
        return wanted

    def commanded(self):
        level = np.ones(3)
        if self.streamed is not None:
            (p, v, a), age = self.setpoint, self.time - self.streamed
            self.locked, level[:2] = age > 2.0, age <= 0.5
        elif self.trajectory is None:
            return None
        else:
            kind, start, climb, began, duration = self.trajectory
            share = min((self.time - began) / duration, 1.0)
            up = np.array([0.0, 0.0, climb])
            p, v = start + up * share**2 * (3 - 2 * share), up * 6 * share * (1 - share) / duration
            a = ZERO
            if kind == "land" and share == 1.0:
                self.trajectory = None
        force = (p - self.estimate) * (0.4, 0.4, 1.25) + (v - self.velocity) * (0.2, 0.2, 0.4)
        return self.thrust_scale * (level * (a + force / 0.033) + GRAVITY) - GRAVITY

    def publish_estimate(self):
        pose = {
            "position": named(self.reported_position().round(3)),
            "orientation": named(quaternion(*self.angles()), "xyzw"),
        }
        self._odometry(
            {
                "header": header(self.time, "cf231"),
                "child_frame_id": "",
                "pose": {"pose": pose},
                "twist": {"twist": {"linear": named(self.velocity.round(3))}},
            }
        )

    def publish_mode(self):
        if self.due("mode", 1.0):
            flying = 16 if self.time - self.last_thrust < 2.0 else 0
            self._status(
                {"supervisor_info": 64 if self.locked else 2 + 4 + 8 * self.armed + flying}
            )


STAND_INS = {"px4": Px4, "mavros": Mavros, "crazyswarm2": Crazyflie}
