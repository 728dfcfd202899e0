"""`brt identify` on bags whose noise is known: the identified noise over the true one."""

from __future__ import annotations

import io
import itertools
from argparse import ArgumentParser
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from benchmarks.common import print_table
from brt_planner import load_scenario
from brt_planner.cli.main import main as brt
from brt_planner.io.bag import INPUT, ODOMETRY
from brt_planner.model.arrays import Matrix
from support.known_flights import NOISE, hall, known_flight
from support.recording import TOPICS, write_bag

CONDITIONS: dict[str, dict[str, Any]] = {
    "exact, 10 Hz": {},
    "noisy, 20 Hz, 0.1 s late": {"per_step": 2, "delay": 0.1, "jitter": (0.02, 0.03)},
}


def run_identify(scenario: Path, bag: Path, output: Path, *flags: str) -> None:
    """The command itself, on a bag of `write_bag`."""
    topics = "--odometry", TOPICS[ODOMETRY], "--input", TOPICS[INPUT]
    if brt(["identify", str(scenario), str(bag), *topics, "-o", str(output), *flags]):
        raise SystemExit(f"brt identify failed on {bag}")


def ratios(order: int, exact: bool, seed: int, conditions: dict[str, Any]) -> Matrix:
    """Identified over true, shaped like `NOISE`."""
    with TemporaryDirectory() as name:
        old, new, bag = (Path(name, part) for part in ("old.yaml", "new.yaml", "bag"))
        old.write_text(yaml.safe_dump(hall(order, exact)))
        write_bag(bag, known_flight(NOISE[:order], exact, seed=seed, **conditions))
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            run_identify(old, bag, new)
        return load_scenario(new).dynamics.D.diagonal().reshape(order, 3) / NOISE[:order]


def main() -> None:
    """Prints the least and the greatest ratio, over the axes and the bags."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--bags", type=int, default=5, help="of 10 minutes, for each row")
    bags, rows = parser.parse_args().bags, []
    for order, exact, name in itertools.product((2, 3), (False, True), CONDITIONS):
        found = np.hstack([ratios(order, exact, seed, CONDITIONS[name]) for seed in range(bags)])
        ranges = [f"{block.min():.2f} to {block.max():.2f}" for block in found]
        model = f"{'double' if order == 2 else 'triple'}, {'exact' if exact else 'euler'}"
        rows.append((model, name, *ranges, "")[:5])
    print_table(("Integrator", "Odometry", "Position", "Velocity", "Acceleration"), rows)


if __name__ == "__main__":
    main()
