"""Goals, recoveries and obstacles, in query files and as flags."""

import json

import numpy as np
import pytest

from brt_planner import Belief, Plan, Planner
from support.command_line import answers
from support.recheck import faults

START = {"mean": [9, 1, 0, 0], "covariance": 0.002}
BY_THE_WALL = {"mean": [4.85, 2, 0, 0], "covariance": 0.002}
ON_THE_WAY = [{"type": "sphere", "center": [2.5, 2.8], "radius": 0.4}]


@pytest.fixture
def ask(brt, room_path, tmp_path):
    def answered(queries, *flags):
        (tmp_path / "q").write_text("".join(json.dumps(query) + "\n" for query in queries))
        code, out, _ = brt("plan", room_path, "--queries", "q", "--deadline", 30, *flags)
        return code, answers(out)

    return answered


def judged(scenario, query, answer):
    arrays = (np.array(answer[key]) for key in ("feedback", "feedforward", "mean", "covariance"))
    plan = Plan(0.1, *arrays, (), answer["risk_bound"], None, answer["uncertified_steps"])
    belief = Belief(query["mean"], query["covariance"] * np.eye(4))
    asked = {key: query[key] for key in ("goal", "obstacles") if key in query}
    return faults(scenario, belief, plan, **asked)


@pytest.mark.parametrize("procedure", ["tiered", "refined"])
def test_each_line_has_its_own_goal_obstacles_and_recovery(ask, room_tree, procedure):
    queries = [
        START | {"goal": [2, 2.5]},
        START | {"obstacles": ON_THE_WAY},
        BY_THE_WALL | {"recover": True},
        START,
    ]
    code, found = ask(queries, "--procedure", procedure)
    assert code == 0
    assert [judged(room_tree.scenario, *pair) for pair in zip(queries, found, strict=True)] == [
        []
    ] * 4
    assert [answer.get("goal") for answer in found] == [[2, 2.5], None, None, None]
    assert [answer["uncertified_steps"] > 0 for answer in found] == [False, False, True, False]
    assert "query obstacles" in judged(room_tree.scenario, queries[1], found[3])


def test_flags_hold_for_the_lines_that_lack_their_keys(ask):
    queries = [
        BY_THE_WALL | {"goal": None},
        START | {"Goal": [9, 5]},
        BY_THE_WALL | {"recover": False},
    ]
    code, (first, second, third) = ask(queries, "--goal", "2,2.5", "--recover")
    assert (code, first["goal"], second["goal"]) == (1, [2, 2.5], [9, 5])
    assert (third["error"], "recover" in third["message"]) == ("START_UNSAFE", True)


@pytest.mark.parametrize(
    ("extra", "exit_code", "error", "message"),
    [
        ({"goal": [1, 2, 3]}, 2, "INVALID_GOAL", "line 1: goal has 3 numbers, but needs 2"),
        ({"goal": [1, float("nan")]}, 2, "INVALID_GOAL", "goal[1]"),
        ({"goal": "pad"}, 2, "INVALID_GOAL", "a list of 2 numbers"),
        ({"goal": [-1, 2]}, 1, "GOAL_UNSAFE", "nearest place"),
        ({"obstacles": ON_THE_WAY[0]}, 2, "INVALID_OBSTACLES", "must be a list"),
        ({"obstacles": [{"type": "cone"}]}, 2, "INVALID_OBSTACLES", "obstacles[0].type"),
        ({"obstacles": [ON_THE_WAY[0] | {"radius": -1}]}, 2, "INVALID_OBSTACLES", "radius"),
        ({"recover": "no"}, 2, "INVALID_BELIEF", "recover must be true or false"),
    ],
)
def test_a_bad_key_costs_only_its_own_line(ask, extra, exit_code, error, message):
    code, (first, second) = ask([START | extra, START])
    assert (code, first["error"], second["success"]) == (exit_code, error, True)
    assert message in first["message"]


def test_a_fault_of_the_planner_costs_only_its_own_line(ask, monkeypatch):
    real = Planner.plan
    monkeypatch.setattr(
        Planner, "plan", lambda *args, **keywords: 1 / 0 if keywords else real(*args)
    )
    code, (first, second) = ask([START | {"recover": True}, START])
    assert (code, first["error"], second["success"]) == (1, "INTERNAL", True)


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        ("plan --position 9 1 --goal 1 2 3", 2, "INVALID_GOAL: --goal has 3 numbers"),
        ("simulate --position 9 1 --goal 1 nan", 2, "INVALID_GOAL"),
        ("simulate --position 9 1 --goal -3 2", 1, "GOAL_UNSAFE"),
        ("plot -o p.png --goal 2 2", 2, "go with --mean or --position"),
    ],
)
def test_a_bad_goal_flag_is_named(brt, room_path, words, exit_code, message):
    command, *flags = words.split()
    code, _, errors = brt(command, room_path, *flags)
    assert (code, message in errors) == (exit_code, True), errors


def test_simulate_measures_the_arrival_at_the_goal_that_was_asked_for(brt, room_path):
    flags = "--position", 4.85, 2, "--recover", "--goal", 9, 5, "--deadline", 30, "--json"
    facts = json.loads(brt("simulate", room_path, *flags)[1])
    assert facts["uncertified_steps"] > 0
    assert max(facts["last_mean"], facts["last_covariance"]) < 1.1
