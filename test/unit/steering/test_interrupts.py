"""Ctrl-C is never lost in a solver."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scs

from brt_planner import load_tree
from brt_planner.steering.solver import Solver
from support import CONFIG

# `brt`, with Ctrl-C pressed for its whole group once, a moment into an SDP: in `brt build`, into
# one that a worker solves.
PRESSED = """
import os, signal, sys, threading
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from brt_planner.cli.main import main

parent, solve = os.getpid(), SolvingChain.solve_via_data

def pressed(*arguments, **keywords):
    if (sys.argv[1] == "plan" or os.getpid() != parent) and not os.path.exists("pressed"):
        os.mkdir("pressed")
        threading.Timer(0.003, os.killpg, (0, signal.SIGINT)).start()
    return solve(*arguments, **keywords)

SolvingChain.solve_via_data = pressed
sys.exit(main())
"""


def interrupted(folder, *words):
    # A shell's background jobs ignore Ctrl-C, and pass that on.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.run(
        [sys.executable, "-c", PRESSED, *map(str, words)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        capture_output=True,
        text=True,
        start_new_session=True,
        preexec_fn=listen,
        timeout=120,
    )


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_ctrl_c_in_a_solve_ends_brt_plan(room_path, tmp_path, solver):
    words = "--position", 3, 2, "--procedure", "paper", "--solver", solver
    ended = interrupted(tmp_path, "plan", room_path, *words)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "", "brt: interrupted\n")


@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers inherit the key press")
def test_ctrl_c_in_a_workers_solve_ends_brt_build_with_the_tree_so_far(tmp_path):
    words = "-o", "t.npz", "--solver", "scs", "--jobs", 2
    ended = interrupted(tmp_path, "build", CONFIG / "planar_benchmark.yaml", *words)
    assert (ended.returncode, "Traceback" in ended.stderr) == (130, False)
    assert "interrupted" in ended.stderr
    assert not (tmp_path / "t.npz").exists() or load_tree(tmp_path / "t.npz").coverage is None


@pytest.mark.skipif(not hasattr(signal, "sigtimedwait"), reason="needs sigtimedwait")
@pytest.mark.parametrize("iterations", [1, 10**9], ids=["in its set-up", "in its iterations"])
def test_scs_stops_and_hands_ctrl_c_on(monkeypatch, iterations):
    real, rng, ends = scs.solve, np.random.default_rng(0), []

    def press():
        # It holds the interpreter's lock first, so that a listener that polls is between looks.
        end = time.perf_counter() + 0.004
        while time.perf_counter() < end:
            pass
        os.kill(os.getpid(), signal.SIGINT)

    def pressed(data, cones, **options):
        threading.Timer(0.02, press).start()
        never = {"eps_abs": 1e-300, "eps_rel": 1e-300, "max_iters": iterations}
        ends.append(real(data, cones, **options | never))
        return ends[-1]

    monkeypatch.setattr(scs, "solve", pressed)
    x, rows = cp.Variable(400), rng.normal(size=(900, 400))
    problem = cp.Problem(cp.Minimize(cp.norm1(rows @ x - 1)))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Solver("scs").solve(problem)
    finally:
        signal.signal(signal.SIGINT, before)
    assert iterations == 1 or ends[0]["info"]["status_val"] == scs.SIGINT
