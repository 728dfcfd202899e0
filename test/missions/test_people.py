"""A person among the vehicle's known tracks, and the rule that the certificate keeps near them."""

from dataclasses import replace

import numpy as np
import pytest

from brt_planner import CertificateError, Plan, parse_scenario
from brt_planner.certificate.traffic import check_movers
from brt_planner.world.mover import Mover
from support.teams import team_at
from support.unmapped import DOME, unmapped_document

HALF = np.array([0.25, 0.25, 0.9])
_VALUES = unmapped_document(DOME, unseen=None, movers={"max_speed": 2.5})
_VALUES["limits"]["position"] = {"min": [-10, -6, 1.0], "max": [10, 6, 2.0]}
SITE = parse_scenario(_VALUES)


def among(start, walk, goal=None, seconds=12.0):
    """Gaps from the vehicle's skin to the person, its speeds toward them, and the mission."""
    (flight,) = team_at(SITE, [start], sensor="none").flights
    navigator, began, rows = flight.navigator, flight.now, []
    mission = navigator.navigate([goal or start], began)

    def look():
        time, state = flight.now - began, flight.states[-1]
        place, velocity = np.array(walk(time)), (np.subtract(walk(time + 0.1), walk(time))) / 0.1
        if len(flight.states) % 5 == 0:
            track = Mover(1, flight.now, np.append(place, 0.9), HALF, np.append(velocity, 0))
            navigator.track([track], flight.now)
        toward = place - state[:2]
        distance = np.linalg.norm(toward)
        rows.append((distance - 0.5, toward @ state[3:5] / distance))

    flight.run(look, seconds)
    return *np.transpose(rows), mission, flight


@pytest.mark.parametrize(
    "walk",
    [
        lambda t: [0, -4 + 1.4 * t],
        lambda t: [6 - 1.2 * t, 0],
        lambda t: [min(2.4 * t - 5, 0), min(2.4 * t - 5, 0) + 1.5 * max(t - 5, 0)],
    ],
    ids=["crossing", "head-on", "runs in, stands, and leaves"],
)
def test_it_never_flies_at_a_person_who_is_near_and_still_arrives(walk):
    gaps, speeds, mission, _ = among([-7, 0, 1.5], walk, [7, 0, 1.5], 14)
    assert gaps.min() > 0.2
    assert speeds[gaps < 1.2].max(initial=0) < 0.3
    assert mission.outcome == 0


def past_people_who_stand(places, goal, seconds):
    """The path to a goal, which must be reached in that time."""
    (flight,) = team_at(SITE, [[-8, 0, 1.5]], sensor="none").flights
    mission, people = flight.navigator.navigate([goal], flight.now), np.insert(places, 2, 0.9, 1)

    def look():
        if len(flight.states) % 5 == 0:
            tracks = [Mover(i, flight.now, at, HALF, np.zeros(3)) for i, at in enumerate(people)]
            flight.navigator.track(tracks, flight.now)
        return mission.outcome is not None

    flight.run(look, seconds)
    assert mission.outcome == 0
    return np.array(flight.states)[:, :2]


def test_it_goes_round_a_group_and_not_through_it():
    group = [[x, y] for x in (-1.0, 1.0) for y in (-2.5, 0.0, 1.5)]
    path = past_people_who_stand(group, [8, 0, 1.5], 25)
    assert np.linalg.norm(path[:, None] - group, axis=2).min() > 2


def test_a_crowd_that_lines_the_only_way_does_not_hold_it_back_for_ever():
    rows = [[x, y] for x in np.arange(0.0, 8) for y in (-3.6, 3.6)]
    assert past_people_who_stand(rows, [3, 0, 1.5], 70)[-1] == pytest.approx([3, 0], abs=0.5)


def test_a_vehicle_that_has_arrived_steps_aside_from_someone_who_walks_at_it():
    gaps, _, mission, flight = among([0, 0, 1.5], lambda t: [7 - 1.3 * max(t - 1, 0), 0], seconds=8)
    assert (mission.outcome, gaps.min() > 0.2) == (0, True)
    assert np.linalg.norm(flight.states[-1][:2]) < 3


def one_second_along_x(speed, mover_at, age=0.0):
    means = np.zeros((11, 9))
    means[:, 0], means[:, 2] = speed * np.linspace(0, 1, 11), 1.5
    plan = Plan(0.1, np.zeros((10, 3, 9)), np.zeros((10, 3)), means, np.zeros((11, 9, 9)), ())
    mover = Mover(1, -age, np.array([mover_at, 0, 0.9]), HALF, np.zeros(3))
    check_movers(SITE.in_world(replace(SITE.world, movers=(mover,))), plan)


@pytest.mark.parametrize("age", [0.0, 0.5])
def test_the_room_that_a_mover_needs_is_its_reach_and_the_flight_and_both_bodies(age):
    needed = 2.5 * (1 + age) + 1.0 + 0.25 + 0.25 + SITE.clearance_for(np.zeros((9, 9)))
    one_second_along_x(1.0, needed + 0.01, age)
    with pytest.raises(CertificateError, match="mover"):
        one_second_along_x(1.0, needed - 0.01, age)


def test_standing_and_leaving_are_allowed_however_near_it_is():
    one_second_along_x(0.0, 0.6)
    one_second_along_x(-1.0, 0.6)
    with pytest.raises(CertificateError, match="mover"):
        one_second_along_x(0.2, 0.6)
