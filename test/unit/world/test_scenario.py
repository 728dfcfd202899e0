import pickle
from dataclasses import replace

import numpy as np
import pytest

from brt_planner.planning.arguments import checked_obstacles
from support import scenario


def test_a_changed_or_pickled_copy_keeps_the_obstacles_that_were_added():
    room, center = scenario("room_v1"), np.array([2.0, 1.0])
    ball = checked_obstacles(room, [{"type": "sphere", "center": [2, 1], "radius": 0.3}])
    now = room.in_world(room.world.plus(ball))
    for other in replace(now, risk_budget=0.5), pickle.loads(pickle.dumps(now)):
        assert other.world.clearance(center) == pytest.approx(-0.3 - room.robot_radius)
        assert other.fixed_world.clearance(center) > 1
    assert room.world.clearance(center) > 1
