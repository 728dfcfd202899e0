"""The flood may fail to prove that a place is shut in, but never claims it of one that is not."""

import numpy as np
import pytest

from brt_planner.planning.arguments import checked_obstacles
from brt_planner.search.flood_fill import is_shut_in
from brt_planner.world.space import Space
from support import scenario

LEAST, FAR = 0.1, np.array([50.0, 0.0])


def ring(center, turn, opening):
    """Thin posts on a circle of 1.5 m, whose one gap leaves the vehicle so much clearance."""
    plane = scenario("planar_benchmark", robot_radius=0.25)
    gap = np.arcsin((0.25 + 0.01 + opening) / 1.5) if opening else 0.0
    angles = turn + np.linspace(gap, 2 * np.pi - gap, 150)
    places = center + 1.5 * np.column_stack((np.cos(angles), np.sin(angles)))
    posts = [{"type": "sphere", "center": at.tolist(), "radius": 0.01} for at in places]
    return Space(plane.in_world(plane.world.plus(checked_obstacles(plane, posts))))


@pytest.mark.parametrize("seed", range(20))
def test_a_ring_shuts_in_only_without_a_gap(seed):
    rng = np.random.default_rng(seed)
    center, turn = rng.uniform(-0.5, 0.5, 2), rng.uniform(0, 2 * np.pi)
    assert is_shut_in(np.zeros(2), FAR, ring(center, turn, 0), LEAST, 3.0)
    assert not is_shut_in(np.zeros(2), FAR, ring(center, turn, 1.01 * LEAST), LEAST, 3.0)


def test_a_place_in_the_same_ring_can_be_reached_and_one_beside_it_cannot():
    space, start = ring(np.zeros(2), 0, 0), np.array([-0.8, 0.0])
    assert not is_shut_in(start, np.array([1.1, 0.0]), space, LEAST, 3.0)
    assert is_shut_in(start, np.array([1.9, 0.0]), space, LEAST, 3.0)


def test_a_ring_that_is_wider_than_the_reach_proves_nothing():
    assert not is_shut_in(np.zeros(2), FAR, ring(np.zeros(2), 0, 0), LEAST, 0.5)
