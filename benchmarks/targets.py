"""A table of figures beside their targets."""

from __future__ import annotations

import numpy as np

from benchmarks.common import print_table, spread
from benchmarks.runs import Run
from brt_planner.model.arrays import Vector


class Targets:
    """Collects rows. A figure that is NaN misses its target."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str, str]] = []
        self._yardsticks: list[float] = []

    def at_most(self, label: str, value: float, most: float | None, detail: str = "") -> None:
        """With no target, the figure is only shown."""
        shown = f"{value:.4g}" + f" ({detail})" * bool(detail)
        if most is None:
            self._rows.append((label, "", shown, ""))
        else:
            self._add(label, f"at most {most:g}", shown, value <= most)

    def planned(self, name: str, run: Run, percent: float) -> None:
        """The share that got a plan, and that none is unsound."""
        count, planned = len(run.queries), len(run.plans)
        target = "all" if percent == 100 else f"at least {percent:g}%"
        met = count > 0 and 100 * planned >= percent * count and not run.unsound
        self._add(
            f"{name}: planned; unsound", f"{target}; 0", f"{planned} of {count}; {run.unsound}", met
        )

    def time(
        self, label: str, seconds: Vector, percentile: int, T: float, parts: float | None
    ) -> None:
        """A percentile of some times, which should be at most T / `parts`."""
        self._yardsticks.append(1000 * T)
        value = float(np.percentile(seconds, percentile)) if len(seconds) else np.nan
        label, shown = f"{label} p{percentile}", f"{_in_T(value / T)} ({1000 * value:.3g} ms)"
        if parts is None:
            self._rows.append((label, "", shown, ""))
        else:
            self._add(label, _in_T(1 / parts), shown, value <= T / parts)

    def not_run(self, label: str, reason: str) -> None:
        """A row that has no figure."""
        self._rows.append((label, "", f"not run: {reason}", ""))

    def print(self) -> int:
        """Returns the exit code: 1 if a target was missed."""
        if self._yardsticks:
            print(f"T = {spread(self._yardsticks)} ms\n")
        print_table(("", "Target", "Measured", "Met"), self._rows)
        return int(any(row[3] == "NO" for row in self._rows))

    def _add(self, label: str, target: str, shown: str, met: bool) -> None:
        self._rows.append((label, target, shown, "yes" if met else "NO"))


def _in_T(share: float) -> str:
    return f"T/{1 / share:.3g}" if 0 < share < 1 else f"{share:.3g} T"
