"""Missions through unseen space. The sensors are coarse, so that the tests are quick."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from brt_planner import InputError
from brt_planner.mission.mission import Cause
from brt_planner.planning.short_flight import short_flight
from brt_planner.world.grid import FREE, UNKNOWN
from support.unmapped import CAMERA, DOME, RING
from support.unmapped_worlds import Flight, Site, box, yard

COARSE = {"spacing": 2.0}
UNSEEN = {"thinnest": 0.3, "clear_at_start": 1.5}
FIELD = Site([-6, -6, 0.4], [9, 6, 3.6], [], [0, 0, 1.6], [[6, 0, 1.6]])


def flown(site, sensor, outcome=Cause.NONE, seconds=25, **options):
    flight = Flight(site, sensor | COARSE, unseen=UNSEEN, **options)
    mission = flight.mission(seconds)
    assert mission.outcome == outcome, mission.message or mission.reason
    assert flight.clearance() > 0
    assert flight.blind_places() == 0
    assert (flight.miss() < 0.3) == (outcome == Cause.NONE)
    return flight, mission


def test_a_camera_is_turned_round_and_then_turned_in_motion_past_a_wall():
    site = replace(FIELD, shapes=[box((-2.8, -2.5), (-6, 0.8))], waypoints=[[-5, -2, 1.6]])
    flight, _ = flown(site, CAMERA)
    states = np.array(flight.states)
    passing = states[(states[:, 0] < -1.5) & (states[:, 1] > 0)]
    assert len(passing) and np.linalg.norm(passing[:, 3:6], axis=1).min() > 0.4


def test_a_narrow_lidar_climbs_to_a_goal_straight_above_by_flying_out_and_back():
    flight, _ = flown(replace(FIELD, start=[0, 0, 1.1], waypoints=[[0, 0, 2.9]]), RING)
    assert np.linalg.norm(flight.path[:, :2], axis=1).max() > 1.5


def test_a_waypoint_in_line_is_passed_at_speed_and_a_known_obstacle_is_avoided():
    """The scenario has the pillar, so the mapper does not."""
    pillar = {"type": "cylinder", "center": [6, 0], "radius": 0.4}
    site = replace(FIELD, waypoints=[[3, 0, 2.0], [4, 0, 2.0], [8, 0, 2.0]])
    flight, _ = flown(site, DOME, obstacles=[pillar])
    nearest = np.linalg.norm(flight.path - site.waypoints[0], axis=1).argmin()
    assert np.linalg.norm(flight.states[nearest][3:6]) > 0.8
    assert np.linalg.norm(flight.path[:, :2] - [6, 0], axis=1).min() > 0.4 + 0.25


def test_a_yard_with_no_gate_ends_as_blocked():
    site = replace(yard(np.random.default_rng(0)), high=[20, 20, 2.2], low=[-20, -20, 1.0])
    _, mission = flown(site, RING, Cause.BLOCKED, settings={"patience": 0.5})
    assert "every way" in mission.message


def test_a_door_through_which_no_flight_is_found_is_given_up(monkeypatch):
    def flight_but_not_there(optimizer, known, request, route, tight):
        """The fault: the program finds nothing along any route into the door."""
        x = np.linspace(route.points[:-1, 0], route.points[1:, 0], 50)
        there = (np.abs(x - 3) < 0.4).any()
        return None if there else short_flight(optimizer, known, request, route, tight)

    monkeypatch.setattr("brt_planner.planning.unseen_flight.short_flight", flight_but_not_there)
    walls = [box((2.8, 3.1), (-6, -1.1)), box((2.8, 3.1), (1.1, 6))]
    site = replace(FIELD, low=[-6, -6, 1.0], high=[9, 6, 2.2], shapes=walls)
    _, mission = flown(site, RING, Cause.BLOCKED, seconds=40, settings={"patience": 1.0})
    assert "no flight past" in mission.message


def test_a_goal_that_turns_out_to_be_in_a_wall_is_not_circled():
    site = replace(FIELD, shapes=[box((4, 6), (-1, 1))], waypoints=[[4.1, 0, 1.6]])
    _, mission = flown(site, DOME, Cause.BLOCKED, seconds=4, settings={"patience": 0.5})
    assert "the goal" in mission.message


def test_two_cameras_share_one_map_and_both_are_required():
    rear = CAMERA | COARSE | {"mount": {"position": [-0.1, 0, 0], "rpy": [0, 0, 180]}}
    site = replace(FIELD, shapes=[box((2.8, 3.1), (-6, 0.8))])
    sensors = {"front": CAMERA | COARSE, "rear": rear}
    flight, _ = flown(site, CAMERA, sensors=sensors, settings={"patience": 2})
    assert flight.navigator.mapper.snapshot().grid.states_at(np.array([-3.0, 0, 1.6])) == FREE
    del flight.sensors["rear"]
    mission = flight.fly([site.start], 15)
    assert flight.clearance() > 0
    assert (mission.outcome, "'rear'" in mission.message) == (Cause.SENSOR_SILENT, True)


def test_a_saved_map_serves_the_next_flight_which_goes_on_beyond_it(tmp_path):
    walls = [box((2.8, 3.1), (-6, 0.8)), box((12, 12.3), (-1, 6))]
    site = replace(FIELD, high=[18, 6, 3.6], shapes=walls)
    first, _ = flown(site, CAMERA)
    first.navigator.mapper.save(path := tmp_path / "flown.bt")
    farther = replace(site, waypoints=[[15, 0, 1.6]])
    flight = Flight(farther, CAMERA | COARSE, unseen=UNSEEN, map={"file": str(path)})
    known = flight.scenario.map.states_at(np.array([[6, 0, 1.6], [15, 0, 1.6]]))
    assert known.tolist() == [FREE, UNKNOWN]
    assert flight.mission(30).outcome == Cause.NONE
    assert (flight.clearance() > 0, flight.miss() < 0.3) == (True, True)


FAILED_DRIVERS = {
    "repeats its last scan": lambda scans: scans[0],
    "falls ever further behind": lambda scans: scans[len(scans) // 5],
    "stamps its last points anew": lambda scans: (*scans[-1][:2], scans[0][2], *scans[-1][3:]),
}


@pytest.mark.parametrize("unseen", [UNSEEN, None], ids=["unseen", "open"])
@pytest.mark.parametrize("fault", FAILED_DRIVERS)
def test_a_driver_that_sends_old_data_does_not_hide_that_its_sensor_has_died(fault, unseen):
    """The wall comes into range only after the failure."""
    shapes = [box((12, 12.4), (-2, 2)), box((-6, 20), (3, 3.3))]
    site = replace(FIELD, high=[20, 6, 3.6], shapes=shapes, waypoints=[[16, 0, 1.6]])
    sensor = RING | COARSE | {"range": {"min": 0.3, "max": 6}}
    flight, scans = Flight(site, sensor, settings={"patience": 0.5}, unseen=unseen), []
    sense = flight.navigator.sense

    def driver(*scan):
        if scans or flight.states[-1][0] > 1:
            scans.append(scan)
        with suppress(InputError):
            sense(*(FAILED_DRIVERS[fault](scans) if scans else scan))

    flight.navigator.sense = driver
    mission = flight.mission(15)
    assert (mission.outcome, "'front'" in mission.message) == (Cause.SENSOR_SILENT, True)
    assert flight.clearance() > 0
    assert np.linalg.norm(flight.states[-1][3:6]) < 0.3
