"""A whole bridge: the estimate out to the nodes, and the tracker's command in to the autopilot."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.autopilot.crazyswarm2 import Crazyswarm2
from brt_planner.autopilot.handover import Handover, Phase
from brt_planner.autopilot.link import Link, Settings
from brt_planner.autopilot.mavros import Mavros
from brt_planner.autopilot.port import Fields, Port, seconds, time_fields, xyz
from brt_planner.autopilot.px4 import Px4
from brt_planner.autopilot.values import Origin, Setpoint, State, finite, orientation, yaw_of
from brt_planner.autopilot.vehicle import Vehicle
from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix

LINKS: dict[str, type[Link]] = {"px4": Px4, "mavros": Mavros, "crazyswarm2": Crazyswarm2}

_SHORTEST_GAP = 0.6
"""Of a period, between two messages on a topic. Less than 1, so that jitter does not drop any."""


def odometry(state: State, frame_id: str) -> Fields:
    """An `Odometry` as its specification has it, with the twist in the body's frame."""
    R = state.attitude
    quaternion = dict(zip("xyzw", Rotation.from_matrix(R).as_quat().tolist(), strict=True))
    return {
        "header": {"frame_id": frame_id, "stamp": time_fields(state.stamp)},
        "child_frame_id": "base_link",
        "pose": {
            "pose": {"position": xyz(state.position), "orientation": quaternion},
            "covariance": _padded(state.position_covariance),
        },
        "twist": {
            "twist": {"linear": xyz(R.T @ state.velocity)},
            "covariance": _padded(R.T @ state.velocity_covariance @ R),
        },
    }


def _padded(covariance: Matrix) -> Matrix:
    full = np.zeros((6, 6))
    full[:3, :3] = covariance
    return full.ravel()


def read_command(message: Any, frame_id: str) -> Setpoint:
    """From the tracker's `MultiDOFJointTrajectory`. Raises `InputError` if it cannot be used."""
    if message.header.frame_id.lstrip("/") != frame_id:
        raise InputError(f"its frame is {message.header.frame_id[:100]!r}, not {frame_id!r}")
    point = message.points[0] if len(message.points) == 1 else None
    if point is None or not (point.transforms and point.velocities and point.accelerations):
        raise InputError("it is not one point with a transform, a velocity and an acceleration")
    return Setpoint(
        finite("position", point.transforms[0].translation),
        yaw_of(orientation(point.transforms[0].rotation)),
        finite("velocity", point.velocities[0].linear),
        finite("acceleration", point.accelerations[0].linear),
        float(finite("turn rate", point.velocities[0].angular)[2]),
    )


class Bridge:
    """Call `tick` at the settings' rate. Everything else happens as messages arrive."""

    def __init__(self, port: Port, settings: Settings) -> None:
        self._port, self._frame_id = port, settings.frame_id.lstrip("/")
        self._origin, self._gap = Origin(np.array(settings.origin)), _SHORTEST_GAP / settings.rate
        self.vehicle = Vehicle(settings.max_estimate_age, settings.max_jump)
        self._link = LINKS[settings.autopilot](port, self.vehicle, settings)
        self.handover = Handover(
            self.vehicle,
            has_switch=self._link.has_switch,
            longest_stop=self._link.longest_stop,
            command_timeout=settings.command_timeout,
            ground_start=settings.ground_start,
        )
        self._odometry = port.writer("nav_msgs/msg/Odometry", "~/odometry")
        self._acceleration = port.writer(
            "geometry_msgs/msg/AccelWithCovarianceStamped", "~/acceleration"
        )
        self._control = port.writer("std_msgs/msg/Bool", "brt_tracker/control", latched=True)
        self._sent = self._published = -np.inf
        self._told = False
        self._control({"data": False})
        self.vehicle.on_state = self._publish
        self._link.recall = lambda reason: self.handover.fail(port.now(), reason)
        port.listen(
            "trajectory_msgs/msg/MultiDOFJointTrajectory", "brt_tracker/command", self._on_command
        )

    @property
    def status(self) -> str:
        """The phase, and its cause."""
        phase = self.handover.phase
        causes = [self.handover.reason]
        if phase == Phase.RELEASED:
            causes += [self._link.unfinished(), self.vehicle.fault(self._port.now())]
        cause = "; ".join(dict.fromkeys(filter(None, causes)))
        return f"{phase.name.lower()}: {cause or phase.value}"

    @property
    def handed_back(self) -> bool:
        """Whether the bridge could end now, and leave the vehicle safe."""
        return self.handover.phase == Phase.RELEASED and not self._link.unfinished()

    def tick(self) -> None:
        """Sends the setpoint, unless one has just gone."""
        now = self._port.now()
        setpoint = self.handover.step(now)
        self._tell_tracker()
        if abs(now - self._sent) >= self._gap:
            self._sent = now
            self._link.send(setpoint, now)

    def _tell_tracker(self) -> None:
        if self._told != self.handover.control:
            self._told = self.handover.control
            self._control({"data": self._told})

    def _on_command(self, message: Any) -> None:
        now = self._port.now()
        try:
            setpoint = self._origin.from_map(read_command(message, self._frame_id))
        except InputError as error:
            self.handover.fail(now, f"a command is unusable: {error}")
        else:
            self.handover.command(seconds(message.header.stamp), setpoint, now)
        self.tick()

    def _publish(self, state: State) -> None:
        if abs(state.stamp - self._published) < self._gap:
            return
        self._published, state = state.stamp, self._origin.to_map(state)
        fields = odometry(state, self._frame_id)
        if state.acceleration is not None:
            linear = {"accel": {"linear": xyz(state.acceleration)}}
            self._acceleration({"header": fields["header"], "accel": linear})
        self._odometry(fields)
