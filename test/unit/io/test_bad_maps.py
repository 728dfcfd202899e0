"""A bad map gets an error that names the file and the cause, quickly and in little memory."""

import re
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner import InputError, ScenarioError
from brt_planner.io import limits
from brt_planner.io.maps.files import read_map_file
from brt_planner.io.maps.lzf import unpacked
from brt_planner.io.maps.window import Window
from support.map_samples import written
from support.map_writers import (
    CLOUDS,
    OCTOMAPS,
    cloud,
    floor_plan,
    image_bytes,
    lzf,
    octomap,
    on_map,
    ply,
)
from support.properties import answered, seeded

RNG = np.random.default_rng(0)
POINTS = RNG.integers(0, 16, (12, 3)) / 8
PIXELS = RNG.choice([0, 205, 254], (6, 8))
STATES = RNG.integers(3, size=(3, 3, 3))
IMAGES = {
    **{f"plan.{kind.lower()}": image_bytes(PIXELS, kind) for kind in ("PNG", "BMP")},
    "plan.pgm": image_bytes(PIXELS, "PPM"),
    "text.pgm": ("P2 8 6 255 " + " ".join(map(str, PIXELS.flat))).encode(),
}
FILES = {
    **IMAGES,
    **{name: cloud(name, POINTS) for name in CLOUDS},
    **{name: octomap(name, STATES, [4, 4, 4]) for name in OCTOMAPS},
}


def saved(folder, name, data):
    return floor_plan(folder, data, name) if name in IMAGES else written(folder, name, data)


def refusal(path, **keys):
    """The message, which must have cost less than 20 MB."""
    tracemalloc.start()
    try:
        with pytest.raises(ScenarioError) as error:
            on_map(path, **keys)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    return str(error.value)


def advised_limits(message):
    return yaml.safe_load(re.search(r"limits.position: (\{.*\})", message)[1])


def with_height(name, rows):
    """A sample image whose header alone is changed."""
    data = bytearray(IMAGES[name])
    if name.endswith("pgm"):
        return bytes(data.replace(b"8 6", b"8 %d" % rows, 1))
    if name.endswith("bmp"):
        struct.pack_into("<i", data, 22, rows)
    else:
        struct.pack_into(">I", data, 20, rows)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    return bytes(data)


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_refused(tmp_path, name):
    data = FILES[name]
    assert on_map(saved(tmp_path, name, data)).map.states.size > 1
    # Text that is cut within its last number is still a whole file.
    last = data.rindex(b" ") if "ascii" in name or "text" in name else len(data) - 1
    for size in np.linspace(0, last, 25).astype(int):
        with pytest.raises(InputError, match=f"{name}: .*(truncated|cut short|empty|not an? )"):
            read_map_file(saved(tmp_path, name, data[:size]))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("factor", [0, 0.5, 2, 100_000, 100_000_000])
def test_a_header_that_lies_about_the_size_is_refused(tmp_path, name, factor):
    if name in IMAGES:
        data = with_height(name, int(6 * factor))
    elif name in CLOUDS:
        data = cloud(name, POINTS, count=int(len(POINTS) * factor))
    else:
        data = re.sub(rb"size (\d+)", lambda m: b"size %d" % (int(m[1]) * factor), FILES[name])
    cause = {0: "empty", 100_000_000: "the limit is"}.get(factor, "header")
    assert re.search(f"{name}: .*{cause}", refusal(saved(tmp_path, name, data)))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.pcd", cloud("binary.pcd", [[np.nan] * 3]), "the cloud is empty"),
        ("a.pcd", FILES["ascii.pcd"].replace(b"HEIGHT 1", b"HEIGHT 2"), "WIDTH x HEIGHT is 24"),
        ("a.pcd", FILES["ascii.pcd"].replace(b"ring z", b"ring w"), "need the fields x, y and z"),
        ("a.pcd", b"FIELDS x y z\nPOINTS 1\nDATA ascii\n1,5 2 3\n", "point 1 .* decimal point"),
        ("a.pcd", FILES["big.ply"], "not a PCD file"),
        (
            "a.pcd",
            b"FIELDS x y z\nPOINTS 40000000\nDATA binary_compressed\n"
            + struct.pack("<II3s", 3, 480_000_000, b"\1ab"),
            "compressed data is damaged",
        ),
        (
            "a.pcd",
            b"FIELDS x y z\nPOINTS 1\nDATA binary_compressed\n" + struct.pack("<II", 0, 2**32 - 1),
            "the limit is 1,024 MiB",
        ),
        ("a.ply", ply(POINTS, "ascii", more="element face 2\n"), "mesh .* leave the walls out"),
        ("a.ply", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.ot", FILES["plain.ot"].replace(b"id Oc", b"id CountingOc"), "not an OcTree"),
        ("a.bt", FILES["plain.bt"].replace(b"res 0.5", b"res -1"), "res must be at least"),
        (
            "a.bt",
            b"# Octomap OcTree binary file\nid OcTree\nsize 21\nres 1\ndata\n"
            + b"\3\0" * 19
            + b"\1\0",
            "more than 16 levels",
        ),
        ("plan.png", IMAGES["plan.png"].replace(b"IDATx", b"IDATy"), "checksum"),
        ("plan.png", b"<html>", "not a PGM, PNG, BMP, JPEG or TIFF"),
    ],
    ids=range(14),
)
def test_other_faults_are_named(tmp_path, name, data, message):
    assert re.search(f"{name}: .*{message}", refusal(saved(tmp_path, name, data)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"image": "gone.pgm"}, "gone.pgm: no such file"),
        ({"image": "."}, "not a file"),
        ({"resolution": None}, "lacks the key 'resolution'"),
        ({"resolution": 0}, "resolution must be at least"),
        ({"origin": [0, 0]}, "origin has 2 numbers"),
        ({"free_thresh": 25}, "outside"),
        ({"free_thresh": 0.7}, "above occupied_thresh"),
        ({"mode": "binary"}, "mode is 'binary'"),
        ({"negate": "maybe"}, "negate must be"),
        ({"model": 1, "goal": 1}, "a scenario, not a map"),
    ],
)
def test_a_floor_plans_faults_are_named(tmp_path, keys, message):
    assert re.search(f"plan.yaml: .*{message}", refusal(floor_plan(tmp_path, PIXELS, **keys)))


@pytest.mark.parametrize("name", ["plan.pgm", "binary.pcd", "plain.bt"])
def test_limits_that_miss_the_map_are_told_where_it_lies(tmp_path, name):
    message = refusal(saved(tmp_path, name, FILES[name]), limits={"min": 900, "max": 910})
    assert re.search("nothing of it lies within limits.position; it reaches from \\[", message)


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with open(tmp_path / "a.pcd", "wb") as stream:
        stream.truncate(limits.MAP_BYTES + 1)
    assert "larger than the limit" in refusal(tmp_path / "a.pcd")


@pytest.mark.parametrize("stray", [[1000, 0, 1], [1000, -1000, 1000]])
def test_a_stray_point_is_refused_with_limits_that_leave_it_out(tmp_path, stray):
    room = np.random.default_rng(1).uniform(0, [10, 8, 3], (3000, 3))
    path = written(tmp_path, "a.pcd", cloud("binary.pcd", [*room, stray]))
    message = refusal(path)
    assert "stray" in message
    assert on_map(path, limits=advised_limits(message)).map.states.shape == (100, 80, 30)


def test_too_many_cells_are_refused_with_a_resolution_and_limits_that_fit(tmp_path, monkeypatch):
    points = np.random.default_rng(2).uniform(0, [300, 200, 50], (30_000, 3))
    path = written(tmp_path, "a.pcd", cloud("binary.pcd", points))
    assert "the limit is 150,000,000" in refusal(path)
    monkeypatch.setattr(limits, "MAP_CELLS", 5_000_000)
    message = refusal(path)
    resolution = float(re.search(r"map.resolution: ([\d.]+)", message)[1])
    for keys in {"resolution": resolution}, {"limits": advised_limits(message)}:
        assert 1_000_000 < on_map(path, **keys).map.states.size <= 5_000_000


def test_an_octomap_of_one_huge_leaf_is_refused_with_limits_that_fit(tmp_path, monkeypatch):
    data = b"# Octomap OcTree binary file\nid OcTree\nsize 2\nres 0.1\ndata\n\1\0"
    monkeypatch.setattr(limits, "MAP_CELLS", 5_000_000)
    path = written(tmp_path, "a.bt", data)
    assert on_map(path, limits=advised_limits(refusal(path))).map.states.size > 1_000_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("maps")


junk = st.binary(max_size=4) | st.text("0123456789 \n#-.e", max_size=8).map(str.encode)
edits = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 4), junk), max_size=3)


@pytest.mark.parametrize("name", [*FILES, "plan.yaml"])
@answered(1, 60, edits=edits, in_place=st.booleans(), heights=st.sampled_from([None, (0.0, 3.0)]))
def test_any_bytes_give_a_map_or_one_of_our_errors(folder, name, edits, in_place, heights):
    data = bytearray(FILES.get(name) or floor_plan(folder, PIXELS).read_bytes())
    for place, cut, new in edits:
        place %= len(data)
        data[place : place + (len(new) if in_place else cut)] = new
    try:
        window = Window(np.full(3, -5.0), np.full(3, 5.0), heights=heights)
        content = read_map_file(saved(folder, name, bytes(data)))
        grid = content.grid(window, 0.1 if name in CLOUDS else True)
    except InputError:
        return False
    assert grid.states.max() <= 2
    assert np.isfinite(grid.bounds).all()
    return True


@settings(seeded, max_examples=60)
@given(st.lists(st.tuples(st.binary(min_size=1, max_size=40), st.integers(1, 300)), max_size=5))
def test_lzf_unpacks_what_was_packed(runs):
    data = b"".join(part * times for part, times in runs)
    assert unpacked(lzf(data), len(data)) == data
