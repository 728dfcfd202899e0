"""`brt identify`, from a bag on disk to a scenario on disk."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import yaml
from PIL import Image

from brt_planner import Belief, Planner, build_tree, load_scenario
from brt_planner.cli.main import main
from brt_planner.io.bag import read_log
from brt_planner.io.document import parse_document
from brt_planner.io.scenario_edit import edited
from support import CONFIG
from support.known_flights import NOISE, hall, known_flight, leaning
from support.recording import write_bag
from support.slow_vehicle import swept

TOPICS = "/odometry", "/brt_tracker/input"


@pytest.fixture(scope="module")
def flight():
    stated = 0.07**2, 0.04**2
    return replace(known_flight(NOISE[:2], True, seconds=100, delay=0.12), variances=stated)


@pytest.fixture(scope="module")
def bags(flight, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    return {kind: write_bag(folder / kind, flight, kind) for kind in ("sqlite3", "mcap")}


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.yaml"
    path.write_text("# My hall\n" + yaml.safe_dump(hall(2, True)) + "# The end\n")
    return path


@pytest.fixture
def run(old, capsys):
    def run(bag, *more, topics=TOPICS, output=None):
        before, output = old.read_bytes(), output or old.with_name("new.yaml")
        flags = "--odometry", topics[0], "--input", topics[1], "-o", output, *more
        code = main(list(map(str, ("identify", old, bag, *flags))))
        assert old.read_bytes() == before
        assert old.with_name("new.yaml").exists() <= (code == 0)
        return code, *capsys.readouterr(), output

    return run


def test_only_the_noise_changes_and_the_report_has_the_delay_and_the_stated_error(run, old, bags):
    code, out, err, new = run(bags["mcap"])
    assert code == 0
    ratios = load_scenario(new).dynamics.D.diagonal() / NOISE[:2].ravel()
    assert ((ratios >= 0.9) & (ratios <= 1.4)).all()
    before, after = (yaml.safe_load(path.read_text()) for path in (old, new))
    assert before["model"].pop("noise_std") != after["model"].pop("noise_std")
    assert before == after
    assert new.read_text().startswith("# My hall\n# brt identify: model.noise_std, from the bag")
    assert new.read_text().endswith("# The end\n")
    for words in "0.120 s at the median", "0.07 0.07 0.07", "lag of", "holds on the last 25 s":
        assert words in out
    assert "--stated-error" in err
    assert "will not build" not in err


def test_the_stated_error_raises_the_estimator_when_asked_and_never_lowers_it(run, old, bags):
    old.write_text(old.read_text() + "estimator:\n  std: {position: 0.01, velocity: 0.05}\n")
    _, _, err, new = run(bags["sqlite3"], "--stated-error")
    assert load_scenario(new).estimator == pytest.approx(np.diag(np.repeat([0.07, 0.05], 3) ** 2))
    assert not err


def test_jitter_that_leaves_the_noise_enters_the_estimator(run, tmp_path):
    noisy = known_flight(NOISE[:2], True, seconds=100, jitter=(0.03, 0.05))
    new = run(write_bag(tmp_path / "bag", replace(noisy, variances=(0, 0))))[-1]
    found = np.sqrt(load_scenario(new).estimator.diagonal())
    assert found == pytest.approx(np.repeat([0.03, 0.05], 3), rel=0.15)


def test_noise_that_is_lowered_along_an_axis_that_was_not_flown_is_warned_of(run, old, tmp_path):
    level = known_flight(NOISE[:2] / 2, True, seconds=60, sway=np.array([1, 1, 0]))
    bag, values = write_bag(tmp_path / "bag", level), hall(2, True)
    for before, warned in (1, True), (0.1, False):
        values["model"]["noise_std"] = (before * NOISE[:2]).ravel().tolist()
        old.write_text(json.dumps(values))
        err = run(bag)[2]
        assert ("hardly moved along z," in err, "hardly moved" in err) == (warned, warned), err


def test_a_goal_that_the_noise_puts_out_of_reach_gets_a_remedy_that_works(run, old, bags):
    values = hall(2, True)
    values["goal"]["std"] = {"position": 0.02, "velocity": 0.025}
    old.write_text(json.dumps(values))
    code, _, err, new = run(bags["mcap"])
    assert (code, "will not build" in err) == (0, True)
    factor, values = float(err.split("goal.std by ")[1].split()[0]), json.loads(new.read_text())
    values["goal"]["std"] = {key: factor * std for key, std in values["goal"]["std"].items()}
    new.write_text(json.dumps(values))
    build_tree(load_scenario(new), iterations=0)


def test_a_relative_map_is_still_found_from_another_folder(run, old, bags, tmp_path):
    Image.new("L", (62, 42), 254).save(tmp_path / "floor.png")
    limits = {"occupied_thresh": 0.65, "free_thresh": 0.2, "negate": 0}
    floor = {"image": "floor.png", "resolution": 0.5, "origin": [-0.5, -0.5, 0], **limits}
    (tmp_path / "floor.yaml").write_text(yaml.safe_dump(floor))
    old.write_text(old.read_text() + "map:\n  file: floor.yaml  # mine\n")
    (tmp_path / "other").mkdir()
    new = run(bags["mcap"], output=tmp_path / "other" / "new.yaml")[-1]
    assert "  file: ../floor.yaml  # mine\n" in new.read_text()
    assert load_scenario(new).map is not None
    assert "the scenario's map" in run(bags["mcap"], output=tmp_path / "floor.yaml")[2]


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
def test_a_folder_a_bare_file_and_a_folder_without_metadata_read_alike(
    flight, bags, kind, tmp_path
):
    file = next(path for path in bags[kind].iterdir() if path.suffix != ".yaml")
    shutil.copy(file, tmp_path)
    for path in bags[kind], bags[kind] / "metadata.yaml", file, tmp_path:
        log = read_log(path, "odometry", TOPICS[1], 3)
        assert log.odometry.stamps == pytest.approx(flight.stamps)
        assert log.input_times == pytest.approx(flight.input_times)
        assert np.array_equal(log.inputs, flight.inputs)


def test_twists_are_turned_as_the_nodes_turn_them(flight, tmp_path):
    quarter_turn = np.tile([0, 0, 1.0, 1.0], (len(flight.stamps), 1))
    twists = np.tile([1.0, 2, 3], (len(flight.stamps), 1))
    short = replace(flight, orientations=quarter_turn, twists=twists, receipts=flight.receipts[:2])
    short = replace(short, input_times=flight.input_times[:2])
    for i, (child, variance, setting, expected) in enumerate(
        [
            ("base_link", 0.01, "auto", [-2, 1, 3]),
            ("base_link", 0.01, "world", [1, 2, 3]),
            ("base_link", -1, "auto", [1, 2, 3]),
            ("base_link", -np.eye(36)[0], "auto", [1, 2, -3]),
            ("base_link", -np.eye(36)[0], "world", [1, 2, -3]),
            ("/map", 0.01, "auto", [1, 2, 3]),
            ("", 0.01, "body", [-2, 1, 3]),
        ]
    ):
        bag = write_bag(
            tmp_path / str(i), replace(short, frames=("map", child), variances=(0, variance))
        )
        states, variances = read_log(bag, *TOPICS, 3).odometry.motion(setting)
        assert states[0, 3:] == pytest.approx(expected)
        assert np.isnan(variances[0]).tolist() == [True] * 3 + [np.min(variance) < 0] * 3


def test_what_is_read_is_never_written_over(run, old, bags):
    (link := old.with_name("link.yaml")).symlink_to(old)
    for output, words in [
        (old, "the scenario itself"),
        (link, "the scenario itself"),
        (bags["mcap"] / "metadata.yaml", "part of the bag"),
        (bags["mcap"] / "mcap.mcap", "part of the bag"),
    ]:
        code, _, err, _ = run(bags["mcap"], output=output)
        assert (code, words in err) == (2, True), err


def test_bad_topics_and_sizes_are_named(run, old, bags):
    for topics, words in [
        (("/odom", TOPICS[1]), "/odom is missing; it must be a nav_msgs/msg/Odometry, and its"),
        ((TOPICS[0], "/input"), "of that type are /brt_tracker/input"),
        (TOPICS[::-1], "has the type std_msgs/msg/Float64MultiArray, but must be nav_msgs"),
    ]:
        code, _, err, _ = run(bags["sqlite3"], topics=topics)
        assert (code, words in err) == (2, True), err
    shutil.copy(CONFIG / "planar_benchmark.yaml", old)
    assert "3 numbers in a message, but the model has 2 inputs" in run(bags["mcap"])[2]


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
def test_a_damaged_bag_is_refused(run, old, bags, kind, tmp_path):
    bag = shutil.copytree(bags[kind], tmp_path / "bag")
    file = next(path for path in bag.iterdir() if path.suffix != ".yaml")
    data = file.read_bytes()
    for broken in b"", data[: len(data) // 2], b"\xff" * 999 + data[999:]:
        file.write_bytes(broken)
        for path in bag, file:
            code, _, err, _ = run(path)
            assert (code, "damaged" in err) == (2, True), err
    assert "not a ROS 2 bag" in run(old)[2]
    assert "no such file" in run(tmp_path / "nowhere")[2]


def test_lost_or_cut_messages_are_damage(run, bags, tmp_path):
    for i, change in enumerate(("DELETE FROM messages", "UPDATE messages SET data = x'00010000'")):
        bag = shutil.copytree(bags["sqlite3"], tmp_path / str(i))
        with closing(sqlite3.connect(bag / "sqlite3.db3")) as database, database:
            database.execute(f"{change} WHERE id > 1900")
        assert "damaged" in run(bag)[2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("model:\n  Noise-Std: 1 # a\n  dt: 1\n", "model:\n  noise_std: [2] # a\n  dt: 1\n"),
        (
            "model:\n  noise_std:\n    a:\n    - 1\n# b\nc: 1\n",
            "model:\n  noise_std: [2]\n# b\nc: 1\n",
        ),
        ("model: {dt: 1, noise_std: 1}  # é\n", "model: {dt: 1, noise_std: [2]}  # é\n"),
        (
            "m: &m {dt: 1}\nmodel:\n  <<: *m\n",
            "m: &m {dt: 1}\nmodel:\n  noise_std: [2]\n  <<: *m\n",
        ),
    ],
)
def test_an_edit_leaves_the_rest_of_the_text_alone(text, expected):
    changes = {("model", "noise_std"): ("noise_std", [2])}
    assert edited("# by: old\n" + text, changes, "by: us") == ("# by: us\n" + expected, True)


@pytest.mark.parametrize(
    "text", ["model:\n  noise_std: &n [1]\nstd: *n\n", "std: &n [1]\nmodel:\n  noise_std: *n\n"]
)
def test_a_value_shared_with_the_noise_keeps_its_old_numbers(text):
    new, _ = edited(text, {("model", "noise_std"): ("noise_std", [2])}, "by: us")
    assert parse_document(new) == {"model": {"noise_std": ["2"]}, "std": ["1"]}


def test_drag_gets_room_in_the_limits_once_however_often_it_is_identified(run, old, tmp_path):
    old.write_text((CONFIG / "warehouse_exact.yaml").read_text())
    bag = write_bag(tmp_path / "windy", leaning(0.5, np.array([0, 5.0]), seconds=60))
    for _ in range(2):
        code, out, err, new = run(bag)
        faces = load_scenario(new).document["limits"]["state_halfspaces"]
        assert (code, [face["b"] for face in faces]) == (0, [3.0] * 4)
        assert faces[0]["a"]["velocity"] == pytest.approx([0.5, 0, 0], abs=0.05)
        assert "drag: 0." in out
        assert "raise the limit" in err
        assert "# low racks" in new.read_text()
        old.write_text(new.read_text())


def test_a_sweep_gives_the_vehicle_and_a_scenario_that_builds(run, old, tmp_path):
    old.write_text((CONFIG / "starter.yaml").read_text())
    code, out, err, new = run(write_bag(tmp_path / "sweep", swept(drag=0.7)))
    assert (code, "will not build" in err, "further delay" in out) == (0, False, True), err
    scenario = load_scenario(new)
    vehicle = scenario.loop.vehicle
    # The level axes are of second order, and trail by attitude_time / 1.2 at low frequencies.
    assert vehicle.nominal.lag + vehicle.nominal.delay == pytest.approx(
        [0.21, 0.21, 0.06], rel=0.25
    )
    assert vehicle.nominal.gain == pytest.approx([1 / 1.2, 1 / 1.2, 1], rel=0.1)
    assert vehicle.low.drag[2] < 0.7 < vehicle.high.drag[2]
    assert vehicle.nominal.drag == pytest.approx(0.7, rel=0.25)
    assert (
        Planner(build_tree(scenario, method="maxcovar", iterations=0), deadline=60)
        .plan(Belief([3, 3, 1.5, *[0] * 6], scenario.start.covariance))
        .steps
    )


def test_commands_that_the_vehicle_does_not_follow_are_refused(run, old, tmp_path):
    old.write_text((CONFIG / "starter.yaml").read_text())
    flight = swept(drag=0.3, sizes=[1, 1, 0])
    code, _, err, _ = run(write_bag(tmp_path / "level", flight))
    assert (code, "of the acceleration along z" in err) == (2, True), err
