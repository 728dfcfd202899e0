"""The vehicle flies along y = 1 at 1 m/s from x = 1 to 4, where the room's wall is at x = 4.9."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from brt_planner.report.flight import measure
from brt_planner.report.recording import read_recording
from support import flight_bag as bag

PLANS, DELAY = "/uav/brt_tracker/committed_plan", 0.2
NOTE = "<script>alert(1)</script><img src=//x> $\\frac$ & \u202e\x1b[2J"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.rows, self.text = set(), [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.text += data
        if self.lasttag == "td" and data.strip():
            self.rows[-1].append(data)

    def value(self, label):
        return next(row[1] for row in self.rows if row[:1] == [label])


def estimates(topic="/uav/odometry", **changes):
    times = np.linspace(0, 3, 61)
    return [(t + DELAY, topic, bag.odometry(t, 1 + t, 1.0, 1.0, **changes)) for t in times]


@pytest.fixture
def flight(room_path):
    """The first plan is 0.03 m to the left, the second 0.08 m to the right, and then none."""
    ahead = np.arange(21) / 10
    return [
        *estimates(),
        (0.0, "/uav/brt_planner/tree", bag.tree(room_path.read_bytes())),
        (0.0, PLANS, bag.plan(0.0, [(1 + x, 1.03) for x in ahead], (0.1, 0.02))),
        (0.9, PLANS, bag.plan(1.0, [(2 + x, 0.92) for x in ahead], (0.1, 0.02))),
        (2.17, PLANS, bag.plan(-1.8e9, [])),
        (1.5 + DELAY, "/rosout", bag.log("uav.brt_navigator", 20, f"stopping: zone {NOTE}")),
        (2.0, "/rosout", bag.log("other.brt_navigator", 40, "not ours")),
        (3.0, "/rosout", bag.log("uav.brt_navigator", 30, "the mission ended: BLOCKED: shut")),
    ]


def test_the_page_has_the_flights_figures_and_a_note_stays_text(brt, flight, room_tree):
    bag.write_messages(Path("<b>flight"), flight)
    assert brt("report", "<b>flight") == (0, "wrote <b>flight.html\n", "")
    page, scenario = Page("<b>flight.html"), room_tree.scenario
    gap = scenario.obstacles.low[0, 0] - 4 - scenario.robot_radius
    assert page.value("Result") == "the mission ended: BLOCKED: shut"
    assert page.value("Flown") == "3.0 m in 3.0 s"
    assert page.value("Top speed").startswith("1.00 m/s")
    assert page.value("Least clearance") == f"{gap:.2f} m at 3.0 s, (4.00, 1.00)"
    assert page.value("Largest error").startswith("0.08 m")
    assert page.value("Inside the tube").startswith("50.0%")
    assert page.value("Plans committed") == "2"
    shown = NOTE.replace("\u202e\x1b", "\ufffd\ufffd")
    assert ["1", "1.5 s", "(2.50, 1.00)", "navigator", f"stopping: zone {shown}"] in page.rows
    assert ("not ours" in page.text, page.tags & {"script", "b"}) == (False, set())
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 2


def test_a_late_estimate_is_compared_with_the_plan_of_its_own_time(flight, room_tree, tmp_path):
    recording = read_recording(bag.write_messages(tmp_path / "bag", flight), None, None)
    found = measure(recording, room_tree.scenario)
    assert found.errors[:40] == pytest.approx([0.03] * 20 + [0.08] * 20, abs=1e-5)
    assert found.tubes[:40] == pytest.approx(3 * 0.02, abs=1e-4)
    assert found.committed[[0, 10, 20]] == pytest.approx([2, 1.5, 2], abs=1e-5)
    assert np.isnan(found.errors[40:]).all()


def test_clearance_is_from_what_was_sensed_at_the_time(flight, room_tree, tmp_path):
    names = "x", "y", "z", "size", "dimensions", "unseen"
    fields = [bag.make("PointField", name, 8 * i, 8, 1) for i, name in enumerate(names)]
    for t in np.arange(300) / 100:
        seen, unseen = [1 + t, 2.05 if t < 1.5 else 3.05, 0, 1.0, 2, 0], [1 + t, 1.2, 0, 0.1, 2, 1]
        data = np.array([*seen, *unseen]).view(np.uint8)
        cloud = bag.make("PointCloud2", bag.header(t), 1, 2, fields, False, 48, 96, data, True)
        flight.append((t + DELAY, "/uav/brt_planner/sensed_obstacles", cloud))
    recording = read_recording(bag.write_messages(tmp_path / "bag", flight), None, None)
    found = measure(recording, room_tree.scenario).sensed_clearances
    assert len(recording.clouds) <= 64
    assert found[[5, 25, 35, 55]] + room_tree.scenario.robot_radius == pytest.approx(
        [0.55, 0.55, 1.55, 1.55]
    )


def test_bare_odometry_with_a_clock_step_and_wild_samples_says_what_it_lacks(brt, room_path):
    messages = estimates()
    for _, _, message in messages[30:]:
        message.header.stamp.sec += 3600
    messages[7][2].pose.pose.position.x, messages[9][2].pose.pose.position.y = np.nan, 1e300
    bag.write_messages(Path("bare"), messages)
    assert "give the tree with --tree" in brt("report", "bare")[2]
    assert brt("report", "bare", "--tree", room_path, "-o", "page.html")[0] == 0
    page = Page("page.html")
    assert page.value("Flown") == "3.0 m in 3.0 s"
    assert "errors and plans are not shown" in page.text
    assert "not finite or absurd: 2" in page.text


def spoilt_plan():
    message = bag.plan(0.0, [(1, 1), (2, 2)])
    message.steps = 7
    return message


@pytest.mark.parametrize(
    ("kept", "added", "flags", "cause"),
    [
        (False, [], [], "has no odometry, pose or belief"),
        (False, estimates()[:1], [], "fewer than two usable positions"),
        (False, estimates(frame="odom"), [], "is in the frame 'odom', but the tree in 'map'"),
        (
            True,
            estimates("/uav/vio"),
            [],
            "give --odometry, and choose from /uav/odometry, /uav/vio",
        ),
        (True, [], ["--odometry", "/uav/odom"], "the topic /uav/odom is missing"),
        (True, [(0, "/b/brt_tracker/committed_plan", bag.plan(0, []))], [], "choose from /b, /uav"),
        (True, [], ["--namespace", "b"], "has no vehicle in b"),
        (True, [(1, PLANS, spoilt_plan())], [], "has the wrong sizes"),
        (True, [(1, "/uav/brt_planner/tree", bag.tree(b"PK"))], [], "its tree cannot be read"),
        (True, [], ["-o", "bag/metadata.yaml"], "is part of the bag"),
    ],
)
def test_a_bag_that_cannot_be_reported_is_refused_with_the_cause(
    brt, flight, kept, added, flags, cause
):
    others = [entry for entry in flight if kept or entry[1] != "/uav/odometry"]
    bag.write_messages(Path("bag"), others + added)
    code, _, error = brt("report", "bag", *flags)
    assert (code, cause in error, list(Path().glob("*.html"))) == (2, True, []), error


def test_a_missing_and_a_damaged_bag_are_named(brt, flight):
    assert "no such file" in brt("report", "bag")[2]
    (file,) = bag.write_messages(Path("bag"), flight).glob("*.db3")
    file.write_bytes(file.read_bytes()[:5000])
    code, _, error = brt("report", "bag")
    assert (code, "the bag is damaged" in error) == (2, True)
