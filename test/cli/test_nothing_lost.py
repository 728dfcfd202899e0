"""Ctrl-C never costs a finished file, and a wrong file is refused before any long work."""

import json
import os
import shutil

import pytest

from brt_planner import Planner, PlanningError, ScenarioError, load_scenario, load_tree
from brt_planner.cli import building
from brt_planner.io import queries
from support import CONFIG, FIXTURES, at_rest, scenario

BUILD = "build", CONFIG / "planar_benchmark.yaml", "-o", "t.npz", "--jobs", 1
BALL = {"type": "sphere", "center": [3, 3], "radius": 0.1}


def interrupted(brt, monkeypatch, *flags):
    def report(_, progress):
        if progress.nodes > 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(building._Reporter, "__call__", report)
        code, _, errors = brt(*BUILD, "--method", "maxellipsoid-open-loop", *flags)
    assert code == 130, errors
    return errors


def test_ctrl_c_spares_an_earlier_tree_and_the_partial_one_resumes(brt, monkeypatch, tmp_path):
    output, partial = shutil.copy(FIXTURES / "room_v1.npz", "t.npz"), tmp_path / "t.partial.npz"
    assert "t.npz is unchanged; add --resume t.partial.npz" in interrupted(brt, monkeypatch)
    first = load_tree(partial).iterations
    interrupted(brt, monkeypatch, "--resume")
    assert (tmp_path / output).read_bytes() == (FIXTURES / "room_v1.npz").read_bytes()
    assert brt(*BUILD, "--resume", "--iterations", 1)[0] == 0
    assert (load_tree(output).iterations, partial.exists()) == (first + 2, False)


def test_with_no_tree_to_spare_the_partial_one_is_the_output(brt, monkeypatch, tmp_path):
    interrupted(brt, monkeypatch)
    first = load_tree("t.npz").iterations
    os.utime(shutil.copy(FIXTURES / "room_v1.npz", "t.partial.npz"), (0, 0))
    interrupted(brt, monkeypatch, "--resume")
    assert load_tree("t.npz").iterations == first + 1
    assert (tmp_path / "t.partial.npz").read_bytes() == (FIXTURES / "room_v1.npz").read_bytes()


@pytest.mark.parametrize("words", ["plan --position 9 1 --deadline 30", "plot"])
def test_ctrl_c_while_writing_leaves_the_earlier_file(brt, room_path, monkeypatch, tmp_path, words):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "out.png").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", interrupt)
    command, *flags = words.split()
    assert brt(command, room_path, *flags, "-o", "out.png")[0] == 130
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"out.png": b"earlier"}


@pytest.mark.parametrize("line", ["x", "{}", '{"mean": 1, "covariance": 1}'])
def test_a_file_of_no_queries_is_refused_after_its_first_lines(
    brt, room_path, monkeypatch, tmp_path, line
):
    parsed, parse = [], queries._query
    monkeypatch.setattr(queries, "_query", lambda *given: parsed.append(1) or parse(*given))
    (tmp_path / "q").write_text("\n" + f"{line}\n" * 100_000)
    (tmp_path / "p").write_text("earlier")
    code, _, errors = brt("plan", room_path, "--queries", "q", "-o", "p")
    assert (code, len(parsed), (tmp_path / "p").read_text()) == (2, 1001, "earlier")
    assert ("q, line 2: " in errors, "refused as a whole" in errors) == (True, True)


def test_too_many_obstacles_are_told_the_limit(brt, room_path, room_tree, tmp_path):
    limit, many = "entries; the limit is 10,000", [BALL] * 100_000
    query = {"mean": [9, 1, 0, 0], "covariance": 0.001, "obstacles": many}
    (tmp_path / "q").write_text(json.dumps(query))
    errors = brt("plan", room_path, "--queries", "q")[2]
    assert ("INVALID_OBSTACLES" in errors, f"obstacles has 100,000 {limit}" in errors) == (1, 1)
    with pytest.raises(PlanningError, match=limit):
        Planner(room_tree).plan(at_rest(room_tree.scenario, [9, 1]), obstacles=many)
    with pytest.raises(ScenarioError, match=f"obstacles has 100,000 {limit}"):
        scenario("room_v1", obstacles=many)
    (tmp_path / "s.yaml").write_text("obstacles:\n" + f"- {json.dumps(BALL)}\n" * 30_000)
    with pytest.raises(ScenarioError, match=f"line 2: obstacles has too many {limit}"):
        load_scenario(tmp_path / "s.yaml")
