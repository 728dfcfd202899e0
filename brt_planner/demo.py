"""What `scripts/demo` runs: a tree is built, and a simulated vehicle flies to its goal.

In the workshop, it flies a mission round obstacles that the map lacks; with --no-map, through a
forest that it has no map of; elsewhere, one plan. With --team, four vehicles fly among people.
"""

from __future__ import annotations

import signal
import sys
from argparse import ArgumentParser
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from brt_planner.cli.main import main as brt
from brt_planner.errors import BrtError
from brt_planner.sim import example
from brt_planner.threads import use_one_blas_thread

if TYPE_CHECKING:
    from brt_planner.model.arrays import Vector
    from brt_planner.sim.mission_log import MissionLog
    from brt_planner.tree.tree import Tree

_LONGEST_MISSION = 300.0
"""Simulated seconds."""


def main() -> int:
    """Exits with 0 if the goal was reached without a collision."""
    parser = ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "scenario", nargs="?", help="default: the workshop; with --position, the warehouse"
    )
    parser.add_argument("--position", nargs="+", type=float, help="default: far from the goal")
    parser.add_argument("--output", type=Path, default=Path("output"), metavar="FOLDER")
    parser.add_argument("--animate", action="store_true", help="also save a GIF")
    parser.add_argument("--no-map", action="store_true", help="fly through an unmapped forest")
    parser.add_argument("--team", action="store_true", help="fly four vehicles among people")
    options = parser.parse_args()
    if options.team and (options.scenario or options.position or options.no_map):
        parser.error("--team brings its own scenario and positions")
    if options.no_map and options.scenario:
        parser.error("--no-map brings its own scenario")
    shipped = "workshop" if options.position is None else "warehouse_exact"
    shipped = "no_map" if options.no_map else "team" if options.team else shipped
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = options.output.expanduser().resolve()
    folder.mkdir(parents=True, exist_ok=True)
    tree_path = folder / f"{Path(options.scenario or shipped).stem}.npz"
    print("Building the tree", flush=True)
    with TemporaryDirectory() as scratch:
        scenario = options.scenario or _example(shipped, Path(scratch))
        if code := brt(["build", str(scenario), "-o", str(tree_path)]):
            return code
    try:
        if options.team:
            return _fly_team(tree_path, options.animate)
        return _fly(tree_path, options.position, options.animate)
    except (BrtError, TimeoutError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _example(name: str, folder: Path) -> Path:
    use_one_blas_thread()
    from brt_planner.io.paths import resolve_path

    return example.write_scenario(resolve_path(f"package://brt_planner/config/{name}.yaml"), folder)


def _fly(tree_path: Path, position: list[float] | None, animate: bool) -> int:
    # Imported here, after `brt` has set the number of BLAS threads.
    import numpy as np

    from brt_planner import Belief, Planner, load_tree, simulate
    from brt_planner.plots.pictures import animate_flight, plot_flight

    tree = load_tree(tree_path)
    scenario, axes = tree.scenario, tree.scenario.dynamics.axes
    if position is not None and len(position) != axes:
        raise BrtError(f"--position has {len(position)} numbers, but needs {axes}")
    missions = {"workshop": example.in_workshop, "no_map": example.in_forest}
    if scenario.name in missions and axes == 3:
        return _navigate(tree_path, tree, missions[scenario.name](position), animate)
    place = _far_position(tree) if position is None else np.array(position)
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
    clearance = scenario.world.clearance(flown).min()
    print(
        f"\nflew      from {place.round(1).tolist()} in {plan.duration:.1f} s, "
        f"through nodes {list(plan.nodes)}"
    )
    print(f"risk      at most {plan.risk_bound:.2g} of breaking any constraint at any step")
    print(f"arrived   {miss:.2f} m from the goal's centre")
    if scenario.world:
        print(f"clearance {clearance:.2f} m at the least, beyond the vehicle's radius")
    if axes > 1:
        plot_flight(picture := tree_path.with_name("flight.png"), tree, plan, flown)
        print(f"picture   {picture}")
        if animate:
            animate_flight(picture.with_suffix(".gif"), tree, plan, flown)
    return 0 if clearance > 0 else 1


def _navigate(tree_path: Path, tree: Tree, flight: example.ExampleFlight, animate: bool) -> int:
    import numpy as np

    from brt_planner.plots.missions import animate_mission, plot_mission
    from brt_planner.plots.unseen import animate_unseen, plot_unseen
    from brt_planner.sim.mission_simulation import unmapped_obstacles

    scenario = tree.scenario
    if find_spec("rclpy"):
        from brt_planner.ros.demo import navigate_through_nodes

        log = navigate_through_nodes(tree_path, scenario, flight)
    else:
        print("\nThere is no ROS here, so the library flies the mission in simulated time")
        log = _simulate_mission(tree, flight)
    unmapped = unmapped_obstacles(flight.obstacles, 3)
    clearance = min(
        scenario.world.clearance(log.positions).min(),
        unmapped.clearances(log.positions).min() - scenario.robot_radius,
    )
    print(
        f"\nflew      from {flight.start} through {len(log.waypoints)} waypoints in "
        f"{log.times[-1] - log.paths[0][0]:.1f} s, round {len(unmapped)} obstacles "
        "that the map lacks"
    )
    miss = np.linalg.norm(log.positions[-1] - log.waypoints[-1])
    print(f"arrived   {miss:.2f} m from the goal's centre")
    print(f"clearance {clearance:.2f} m at the least, beyond the vehicle's radius")
    plot, gif = (
        (plot_unseen, animate_unseen) if scenario.unseen else (plot_mission, animate_mission)
    )
    plot(picture := tree_path.with_name("flight.png"), scenario, unmapped, log)
    print(f"picture   {picture}")
    if animate:
        gif(picture.with_suffix(".gif"), scenario, unmapped, log)
    return 0 if clearance > 0 else 1


def _fly_team(tree_path: Path, animate: bool) -> int:
    from brt_planner import load_tree
    from brt_planner.plots.teams import animate_team, plot_team
    from brt_planner.sim.example_team import fly_team

    print("\nThe library flies the team in simulated time", flush=True)
    log = fly_team(tree := load_tree(tree_path))
    print(f"\narrived   {log.arrived} of {len(log.goals)} vehicles in {log.seconds:.1f} s")
    print(f"contacts  {'; '.join(map(str, log.contacts)) or 'none'}")
    plot_team(picture := tree_path.with_name("team.png"), tree.scenario, log)
    print(f"picture   {picture}")
    if animate:
        animate_team(picture.with_suffix(".gif"), tree.scenario, log)
    return 0 if log.arrived == len(log.goals) and not log.contacts else 1


def _simulate_mission(tree: Tree, flight: example.ExampleFlight) -> MissionLog:
    import numpy as np

    from brt_planner import Navigator
    from brt_planner.model.dynamics import BLOCKS
    from brt_planner.sim.mission_simulation import MissionSimulation
    from brt_planner.sim.range_sensor import RangeSensor
    from brt_planner.sim.simulator import Simulator

    given = flight.simulator
    vehicle = {name: given[name] for name in ("rate", "lag", "floor")}
    simulator = Simulator(tree.scenario, np.array(flight.start), 0.0, **vehicle)
    simulator.delay, simulator.noise = given["delay"], [given[f"noise.{b}"] for b in BLOCKS]
    navigator = Navigator(tree, vehicle_lag=given["lag"])
    sensor = RangeSensor(3, given["sensor.range"]) if "sensor.range" in given else None
    simulation = MissionSimulation(navigator, simulator, sensor, flight.obstacles)
    mission, routes, boundaries = navigator.navigate(flight.waypoints, simulation.now), [], []
    while mission.outcome is None and simulation.now < _LONGEST_MISSION:
        simulation.run(lambda: mission.outcome is not None, 0.2)
        if tree.scenario.unseen and navigator.mapper is not None:
            routes.append((simulation.now, navigator.planner.route))
            boundaries.append((simulation.now, navigator.mapper.snapshot().blocked[0]))
    if mission.reached < len(mission.waypoints):
        raise BrtError(f"the mission did not arrive: {mission.message or mission.reason}")
    return replace(simulation.log(mission), routes=routes, boundaries=boundaries)


def _far_position(tree: Tree) -> Vector:
    """Of some positions in the start region, the one with the longest plan."""
    import numpy as np

    from brt_planner import Belief
    from brt_planner.tree.query.tree_search import TreeSearch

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
