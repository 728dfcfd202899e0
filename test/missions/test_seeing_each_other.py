"""Vehicles whose own scans show them a walker, and each other."""

import numpy as np

from brt_planner.sim.range_sensor import RangeSensor
from brt_planner.sim.walker import Walker
from support.teams import ended, send, square, team_at

ENDS = [[-2.5, 0, 1.5], [2.5, 0, 1.5]]


def test_a_walker_is_a_mover_and_a_teammate_is_neither_that_nor_a_wall():
    walker = Walker(np.array([[0, 4.0], [0, -9]]), speed=1.2)
    team, found = team_at(square(), ENDS, delay=0.04, walkers=[walker]), [[], []]
    team.run(seconds=1)
    missions = send(team, ENDS[::-1])
    while not ended(missions) and team.now < 20:
        team.run(seconds=0.2)
        for flight, places in zip(team.flights, found, strict=True):
            snapshot = flight.navigator.mapper.snapshot()
            places += [m.center[:2] - walker.position(m.stamp) for m in snapshot.movers]
            for cells in snapshot.occupied:
                assert (np.abs(cells.centers()[:, 0]) < 0.6).all()
    assert ([mission.outcome for mission in missions], team.contacts()) == ([0, 0], [])
    for places in found:
        assert len(places) > 10 and np.abs(places).max() < 0.5


def test_a_cloud_of_a_sensor_that_the_scenario_lacks_leaves_teammates_out_too():
    cells = []
    for heard in True, False:
        team = team_at(square(sensors=None, movers=None), ENDS, loss=0.0 if heard else 1.0)
        team.flights[0].sensor = RangeSensor(3, 8.0, horizontal=20, vertical=10, spacing=1)
        team.run(seconds=0.4)
        cells.append(len(team.flights[0].navigator.mapper))
    assert cells[0] == 0 < cells[1]


def test_a_walker_who_walks_into_a_blind_vehicle_is_reported():
    team = team_at(
        square(sensors=None, movers=None), ENDS, walkers=[Walker(np.array([[2.5, 2], [2.5, -9]]))]
    )
    team.run(seconds=1)
    (contact,) = team.contacts()
    assert str(contact).startswith("contact with a walker at (2.50, 0.00, 1.50)")
