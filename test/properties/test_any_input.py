"""Whatever is read gives a sound result or one of our errors."""

import json
import math

import numpy as np
import pytest
from hypothesis import strategies as st

from brt_planner import (
    Belief,
    BrtError,
    Planner,
    PlanningError,
    load_scenario,
    load_tree,
    parse_scenario,
)
from brt_planner.growth.diagnosis import check_scenario
from brt_planner.io.queries import read_queries
from support import CONFIG, FIXTURES, at_rest, document
from support.properties import answered
from support.recheck import faults
from support.tree_files import edited

keys = st.sampled_from(["min", "max", "position", "velocity", "a", "b", "type", "mean", ""])
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.floats(0, 10)
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=6,
)


def mutate(data, value):
    """Replaces one entry somewhere in a document."""
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if isinstance(value[key], dict | list) and value[key] and data.draw(st.integers(0, 5)) < 5:
        mutate(data, value[key])
    elif isinstance(value[key], int | float) and data.draw(st.booleans()):
        # Arbitrary values are nearly all refused, and would leave the answers untested.
        value[key] *= data.draw(st.floats(0.5, 2))
    else:
        value[key] = data.draw(values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


@answered(10, 120, data=st.data(), name=st.sampled_from(["room_v1", "offices", "starter"]))
def test_any_scenario_values(data, name):
    changed = document(name)
    mutate(data, changed)
    try:
        read = parse_scenario(changed)
    except BrtError:
        return False
    again = parse_scenario(json.loads(json.dumps(read.document, allow_nan=False)))
    assert again.document == read.document
    assert len(read.obstacles) == len(changed["obstacles"])
    try:
        check_scenario(read)
    except BrtError:
        return False
    return True


@answered(
    5,
    place=st.integers(0, 1500),
    cut=st.integers(0, 8),
    junk=st.binary(max_size=4) | st.text("{}[]:,-&*!#'\"\n ?|<", max_size=4).map(str.encode),
)
def test_any_scenario_bytes(folder, place, cut, junk):
    data = (CONFIG / "warehouse.yaml").read_bytes()
    (folder / "a.yaml").write_bytes(data[:place] + junk + data[place + cut :])
    try:
        read = load_scenario(folder / "a.yaml")
    except BrtError:
        return False
    assert np.isfinite(read.dynamics.A).all()
    return True


@answered(
    10,
    120,
    data=st.data(),
    name=st.sampled_from(
        [
            "header",
            "center",
            "factor",
            "covariance",
            "feedback",
            "feedforward",
            "mean_feedback",
            "separators",
        ]
    ),
)
def test_any_edit_of_a_tree_file(folder, data, name):
    def poke(array):
        array.flat[data.draw(st.integers(0, array.size - 1))] = data.draw(
            st.floats() | st.floats(-1, 1)
        )
        return array

    change = (lambda header: mutate(data, header)) if name == "header" else poke
    try:
        tree = load_tree(edited(FIXTURES / "room_v1.npz", folder / "t.npz", **{name: change}))
        belief = at_rest(tree.scenario, [9, 1])
        plan = Planner(tree, deadline=math.inf).plan(belief)
    except BrtError:
        return False
    assert faults(tree.scenario, belief, plan) == []
    return True


@answered(5, data=st.data(), junk=st.text(max_size=8))
def test_any_query_line(folder, room_tree, data, junk):
    query = {"mean": [9, 1, 0, 0], "covariance": [0.01] * 4, "goal": [3, 2], "recover": True}
    query["obstacles"] = [{"type": "sphere", "center": [4, 1], "radius": 0.2}]
    mutate(data, query)
    (folder / "q.jsonl").write_text(json.dumps(query) + "\n" + junk.replace("\0", ""), "utf-8")
    first = read_queries(folder / "q.jsonl", room_tree.scenario.dynamics)[0]
    if isinstance(first, PlanningError):
        assert "line 1" in first.message
        return False
    assert np.isfinite(first.belief.mean).all()
    return True


@pytest.fixture(scope="module")
def planner(room_tree):
    return Planner(room_tree, deadline=math.inf)


@answered(
    5,
    mean=st.lists(st.floats(-1, 11) | st.floats(0, 2) | st.floats(), min_size=4, max_size=4),
    root=st.lists(st.floats(-0.1, 0.1), min_size=16, max_size=16),
    scale=st.floats(0, 2) | st.floats(),
)
def test_any_belief(planner, mean, root, scale):
    with np.errstate(all="ignore"):
        belief = Belief(
            np.array(mean), scale * np.reshape(root, (4, 4)) @ np.reshape(root, (4, 4)).T
        )
    try:
        plan = planner.plan(belief)
    except PlanningError:
        return False
    assert faults(planner.tree.scenario, belief, plan) == []
    return True
