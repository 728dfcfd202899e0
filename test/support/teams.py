"""Teams of simulated vehicles, which have only their scenario's sensors."""

import numpy as np

from brt_planner import Navigator, Tree, parse_scenario
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.sim.simulator import Simulator
from brt_planner.sim.team_simulation import TeamSimulation
from brt_planner.tree.node import Node
from support.unmapped import RING, unmapped_document


def square(**top):
    """Too low to pass over anyone, with a coarse lidar that finds people."""
    top = {"unseen": None, "movers": {"max_speed": 1.5}} | top
    values = unmapped_document(RING | {"spacing": 2.0, "range": {"min": 0.3, "max": 8}}, **top)
    values["limits"]["position"] = {"min": [-6, -5, 1.1], "max": [6, 5, 1.9]}
    values["start"]["position"] = {"min": [-1, -1, 1.4], "max": [1, 1, 1.6]}
    return parse_scenario(values)


def root_only(problem):
    return Tree(problem, (Node.root(problem),), "maxellipsoid", 0, 0)


def team_at(problem, starts, *, delay=0.1, loss=0.0, seed=0, walkers=(), **settings):
    """With late, noisy estimates and gusts. They have listened to each other for a while."""
    tree, flights = root_only(problem), []
    for i, start in enumerate(np.array(starts, float)):
        simulator = Simulator(problem, start, 0.0, rate=50, lag=0.05, seed=1000 * seed + i)
        simulator.delay, simulator.noise = 0.06, [0.01, 0.02, 0.1]
        navigator = Navigator(tree, name=f"v{i:02}", vehicle_lag=0.05, **settings)
        flights.append(MissionSimulation(navigator, simulator, seed=1000 * seed + i, ground=0.0))
    team = TeamSimulation(flights, delay=delay, loss=loss, seed=seed, walkers=walkers)
    team.run(seconds=0.5 + delay + 3 * loss)
    return team


def send(team, goals):
    """Starts a mission for each vehicle whose goal is not None."""
    pairs = zip(team.flights, goals, strict=True)
    return [each.navigator.navigate([goal], team.now) for each, goal in pairs if goal is not None]


def ended(missions):
    return all(mission.outcome is not None for mission in missions)
