"""The planner node's side of a team: its reservations, and the one topic that carries them."""

from __future__ import annotations

import array
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray, UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from brt_planner import msg
from brt_planner.errors import InputError, PlanningError
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.planning.local_planner import LocalPlanner
from brt_planner.ros.common import conversion, granted_topic, markers
from brt_planner.ros.common.conversion import LATCHED, SECOND
from brt_planner.ros.common.estimates import Estimates
from brt_planner.ros.common.executor import take_message
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.planner import requests
from brt_planner.ros.planner.map_updater import MapUpdater
from brt_planner.ros.planner.team_markers import team_markers
from brt_planner.team.reservations import PERIOD, Reservations
from brt_planner.team.roster import MOST_VEHICLES
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import Tube

TOPIC = "/brt_team"
QOS = QoSProfile(depth=4 * MOST_VEHICLES, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A newer message holds all that a lost one did, so none is worth waiting for."""

PARAMETERS = {
    "team.size": (1, "Vehicles in the team, with this one. It flies once it has heard them all."),
    "team.name": ("", "This vehicle's name in the team; by default, the node's namespace."),
}

_DRAWING_PERIOD = 0.3
"""Seconds."""


class TeamLink:
    """With a `team.size` of 1 it neither sends nor listens."""

    def __init__(self, node: ManagedNode, estimates: Estimates) -> None:
        self._node, self._estimates = node, estimates
        self._grants = node.create_publisher(Float64MultiArray, granted_topic.TOPIC, LATCHED)
        self._markers = node.create_publisher(MarkerArray, "~/team_markers", 1)
        self.team: Reservations | None = None

    def configure(self, scenarios: Sequence[Scenario]) -> None:
        """Joins the team, if there is one. Raises `InputError`."""
        node, settings = self._node, self._node.settings
        if (size := settings["team.size"].integer(1, MOST_VEHICLES)) == 1:
            self._publish_granted(None)
            return
        if len(scenarios) > 1:
            raise settings["team.size"].error("needs tree_path to be one tree, not a folder")
        given = settings["team.name"]
        if not (name := node.get_namespace().strip("/") if given.value == "" else given.text()):
            raise given.error("is not set, and the node has no namespace to take it from")
        self._scenario, self._height, self._taken = scenarios[0], 0.0, 0
        self._publisher = node.create_publisher(UInt8MultiArray, TOPIC, QOS)
        self._messages = node.create_subscription(UInt8MultiArray, TOPIC, self._receive, QOS)
        self._plans = node.create_subscription(
            msg.Plan, "brt_tracker/committed_plan", self._follow, LATCHED
        )
        self._timers = [
            node.create_timer(PERIOD / 2, self._tick),
            node.create_timer(_DRAWING_PERIOD, self._draw),
        ]
        self.team = Reservations(self._scenario, name)
        self.team.roster.size = size
        self._publish_granted(self.team.granted)

    def bind(self, planner: LocalPlanner, map_updater: MapUpdater) -> None:
        """Has the planner commit within the team's grants, and the map leave teammates out."""
        if (team := self.team) is not None:
            planner.team, map_updater.ignore = team, lambda _: team.bodies()

    def release(self) -> None:
        """To its teammates it has then fallen silent."""
        if self.team is not None:
            self._node.destroy_publisher(self._publisher)
            for subscription in self._messages, self._plans:
                self._node.destroy_subscription(subscription)
            for timer in self._timers:
                self._node.destroy_timer(timer)
        self.team = None

    def exchange(self) -> None:
        """Takes all messages that wait, and sends what is due. Call it round any long work."""
        if (team := self.team) is None or not self._node.active:
            return
        for count in range(self._taken + 1, self._taken + QOS.depth):
            take_message(self._messages)
            if self._taken < count:
                break
        for data in team.outgoing(self._node.now() / SECOND):
            self._publisher.publish(UInt8MultiArray(data=array.array("B", data)))
        if team.granted is not self._granted:
            self._publish_granted(team.granted)

    def report(self) -> tuple[dict[str, str], str]:
        """Values for the diagnostics, and any warnings."""
        if (team := self.team) is None:
            return {}, ""
        roster, now = team.roster, self._node.now() / SECOND
        heard = len(roster.messages) - len(roster.silent(now))
        warnings = roster.warnings(team.name, now)
        if team.message is None:
            warnings.insert(0, "the team cannot hear it until it has an estimate")
        return {"name": team.name, "teammates heard": str(heard)}, "; ".join(warnings)

    def _receive(self, message: UInt8MultiArray) -> None:
        self._taken += 1
        if self.team is not None:
            self.team.receive(bytes(message.data), self._node.now() / SECOND)

    def _follow(self, message: msg.Plan) -> None:
        assert self.team is not None
        try:
            plan = requests.given_plan(message, self._scenario) if len(message.mean) else None
        except PlanningError as error:
            text = f"the tracker's plan cannot be reserved: {error}"
            self._node.get_logger().error(text, throttle_duration_sec=5.0)
        else:
            self.team.follow(plan, conversion.nanoseconds(message.header.stamp) / SECOND)

    def _tick(self) -> None:
        # Without a usable estimate, the last place stays reserved.
        with suppress(InputError, PlanningError):
            self._locate()
        self.exchange()

    def _locate(self) -> None:
        assert self.team is not None
        estimate = self._estimates.latest(self._scenario, np.inf)
        position = self._estimates.median_position(self._scenario)
        if np.abs(position).max() < LARGEST_VALUE:
            self.team.locate(estimate.stamp / SECOND, position)
            self._height = estimate.height

    def _publish_granted(self, granted: Tube | None) -> None:
        self._granted = granted
        self._grants.publish(granted_topic.granted_to_message(granted))

    def _draw(self) -> None:
        if self.team is not None and self._markers.get_subscription_count():
            drawn = team_markers(self._scenario, self.team, self._height)
            self._markers.publish(markers.replacing_all(drawn))
