"""What the planner node reports about itself."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable

import numpy as np

from brt_planner.errors import ErrorCode
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.tree.tree import Tree


class Diagnostics:
    """Counts every request, and keeps the times of the last thousand plans."""

    def __init__(self) -> None:
        self._codes = Counter[ErrorCode]()
        self._times: deque[float] = deque(maxlen=1000)
        self._last = ErrorCode.NONE
        self._checks = Counter[str]()
        self._timeout = ""

    def record(self, code: ErrorCode, message: str, planning_time: float) -> None:
        """Notes one answer."""
        self._codes[code] += 1
        self._last = code
        if code == ErrorCode.NONE:
            self._times.append(planning_time)
        elif code == ErrorCode.TIMEOUT:
            self._timeout = message

    def record_check(self, certified: bool) -> None:
        """Notes one answer of `~/check_plan`."""
        self._checks["checks passed" if certified else "checks failed"] += 1

    def diagnosis(self, trees: Iterable[Tree], age: float | None, max_age: float) -> Diagnosis:
        """A warning if the belief is stale, or the last request was refused."""
        values = {
            f"tree {tree.scenario.name}": f"{tree.method}, {len(tree.nodes)} nodes"
            for tree in trees
        }
        values["belief age (s)"] = "none received" if age is None else f"{age:.3f}"
        values["plans"] = str(self._codes[ErrorCode.NONE])
        for label, share in (("p50", 50), ("p99", 99), ("max", 100)) if self._times else ():
            values[f"planning time {label} (ms)"] = (
                f"{1000 * np.percentile(self._times, share):.2f}"
            )
        values |= {
            f"refused {code.name}": str(count) for code, count in self._codes.items() if code
        }
        warning = f"the last request was refused: {self._last.name}" if self._last else ""
        if self._last == ErrorCode.TIMEOUT:
            warning += f": {self._timeout}"
        if age is not None and abs(age) > max_age:
            warning = "the belief is stale"
        values |= {name: str(count) for name, count in self._checks.items()}
        if self._timeout:
            values["last time-out"] = self._timeout
        return Diagnosis("ready", values, [warning])
