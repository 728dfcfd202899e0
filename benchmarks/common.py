"""The yardstick T, the queries, and printing."""

from __future__ import annotations

import compileall
import platform
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import cvxpy as cp
import numpy as np

from brt_planner import Belief, load_scenario
from brt_planner.steering.faces import Faces
from brt_planner.steering.optsteer import optsteer
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.solver import Solver, SolveStatus
from support import CONFIG

OUTPUT = CONFIG.parent / "output"


@dataclass(frozen=True)
class _TimedSolver(Solver):
    times: list[float] = field(default_factory=list)

    def solve(self, problem: cp.Problem) -> SolveStatus:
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


def brt_command(root: Path | None = None) -> list[str]:
    """`brt`, with its bytecode in place as after any install, even where Python writes none."""
    compileall.compile_dir((root or CONFIG.parent) / "brt_planner", quiet=2)
    return [sys.executable, "-m", "brt_planner"]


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
