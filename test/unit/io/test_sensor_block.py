"""The scenario's `sensors`, `unseen` and `movers`."""

import copy
import json

import numpy as np
import pytest
from jsonschema import Draft7Validator

from brt_planner import Belief, Planner, ScenarioError, build_tree, parse_scenario
from support import CONFIG
from support.unmapped import CAMERA, RING, unmapped_document


def test_a_sensor_vouches_only_where_the_thinnest_thing_would_be_seen():
    scenario = parse_scenario(unmapped_document(RING, movers={"max_speed": 2}))
    sensor = scenario.sensors["front"]
    assert sensor.vouched_range == pytest.approx(0.15 / np.radians(1.0))
    points = np.array([[8, 0, 0], [9, 0, 0], [0.2, 0, 0], [-3, 0, 0.7], [-3, 0, 0.9]])
    assert sensor.covers(points).tolist() == [True, False, False, True, False]
    assert (scenario.mover_speed, scenario.unseen.clear_at_start) == (2, 1.5)


def test_a_cameras_view_is_a_pyramid_and_a_positive_pitch_tips_it_down():
    camera = CAMERA | {"mount": {"position": [0.1, 0, 0], "rpy": [0, 30, 0]}}
    sensor = parse_scenario(unmapped_document(camera)).sensors["front"]
    points = np.array([[2, 1.8, 1.1], [2, 1.8, 1.2], [2, 2, 0], [-2, 0, 0]])
    assert sensor.covers(points).tolist() == [True, False, False, False]
    left = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    position, rotation = sensor.pose(np.ones(3), left)
    np.testing.assert_allclose(position, [1, 1.1, 1])
    np.testing.assert_allclose(rotation[:, 0], [0, 0.75**0.5, -0.5], atol=1e-12)


@pytest.mark.parametrize(
    ("sensor", "top", "cause"),
    [
        ({"spacing": 9.9}, {}, "fits between two rays beyond 0.87 m"),
        ({"spacing": 11}, {}, "fewer than three rays"),
        ({"range": {"min": 0.3, "max": 0.7}}, {}, "to show a place for the vehicle"),
        ({"range": {"min": 2, "max": 20}}, {}, "could never leave"),
        ({"range": {"min": 5, "max": 2}}, {}, "min must lie below max"),
        ({"type": "camera"}, {}, "that of a camera is 170 at the most"),
        ({}, {"sensors": {"a/b": RING}}, "part of a topic"),
        ({}, {"sensors": RING}, "put it under a name"),
        ({}, {"unseen": {"thinnest": 0.1, "clear_at_start": 0.2}}, "does not hold the vehicle"),
        ({}, {"movers": {"max_speed": 0}}, "must be above 0"),
    ],
)
def test_a_block_that_cannot_work_is_refused_with_the_cause(sensor, top, cause):
    with pytest.raises(ScenarioError, match=cause):
        parse_scenario(unmapped_document(RING | sensor | {"noise_std": 0.03}, **top))


def test_the_schema_and_the_loader_agree():
    validator = Draft7Validator(json.loads((CONFIG / "scenario.schema.json").read_text()))
    whole = unmapped_document(RING, movers={"max_speed": 2})
    assert validator.is_valid(whole)
    for path in (["sensors"], ["sensors", "front", "range"], ["unseen", "thinnest"]):
        changed = owner = copy.deepcopy(whole)
        for key in path[:-1]:
            owner = owner[key]
        del owner[path[-1]]
        assert not validator.is_valid(changed)
        with pytest.raises(ScenarioError, match=path[-1]):
            parse_scenario(changed)


def test_a_tree_with_no_map_serves_the_far_corners_of_its_limits():
    scenario = parse_scenario(unmapped_document(RING))
    belief = Belief(np.r_[-19, -19, 1, np.zeros(6)], scenario.start.covariance)
    plan = Planner(build_tree(scenario), deadline=1e6).plan(belief, goal=[19, 19, 3])
    np.testing.assert_allclose(plan.mean[-1, :3], [19, 19, 3], atol=0.21)
