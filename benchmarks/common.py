"""The yardstick T, the queries, and printing."""

from __future__ import annotations

import compileall
import platform
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.open_space import open_space
from brt_planner import Belief, Plan, Planner, PlanningError, Scenario, load_scenario
from brt_planner.steering.faces import Faces
from brt_planner.steering.optsteer import optsteer
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver, Status

CONFIG = Path(__file__).resolve().parents[1] / "config"
OUTPUT = CONFIG.parent / "output"
ANNULUS = (35.0, 40.0)
CLEARANCE, MAP_CLEARANCE = 0.9, 0.55
"""Metres that a drawn start keeps from the grown obstacles."""


@dataclass(frozen=True)
class _TimedSolver(Solver):
    times: list[float] = field(default_factory=list)

    def solve(self, problem: cp.Problem) -> Status:
        status = super().solve(problem)
        self.times.append(problem.solver_stats.solve_time)
        return status


def reference_time(solves: int = 7) -> float:
    """T: the median of Clarabel's own time for the full OPTSTEER SDP on planar_benchmark."""
    scenario, solver = load_scenario(CONFIG / "planar_benchmark.yaml"), _TimedSolver()
    faces = Faces.of_limits(scenario, scenario.horizon)
    relaxation = replace(Relaxation.published(scenario), split=False)
    belief = Belief(np.array([2.0, 1, 0, 0, 0, 0]), scenario.start.covariance)
    for _ in range(solves):
        if optsteer(faces, belief, scenario.goal, relaxation, solver) is None:
            raise RuntimeError("the reference problem was not solved")
    return float(np.median(solver.times))


def brt_command() -> list[str]:
    """`brt`, with its bytecode in place as after any install, even where Python writes none."""
    compileall.compile_dir(CONFIG.parent / "brt_planner", quiet=2)
    return [sys.executable, "-m", "brt_planner"]


def draw_beliefs(
    scenario: Scenario,
    count: int,
    seed: int,
    *,
    annulus: tuple[float, float] | None = None,
    scale: tuple[float, float] | None = None,
    clearance: float | None = None,
) -> list[Belief]:
    """Uniform in the start region, or in a ring around the goal, and clear of obstacles.

    On a map, only the free space that joins the goal counts.
    With `scale`, each covariance is randomly turned, and that many times the start's on each axis.
    """
    rng, start, beliefs = np.random.default_rng([seed, 7]), scenario.start, list[Belief]()
    values, vectors = np.linalg.eigh(start.covariance)
    if clearance is None:
        clearance = CLEARANCE if scenario.map is None else MAP_CLEARANCE
    places = None if scenario.map is None else open_space(scenario).positions(rng, count, clearance)
    while len(beliefs) < count:
        mean, covariance = start.sample(rng, 1)[0], start.covariance
        if places is not None:
            mean[: scenario.dynamics.axes] = places[len(beliefs)]
        if annulus:
            place = np.sqrt(rng.uniform(*np.square(annulus))) * np.exp(2j * np.pi * rng.random())
            mean[:2] = scenario.goal.means.center[:2] + np.array([place.real, place.imag])
        if scale:
            turn = np.linalg.qr(rng.normal(size=covariance.shape))[0]
            root = vectors * np.sqrt(values) @ turn * np.sqrt(rng.uniform(*scale, len(mean)))
            covariance = root @ root.T
        gaps = scenario.obstacles.clearances(mean[: scenario.dynamics.axes])
        if places is not None or (gaps >= clearance).all():
            beliefs.append(Belief(mean, covariance))
    return beliefs


def timed_plans(planner: Planner, beliefs: Iterable[Belief]) -> list[tuple[Plan | None, float]]:
    """Each belief's plan, or None, and the seconds that it took."""
    results = []
    for belief in beliefs:
        started = time.perf_counter()
        try:
            plan = planner.plan(belief)
        except PlanningError:
            plan = None
        results.append((plan, time.perf_counter() - started))
    return results


def spread(values: Iterable[float], style: str = ".3g") -> str:
    """The median, and the range if there is one."""
    low, middle, high = (format(x, style) for x in np.percentile(list(values), [0, 50, 100]))
    return middle if low == high else f"{middle} ({low} to {high})"


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, followed by what it was measured with."""
    for row in heading, ["---"] * len(heading), *rows:
        print("| " + " | ".join(map(str, row)) + " |")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "cvxpy", "clarabel"))
    print(f"\n{platform.machine()}, Python {platform.python_version()}, {packages}\n", flush=True)


def resident_megabytes(process_id: int) -> float:
    """A process's resident memory, on Linux."""
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6
