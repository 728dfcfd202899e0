"""What the benchmarks decide apart from the planner."""

import numpy as np

from brt_planner.planning.recovery import is_safe
from support import scenario
from support.hard_queries import recoveries
from support.open_space import OpenSpace

ROOM = scenario("room_v1")


def test_a_way_round_ends_when_a_sphere_fills_the_door():
    # The door is 2 m wide, and a passage needs 0.35 m on each side of the vehicle's centre.
    space, ends = OpenSpace(ROOM), (np.array([9, 1]), np.array([1, 1]))
    ways = [space.way_round(*ends, np.array([5, 5]), radius) for radius in (0.25, 0.45)]
    assert ways == [True, False]


def test_recoveries_start_unsafe_at_every_limit_and_kind_of_shape():
    by_face = recoveries(ROOM, 3, seed=0)
    assert set(by_face) == {*ROOM.state_limits.labels, "box", "cylinder", "sphere"}
    assert not any(is_safe(ROOM, query.belief) for each in by_face.values() for query in each)
