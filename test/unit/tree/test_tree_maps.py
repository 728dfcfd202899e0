"""A tree file holds its map and its roadmap."""

import dataclasses
import json
import shutil

import numpy as np
import pytest

from brt_planner import Planner, Tree, TreeFileError, load_tree
from brt_planner.io.maps.digest import map_digest
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import Node
from brt_planner.world.roadmap_data import RoadmapData
from support import FIXTURES, at_rest
from support.map_samples import GREYS, written
from support.map_writers import cloud, floor_plan, on_map
from support.tree_files import edited

ROADMAP = RoadmapData(
    np.arange(9.0).reshape(3, 3), np.int32([[0, 1], [1, 2]]), np.float32([0.5, 2])
)


def bare_tree(scenario):
    coverage = Coverage(90, 100, 3, 0.9, sealed=17)
    return Tree(
        scenario, (Node.root(scenario),), "maxellipsoid", 0, 0, coverage=coverage, roadmap=ROADMAP
    )


@pytest.fixture
def saved(tmp_path):
    bare_tree(on_map(floor_plan(tmp_path, GREYS))).save(tmp_path / "saved.npz")
    return tmp_path / "saved.npz"


@pytest.mark.parametrize("kind", ["turned plan", "cloud"])
def test_a_tree_needs_no_map_file(tmp_path, kind):
    (folder := tmp_path / "maps").mkdir()
    if kind == "cloud":
        path = written(folder, "a.ply", cloud("big.ply", [[0, 0, 0], [1, -2, 3]]))
    else:
        path = floor_plan(folder, GREYS, origin=[512_000.123, 5_403_000.456, 0.3])
    tree = bare_tree(on_map(path))
    tree.save(tmp_path / "t.npz")
    shutil.rmtree(folder)
    loaded = load_tree(tmp_path / "t.npz")
    assert map_digest(loaded.scenario.map) == map_digest(tree.scenario.map)
    tree.scenario.document["map"]["file"] = path.name
    assert (loaded.scenario.document, loaded.coverage) == (tree.scenario.document, tree.coverage)
    np.testing.assert_equal(vars(loaded.scenario.start), vars(tree.scenario.start))
    np.testing.assert_equal(vars(loaded.roadmap), vars(ROADMAP))
    loaded.save(tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == (tmp_path / "t.npz").read_bytes()


def test_version_2_trees_load_whole_and_plan():
    """Never edit the fixture: every release must read it as it is."""
    stored, tree = np.load(FIXTURES / "workshop_v2.npz"), load_tree(FIXTURES / "workshop_v2.npz")
    assert json.loads(stored["header"].tobytes())["version"] == 2
    grid = tree.scenario.map
    assert np.array_equal(grid.states, stored["map"])
    assert np.array_equal(tree.roadmap.links, stored["roadmap_links"])
    # The pad, a wall, and the inside of a bench.
    assert grid.states_at(np.array([[2.2, 2.4], [5.07, 1], [9, 7.1]])).tolist() == [0, 1, 2]
    assert [node.parent for node in tree.nodes] == [-1, *stored["parent"]]
    plan = Planner(tree, deadline=30).plan(at_rest(tree.scenario, [14, 1.5, 1.5]))
    assert not grid.states_at(plan.mean).any()


def test_a_roadmap_may_be_empty_or_absent(room_tree, tmp_path):
    empty = RoadmapData(np.zeros((0, 2)), np.zeros((0, 2), np.int32), np.zeros(0, np.float32))
    dataclasses.replace(room_tree, roadmap=empty).save(tmp_path / "t.npz")
    assert load_tree(tmp_path / "t.npz").roadmap.points.shape == (0, 2)
    room_tree.save(tmp_path / "t.npz")
    assert load_tree(tmp_path / "t.npz").roadmap is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"map": lambda cells: cells + 1}, "'map' is damaged"),
        ({"map": lambda cells: cells.T}, "'map' is damaged"),
        ({"header": lambda values: values.update(map=None)}, "holds no map"),
        ({"header": lambda values: values["map"].update(shape=[10**5] * 3)}, "at most 150,000,000"),
        ({"header": lambda values: values["map"].update(cell=0)}, "cell must be at least"),
        ({"header": lambda values: values["map"].update(origin=[0])}, "origin has 1 numbers"),
        ({"roadmap_links": lambda links: links + 1}, "a point that it does not have"),
        ({"roadmap_links": lambda links: links - 1}, "a point that it does not have"),
        ({"roadmap_points": lambda points: points * np.nan}, "not finite"),
        ({"roadmap_room": lambda room: room * np.inf}, "not finite"),
        ({"roadmap_room": lambda room: room[1:]}, "'roadmap_room' is damaged"),
    ],
)
def test_a_damaged_map_or_roadmap_is_refused(saved, changes, message):
    with pytest.raises(TreeFileError, match=message):
        load_tree(edited(saved, saved.with_name("t.npz"), **changes))


def test_info_describes_the_map_and_the_sealed_space(brt, saved):
    text = brt("info", saved)[1]
    assert "plan.yaml, 3 x 2 cells of 0.5 m, 33.3% occupied, 33.3% unknown (blocked)" in text
    assert "17 in space sealed off" in text
    facts = json.loads(brt("info", saved, "--json")[1])
    assert (facts["map"]["shape"], facts["coverage"]["sealed"]) == ([3, 2], 17)
    assert facts["map"]["sha256"] == map_digest(on_map(saved.with_name("plan.yaml")).map)
