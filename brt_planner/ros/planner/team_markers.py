"""What each vehicle of a team has reserved, for RViz and for `brt report`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import Point, Vector3
from visualization_msgs.msg import Marker

from brt_planner.ros.common.conversion import xyz
from brt_planner.ros.common.markers import Color, blank_marker
from brt_planner.team.reservations import Reservations
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import SPACING, Tube

_OWN, _OTHERS, _NAME = (0.1, 0.8, 0.3, 0.08), (0.2, 0.5, 0.9, 0.12), (1.0, 1.0, 1.0, 1.0)
_STEP = 0.05
"""Metres to which radii are rounded up, since the spheres of one marker have one size."""


def team_markers(scenario: Scenario, team: Reservations, height: float) -> Iterator[Marker]:
    """As this vehicle knows it. A planar team is drawn at `height`."""
    if team.message is not None:
        yield from _spheres(scenario, "reserved", _OWN, team.message.reserved, height)
    yield from _spheres(scenario, "reserved_by_others", _OTHERS, team.others(), height)
    for i, message in enumerate(team.roster.messages.values()):
        label = blank_marker(
            scenario, f"{scenario.name}/teammates", i, Marker.TEXT_VIEW_FACING, _NAME
        )
        label.pose.position, label.scale.z = xyz(Point, message.held.centers[0], height), 0.4
        label.text = ascii(message.name[:40])[1:-1]
        yield label


def _spheres(
    scenario: Scenario, name: str, color: Color, tube: Tube, height: float
) -> Iterator[Marker]:
    """Of like balls whose centres share a cell, only one. Points count from the pose."""
    steps = np.ceil(tube.radii / _STEP - 1e-6).astype(int)
    for step in np.unique(steps).tolist():
        centers = tube.centers[steps == step]
        centers = centers[np.unique(centers // SPACING, axis=0, return_index=True)[1]]
        marker = blank_marker(scenario, f"{scenario.name}/{name}", step, Marker.SPHERE_LIST, color)
        marker.pose.position = xyz(Point, centers[0], height)
        marker.scale = xyz(Vector3, np.full(3, 2 * _STEP * step))
        marker.points = [xyz(Point, offset) for offset in centers - centers[0]]
        yield marker
