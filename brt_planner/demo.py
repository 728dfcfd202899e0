"""What `scripts/demo` runs: a tree is built, and a simulated vehicle flies a plan to the goal."""

from __future__ import annotations

import signal
import sys
from argparse import ArgumentParser
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from brt_planner.cli.main import main as brt
from brt_planner.errors import BrtError

if TYPE_CHECKING:
    from brt_planner.model.arrays import Vector
    from brt_planner.tree.tree import Tree


def main() -> int:
    """Exits with 0 if the goal was reached without a collision."""
    parser = ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "scenario", nargs="?", default="package://brt_planner/config/warehouse.yaml"
    )
    parser.add_argument("--position", nargs="+", type=float, help="default: far from the goal")
    parser.add_argument("--output", type=Path, default=Path("output"), metavar="FOLDER")
    parser.add_argument("--animate", action="store_true", help="also save a GIF")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = options.output.expanduser().resolve()
    folder.mkdir(parents=True, exist_ok=True)
    tree_path = folder / f"{Path(options.scenario).stem}.npz"
    print("Building the tree", flush=True)
    if code := brt(["build", options.scenario, "-o", str(tree_path)]):
        return code
    try:
        return _fly(tree_path, options.position, options.animate)
    except (BrtError, TimeoutError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _fly(tree_path: Path, position: list[float] | None, animate: bool) -> int:
    # Imported here, after `brt` has set the number of BLAS threads.
    import numpy as np

    from brt_planner import Belief, Planner, load_tree, simulate
    from brt_planner.plots.pictures import animate_flight, plot_flight

    tree = load_tree(tree_path)
    scenario, axes = tree.scenario, tree.scenario.dynamics.axes
    place = _far_position(tree) if position is None else np.array(position)
    if len(place) != axes:
        raise BrtError(f"--position has {len(place)} numbers, but needs {axes}")
    belief = Belief(
        np.pad(place, (0, scenario.dynamics.state_dim - axes)), scenario.start.covariance
    )
    if find_spec("rclpy"):
        from brt_planner.ros.demo import fly_through_nodes

        plan, flown = fly_through_nodes(tree_path, scenario, belief)
    else:
        print("\nThere is no ROS here, so the library plans and flies by itself")
        plan = Planner(tree).plan(belief)
        flown = simulate(scenario, plan, runs=1).states[0, :, :axes]
    miss = np.linalg.norm(flown[-1] - scenario.goal.means.center[:axes])
    clearance = scenario.obstacles.clearances(flown).min(initial=np.inf)
    print(
        f"\nflew      from {place.round(1).tolist()} in {plan.duration:.1f} s, "
        f"through nodes {list(plan.nodes)}"
    )
    print(f"risk      at most {plan.risk_bound:.2g} of breaking any constraint at any step")
    print(f"arrived   {miss:.2f} m from the goal's centre")
    if len(scenario.obstacles):
        print(f"clearance {clearance:.2f} m at the least, beyond the vehicle's radius")
    if axes > 1:
        plot_flight(picture := tree_path.with_name("flight.png"), tree, plan, flown)
        print(f"picture   {picture}")
        if animate:
            animate_flight(picture.with_suffix(".gif"), tree, plan, flown)
    return 0 if clearance > 0 else 1


def _far_position(tree: Tree) -> Vector:
    """Of some positions in the start region, the one with the longest plan."""
    import numpy as np

    from brt_planner import Belief
    from brt_planner.planning.tree_search import TreeSearch

    start, search, axes = (
        tree.scenario.start,
        TreeSearch(tree.scenario, tree.nodes),
        tree.scenario.dynamics.axes,
    )
    positions = start.sample(np.random.default_rng(0), 50)[:, :axes].round(1)
    plans = [
        search.direct(Belief(start.calm(position), 2 * start.covariance)) for position in positions
    ]
    return positions[np.argmax([plan.steps if plan else 0 for plan in plans])]


if __name__ == "__main__":
    sys.exit(main())
