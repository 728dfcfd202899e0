"""A mission file gives its items, or a message that names the item and the key."""

import math

import pytest

from brt_planner import InputError
from brt_planner.mission.items import load_items
from support import CONFIG


def loaded(folder, text, encoding="utf-8"):
    (folder / "mission.yaml").write_bytes(text.encode(encoding))
    return load_items(folder / "mission.yaml")


def test_each_key_is_read_however_it_is_spelt(tmp_path):
    text = (
        "Items:\r\n- {Type: Take-Off, height: '1.5'}\r\n- type: go to\r\n  name: Büro 1\r\n"
        '  note: "a\\e[31m\\n b"\r\n  position: [1, 2, 3]\r\n  heading: \u221290\r\n  dwell: 3\r\n'
        "  speed-limit: 5e-1\r\n  if_unreachable: Skip\r\n"
    )
    first, second = loaded(tmp_path, text, "utf-16")
    assert (first.type, first.height, first.dwell, first.skip) == ("take_off", 1.5, 0, False)
    assert (second.label, second.note) == ("items[1] 'Büro 1'", "a?[31m b")
    assert (second.position.tolist(), second.yaw) == ([1, 2, 3], -math.pi / 2)
    assert (second.dwell, second.speed_limit, second.skip) == (3, 0.5, True)


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ("", "items is empty"),
        ("land", "items[0] must be a map"),
        ("{type: hover}", "items[0].type is 'hover'"),
        ("{type: go_to}", "items[0] lacks the key 'position'"),
        ("{type: go_to, position: [1]}", "items[0].position has 1 numbers"),
        ("{type: go_to, position: [1, .nan, 1]}", "items[0].position[1] must be a finite"),
        ("{type: land, position: [1, 2, 3]}", "'position'; it belongs to a go_to"),
        ("{type: land, name: pad, dwel: 3}", "items[0] 'pad' has the unknown key 'dwel'; did you"),
        ("{type: land, name: pad, dwell: 3 s}", "items[0] 'pad'.dwell must be a finite number"),
        ("{type: land, speed_limit: 0}", "items[0].speed_limit must be at least 0.1"),
        ("{type: land, heading: 900}", "give degrees"),
        ("{type: land, heading: 1, look_at: [1, 2]}", "both 'heading' and 'look_at'"),
        ("{type: land}, {type: return}", "items[1] follows a landing"),
        ("{type: return}, {type: take_off}", "items[1] is a take_off"),
    ],
)
def test_a_fault_is_named(tmp_path, items, words):
    with pytest.raises(InputError) as error:
        loaded(tmp_path, f"items: [{items}]")
    assert words in str(error.value)
    assert "mission.yaml" in str(error.value)


def test_a_scenario_is_told_from_a_mission():
    with pytest.raises(InputError, match="a scenario, not a mission"):
        load_items(CONFIG / "workshop.yaml")
