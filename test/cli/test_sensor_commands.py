"""From a sensor's name to a scenario and a tree."""

import pytest
import yaml

from brt_planner import build_tree, parse_scenario
from brt_planner.io.sensor_presets import SENSORS
from support import CONFIG
from support.unmapped import RING, unmapped_document


@pytest.mark.parametrize("name", SENSORS)
def test_each_preset_gives_a_scenario_that_can_fly_with_no_map(brt, name):
    code, text, errors = brt("init", "--no-map", "--sensor", name.upper(), "-o", "-")
    assert code == 0, errors
    scenario = parse_scenario(yaml.safe_load(text))
    (sensor,) = scenario.sensors.values()
    assert (scenario.map, sensor.vouched_range >= 5) == (None, True)
    assert scenario.unseen.clear_at_start >= sensor.min_range + 1


def test_with_a_sensor_a_maps_unknown_space_is_there_to_be_looked_at(brt):
    words = "init", CONFIG / "maps/workshop.yaml", "--goal", 4, 3, 1.2
    for more, blocked in ([], True), (["--sensor", "d435"], False):
        scenario = parse_scenario(yaml.safe_load(brt(*words, *more, "-o", "-")[1]))
        assert (scenario.map.unknown_blocked, scenario.unseen is None) == (blocked, blocked)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--no-map", "needs --sensor; choose from mid360"),
        ("--sensor d435", "--no-map --sensor NAME"),
        ("a.pcd --no-map --sensor d435", "no use for a.pcd"),
        ("--no-map --sensor d435 --goal 1 2", "needs 3"),
        ("--no-map --sensor d435 --robot-radius 2", "to show a place for the vehicle"),
    ],
)
def test_init_refuses_what_cannot_work(brt, words, message):
    code, _, errors = brt("init", *words.split())
    assert (code, message in errors) == (2, True), errors


@pytest.mark.parametrize(("spacing", "slows"), [(1.0, False), (3.0, True)])
def test_info_says_when_a_sensor_slows_the_vehicle(brt, tmp_path, spacing, slows):
    scenario = parse_scenario(unmapped_document(RING | {"spacing": spacing}))
    build_tree(scenario, method="maxcovar", iterations=0).save(tmp_path / "tree.npz")
    text = brt("info", "tree.npz")[1]
    assert f"free space to {8.594 / spacing:.1f} m (unseen.thinnest" in text
    assert ("slows the vehicle" in text) == slows
