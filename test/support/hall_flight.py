"""A simulated vehicle in the hall, with late and noisy estimates."""

import numpy as np

from brt_planner import Navigator
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.sim.simulator import Simulator
from support.hall import EAST, WEST, clearance


def hall_flight(tree, position=WEST, lidar=None, obstacles=(), delay=0.1, **options):
    simulator = Simulator(tree.scenario, np.array(position), 0.0, rate=50, lag=0.05, floor=0.2)
    simulator.delay, simulator.noise = delay, [0.01, 0.02, 0.1]
    navigator = Navigator(tree, **{"latency": 0.02, "vehicle_lag": 0.05} | options)
    return MissionSimulation(navigator, simulator, lidar, obstacles)


def under_way(flight, goal=EAST, x=2.3):
    mission = flight.navigator.navigate([goal], flight.now)
    flight.run(lambda: flight.states[-1][0] > x, 10)
    assert speed(flight) > 0.8
    return mission


def finish(flight, mission, doors=()):
    """The outcome. The vehicle is then at rest, and stays so, having touched nothing."""
    flight.run(lambda: mission.outcome is not None, 60)
    flight.run(seconds=2)
    assert speed(flight) < 0.3
    assert clearance(flight.states, doors) > 0
    return mission.outcome


def speed(flight):
    return np.linalg.norm(flight.states[-1][3:6])


def distances(flight, place):
    return np.linalg.norm(np.array(flight.states)[:, :3] - place, axis=1)
