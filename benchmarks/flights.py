"""Warehouse flights on a nonlinear quadrotor, in still air and in wind."""

from __future__ import annotations

from argparse import ArgumentParser
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.common import CONFIG, draw_beliefs, print_table
from benchmarks.quadrotor import Record, fly, gusts, still_air
from brt_planner import Planner, PlanningError, Scenario, Tree, build_tree, load_scenario
from brt_planner.cli.workers import worker_pool
from brt_planner.flight.tracking import Outcome
from brt_planner.growth.loop import run_all
from brt_planner.model.arrays import Matrix, Vector


def flight(tree: Tree, index: int, windy: bool) -> Record | None:
    """The flight with that number, or None if it got no plan."""
    start = draw_beliefs(tree.scenario, 1, index)[0].mean
    with suppress(PlanningError):
        return fly(
            Planner(tree), start, gusts(np.random.default_rng(index)) if windy else still_air
        )
    return None


def identified_noise(residuals: list[Matrix], window: int = 10) -> Vector:
    """The white noise that drifts as far in `window` steps as these residuals do.

    Model error persists from step to step, so its plain standard deviation would be too small.
    """
    sums = [
        sliding_window_view(r, window, axis=0).sum(axis=-1) for r in residuals if len(r) >= window
    ]
    drifting = np.square(np.vstack(sums)).mean(axis=0) / window
    return np.sqrt(np.maximum(drifting, np.square(np.vstack(residuals)).mean(axis=0)))


def summary(scenario: Scenario, records: list[Record], count: int) -> dict[str, str]:
    """One column of the table."""
    clearances = np.array([scenario.obstacles.clearances(r.positions).min() for r in records])
    errors = np.concatenate([r.errors for r in records])
    noise = identified_noise([r.residuals for r in records])
    return {
        "planned": f"{len(records)} of {count}",
        "aborted by the tracker": str(sum(r.outcome != Outcome.NONE for r in records)),
        "collisions": str((clearances <= 0).sum()),
        "ended within 0.5 m of the goal": str(sum(r.miss <= 0.5 for r in records)),
        "farthest from the goal at the end (m)": f"{max(r.miss for r in records):.2f}",
        "tracking error, root mean square (m)": f"{np.sqrt(np.square(errors).mean()):.3f}",
        "tracking error, largest (m)": f"{errors.max():.3f}",
        "largest deviation (sigmas)": f"{max(r.deviations.max() for r in records):.1f}",
        "least clearance beyond the vehicle's radius (m)": f"{clearances.min():.2f}",
        "identified noise_std: position, velocity, acceleration": ", ".join(
            f"{x:.3f}" for x in noise.reshape(3, 3).max(axis=1)
        ),
    }


def main() -> None:
    """Prints a column for each air."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default=CONFIG / "warehouse.yaml")
    parser.add_argument("--flights", type=int, default=50)
    options = parser.parse_args()
    scenario, columns = load_scenario(options.scenario), []
    with worker_pool(None) as executor:
        tree = build_tree(scenario, executor=executor)
        for windy in False, True:
            tasks = [partial(flight, tree, index, windy) for index in range(options.flights)]
            columns.append(
                summary(scenario, list(filter(None, run_all(tasks, executor))), options.flights)
            )
    print_table(
        ("", "Still air", "2 m/s, gusting"),
        [(key, *(c[key] for c in columns)) for key in columns[0]],
    )


if __name__ == "__main__":
    main()
