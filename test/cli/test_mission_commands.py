"""`brt check`, and what `brt fly` refuses before it needs ROS."""

import re
from pathlib import Path

from brt_planner import Tree, load_scenario
from brt_planner.tree.node import Node
from support import CONFIG


def test_the_example_can_be_flown_in_the_workshop(brt):
    workshop = load_scenario(CONFIG / "workshop.yaml")
    # A mission's plans use no edge, so none is grown.
    tree = Tree(workshop, (Node.root(workshop),), "maxellipsoid", 0, 0, "clarabel", False, None)
    tree.save("tree.npz")
    assert brt("example", "inspection")[0] == 0
    code, out, _ = brt("check", "tree.npz", "inspection.yaml", "--position", 2.2, 2.4, 0.2)
    assert (code, "7 of 7 items can be reached" in out) == (0, True)
    length, seconds = re.search(r"([\d.]+) m +([\d.]+) s.* rack", out).groups()
    assert float(seconds) > float(length) / 1.0 > 8.7


def test_every_item_that_cannot_be_reached_is_named_and_drawn(brt, hall_path):
    Path("m.yaml").write_text(
        "items:\n- {type: go_to, name: $a^$ <b>, position: [5, 3, 1.2], if_unreachable: skip}\n"
        "- {type: go_to, position: [3, 3, 1.2], heading: 0}\n- {type: return, height: 9}"
    )
    code, out, errors = brt("check", hall_path, "m.yaml", "-o", "m.svg")
    assert (code, "1 of 3 items" in out) == (1, True)
    assert re.search(r"items\[0\] '\$a\^\$ <b>': .*skipped\nitems\[2\]: .*would fail", errors)
    assert "$a^$ &lt;b&gt;" in Path("m.svg").read_text()


def test_bad_input_is_refused_before_anything_is_started(brt, hall_path):
    Path("m.yaml").write_text("items: [{type: go_to, position: [3, 3]}]")
    Path("bad.yaml").write_text("items: [{type: land, dwell: -1}]")
    for words, cause in [
        (("check", hall_path, "m.yaml"), "items[0].position has 2 numbers"),
        (("fly", "bad.yaml"), "items[0].dwell"),
        (("fly", "m.yaml", "--position", 1, 1, 1), "--rehearse"),
    ]:
        code, _, errors = brt(*words)
        assert (code, cause in errors) == (2, True)
