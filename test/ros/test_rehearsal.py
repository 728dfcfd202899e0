"""A mission through the real nodes, with the simulator in the autopilot's place."""

import numpy as np
import pytest

from brt_planner.mission.items import parse_items
from brt_planner.ros.common.conversion import coordinates
from brt_planner.ros.mission_client import MissionClient
from support.hall import WEST
from support.site import Site


def test_it_lands_on_the_ground_and_takes_off_again(lockstep_rig, hall_path, capsys):
    vehicle = {"autopilot": True, "rate": 25, "sensor.range": 4, "sensor.rate": 2}
    site = Site(lockstep_rig, hall_path, WEST, (WEST, WEST), vehicle, {})
    rig, aside = site.rig, [WEST[0] + 0.5, *WEST[1:]]
    items = [{"type": "land"}, {"type": "take_off"}, {"type": "go_to", "position": aside}]
    MissionClient(rig.node, rig.until, parse_items([*items, {"type": "land"}])).fly(60)
    rig.pause(2.0)
    path = np.array([coordinates(message.pose.pose.position) for message in site.truth])
    standing = path[:, 2] < 0.21
    assert np.count_nonzero(np.diff(standing.astype(int)) == 1) == 2
    # The body's radius is 0.2 m.
    assert (path[:, 2].min(), path[-1, 2]) == pytest.approx((0.2, 0.2), abs=1e-3)
    assert np.linalg.norm(path[-1, :2] - aside[:2]) < 0.35
    assert (site.speed(), site.contacts) == (0, [])
    assert "4 of 4 items done" in capsys.readouterr().out
