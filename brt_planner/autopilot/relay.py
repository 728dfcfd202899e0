"""A whole bridge: the estimate out to the nodes, and the tracker's command in to the autopilot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from brt_planner.autopilot import messages
from brt_planner.autopilot.crazyswarm2 import Crazyswarm2
from brt_planner.autopilot.handover import Handover, Phase
from brt_planner.autopilot.link import BridgeSettings, Link
from brt_planner.autopilot.mavros import Mavros
from brt_planner.autopilot.port import Fields, Port, seconds, xyz
from brt_planner.autopilot.px4 import Px4
from brt_planner.autopilot.tasks import Tasks
from brt_planner.autopilot.telemetry import Telemetry
from brt_planner.autopilot.values import AutopilotState, Origin, Setpoint
from brt_planner.errors import InputError

LINKS: dict[str, type[Link]] = {"px4": Px4, "mavros": Mavros, "crazyswarm2": Crazyswarm2}

_COMMAND = "trajectory_msgs/msg/MultiDOFJointTrajectory"
_SHORTEST_GAP = 0.6
"""Of a period, between two messages on a topic. Less than 1, so that jitter does not drop any."""


class Bridge:
    """Call `tick` at the settings' rate. Everything else happens as messages arrive."""

    def __init__(self, port: Port, settings: BridgeSettings) -> None:
        self._port, self._frame_id = port, settings.frame_id.lstrip("/")
        self._body_frame = settings.body_frame
        self._origin, self._gap = Origin(np.array(settings.origin)), _SHORTEST_GAP / settings.rate
        self.vehicle = Telemetry(settings.max_estimate_age, settings.max_jump)
        self._link = LINKS[settings.autopilot](port, self.vehicle, settings)
        self.handover = Handover(
            self.vehicle,
            has_switch=self._link.has_switch,
            longest_stop=self._link.longest_stop,
            command_timeout=settings.command_timeout,
            ground_start=settings.ground_start,
        )
        self.tasks = Tasks(port.now, self.vehicle, self._link, self.handover, settings)
        self._odometry = port.writer("nav_msgs/msg/Odometry", "~/odometry")
        self._acceleration = port.writer(
            "geometry_msgs/msg/AccelWithCovarianceStamped", "~/acceleration"
        )
        self._tf: Callable[[Fields], None] | None = None
        if settings.publish_tf:
            self._tf = port.writer("tf2_msgs/msg/TFMessage", "/tf")
        self._sweep = port.writer(_COMMAND, "~/sweep_command")
        self._cause = port.writer("std_msgs/msg/String", "brt_tracker/control_cause", latched=True)
        self._control = port.writer("std_msgs/msg/Bool", "brt_tracker/control", latched=True)
        self._sent = self._published = -np.inf
        self._told: str | None = None
        self._tell_tracker()
        self.vehicle.on_state = self._publish
        self._link.recall = self._recall
        self.tasks.on_sweep = self._publish_sweep
        port.listen(_COMMAND, "brt_tracker/command", self._on_command)

    @property
    def status(self) -> str:
        """The phase, and its cause."""
        phase = self.handover.phase
        causes = [self.handover.cause]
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
        self.tasks.advance()
        setpoint = self.handover.step(now)
        self._tell_tracker()
        if abs(now - self._sent) >= self._gap:
            self._sent = now
            self._link.send(self.tasks.setpoint(setpoint), now)

    def _tell_tracker(self) -> None:
        """The cause goes first, so that it is there for whoever reacts to the flag."""
        cause = self.handover.cause
        if (said := wording(cause)) != self._told:
            changed = self._told is None or bool(said) != bool(self._told)
            self._told = said
            self._cause({"data": cause})
            if changed:
                self._control({"data": not cause})

    def _recall(self, reason: str) -> None:
        self.tasks.abort(reason)
        self.handover.fail(self._port.now(), reason)

    def _on_command(self, message: Any) -> None:
        now = self._port.now()
        try:
            setpoint = self._origin.from_map(messages.read_command(message, self._frame_id))
        except InputError as error:
            self.handover.fail(now, f"a command is unusable: {error}")
        else:
            self.handover.command(seconds(message.header.stamp), setpoint, now)
        self.tick()

    def _publish_sweep(self, setpoint: Setpoint) -> None:
        in_map = self._origin.setpoint_to_map(setpoint)
        self._sweep(messages.command(in_map, self._frame_id, self._port.now()))

    def _publish(self, state: AutopilotState) -> None:
        if abs(state.stamp - self._published) < self._gap:
            return
        self._published, state = state.stamp, self._origin.to_map(state)
        fields = messages.odometry(state, self._frame_id, self._body_frame)
        if state.acceleration is not None:
            linear = {"accel": {"linear": xyz(state.acceleration)}}
            self._acceleration({"header": fields["header"], "accel": linear})
        self._odometry(fields)
        if self._tf is not None:
            self._tf(messages.transform(fields))


def wording(text: str) -> str:
    """A cause without its figures, which may change with every message."""
    return "".join(filter(str.isalpha, text))
