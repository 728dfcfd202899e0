"""`brt init` writes a scenario that is right for its map, or says what may be wrong."""

import json
import zipfile

import numpy as np
import pytest
import yaml
from PIL import Image

from brt_planner import load_scenario
from brt_planner.plots import canvas
from support.map_samples import written
from support.map_writers import cloud, floor_plan, octomap

UTM = np.array([492_810.0, 5_527_510, 0])
QUICK = "--jobs", 1, "--method", "maxcovar", "--iterations", 0


def shell(spacing):
    """The walls, floor and ceiling of a room of 6 x 6 x 3 m."""
    counts = np.rint(np.array([6, 6, 3]) / spacing).astype(int)
    cells = np.argwhere(np.ones(counts + 1))
    return cells[((cells == 0) | (cells == counts)).any(axis=1)] / counts * [6, 6, 3]


def initialised(brt, folder, points, goal, *flags):
    written(folder, "a.pcd", cloud("binary.pcd", points))
    code, _, errors = brt("init", "a.pcd", "--goal", *goal, *flags, "-o", "s.yaml")
    assert code == 0, errors
    return load_scenario(folder / "s.yaml"), errors


def test_init_pads_a_rounded_cloud_so_that_the_true_walls_are_solid(brt, tmp_path):
    true = shell(0.07) + UTM + [0, 0.24, 0]
    read, errors = initialised(brt, tmp_path, true, UTM + np.array([3, 3, 1.5]))
    assert "4-byte floats" in errors
    assert read.map.blocked[tuple(read.map.lattice.indices(true[true[:, 0] % 6 > 0.1]).T)].all()
    assert read.map.warnings == ()


def test_init_makes_sparse_terrain_solid_below_the_true_ground(brt, tmp_path):
    def ground(places):
        return 0.4 * places[:, 0] + np.sin(places[:, 1] / 3)

    rng = np.random.default_rng(0)
    places, between = rng.uniform(0, 20, (400, 2)), rng.uniform(1, 19, (2000, 2))
    points = np.column_stack((places, ground(places)))
    read, errors = initialised(brt, tmp_path, points, [10, 10, 9], "--resolution", 0.3)
    assert "read as terrain" in errors
    for height in -0.05, -3:
        probes = np.column_stack((between, ground(between) + height))
        probes = probes[probes[:, 2] > read.start.low[2]]
        assert (read.world.clearance(probes, 1.0) <= 0).all()
    above = np.column_stack((between, ground(between) + 3))[np.abs(between - 10).max(axis=1) < 8]
    assert (read.world.clearance(above, 1.0) > 0).mean() > 0.95
    code, _, errors = brt("init", "a.pcd", "--goal", 15, 10, 3, "--resolution", 0.3)
    assert (code, "--terrain no" in errors) == (2, True), errors


def test_init_closes_a_sparse_rooms_walls_and_leaves_its_inside_free(brt, tmp_path):
    read, errors = initialised(brt, tmp_path, shell(0.6), [3, 3, 1.5])
    assert "terrain" not in read.document["map"]
    assert "may pass through wider ones" in errors
    assert (read.world.clearance(shell(0.13), 1.0) <= 0).all()


def test_init_build_and_info_all_warn_and_the_tree_names_no_folder(brt, tmp_path):
    greys = np.full((16, 32), 254)
    greys[:4, :4] = 204
    (folder := tmp_path / "secret project").mkdir()
    floor_plan(folder, greys, resolution=0.25)
    said = [
        brt("init", folder / "plan.yaml", "--goal", 4, 2, "-o", "s.yaml")[2],
        *brt("build", "s.yaml", "-o", "t.npz", *QUICK)[1:],
        brt("info", "t.npz")[1],
        json.loads(brt("info", "t.npz", "--json")[1])["warnings"][0],
    ]
    assert ["16 grey pixels" in text for text in said] == [True] * 5
    with zipfile.ZipFile("t.npz") as archive:
        data = b"".join(map(archive.read, archive.namelist()))
    assert (b"plan.yaml" in data, b"secret" in data, tmp_path.name.encode() in data) == (1, 0, 0)
    assert brt("build", "s.yaml", "-o", "t.npz", "--resume", *QUICK)[0] == 0


def test_init_clears_specks_only_when_asked_and_says_what_that_risks(brt, tmp_path):
    greys = np.full((30, 100), 254)
    greys[::4, 30] = 205
    words = "init", floor_plan(tmp_path, greys, resolution=0.1), "--goal", 1.5, 1.5, "-o", "-"
    _, text, errors = brt(*words)
    assert "clear_specks" not in text
    assert "sealed off" in errors
    assert "--clear-specks" in errors
    _, text, errors = brt(*words, "--clear-specks")
    assert yaml.safe_load(text)["map"]["clear_specks"] == 0.4
    assert ("sealed off" in errors, "such as a cable" in errors) == (False, True)


@pytest.mark.parametrize("name", ["plan.yaml", "a.bt", "a.pcd"])
def test_plot_draws_a_bare_map_where_it_lies(brt, tmp_path, name):
    """A pillar stands in the upper right of a floor, and the goal in its lower left."""
    states = np.zeros((40, 12, 6), np.uint8)
    states[28:36, 7:11] = states[..., 0] = 1
    floor_plan(tmp_path, 254 * (1 - states[:, ::-1, 3].T), "plan.png")
    written(tmp_path, "a.bt", octomap("a.bt", states, [0, 0, 0]))
    written(tmp_path, "a.pcd", cloud("binary.pcd", np.argwhere(states) / 2))
    assert brt("plot", name, "-o", "p.png", "--goal", 3, 1, 1.5)[0] == 0
    pixels = np.array(Image.open("p.png").convert("RGB"), int)
    pixels = pixels[: len(pixels) // 2] if name != "plan.yaml" else pixels
    wall, goal = (
        np.argwhere(np.abs(pixels - list(bytes.fromhex(color[1:]))).max(axis=2) < 2)
        for color in (canvas.WALL, canvas.GOAL)
    )
    assert len(wall) > 3000
    assert (np.sign(np.median(wall, axis=0) - np.median(goal, axis=0)) == [-1, 1]).all()
    assert "needs the tree" in brt("plot", name, "-o", "p.png", "--position", 1, 1)[2]
    assert "the image of the map" in brt("plot", "plan.yaml", "-o", "plan.png")[2]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["pad $1_a_b$", r"\$ $\frac$ 100%", "仓库 \U00013000", "Küche"])
def test_a_name_is_drawn_as_text(name, tmp_path, caplog):
    figure = canvas.new_figure(4, 2)
    axes = figure.subplots()
    axes.plot([0, 1], label=name)
    title = axes.set_title(name)
    canvas.add_legend(figure, axes)
    canvas.save_figure(figure, tmp_path / "p.png")
    assert Image.open(tmp_path / "p.png").size == (440, 220)
    # Which scripts can be drawn depends on the fonts that are installed.
    assert (title.get_text() != name) == ("no installed font" in caplog.text)
    assert title.get_text() == name or "仓" in name
