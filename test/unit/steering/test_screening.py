"""The cheap test before an SDP rejects what is unreachable, and nothing else."""

from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from brt_planner.steering import screening
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import SolveStatus
from support import scenario

PLANAR = scenario("planar_benchmark")
RELAXATION = Relaxation.published(PLANAR)


def passes(start):
    return screening.reachable_faces(PLANAR, start, PLANAR.goal.means, 20, RELAXATION) is not None


def nearest_arrival(start):
    """In units of the goal's radius, by bounded least squares."""
    A, B = PLANAR.dynamics.A, PLANAR.dynamics.B
    reach = np.hstack([np.linalg.matrix_power(A, 19 - k) @ B for k in range(20)])
    most = 25 - 1.6449 * np.sqrt(15) / 2
    fit = lsq_linear(reach, -np.linalg.matrix_power(A, 20) @ start, (-most, most), "bvls")
    return np.linalg.norm(fit.fun) / np.sqrt(0.5)


def test_every_reachable_start_is_solved_for_and_far_ones_are_rejected(monkeypatch):
    answers, real = [], screening.least_cost
    monkeypatch.setattr(screening, "least_cost", lambda *a: answers.append(real(*a)) or answers[-1])
    starts = np.random.default_rng(0).uniform(-1, 1, (200, 6)) * [5, 5, 2.5, 2.5, 1.25, 1.25]
    misses = np.array([nearest_arrival(start) for start in starts])
    passed = np.array([passes(start) for start in starts])
    stalled = np.array([answer is SolveStatus.FAILED for answer in answers])
    assert (misses < 0.98).sum() > 150
    assert passed[misses < 0.98].all()
    assert not stalled[misses < 0.98].any()
    assert (misses > 1.5).sum() > 5
    assert not passed[(misses > 1.5) & ~stalled].any()
    assert stalled.sum() < 10


@pytest.mark.parametrize(
    "status", ["InsufficientProgress", "NumericalError", "MaxIterations", "AlmostPrimalInfeasible"]
)
def test_a_solver_that_fails_shows_nothing(monkeypatch, status):
    stalled = SimpleNamespace(x=[0.0] * 41, status=getattr(clarabel.SolverStatus, status))
    assert not passes(np.array([50.0, 0, 0, 0, 0, 0]))
    monkeypatch.setattr(
        clarabel, "DefaultSolver", lambda *_: SimpleNamespace(solve=lambda: stalled)
    )
    assert passes(np.array([50.0, 0, 0, 0, 0, 0]))
