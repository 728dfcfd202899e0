"""The protocol alone, over a bad link: no two vehicles are ever granted the same space."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from brt_planner import Plan
from brt_planner.team.message import MOST_BYTES, Message
from brt_planner.team.reservations import Reservations
from brt_planner.world.tube import Tube
from support import scenario

SITE = scenario("warehouse_exact", obstacles=[])


def member(name, position, site=SITE):
    vehicle = Reservations(site, name)
    vehicle.position = np.array(position, float)
    vehicle.locate(0.0, vehicle.position)
    return vehicle


def straight(start, end):
    means = np.pad(np.linspace(start, end, 21), ((0, 0), (0, 6)))
    covariances = np.tile(SITE.start.covariance, (21, 1, 1))
    return Plan(0.1, np.zeros((20, 3, 9)), np.zeros((20, 3)), means, covariances, ())


def overlap(first, second):
    gaps = cdist(first.centers, second.centers) - first.radii[:, None] - second.radii
    return gaps.min(initial=np.inf) < 0


def talk(vehicles, seconds, start=0.0, wish=None, link=lambda *_: [0.0]):
    """`link` gives the delay of each copy that gets through. Returns how many grants were seen."""
    under_way, granted = [], set()
    for now in start + 0.05 * np.arange(round(seconds / 0.05)):
        for vehicle in vehicles:
            if wish and (end := wish(vehicle, now)) is not None:
                vehicle.claim(straight(vehicle.position, end), now)
            for data, other in itertools.product(vehicle.outgoing(now), vehicles):
                under_way += [(now + delay, other, data) for delay in link(vehicle, other)]
        for _, other, data in (each for each in under_way if each[0] <= now):
            other.receive(data, now)
        under_way = [each for each in under_way if each[0] > now]
        tubes = [vehicle.granted for vehicle in vehicles if vehicle.granted]
        assert not any(overlap(*pair) for pair in itertools.combinations(tubes, 2))
        granted |= {tube.centers.tobytes() for tube in tubes if len(tube) > 5}
    return len(granted)


def ring(count):
    turns = 2 * np.pi * np.arange(count) / count
    team = [member(f"v{i}", [3 * np.cos(t), 3 * np.sin(t), 2]) for i, t in enumerate(turns)]
    talk(team, 0.3)
    return team


@pytest.mark.parametrize(("loss", "delay"), [(0.0, 0.0), (0.1, 0.1), (0.5, 0.5)])
def test_granted_tubes_never_cross_whatever_is_late_lost_or_repeated(loss, delay):
    rng = np.random.default_rng(0)

    def wish(vehicle, now):
        return [*rng.uniform(-3, 3, 2), 2] if rng.random() < 0.3 else None

    def link(*_):
        return [
            rng.uniform(0, 2 * delay) for _ in range(rng.integers(1, 3)) if rng.random() >= loss
        ]

    assert talk(ring(4), 15, 0.3, wish, link) > 8


@pytest.mark.parametrize("count", [2, 3, 4])
def test_two_that_cannot_hear_each_other_are_not_both_granted_the_middle(count):
    team = ring(count)

    def link(sender, receiver):
        return [] if {sender, receiver} == set(team[:2]) else [0.05]

    def wish(vehicle, now):
        return [0, 0, 2] if now > 3 and vehicle in team[:2] else None

    talk(team, 6, 0.3, wish, link)
    assert sum(each.granted.gaps(np.array([[0, 0, 2]]))[0] < 0 for each in team[:2]) == 1


def test_a_vehicle_that_falls_silent_keeps_its_reservation_and_the_others_go_on():
    first, second, third = team = ring(3)
    talk(team, 1, 0.3, lambda vehicle, _: [0, 0, 2] if vehicle is first else None)
    talk([second, third], 5, 1.3, lambda vehicle, now: [1, 0, 2] if now > 4 else None)
    assert len(second.granted) > 3
    assert not overlap(first.granted, second.granted)
    assert "'v0' is silent" in second.roster.warnings("v1", 6.3)[0]


def test_nothing_is_granted_without_an_acknowledgement():
    first, second = team = ring(2)
    talk(team, 1, 0.3, lambda *_: [0, 2, 2], lambda sender, _: [0.0] if sender is first else [])
    assert (len(first.granted), len(second.granted)) == (0, 0)


def test_two_vehicles_with_one_name_are_reported_and_keep_apart():
    team = [member("twin", [3, 0, 2]), member("twin", [-3, 0, 2])]
    talk(team, 0.3)
    assert talk(team, 1, 0.3, lambda *_: [0, 0, 2])
    assert team[0].roster.warnings("twin", 1.3) == ["2 vehicles have the name 'twin'"]


def test_a_restarted_vehicle_takes_the_place_of_its_old_self():
    first, second = ring(2)
    talk([first, member("v1", [-3, 1, 2])], 3, 0.3)
    assert first.roster.warnings("v0", 3.3) == []
    assert first.others().gaps(second.position[None])[0] > 0


def changed(**fields):
    return lambda data: replace(Message.decode(data, 3), number=99, **fields).encode()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-3], "checksum"),
        (lambda data: b"", "no message"),
        (lambda data: pickle.dumps({"name": "v1"}), "no message"),
        (lambda data: data + bytes(MOST_BYTES), "the limit is"),
        (lambda data: data.decode("latin-1"), "not bytes"),
        (changed(frame="odom"), "frame 'odom'"),
        (changed(stamp=100.0), "clock"),
        (changed(stamp=float("nan")), "clock"),
        (changed(name=3), "name is no str"),
        (changed(voters=[[]]), "voters is no list"),
        (changed(held=Tube(np.zeros((1, 3)), np.array([-1.0]))), "radius"),
    ],
)
def test_a_bad_message_is_dropped_with_its_cause_and_frees_nothing(spoil, cause):
    first, second = team = ring(2)
    talk(team, 1, 0.3, lambda vehicle, _: [0, 0, 2] if vehicle is second else None)
    second.claim(straight(second.position, second.position).until(0), 1.3)
    first.receive(spoil(second.outgoing(1.5)[0]), 1.5)
    assert cause in first.roster.warnings("v0", 1.5)[0]
    assert first.others().gaps(np.array([[0, 0, 2]]))[0] < 0


def test_an_old_message_that_comes_again_changes_nothing():
    first, second = team = ring(2)
    old = second.outgoing(0.4)[0]
    talk(team, 1, 0.5, lambda vehicle, _: [0, 0, 2] if vehicle is second else None)
    first.receive(old, 1.5)
    assert first.others().gaps(np.array([[0, 0, 2]]))[0] < 0


MIDDLE = np.array([[0, 0, 2]])


def to_the_middle(chosen, after=0.0):
    return lambda vehicle, now: MIDDLE[0] if vehicle is chosen and now > after else None


def test_one_that_starts_again_is_not_granted_what_a_silent_teammate_has():
    first, second, third = team = ring(3)
    talk(team, 1, 0.3, to_the_middle(first))
    again = member("v1", second.position)
    talk([again, third], 5, 1.3, to_the_middle(again, after=2))
    assert len(first.granted) and not overlap(first.granted, again.granted)


def test_a_silent_vehicle_keeps_its_reservation_though_another_has_its_name():
    team = [member("twin", [3, 0, 2]), member("twin", [-3, 0, 2]), member("other", [0, 3, 2])]
    talk(team, 1, 0.0, to_the_middle(team[0], after=0.3))
    talk(team[1:], 5, 1.0, to_the_middle(team[2], after=4))
    assert len(team[0].granted) and not overlap(team[0].granted, team[2].granted)


def test_its_own_message_from_before_a_restart_blocks_it_only_for_a_while():
    first, second = ring(2)
    again = member("v1", second.position + 0.01)
    again.receive(second.outgoing(0.4)[0], 0.5)
    assert talk([first, again], 4, 0.5, to_the_middle(again))


def test_one_that_knows_the_teams_size_is_granted_nothing_until_it_has_heard_them_all():
    team = [member(f"v{i}", [3 * i - 3, 3, 2]) for i in range(3)]
    team[0].roster.size = 3
    assert len(team[0].granted) == 0
    assert not talk(team[:2], 1, 0.0, to_the_middle(team[0]))
    assert team[0].roster.warnings("v0", 1.0) == ["it has heard 1 of its 2 teammates, and waits"]
    assert talk(team, 1, 1.0, to_the_middle(team[0]))


def test_a_plan_that_the_tracker_flies_on_through_a_restart_stays_reserved():
    first, second = team = ring(2)
    talk(team, 1, 0.3, to_the_middle(second))
    again = member("v1", second.position + 0.01)
    slow = replace(straight(second.position, MIDDLE[0]), dt=0.5)
    again.follow(slow, 1.3)
    talk([first, again], 5, 1.3, to_the_middle(first))
    assert list(first.roster.messages) == [again.key]
    assert first.granted.gaps(MIDDLE)[0] > SITE.robot_radius
