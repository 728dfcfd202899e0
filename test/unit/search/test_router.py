"""Routes are found wherever a way is wide enough, whatever the tree's roadmap holds."""

from dataclasses import replace

import numpy as np
import pytest

from brt_planner import PlanningError, parse_scenario
from brt_planner.planning.arguments import checked_obstacles
from brt_planner.search import router as router_module
from brt_planner.search.graph_search import Request
from brt_planner.search.roadmap_builder import lay_roadmap
from brt_planner.search.router import Router
from brt_planner.world.grid import Grid, Lattice
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.space import Space
from support.unmapped import RING, unmapped_document

NEEDED, RADIUS = 0.14, 0.25
NO_ROADMAP = RoadmapData(np.zeros((0, 3)), np.zeros((0, 2), np.int32), np.zeros(0, np.float32))


def open_air(low=(-20, -20, 0.3), high=(20, 20, 4)):
    document = unmapped_document(RING, sensors=None, unseen=None)
    document["start"]["position"] = {"min": [-1, -1, 1], "max": [1, 1, 2]}
    document["limits"]["position"] = {"min": list(low), "max": list(high)}
    return parse_scenario(document)


def box(low, high):
    return {"type": "box", "min": list(low), "max": list(high)}


def room(corner, opening, width):
    """5 m square, from floor to ceiling, with a square window at (y, z) in its far wall."""
    (x, y), (a, b) = corner, opening
    return [
        box((x, y, 0), (x + 5, y + 0.1, 5)),
        box((x, y + 5, 0), (x + 5, y + 5.1, 5)),
        box((x, y, 0), (x + 0.1, y + 5, 5)),
        box((x + 5, y, 0), (x + 5.1, y + a, 5)),
        box((x + 5, y + a + width, 0), (x + 5.1, y + 5.1, 5)),
        box((x + 5, y, 0), (x + 5.1, y + 5, b)),
        box((x + 5, y, b + width), (x + 5.1, y + 5, 5)),
    ]


def route(scenario, roadmap, start, goal, obstacles=()):
    """The least true clearance along the route that is found, or None."""
    new = replace(scenario.world, shapes=checked_obstacles(scenario, list(obstacles)), layers=())
    now = scenario.in_world(scenario.world.plus(new.shapes))
    request = Request(np.array(start, float), np.array(goal, float), np.zeros(3))
    found = Router(scenario, roadmap, NEEDED, 0.3).route(request, Space(now), new)
    if found is None:
        return None
    assert np.array_equal(found.points[[0, -1]], [start, goal])
    points = np.linspace(found.points[:-1], found.points[1:], 300).reshape(-1, 3)
    return min(now.world.clearance(points, 1.0).min(), Space(now).wall_room(points).min())


@pytest.fixture(scope="module")
def hall():
    scenario = open_air()
    return scenario, lay_roadmap(scenario, NEEDED, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(6))
def test_a_window_that_is_just_wide_enough_is_found_from_either_side(hall, seed):
    rng = np.random.default_rng(seed)
    corner, width = rng.uniform(5, 12, 2), 2 * (RADIUS + 1.5 * NEEDED)
    walls = room(corner, rng.uniform([0.3, 0.5], [3.5, 2.8]), width)
    ends = [[*(corner + 2), 1.5], [0, 0, 1.5]][:: (-1) ** seed]
    assert route(*hall, *ends, walls) > 0.9 * NEEDED


@pytest.mark.parametrize("width", [0, 2 * (RADIUS + 0.9 * NEEDED)])
def test_a_room_with_no_wide_opening_has_no_route(hall, width):
    assert route(*hall, [8, 8, 1.5], [0, 0, 1.5], room((6, 6), (2, 1), width)) is None


def test_a_wall_far_outside_the_roadmap_is_passed_at_its_end():
    scenario = open_air((-500, -500, 0.3), (500, 500, 4))
    roadmap = lay_roadmap(scenario, NEEDED, np.random.default_rng(0))
    wall = [box((300, -500, 0), (300.2, 340, 5))]
    assert route(scenario, roadmap, [295, 300, 1.5], [305, 300, 1.5], wall) > 0.9 * NEEDED


@pytest.mark.parametrize("laid", [False, True])
def test_a_hill_of_large_cells_is_flown_over(laid):
    x, _, z = np.indices((60, 30, 16))
    states = (z <= 11 * np.exp(-(((x - 30) / 7) ** 2))).astype(np.uint8)
    hill = Grid(Lattice(np.array([-20.0, -30, -2]), 2.0), states, False)
    scenario = replace(open_air((-20, -28, 0.3), (100, 28, 26)), map=hill)
    roadmap = lay_roadmap(scenario, NEEDED, np.random.default_rng(0)) if laid else NO_ROADMAP
    for start, goal in np.random.default_rng(0).uniform(-9, 9, (6, 2)):
        assert route(scenario, roadmap, [start, goal, 1.5], [80 + goal, start, 1.5]) > 0.5 * NEEDED


def test_a_search_that_gives_up_says_so(hall, monkeypatch):
    monkeypatch.setattr(router_module, "_MOST_BOXES", 200)
    with pytest.raises(PlanningError, match=r"gave up.*There may be one"):
        route(*hall, [8, 8, 1.5], [0, 0, 1.5], room((6, 6), (2, 1), 1.0))


def cage(center, half, width):
    """Walls 1 mm thick, with a square window in the middle of the one toward x."""
    walls = [
        box(center + half * side - size, center + half * side + size)
        for side in np.vstack((np.eye(3)[1:], -np.eye(3)))
        for size in [half - (half - 1e-3) * np.abs(side)]
    ]
    for side in np.vstack((np.eye(3)[1:], -np.eye(3)[1:])):
        middle = center + [half, 0, 0] + side * (half + width / 2) / 2
        size = np.where(side, (half - width / 2) / 2, [1e-3, half, half])
        walls.append(box(middle - size, middle + size))
    return walls


@pytest.mark.parametrize("seed", range(8))
def test_a_small_room_is_refused_without_a_search_unless_it_has_a_window(hall, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    center, half = np.append(rng.uniform(5, 12, 2), 2.1), rng.uniform(0.9, 1.3)
    ends = [center + rng.uniform(-0.4, 0.4, 3), [0, 0, 1.5]][:: (-1) ** seed]
    assert route(*hall, *ends, cage(center, half, 2 * (RADIUS + 1.5 * NEEDED))) > 0.9 * NEEDED
    monkeypatch.setattr(router_module, "_MOST_BOXES", 0)
    assert route(*hall, *ends, cage(center, half, 0)) is None
