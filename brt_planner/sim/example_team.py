"""What `scripts/demo --team` flies: four vehicles swap the corners of a square, among people."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brt_planner.mission.navigator import Navigator
from brt_planner.model.arrays import Matrix
from brt_planner.model.dynamics import BLOCKS
from brt_planner.sim.contacts import Contact
from brt_planner.sim.example import VEHICLE
from brt_planner.sim.mission_simulation import MissionSimulation
from brt_planner.sim.simulator import Simulator
from brt_planner.sim.team_simulation import TeamSimulation
from brt_planner.sim.walker import Walker
from brt_planner.tree.tree import Tree
from brt_planner.world.mover import Mover
from brt_planner.world.tube import Tube

STARTS = np.array([[-8, -3.5, 1.5], [8, -3.5, 1.5], [8, 3.5, 1.5], [-8, 3.5, 1.5]])
WALKERS = (
    Walker(np.array([[-1.5, -7.0], [-1.5, 7.0]]), speed=1.1),
    Walker(np.array([[5.0, 7.0], [1.0, -7.0]]), speed=0.9),
    Walker(np.array([[-11.0, 1.3], [11.0, 1.3]]), speed=1.0),
)
_LONGEST = 120.0
"""Simulated seconds."""


@dataclass(frozen=True, eq=False)
class Moment:
    """Each list has an entry for each vehicle."""

    time: float
    positions: Matrix
    reserved: list[Tube]
    movers: list[tuple[Mover, ...]]
    """What its own scans have shown it."""

    walkers: Matrix


@dataclass(frozen=True, eq=False)
class TeamLog:
    """What happened to a team."""

    goals: Matrix
    moments: list[Moment]
    arrived: int
    contacts: list[Contact]

    @property
    def seconds(self) -> float:
        """Until the last mission had ended."""
        return self.moments[-1].time - self.moments[0].time


def fly_team(tree: Tree) -> TeamLog:
    """For config/team.yaml. Messages are 0.1 s late, and a tenth of them are lost."""
    flights = [_vehicle(tree, number) for number in range(len(STARTS))]
    team, goals = (
        TeamSimulation(flights, delay=0.1, loss=0.1, walkers=WALKERS),
        STARTS * [-1, -1, 1],
    )
    team.run(seconds=1.0)
    missions = [
        each.navigator.navigate([goal], team.now) for each, goal in zip(flights, goals, strict=True)
    ]
    moments = [_moment(team)]
    while any(mission.outcome is None for mission in missions) and team.now < _LONGEST:
        team.run(seconds=0.1)
        moments.append(_moment(team))
    return TeamLog(
        goals, moments, sum(mission.outcome == 0 for mission in missions), team.contacts()
    )


def _vehicle(tree: Tree, number: int) -> MissionSimulation:
    rate, lag = VEHICLE["rate"], VEHICLE["lag"]
    simulator = Simulator(tree.scenario, STARTS[number], 0.0, rate=rate, lag=lag, seed=number)
    simulator.delay, simulator.noise = VEHICLE["delay"], [VEHICLE[f"noise.{b}"] for b in BLOCKS]
    navigator = Navigator(tree, name=f"uav{number + 1}", team_size=len(STARTS), vehicle_lag=lag)
    return MissionSimulation(navigator, simulator, seed=number, ground=0.0)


def _moment(team: TeamSimulation) -> Moment:
    navigators = [flight.navigator for flight in team.flights]
    messages = [each.planner.team.message for each in navigators]
    return Moment(
        team.now,
        np.array([flight.states[-1][:3] for flight in team.flights]),
        [message.reserved if message else Tube.empty(3) for message in messages],
        [() if each.mapper is None else each.mapper.snapshot().movers for each in navigators],
        np.array([walker.position(team.now) for walker in team.walkers]),
    )
