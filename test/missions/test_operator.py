"""A pause, a speed limit and no-fly zones, given in flight and judged on the true path."""

from functools import partial

import numpy as np
import pytest

from brt_planner import InputError, MissionError
from brt_planner.mission.mission import Cause
from support.hall import EAST, RADIUS, SOUTH_DOOR, WEST, clearance
from support.hall_flight import distances, finish, hall_flight, speed, under_way


@pytest.fixture
def simulation(hall_tree):
    return partial(hall_flight, hall_tree)


def box(low, high):
    return {"type": "box", "min": [*low, -1], "max": [*high, 4]}


def test_a_pause_outlasts_the_patience_and_the_mission_then_goes_on(simulation):
    flight = simulation(patience=1)
    with pytest.raises(MissionError, match="no mission"):
        flight.navigator.pause()
    mission = under_way(flight)
    flight.navigator.pause()
    flight.navigator.add_zone("goal", {"type": "sphere", "center": EAST, "radius": 0.5})
    flight.run(seconds=4)
    assert (mission.state, speed(flight) < 0.3, flight.states[-1][0] < 3.6) == (
        "paused",
        True,
        True,
    )
    flight.navigator.remove_zone("goal")
    flight.navigator.resume()
    assert (finish(flight, mission), distances(flight, EAST)[-1] < 0.35) == (Cause.NONE, True)


def test_a_paused_mission_can_be_canceled_and_the_next_is_not_paused(simulation):
    flight = simulation()
    mission = under_way(flight)
    flight.navigator.pause()
    flight.navigator.cancel()
    assert finish(flight, mission) == Cause.CANCELED
    assert flight.fly([WEST], 10).outcome == Cause.NONE


def test_a_speed_limit_is_kept_once_the_vehicle_has_braked_until_it_is_lifted(simulation):
    flight = simulation()
    mission, since = under_way(flight, x=3), len(flight.states)
    for bad in 0, -1, np.nan, "fast":
        with pytest.raises(InputError, match="speed_limit"):
            flight.navigator.limit_speed(bad)
    flight.navigator.limit_speed(0.5)
    flight.run(seconds=4)
    # A second loses 1.3 m/s. The gusts then add their own 0.06 m/s on each axis.
    speeds = np.linalg.norm(np.array(flight.states)[since + 50 :, 3:6], axis=1)
    assert (0.35 < speeds.mean() < 0.53, speeds.max() < 0.75) == (True, True)
    flight.navigator.limit_speed(None)
    flight.run(lambda: speed(flight) > 1, 2)
    assert (speed(flight) > 1, finish(flight, mission)) == (True, Cause.NONE)


def test_a_zone_across_the_way_is_flown_round(simulation):
    flight = simulation()
    mission = under_way(flight, x=2)
    flight.navigator.add_zone("door", SOUTH_DOOR)
    assert finish(flight, mission, [SOUTH_DOOR]) == Cause.NONE


def test_the_tracker_keeps_out_of_a_zone_with_no_navigator(simulation):
    flight, zone = simulation(), box([4.3, 0], [4.6, 3])
    under_way(flight, x=2.5)
    flight.navigator.executor.tick = lambda now: None
    assert flight.navigator.tracker.committed.plan.mean[-1, 0] > 4.3
    flight.navigator.add_zone("line", zone)
    flight.run(seconds=4)
    assert clearance(flight.states, [zone]) > 0


def test_a_zone_that_is_too_near_to_avoid_costs_no_certificate_and_is_left(simulation):
    flight, zone = simulation(), box([3.4, 0], [4.4, 2.6])
    mission, caveats = under_way(flight, x=3), set()
    flight.navigator.add_zone("late", zone)
    flight.run(lambda: caveats.add(flight.navigator.tracker.status.caveat), 5)
    assert (caveats, finish(flight, mission)) == ({""}, Cause.NONE)


@pytest.mark.parametrize("paused", [False, True])
def test_a_deep_zone_is_left_by_its_nearest_open_side(simulation, paused):
    """The nearest side of all is behind the south wall."""
    flight, zone = simulation([2, 1, 1.2]), box([-1, -0.2], [6, 3.4])
    navigator = flight.navigator
    navigator.limit_speed(0.6)
    mission, reasons = navigator.navigate([[1, 5, 1.2]], flight.now), set()
    flight.run(seconds=0.2)
    if paused:
        navigator.pause()
    navigator.add_zone("room", zone)
    flight.run(lambda: reasons.add(mission.reason) or flight.states[-1][1] > 3.4 + RADIUS, 8)
    assert "leaving the zone 'room'" in reasons
    assert flight.states[-1][:3] == pytest.approx([2, 3.6, 1.2], abs=0.2)
    flight.run(seconds=6)
    assert clearance(flight.states[-250:], [zone]) > 0
    assert mission.outcome == (None if paused else Cause.NONE)


def test_a_zone_with_no_way_out_holds_the_vehicle_and_is_named(simulation):
    flight = simulation(patience=1)
    flight.navigator.add_zone("all", box([-5, -5], [15, 15]))
    mission = flight.fly([EAST], 10)
    assert (mission.outcome, "the zone 'all'" in mission.message) == (Cause.START_UNSAFE, True)
    assert distances(flight, WEST).max() < 0.2


def test_a_bad_zone_is_named_and_changes_nothing(simulation):
    navigator = simulation().navigator
    navigator.add_zone("door", SOUTH_DOOR)
    with pytest.raises(InputError, match=r"zones\['door'\].radius"):
        navigator.add_zone("door", {"type": "sphere", "center": WEST, "radius": -1})
    with pytest.raises(InputError, match="name"):
        navigator.add_zone("", SOUTH_DOOR)
    with pytest.raises(InputError, match="there are 'door'"):
        navigator.remove_zone("dor")
    assert navigator.planner.planner.zones.kinds == ("box",)
