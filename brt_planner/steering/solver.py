"""The one way in which cvxpy problems are solved: a named solver, a time limit, no exceptions."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from brt_planner.errors import InputError
from brt_planner.steering.interrupts import run_scs

if TYPE_CHECKING:
    import cvxpy as cp

SOLVERS = ("clarabel", "scs")

_log = logging.getLogger(__name__)


class SolveStatus(Enum):
    """How a solve ended. Not even `SOLVED` is trusted without the certificate."""

    SOLVED = auto()
    INACCURATE = auto()
    """There are values, but the solver stalled or ran out of time."""
    INFEASIBLE = auto()
    """The solver proved it, to its full tolerance."""
    FAILED = auto()
    """Nothing is shown: the problem may well be feasible."""

    @property
    def has_values(self) -> bool:
        """Whether the variables hold something worth checking."""
        return self in (SolveStatus.SOLVED, SolveStatus.INACCURATE)


@dataclass(frozen=True)
class Solver:
    """A conic solver, and the seconds that one solve may take."""

    name: str = "clarabel"
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        if self.name not in SOLVERS:
            raise InputError(f"unknown solver {self.name!r}; choose from {', '.join(SOLVERS)}")
        if not self.time_limit > 0:
            raise InputError(f"the solver's time limit must be positive, not {self.time_limit}")

    @property
    def margin(self) -> float:
        """The relative amount by which programs tighten constraints, to outweigh solver error."""
        return 1e-2 if self.name == "scs" else 1e-3

    def solve(self, problem: cp.Problem) -> SolveStatus:
        """Solves the problem in place."""
        with contained(self.name), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._run(problem)
            if problem.status == "infeasible":
                return SolveStatus.INFEASIBLE
            if all(np.abs(variable.value).max() < 1e30 for variable in problem.variables()):
                return SolveStatus.SOLVED if problem.status == "optimal" else SolveStatus.INACCURATE
        return SolveStatus.FAILED

    def _run(self, problem: cp.Problem) -> None:
        if self.name == "clarabel":
            problem.solve(solver="CLARABEL", warm_start=False, time_limit=self.time_limit)
            return
        options = {"time_limit_secs": self.time_limit, "eps_abs": 1e-5, "eps_rel": 1e-5}
        data, chain, inverse = problem.get_problem_data("SCS", solver_opts=options)
        result = run_scs(lambda: chain.solve_via_data(problem, data, solver_opts=options))
        problem.unpack_results(result, chain, inverse)


@contextmanager
def contained(name: str) -> Iterator[None]:
    """Logs and swallows whatever a solver raises."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Clarabel is no Exception.
        _log.debug("%s failed: %r", name, error)
