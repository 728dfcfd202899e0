"""Whatever is read gives a sound result or one of our errors."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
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
from support.properties import seeded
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
    if isinstance(value[key], dict | list) and value[key] and data.draw(st.integers(0, 5)):
        mutate(data, value[key])
    else:
        value[key] = data.draw(values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


@seeded
@given(data=st.data(), name=st.sampled_from(["room_v1", "offices", "starter"]))
def test_any_scenario_values(data, name):
    changed = document(name)
    mutate(data, changed)
    with suppress(BrtError):
        read = parse_scenario(changed)
        assert (
            parse_scenario(json.loads(json.dumps(read.document, allow_nan=False))).document
            == read.document
        )
        assert len(read.obstacles) == len(changed["obstacles"])
        check_scenario(read)


@seeded
@given(
    place=st.integers(0, 1500),
    cut=st.integers(0, 8),
    junk=st.binary(max_size=4) | st.text("{}[]:,-&*!#'\"\n ?|<", max_size=4).map(str.encode),
)
def test_any_scenario_bytes(folder, place, cut, junk):
    data = (CONFIG / "warehouse.yaml").read_bytes()
    (folder / "a.yaml").write_bytes(data[:place] + junk + data[place + cut :])
    with suppress(BrtError):
        assert np.isfinite(load_scenario(folder / "a.yaml").dynamics.A).all()


@seeded
@given(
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
    with suppress(BrtError):
        tree = load_tree(edited(FIXTURES / "room_v1.npz", folder / "t.npz", **{name: change}))
        belief = at_rest(tree.scenario, [9, 1])
        assert faults(tree.scenario, belief, Planner(tree, deadline=0.05).plan(belief)) == []


@seeded
@given(data=st.data(), junk=st.text(max_size=8))
def test_any_query_line(folder, room_tree, data, junk):
    query = {"mean": [9, 1, 0, 0], "covariance": [0.01] * 4, "goal": [3, 2], "recover": True}
    query["obstacles"] = [{"type": "sphere", "center": [4, 1], "radius": 0.2}]
    mutate(data, query)
    (folder / "q.jsonl").write_text(json.dumps(query) + "\n" + junk.replace("\0", ""), "utf-8")
    first = read_queries(folder / "q.jsonl", room_tree.scenario.dynamics)[0]
    assert (
        "line 1" in first.message
        if isinstance(first, PlanningError)
        else np.isfinite(first.belief.mean).all()
    )


@pytest.fixture(scope="module")
def planner(room_tree):
    return Planner(room_tree, deadline=0.05)


@seeded
@given(
    mean=st.lists(st.floats(-1, 11) | st.floats(0, 2) | st.floats(), min_size=4, max_size=4),
    root=st.lists(st.floats(-0.1, 0.1), min_size=16, max_size=16),
    scale=st.floats(0, 2) | st.floats(),
)
def test_any_belief(planner, mean, root, scale):
    with np.errstate(all="ignore"):
        belief = Belief(
            np.array(mean), scale * np.reshape(root, (4, 4)) @ np.reshape(root, (4, 4)).T
        )
    with suppress(PlanningError):
        assert faults(planner.tree.scenario, belief, planner.plan(belief)) == []
