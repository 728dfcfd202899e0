import numpy as np
import pytest

from brt_planner import load_tree
from brt_planner.sim.contacts import ContactDetector
from brt_planner.sim.mission_simulation import unmapped_obstacles
from support import FIXTURES


def along(detector, *places, velocity=(1.0, 0.0)):
    return [c for place in places for c in detector.move(np.array(place), np.array(velocity))]


def test_each_contact_is_reported_once_and_a_thin_wall_is_not_stepped_over(room_tree):
    scenario = room_tree.scenario
    detector, face = ContactDetector(scenario), scenario.obstacles.low[0, 0]
    (first,) = along(detector, [4.0, 1.0], [6.0, 1.0])
    assert first.position == pytest.approx([face - scenario.robot_radius, 1], abs=0.011)
    assert "obstacles[0]" in str(first)
    assert len(along(detector, [5.0, 1.0], [5.0, 1.5], [5.0, 2.0], [4.0, 2.0])) == 1
    assert along(detector, [4.0, 5.0], [6.0, 5.0]) == []


def test_an_unmapped_obstacle_is_touched_by_the_body(room_tree):
    detector, radius = ContactDetector(room_tree.scenario), room_tree.scenario.robot_radius
    detector.unmapped = unmapped_obstacles([{"type": "sphere", "center": [2, 2], "radius": 0.5}], 2)
    assert along(detector, [1.0, 2.51 + radius], [3.0, 2.51 + radius]) == []
    (contact,) = along(detector, [3.0, 2.48 + radius], [1.0, 2.48 + radius])
    assert contact.what == "an unmapped obstacle"


def test_a_landing_is_no_contact_but_a_fall_and_a_maps_wall_are():
    scenario = load_tree(FIXTURES / "workshop_v2.npz").scenario
    for sink, expected in (0.5, []), (2.0, ["the floor"]):
        detector = ContactDetector(scenario, floor=0.2)
        found = along(detector, [4, 3, 0.3], [4, 3, 0.2], [4, 3, 0.2], velocity=(0, 0, -sink))
        assert [contact.what for contact in found] == expected
    assert along(detector, [4, 3, 1.2], [-0.5, 3, 1.2], velocity=(-1, 0, 0))


def test_a_walker_and_another_vehicle_are_touched_once_each_even_by_one_that_stands():
    scenario = load_tree(FIXTURES / "workshop_v2.npz").scenario
    detector, here, reach = (
        ContactDetector(scenario),
        np.array([4, 3, 1.2]),
        scenario.robot_radius + 0.25,
    )

    def touched(*bodies):
        return [contact.what for contact in detector.move(here, np.zeros(3), bodies)]

    far = [9, 3, 0.25, 1.55, 0.25]
    assert touched([4.01 + reach, 3, 0.25, 1.55, 0.25]) == []
    assert touched([3.99 + reach, 3, 0.25, 1.55, 0.25]) == ["a walker"]
    assert touched([4.1, 3, 0.25, 1.55, 0.25]) == []
    assert touched(far, [4, 3, 1.21 + reach, 1.21 + reach, 0.25]) == []
    assert touched(far, [4, 3, 1.19 + reach, 1.19 + reach, 0.25]) == ["another vehicle"]
