import json
import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import yaml
from PIL import Image

from brt_planner import Belief, Plan, load_scenario, load_tree
from support import CONFIG, FIXTURES, document
from support.command_line import answers
from support.recheck import faults
from support.tree_files import edited

QUERIES = (
    '{"mean": [9, 1, 0, 0], "covariance": 0.001}\n{"mean": [3, 2, 0.5, 0], "covariance": 0.002}\n'
)


def test_from_an_example_to_a_plan(brt):
    assert "starter" in brt("example")[1]
    assert brt("example", "Planar_Benchmark")[0] == 0
    assert "exists" in brt("example", "planar_benchmark")[2]
    code, out, _ = brt(
        "build", "planar_benchmark.yaml", "-o", "a tree.npz", "--jobs", 1, "--seed", 2
    )
    assert (code, "95% confidence interval" in out) == (0, True)
    info, tree = json.loads(brt("info", "a tree.npz", "--json")[1]), load_tree("a tree.npz")
    assert [info[key] for key in ("nodes", "depth", "method", "seed")] == [
        len(tree.nodes),
        tree.depth,
        "maxellipsoid",
        2,
    ]
    assert brt("verify", "a tree.npz")[0] == 0
    code, out, _ = brt("plan", "a tree.npz", "--mean", "-30,5,-1e-1,0,0,0", "--std", 0.5)
    (answer,), belief = answers(out), Belief(np.array([-30, 5, -0.1, 0, 0, 0]), 0.25 * np.eye(6))
    plan = Plan(
        0.1,
        *(np.array(answer[key]) for key in ("feedback", "feedforward", "mean", "covariance")),
        (),
    )
    assert (code, answer["success"], answer["nodes"][-1]) == (0, True, 0)
    assert faults(load_scenario(CONFIG / "planar_benchmark.yaml"), belief, plan) == []
    assert json.loads(brt("example", "schema", "-o", "-")[1])["title"] == "brt_planner scenario"


@pytest.mark.parametrize(
    "data",
    [
        QUERIES.encode("utf-8-sig"),
        QUERIES.encode("utf-16"),
        QUERIES.replace("\n", " \r\n\r\n").encode(),
        QUERIES.replace("0.001", '"1e-3"').replace("mean", "Mean").replace("9", "9.0").encode(),
        QUERIES.replace("0.001", json.dumps((0.001 * np.eye(4)).tolist())).encode(),
        QUERIES.replace("0.002", '{"position": 2e-3, "velocity": [0.002, 0.002]}').strip().encode(),
    ],
)
def test_queries_mean_the_same_however_they_were_saved(brt, room_path, tmp_path, data):
    (tmp_path / "plain").write_text(QUERIES)
    (tmp_path / "other").write_bytes(data)
    plain, other = (brt("plan", room_path, "--queries", name) for name in ("plain", "other"))
    assert (other[0], answers(other[1])) == (0, answers(plain[1]))


@pytest.mark.parametrize(
    ("line", "exit_code", "error", "message"),
    [
        ('{"mean": [5, 1, 0, 0], "covariance": 0.001}', 1, "START_UNSAFE", "obstacles[0]"),
        (
            '{"mean": [9, 1, 0, 0], "covarience": 1}',
            2,
            "INVALID_BELIEF",
            "did you mean 'covariance'",
        ),
        ('{"mean": [9, 1, 0, 0], "mean": 1}', 2, "INVALID_BELIEF", "twice"),
        ('{"mean": [9, 1, 0, NaN], "covariance": 1}', 2, "INVALID_BELIEF", "mean[3]"),
        ('{"mean": [9, 1', 2, "INVALID_BELIEF", "q, line 1"),
    ],
)
def test_every_line_is_answered_in_order(brt, room_path, tmp_path, line, exit_code, error, message):
    (tmp_path / "q").write_text(f"{line}\n{QUERIES}")
    assert brt("plan", room_path, "--queries", "q", "-o", "p")[0] == exit_code
    first, *rest = answers((tmp_path / "p").read_text())
    assert (first["success"], first["error"], message in first["message"]) == (False, error, True)
    assert [answer["mean"][0][0] for answer in rest] == [9, 3]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("build absent.yaml -o t", "absent.yaml: no such file"),
        ("build room.yaml -o room.yaml", "the scenario itself"),
        ("build room.yaml -o absent/t", "does not exist"),
        ("build room.yaml -o t --resume", "t: no such file"),
        ("build stuck.yaml -o t", "stuck.yaml: goal.center is inside"),
        ("info room.yaml", "not a tree file"),
        ("verify .", "not a file"),
        ("plan room.npz", "give either"),
        ("plan room.npz --queries array.json", "one object per line"),
        ("plan room.npz --mean 1 2", "--mean has 2 numbers, but needs 4"),
        ("plan room.npz --position 9 1 --covariance -1", "negative eigenvalue"),
        ("plan room.npz --position 9 1 -o room.npz", "also an input"),
        ("plot room.npz -o picture.doc", "must end in"),
        ("simulate room.npz", "give the belief"),
        ("example nothing", "choose from"),
    ],
)
def test_bad_input_exits_with_2_and_loses_nothing(brt, room_path, tmp_path, words, message):
    files = {
        "array.json": b'[\n{"mean": [9, 1, 0, 0], "covariance": 0.001}\n]',
        "room.npz": room_path.read_bytes(),
        "room.yaml": (FIXTURES / "room_v1.yaml").read_bytes(),
        "stuck.yaml": yaml.safe_dump(document("room_v1", goal__center=[5, 1, 0, 0])).encode(),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    code, _, errors = brt(*words.split())
    assert (code, message in errors) == (2, True), errors
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_an_edge_that_does_not_hold_is_a_failed_check(brt, room_path, tmp_path):
    code, _, errors = brt(
        "verify", edited(room_path, tmp_path / "t.npz", feedforward=lambda v: v + 1)
    )
    assert (code, "does not hold" in errors) == (1, True)


def test_simulate_prints_observed_beside_certified(brt, room_path):
    words = "simulate", room_path, "--mean", 5.9, 1, -2.2, 0, "--runs", 3000
    assert "observed  certified  allowed" in brt(*words)[1]
    facts = json.loads(brt(*words, "--json")[1])
    assert 0 < facts["failure_rate"] <= facts["risk_bound"]
    assert max(facts["last_mean"], facts["last_covariance"]) < 1.1


def test_plot_draws_a_plan_only_when_given_a_belief(brt, warehouse_path):
    reds = []
    for belief in (), ("--position", 27, 3, 2):
        assert brt("plot", warehouse_path, "-o", "p.png", *belief)[0] == 0
        pixels = np.array(Image.open("p.png").convert("RGB"), int)
        reds.append(((pixels[..., 0] > 190) & (pixels[..., 1] < 80)).sum())
    assert reds[0] == 0 < reds[1]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_build_leaves_a_whole_tree_and_no_worker(brt, room_path, tmp_path, stop):
    (tmp_path / "t.npz").write_bytes(room_path.read_bytes())
    scenario = CONFIG / "warehouse.yaml"
    command = [sys.executable, "-m", "brt_planner", "build", scenario, "-o", "t.npz", "--jobs", "2"]
    # A shell's background jobs ignore Ctrl-C, and pass that on.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=listen
    )
    assert "edges tried" in process.stderr.readline()
    # A terminal sends Ctrl-C to the whole group.
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    # The pipe closes only once every worker has gone too.
    errors = process.communicate(timeout=60)[1]
    assert (tmp_path / "t.npz").read_bytes() == room_path.read_bytes()
    if stop == signal.SIGKILL:
        return
    assert (process.returncode, "Traceback" in errors) == (130, False)
    before = len(load_tree("t.partial.npz").nodes)
    assert brt("build", scenario, "-o", "t.npz", "--resume", "--iterations", 2)[0] == 0
    assert 1 < before < len(load_tree("t.npz").nodes)
