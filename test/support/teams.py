"""Teams of simulated vehicles, which know their world and need no sensor."""

import numpy as np

from brt_planner import Navigator, Tree
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.sim.simulator import Simulator
from brt_planner.sim.team_simulation import TeamSimulation
from brt_planner.tree.node import Node


def team_at(problem, starts, *, delay=0.1, loss=0.0, seed=0, **settings):
    """With late, noisy estimates and gusts. They have listened to each other for a while."""
    tree, flights = Tree(problem, (Node.root(problem),), "maxellipsoid", 0, 0), []
    for i, start in enumerate(np.array(starts, float)):
        simulator = Simulator(problem, start, 0.0, rate=50, lag=0.05, seed=1000 * seed + i)
        simulator.delay, simulator.noise = 0.06, [0.01, 0.02, 0.1]
        navigator = Navigator(tree, name=f"v{i:02}", vehicle_lag=0.05, **settings)
        flights.append(MissionSimulation(navigator, simulator))
    team = TeamSimulation(flights, delay=delay, loss=loss, seed=seed)
    team.run(seconds=0.5 + delay + 3 * loss)
    return team


def send(team, goals):
    """Starts a mission for each vehicle whose goal is not None."""
    pairs = zip(team.flights, goals, strict=True)
    return [each.navigator.navigate([goal], team.now) for each, goal in pairs if goal is not None]


def ended(missions):
    return all(mission.outcome is not None for mission in missions)
