"""Distances on a block, and routes over a map that is partly unseen."""

import numpy as np
import pytest

from brt_planner import parse_scenario
from brt_planner.mapping.snapshot import Snapshot
from brt_planner.search.cost_grid import Mobility
from brt_planner.search.distance_field import Block
from brt_planner.search.optimistic_router import OptimisticRouter
from brt_planner.world.cells import Cells
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.space import Space
from support.unmapped import RING, unmapped_document

LATTICE = Lattice(np.zeros(3), 0.2)
MOBILITY = Mobility(0.25, 0.14, 0.39, climb=2.0, sight=6.0, slopes=(0.27, 0.27))


def space(high=(80, 16, 2.4), **top):
    document = unmapped_document(RING, **top)
    document["limits"]["position"] = {"min": [0, 0, 0.4], "max": list(high)}
    document["goal"]["center"]["position"] = [1, 1, 1.4]
    return Space(parse_scenario(document))


def snapshot(states):
    return Snapshot((), grid=Grid(LATTICE, states, True), lattice=LATTICE, radius=0.25)


def explored(truth, start, goal, most=150):
    """The places visited by one who sees 5 m, through walls too; and whether it arrived."""
    states, router = np.full_like(truth, UNKNOWN), OptimisticRouter(MOBILITY, np.array(goal))
    places, limits = [np.array(start)], space()
    for _ in range(most):
        x, y, _ = LATTICE.indices(places[-1])
        near = np.s_[max(x - 25, 0) : x + 25, max(y - 25, 0) : y + 25]
        states[near] = truth[near]
        points = router.route(snapshot(states), limits, places[-1], np.zeros(3))[1]
        if points is None or len(points) < 7:
            return np.array(places), points is not None
        places.append(points[6])
    raise AssertionError("it goes round for ever")


@pytest.mark.parametrize("corners", [False, True])
def test_distances_are_those_to_the_nearest_box_shape_or_limit(corners):
    rng = np.random.default_rng(0)
    block = Block(LATTICE, np.array([-4, 2, -2]), (24, 20, 18), 4, corners)
    solid = rng.random(block.shape) < 0.002
    ball = {"type": "sphere", "center": [2.5, 3, 1.2], "radius": 0.3}
    found = block.metres[block.distances_in(solid, limits := space(obstacles=[ball]), 0.25)]
    inner = np.argwhere(np.ones((16, 12, 10))) + 4
    points = block.points(inner)
    cells = Cells(LATTICE, np.argwhere(solid) + block.first, 0.0, "")
    others = np.minimum(limits.world.clearance(points), limits.wall_room(points)) + 0.25
    true = np.minimum(cells.clearance(points, 0.8), others).clip(0.0, 0.8)
    assert (found[tuple(inner.T)] <= true + 1e-6).all()
    assert (found[tuple(inner.T)] ** 2 >= true**2 - 0.1**2 - 1e-6).all()


def alley():
    truth = np.full((400, 80, 16), FREE, np.uint8)
    truth[30:300, [28, 52]] = truth[300, 28:53] = OCCUPIED
    return truth


def test_a_dead_end_far_longer_than_the_box_is_entered_once():
    places, arrived = explored(alley(), [2.0, 8, 1.4], [64.0, 8, 1.4])
    assert arrived
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).sum() < 3.3 * 62
    assert places[:, 0].argmax() == len(places) - 1 and places[:40, 0].max() > 50


@pytest.mark.parametrize(("cells", "passes"), [(3, False), (4, True), (5, True)])
@pytest.mark.parametrize("side", [40, 41])
def test_a_door_is_used_if_it_is_wide_enough_wherever_it_lies(cells, passes, side):
    truth = np.full((400, 80, 16), FREE, np.uint8)
    truth[30] = OCCUPIED
    truth[30, side : side + cells] = FREE
    assert explored(truth, [3.0, 5, 1.4], [9.0, 5, 1.4])[1] == passes


def test_a_goal_that_is_shut_in_has_no_route_though_the_world_goes_on():
    truth = np.full((400, 80, 16), FREE, np.uint8)
    truth[30:46, 30:46] = OCCUPIED
    truth[31:45, 31:45] = FREE
    places, arrived = explored(truth, [3.0, 7.6, 1.4], [7.6, 7.6, 1.4])
    assert not arrived and len(places) < 6
