"""Each format gives the cells that were written, by the rules of docs/reference/maps.md."""

import struct

import numpy as np
import pytest
import yaml
from PIL import Image

from brt_planner import ScenarioError, load_scenario, parse_scenario
from brt_planner.io.maps.digest import map_digest
from brt_planner.world.grid import FREE as F
from brt_planner.world.grid import OCCUPIED as O
from brt_planner.world.grid import UNKNOWN as U
from support import document
from support.map_samples import GREYS, written
from support.map_writers import (
    CLOUDS,
    OCTOMAPS,
    cloud,
    floor_plan,
    image_bytes,
    octomap,
    on_map,
    ply,
)

BY_X_AND_Y = [[F, O], [U, F], [O, U]]


def filled(grid):
    """The occupied cells, counted from 0 m."""
    first = np.rint(grid.lattice.origin / grid.lattice.cell).astype(int)
    return {tuple(cell) for cell in (np.argwhere(grid.states == O) + first).tolist()}


def rooms():
    """Leaves of 1 to 16 cells, across the planes on which the root splits."""
    states = np.full((40, 21, 19), F, np.uint8)
    states[:8, :, :9], states[30:, 4:9] = O, U
    rng = np.random.default_rng(0)
    states[8:12, :4] = rng.integers(3, size=(4, 4, 19))
    return states, np.array([-16, -4, -1])


@pytest.mark.parametrize(
    "image",
    [
        *(image_bytes(GREYS, kind) for kind in ("PNG", "BMP", "PPM")),
        image_bytes(np.dstack([GREYS] * 3), "PNG"),
        image_bytes(np.dstack([GREYS] * 3), "BMP"),
        b"P5\r\n# saved on Windows\r\n3 2\r\n255\r\n" + GREYS.tobytes(),
        b"P5 3 2 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
        b"P2\n# by GIMP\n3 2\n255\n0 254 205 # the top row\n255\n128\n60",
        b"P2 3 2 15 0 15 8 15 8 3\n",
    ],
    ids=range(9),
)
def test_an_image_has_its_first_row_on_top(tmp_path, image):
    assert on_map(floor_plan(tmp_path, image)).map.states.tolist() == BY_X_AND_Y


def test_a_png_of_16_bits_or_with_a_palette(tmp_path):
    path = floor_plan(tmp_path, GREYS, "plan.png")
    deep = Image.frombytes("I;16", (3, 2), (GREYS.astype("<u2") * 257).tobytes())
    for image in deep, Image.fromarray(GREYS).convert("RGB").quantize(8):
        image.save(tmp_path / "plan.png")
        assert on_map(path).map.states.tolist() == BY_X_AND_Y


def test_a_pgm_in_text_may_be_longer_than_one_block(tmp_path):
    greys = np.random.default_rng(0).choice([0, 205, 254], (600, 700))
    text = "P2 700 600 255 " + " ".join(map(str, greys.flat))
    states = on_map(floor_plan(tmp_path, text.encode())).map.states
    assert np.array_equal(states, np.select([greys == 0, greys == 205], [O, U], F)[::-1].T)


@pytest.mark.parametrize(
    ("keys", "greys", "states"),
    [
        ({"free_thresh": 0.2, "occupied_thresh": 0.6}, [204, 203, 103, 102], [F, U, U, O]),
        ({}, [204, 205, 206], [F, U, F]),
        ({"mode": "scale"}, [205, 128, 0], [F, U, O]),
        ({"negate": 1}, [0, 128, 205], [F, U, O]),
        ({"negate": True}, [0, 255], [F, O]),
        ({"negate": False, "another_tool": {"floor": 2}}, [0, 255], [O, F]),
        ({"mode": "Raw"}, [0, 25, 26, 65, 100, 101, 255], [F, F, U, O, O, U, U]),
        ({}, [[255, 255], [255, 254], [0, 255], [0, 0]], [F, U, O, U]),
    ],
)
def test_greys_become_states_by_the_thresholds(tmp_path, keys, greys, states):
    assert on_map(floor_plan(tmp_path, [greys], **keys)).map.states[:, 0].tolist() == states


@pytest.mark.parametrize(
    "limits", [None, {"min": [499_990, 4_000_030], "max": [499_995, 4_000_035]}]
)
def test_a_turned_plan_far_from_the_origin_keeps_its_place_when_cropped(tmp_path, limits):
    greys = np.full((100, 200), 254)
    greys[99 - 14, 64] = 0  # 32.25 m along the plan's x, and 7.25 m along its y.
    path = floor_plan(tmp_path, greys, origin=[500_000, 4_000_000, np.pi / 2])
    grid = on_map(path, 2, limits).map
    centres = grid.lattice.centers(np.argwhere(grid.states == O))
    assert centres.tolist() == [pytest.approx([499_992.75, 4_000_032.25], abs=1e-6)]
    assert (grid.states.size < 1000) == bool(limits)


@pytest.mark.parametrize("name", CLOUDS)
@pytest.mark.parametrize(("kind", "shift"), [("f4", 0), ("f8", [512_700, 5_403_500, 300])])
def test_a_point_fills_the_cell_that_holds_it(tmp_path, name, kind, shift):
    cells = np.random.default_rng(1).integers(-9, 9, (300, 3)) + 4 * np.array(shift)
    points = np.vstack(((cells + 0.5) / 4, [[np.nan] * 3] * 80, [[np.inf, 0, 0], [0, 3.4e38, 0]]))
    grid = on_map(written(tmp_path, name, cloud(name, points, kind=kind)), resolution=0.25).map
    assert filled(grid) == set(map(tuple, cells.tolist()))
    assert not grid.unknown_blocked


@pytest.mark.parametrize(
    "data",
    [
        b"VERSION .5\nFIELDS x y z\nWIDTH 2\nPOINTS 2\nDATA ascii\n0.05 0.15 -0.05\n-nan(ind) 0 0",
        b"\xef\xbb\xbfCOLUMNS x y z\r\nPOINTS 1\r\nDATA ascii\r\n\r\n0.05\t0.15 -5e-2 \r\n\r\n",
        b"FIELDS h x y z\nCOUNT 2 1 1 1\nWIDTH 1\nHEIGHT 2\nDATA ascii\n"
        + b"7 7 0.05 0.15 -0.05\n" * 2,
        b"FIELDS x y z _\nSIZE 4 4 4 1\nTYPE F F F U\nCOUNT 1 1 1 4\nPOINTS 1\nDATA binary\n"
        + struct.pack("<3f", 0.05, 0.15, -0.05)
        + bytes(4000),
        b"FIELDS x _ y z\nPOINTS 1\nDATA binary_compressed\n"
        + struct.pack("<IIB3f", 13, 12, 11, 0.05, 0.15, -0.05),
        "FIELDS x y z\r\nPOINTS 1\r\nDATA ascii\r\n0.05 0.15 -0.05\r\n".encode("utf-16"),
        b"FIELDS x y z\rPOINTS 1\rDATA ascii\r0.05 0.15 -0.05\r",
    ],
    ids=["version .5", "from Windows", "organised", "padded", "padding left out", "UTF-16", "CR"],
)
def test_pcd_files_as_other_writers_leave_them(tmp_path, data):
    assert filled(on_map(written(tmp_path, "A.PCD", data)).map) == {(0, 1, -1)}


def test_a_ply_may_have_no_faces_and_a_camera_as_pcl_writes_it(tmp_path):
    more = "element face 0\nproperty list uchar int v\nelement camera 1\nproperty float focal\n"
    for storage, camera in ("ascii", b"1.5\n"), ("binary_little_endian", b"abcd"):
        data = ply([[0.05, 0.15, -0.05]], storage, more=more) + camera
        assert filled(on_map(written(tmp_path, "a.ply", data)).map) == {(0, 1, -1)}


@pytest.mark.parametrize("name", OCTOMAPS)
def test_an_octomap_gives_its_cells_whole_cropped_and_projected(tmp_path, name):
    states, first = rooms()
    path = written(tmp_path, name, octomap(name, states, first))
    grid = on_map(path).map
    assert np.array_equal(grid.states, states)
    assert (grid.lattice.origin.tolist(), grid.unknown_blocked) == ([-8, -2, -0.5], True)

    part = on_map(path, limits={"min": [-3, 1, 3], "max": [3, 2, 4]}, unknown="free").map
    centres = part.lattice.centers(np.argwhere(part.states < 3))
    assert np.array_equal(part.states.ravel(), grid.states_at(centres))
    assert (part.states.size < states.size / 3, part.unknown_blocked) == (True, False)

    for low, high, layers in (4, 5, slice(9, 11)), (3.9, 8.1, slice(8, 18)), (0, 0, slice(1, 2)):
        slab = states[..., layers]
        expected = np.select([(slab == O).any(2), (slab == U).any(2)], [O, U], F)
        assert np.array_equal(
            on_map(path, 2, heights={"min": low, "max": high}).map.states, expected
        )
    assert F not in on_map(path, 2, heights={"min": 8, "max": 9.1}).map.states


def test_only_a_clouds_slab_is_projected(tmp_path):
    points = [[0.05, 0.05, 0.0], [0.15, 0.05, 0.5], [0.25, 0.05, 1.5], [0.35, 0.05, 1.7]]
    path = written(tmp_path, "a.pcd", cloud("binary.pcd", points))
    assert filled(on_map(path, 2, heights={"min": 0.5, "max": 1.5}).map) == {(1, 0), (2, 0)}


def test_cropping_keeps_what_a_recovery_could_reach(tmp_path):
    # The radius is 0.2 m, and 2 s at the limit of 1 m/s take the vehicle 2 m past the limit.
    points = [[0.05, 0.05, 0.05], [3.15, 0.05, 0.05], [3.55, 0.05, 0.05], [1000, 1000, 1000]]
    path = written(tmp_path, "a.pcd", cloud("binary.pcd", points))
    assert filled(on_map(path, limits=1).map) == {(0, 0, 0), (31, 0, 0)}


@pytest.mark.parametrize(
    ("unknown", "limits", "low", "high"),
    [
        ("blocked", None, [0, 0, -1], [1.5, 1, 1]),
        ("blocked", {"min": [0.5, -9, 2], "max": [9, 9, 3]}, [0.5, 0, 2], [1.5, 1, 3]),
        ("free", 9, [-9, -9, -9], [9, 9, 9]),
        ("free", [1e6, 1e6, 2], [0, 0, -2], [1.5, 1, 2]),
    ],
)
def test_with_no_start_position_the_map_and_limits_give_one(tmp_path, unknown, limits, low, high):
    start = on_map(floor_plan(tmp_path, GREYS), 3, limits, unknown=unknown).start
    assert (start.anywhere, start.low[:3].tolist(), start.high[:3].tolist()) == (True, low, high)


def test_a_scenario_finds_its_map_from_anywhere_and_its_document_does_too(tmp_path, monkeypatch):
    (tmp_path / "my maps").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path))
    expected = map_digest(on_map(floor_plan(tmp_path / "my maps", GREYS)).map)
    for name in "my maps/plan.yaml", "~/my maps/plan.yaml":
        values = document("workshop", map__file=name, start__position=1)
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(values))
        read = load_scenario(tmp_path / "s.yaml")
        assert map_digest(read.map) == map_digest(parse_scenario(read.document).map) == expected
        assert not read.start.anywhere
    shipped = on_map("package://brt_planner/config/maps/workshop.yaml")
    assert map_digest(shipped.map) != expected


@pytest.mark.parametrize(
    ("name", "axes", "keys", "message"),
    [
        ("a.bt", 2, {}, "needs `heights"),
        ("a.bt", 3, {"heights": {"min": 0, "max": 1}}, "map.heights is for a model with 2 axes"),
        ("a.yaml", 2, {"heights": {"min": 0, "max": 1}}, "map.heights is for 3-D maps"),
        ("a.pcd", 2, {"heights": {"min": 1, "max": 0}}, "swap them"),
        ("a.bt", 3, {"resolution": 0.2}, "map.resolution is for point clouds"),
        ("a.pcd", 3, {"resolution": 0}, "map.resolution must be at least"),
        ("a.pcd", 3, {"unknown": "fre"}, "did you mean 'free'"),
        ("a.pcd", 1, {}, "2 or 3 axes"),
        ("a.pgm", 2, {}, "name the .yaml file"),
        ("a.stl", 3, {}, "a mesh"),
        ("a.las", 3, {}, "must end in one of"),
        ("a.pcd", 3, {}, "a.pcd: no such file"),
    ],
)
def test_a_map_block_that_makes_no_sense_is_explained(name, axes, keys, message):
    with pytest.raises(ScenarioError, match=message):
        on_map(name, axes, **keys)


@pytest.mark.parametrize("name", ["一階\u3000地図.png", "می\u200cشود.png"])
def test_a_files_name_may_have_the_spaces_and_joiners_of_other_scripts(tmp_path, name):
    assert on_map(floor_plan(tmp_path, GREYS, name)).map.states.tolist() == BY_X_AND_Y
