"""From a map file to a scenario, a picture and a tree, as a user goes about it."""

import json
import re
import shutil

import numpy as np
import pytest
import yaml
from matplotlib.colors import to_rgb
from PIL import Image

from brt_planner import Planner, load_scenario, load_tree, parse_scenario
from brt_planner.plots import canvas
from brt_planner.plots.pictures import plot_flight
from support import CONFIG, FIXTURES, at_rest
from support.map_samples import written
from support.map_writers import cloud, floor_plan, octomap

UTM = np.array([512_700, 5_403_500, 300])


def two_rooms(door=True):
    """8 x 4 m in cells of 0.25 m, with a wall at x = 5 and an unknown corner at the origin."""
    greys = np.full((16, 32), 254)
    greys[:, 20], greys[-4:, :4] = 0, 205
    if door:
        greys[4:12, 20] = 254
    return greys


@pytest.fixture
def maps(tmp_path):
    (folder := tmp_path / "my maps").mkdir()
    floor_plan(folder, two_rooms(), "plan.png", resolution=0.25)
    states = np.zeros((16, 8, 6), np.uint8)
    states[10, :3] = 1
    written(folder, "a.bt", octomap("a.bt", states, [0, 0, 0]))
    points = np.vstack((np.argwhere(np.ones((40, 20, 2))) * [0.2, 0.2, 3], [[1000, 0, 1]]))
    written(folder, "a.pcd", cloud("binary.pcd", points + UTM, kind="f8"))
    return folder


def pixels_of(path, color):
    pixels = np.array(Image.open(path).convert("RGB"), int)
    return np.argwhere(np.abs(pixels - 255 * np.array(to_rgb(color))).max(axis=2) < 2)


def test_from_a_floor_plan_to_a_plan(brt, maps):
    assert brt("init", "my maps/plan.yaml", "--goal", 2, 2)[0] == 0
    assert "exists" in brt("init", "my maps/plan.yaml", "--goal", 3, 2)[2]
    code, text, errors = brt(
        "build", "plan_scenario.yaml", "-o", "t.npz", "--jobs", 1, "--coverage", 0.9
    )
    assert (code, "plan.yaml, 32 x 16 cells of 0.25 m" in text) == (0, True), errors
    shutil.rmtree(maps)
    mean = np.array(
        json.loads(brt("plan", "t.npz", "--position", 7, 0.7, "--deadline", 30)[1])["mean"]
    )
    # The door reaches from y = 1 to 3, and the vehicle's radius is 0.2 m.
    assert 1.2 < mean[np.abs(mean[:, 0] - 5.125).argmin(), 1] < 2.8


def test_resume_takes_a_moved_map_but_not_a_changed_or_missing_one(brt, maps, tmp_path):
    assert brt("init", "my maps/plan.yaml", "--goal", 2, 2, "-o", "s.yaml")[0] == 0
    flags = "-o", "t.npz", "--jobs", 1, "--method", "maxcovar", "--iterations", 0
    assert brt("build", "s.yaml", *flags)[0] == 0
    (tmp_path / "moved").mkdir()
    for name in "my maps", "s.yaml":
        shutil.move(name, "moved")
    resume = "build", "moved/s.yaml", *flags, "--resume"
    assert brt(*resume)[0] == 0
    earlier = (tmp_path / "t.npz").read_bytes()
    floor_plan(tmp_path / "moved/my maps", two_rooms(door=False), "plan.png", resolution=0.25)
    assert "other values of map" in brt(*resume)[2]
    (tmp_path / "moved/my maps/plan.png").unlink()
    code, _, errors = brt(*resume)
    assert (code, "plan.png: no such file" in errors) == (2, True)
    assert (tmp_path / "t.npz").read_bytes() == earlier


def test_pictures_of_a_tree_and_of_a_flight_show_the_map(brt):
    assert brt("plot", FIXTURES / "workshop_v2.npz", "-o", "p.png")[0] == 0
    assert len(pixels_of("p.png", canvas.WALL)) > 1000
    tree = load_tree(FIXTURES / "workshop_v2.npz")
    plan = Planner(tree, deadline=30).plan(at_rest(tree.scenario, [8, 2, 1.2]))
    plot_flight("f.png", tree, plan, plan.mean)
    assert len(pixels_of("f.png", canvas.WALL)) > 500


@pytest.mark.parametrize(
    ("name", "goal", "flags", "low", "high"),
    [
        ("plan.yaml", [2, 2], "", [0, 0], [8, 4]),
        ("plan.yaml", [2, 2, 1.2], "", [0, 0, 0.3], [8, 4, 2.2]),
        ("plan.yaml", [2, 2, 1.2], "--heights -1 4", [0, 0, -1], [8, 4, 4]),
        ("a.bt", [2, 2, 1.5], "--unknown free", [0, 0, 0], [8, 4, 3]),
        ("a.bt", [2, 2], "--heights 1 2", [0, 0], [8, 4]),
        ("a.pcd", np.add(UTM, [2, 2, 1.5]), "--resolution 0.2", UTM, np.add(UTM, [7.8, 3.8, 3])),
    ],
)
def test_init_takes_its_limits_from_the_map(brt, maps, name, goal, flags, low, high):
    code, text, errors = brt("init", maps / name, "--goal", *goal, *flags.split(), "-o", "-")
    assert code == 0, errors
    values = yaml.safe_load(text)
    assert values["limits"]["position"] == {
        "min": pytest.approx(low, abs=0.01),
        "max": pytest.approx(high, abs=0.01),
    }
    read = load_scenario(written(maps.parent, "s.yaml", text.encode()))
    assert read.goal.means.center[: read.dynamics.axes].tolist() == list(goal)
    assert (read.dynamics.exact, read.start.anywhere) == (True, True)


@pytest.mark.parametrize(
    ("goal", "cause"),
    [((5.1, 0.5), "inside the map"), ((0.5, 0.5), "unknown space"), ((-20, 2), "outside")],
)
def test_init_explains_a_bad_goal_with_a_place_that_does(brt, maps, tmp_path, goal, cause):
    code, _, errors = brt("init", maps / "plan.yaml", "--goal", *goal, "-o", "s.yaml")
    assert (code, cause in errors, (tmp_path / "s.yaml").exists()) == (2, True, False), errors
    place = json.loads(re.findall(r"\[[^]]*\]", errors)[-1])
    assert np.linalg.norm(place - np.clip(goal, 0, 8)) < 1.6
    assert brt("init", maps / "plan.yaml", "--goal", *place, "-o", "s.yaml")[0] == 0


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("plan.yaml", "--goal 1", "needs 2 or 3"),
        ("plan.yaml", "--goal 2 nan", "finite"),
        ("plan.yaml", "--goal 2 2 --resolution 0.1", "for point clouds"),
        ("plan.yaml", "--goal 2 2 --heights 0 1", "--goal X Y Z"),
        ("plan.png", "--goal 2 2", "name the .yaml"),
        ("a.bt", "--goal 2 2", "--heights MIN MAX"),
        ("a.pcd", "--goal 2 2 1", "the cloud's own coordinates"),
    ],
)
def test_init_refuses_what_makes_no_sense(brt, maps, name, words, message):
    code, _, errors = brt("init", maps / name, *words.split())
    assert (code, message in errors) == (2, True), errors


def test_init_caps_growth_only_in_a_large_space(brt, maps):
    for resolution in 0.25, 5:
        path = floor_plan(maps, two_rooms(), "plan.png", resolution=resolution)
        text = brt("init", path, "--goal", 8 * resolution, 8 * resolution, "-o", "-")[1]
        assert ("growth" in yaml.safe_load(text)) == (resolution == 5)


def test_init_warns_of_a_cloud_that_a_vehicle_would_fly_through(brt, maps):
    for spacing in 0.1, 1:
        floor = spacing * np.argwhere(np.ones((20, 20, 1)))
        path = written(maps, "b.ply", cloud("little.ply", floor))
        code, _, errors = brt("init", path, "--goal", 1, 1, 1, "-o", "-")
        assert (code, "gaps of about 2 m" in errors) == (0, spacing == 1), errors


def test_plot_shows_sealed_space_where_it_lies_and_draws_a_bad_goal(brt, maps, tmp_path):
    # A quarter turn puts the shut room, which is on the plan's right, at the top.
    floor_plan(maps, two_rooms(door=False), "plan.png", resolution=0.25, origin=[4, 0, np.pi / 2])
    assert "is sealed off" in brt("init", maps / "plan.yaml", "--goal", 2, 2, "-o", "s.yaml")[2]
    assert brt("plot", "s.yaml", "-o", "p.png")[0] == 0
    sealed, wall, joined = (
        np.median(pixels_of("p.png", color)[:, 0])
        for color in (canvas.SEALED, canvas.WALL, canvas.JOINED)
    )
    assert sealed < wall < joined
    assert not len(pixels_of("p.png", canvas.PLAN))
    assert "needs the tree" in brt("plot", "s.yaml", "-o", "p.png", "--position", 1, 1)[2]

    assert "unknown space" in brt("plot", "s.yaml", "-o", "p.png", "--goal", 3.5, 0.5)[2]
    path = tmp_path / "s.yaml"
    path.write_text(path.read_text().replace("position: [2, 2]", "position: [2, 5.1]"))
    code, _, errors = brt("plot", "s.yaml", "-o", "p.png")
    assert (code, "nearest place" in errors) == (0, True)
    assert len(pixels_of("p.png", canvas.PLAN)) > 20


def test_plot_cuts_a_3d_map_from_above_and_from_the_side(brt, maps):
    assert brt("init", maps / "a.bt", "--goal", 2, 1, 1.5, "-o", "s.yaml")[0] == 0
    assert brt("plot", "s.yaml", "-o", "p.png")[0] == 0
    rows, widths = np.unique(pixels_of("p.png", canvas.WALL)[:, 0], return_counts=True)
    assert (np.diff(rows[widths > 25]) > 20).sum() == 1


def test_an_example_comes_with_its_map_and_overwrites_nothing(brt, tmp_path):
    assert [brt("example", "workshop", "-o", name)[0] for name in ("a.yaml", "b.yaml")] == [0, 0]
    (tmp_path / "c.yaml").write_text(brt("example", "workshop", "-o", "-")[1])
    shipped = load_scenario(CONFIG / "workshop.yaml").map.states
    assert np.array_equal(load_scenario("a.yaml").map.states, shipped)
    (tmp_path / "maps/workshop.png").write_bytes(b"edited")
    assert np.array_equal(load_scenario("c.yaml").map.states, shipped)
    assert "workshop.png exists" in brt("example", "workshop")[2]
    assert (tmp_path / "maps/workshop.png").read_bytes() == b"edited"


def test_no_command_writes_over_the_map_or_its_image(brt, maps, tmp_path):
    assert brt("init", maps / "plan.yaml", "--goal", 2, 2, "-o", "s.yaml")[0] == 0
    quick = "--jobs", 1, "--method", "maxcovar", "--iterations", 0
    assert brt("build", "s.yaml", "-o", "t.npz", *quick)[0] == 0
    topics = "--odometry", "/a", "--input", "/b"
    before = {path: path.read_bytes() for path in maps.iterdir()}
    for command, output in [
        (("plot", "s.yaml"), "plan.png"),
        (("plot", "t.npz"), "plan.png"),
        (("build", "s.yaml", *quick), "plan.yaml"),
        (("plan", "t.npz", "--position", 2, 2), "plan.yaml"),
        (("identify", "s.yaml", "bag", *topics), "plan.png"),
    ]:
        code, _, errors = brt(*command, "-o", maps / output)
        assert (code, "the scenario's map; name another" in errors) == (2, True), errors
    assert before == {path: path.read_bytes() for path in maps.iterdir()}
    shutil.rmtree(maps)
    (tmp_path / "old.jsonl").touch()
    assert brt("plan", "t.npz", "--position", 2, 2, "-o", "old.jsonl", "--deadline", 30)[0] == 0


def test_a_map_or_a_tree_given_for_a_scenario_is_called_that(brt, maps):
    for name in "plan.yaml", "a.bt", "a.pcd":
        code, _, errors = brt("build", maps / name, "-o", "t.npz")
        assert (code, f"{name}: a map, not a scenario; `brt init`" in errors) == (2, True), errors
    assert "a tree, not a scenario" in brt("build", FIXTURES / "room_v1.npz", "-o", "t.npz")[2]
    assert "no such file" in brt("build", "none.pcd", "-o", "t.npz")[2]
    assert load_scenario(shutil.copy(FIXTURES / "room_v1.yaml", "odd.ply")).dynamics.axes == 2


@pytest.mark.parametrize("folder", ["/home/robot/maps/", "C:\\maps\\"])
def test_an_image_that_was_copied_from_elsewhere_is_pointed_out(brt, maps, folder):
    values = yaml.safe_load((maps / "plan.yaml").read_text())
    (maps / "plan.yaml").write_text(yaml.safe_dump({**values, "image": f"{folder}plan.png"}))
    code, _, errors = brt("init", maps / "plan.yaml", "--goal", 2, 2)
    assert (code, "write `image: plan.png`" in errors) == (2, True), errors


@pytest.mark.parametrize("flags", ["", "--autopilot PX4", "--autopilot crazyflie"])
def test_init_writes_a_vehicle_whose_feedback_bears_more_delay(brt, maps, flags):
    text = brt("init", maps / "plan.yaml", "--goal", 2, 2, *flags.split(), "-o", "-")[1]
    loop = parse_scenario(yaml.safe_load(text)).loop
    assert loop.vehicle.high.lag[0] + loop.vehicle.high.delay[0] > 0.15
    assert loop.delay_margin > 0.1
    assert ("PX4" in text) == ("PX4" in flags)
