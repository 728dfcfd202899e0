"""A map that could show less than is there is made right, refused, or warned of."""

import io
import pickle

import numpy as np
import pytest
from PIL import Image

from brt_planner import ScenarioError
from brt_planner.io.maps.rounding import field_errors
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN
from support.map_samples import written
from support.map_writers import CLOUDS, cloud, floor_plan, image_bytes, octomap, on_map

UTM = np.array([492_810.0, 5_527_510, 0])
SCAN = np.random.default_rng(0).uniform(0, [3, 6, 0.3], (3000, 3))


def office(unknown=205, free=254):
    """4 x 2 m in cells of 5 cm, with half a metre square that nobody has seen."""
    greys = np.full((40, 80), free)
    greys[0], greys[8:20, 8:20] = 0, unknown
    return greys


def saved(pixels, kind, **options):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, kind, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("name", CLOUDS)
def test_4_byte_floats_at_utm_are_warned_of_until_padding_covers_the_true_points(tmp_path, name):
    path = written(tmp_path, name, cloud(name, SCAN + UTM))
    plain, padded = on_map(path).map, on_map(path, padding=[0.02, 0.25, 0]).map
    assert "y is rounded to steps of 0.5 m" in plain.warnings[0]
    assert "map.padding: [0, 0.25, 0]" in plain.warnings[0]
    assert (plain.states_at(SCAN + UTM) == OCCUPIED).mean() < 0.5
    assert (padded.states_at(SCAN + UTM) == OCCUPIED).all()
    assert padded.warnings == ()
    assert pickle.loads(pickle.dumps(plain)).warnings == plain.warnings


@pytest.mark.parametrize(
    ("points", "kind", "step"),
    [
        (np.float32(SCAN + UTM), "f8", "0.5"),
        (np.float32(SCAN + UTM) - UTM, "f4", "0.5"),
        (
            np.column_stack([np.round((SCAN + UTM)[:, i], n) for i, n in enumerate((2, 1, 4))]),
            "f8",
            "0.1",
        ),
        (SCAN + UTM, "f8", None),
        (np.vstack((SCAN, [[0, 9e6, 0]])), "f4", None),
        (0.125 * np.argwhere(np.ones((20, 20, 3))), "f4", None),
    ],
    ids=["converted", "moved back", "8 digits", "doubles", "one stray", "voxels"],
)
def test_rounding_is_told_by_the_values_too(tmp_path, points, kind, step):
    path = written(tmp_path, "a.pcd", cloud("binary.pcd", points, kind=kind))
    warnings = on_map(path, limits={"min": points[0] - 9, "max": points[0] + 9}).map.warnings
    assert [f"steps of {step} m" in warning for warning in warnings] == [True] * bool(step)


def test_a_messages_fields_have_the_rounding_of_their_type():
    far = np.vstack((SCAN + UTM, np.full((900, 3), np.nan)))
    near = np.vstack((SCAN, np.full((900, 3), 3.4e38)))
    assert field_errors(far.astype(">f4").T).tolist() == [0, 0.25, 0]
    assert not field_errors(far.T).any()
    assert not field_errors(near.astype("f4").T).any()
    assert not field_errors(np.empty((3, 0, 0))).any()


@pytest.mark.parametrize(
    ("image", "keys"),
    [
        (office(204), {}),
        (office(206), {}),
        (office(206), {"free_thresh": 0.196}),
        (office(), {"mode": "scale"}),
        (255 - office(), {"negate": 1}),
        (b"P5 80 40 65535\n" + (office() * 256).astype(">u2").tobytes(), {}),
        (b"P5 80 40 100\n" + office(80, 100).astype("u1").tobytes(), {}),
        (image_bytes(office(207), "JPEG"), {}),
    ],
    ids=["204", "206", "ROS 1", "scale", "negated", "16 bits", "white is 100", "JPEG"],
)
def test_grey_space_that_reads_as_free_is_warned_of_with_a_remedy(tmp_path, image, keys):
    path, unseen = floor_plan(tmp_path, image, resolution=0.05, **keys), np.array([0.7, 1.3])
    grid = on_map(path).map
    assert grid.states_at(unseen) == FREE
    assert ["free_thresh: 0.1" in warning for warning in grid.warnings] == [True]
    assert on_map(path, unknown="free").map.warnings == ()
    mended = on_map(floor_plan(tmp_path, image, resolution=0.05, **keys | {"free_thresh": 0.1})).map
    assert (mended.states_at(unseen), mended.warnings) == (UNKNOWN, ())


def test_the_savers_own_grey_and_a_blur_along_walls_need_no_warning(tmp_path):
    greys = office()
    greys[1:3] = 210
    assert on_map(floor_plan(tmp_path, greys, resolution=0.05)).map.warnings == ()


@pytest.mark.parametrize(
    "image",
    [
        image_bytes(office(), "TIFF"),
        saved(office().astype("u1"), "TIFF", compression="tiff_lzw"),
        saved((office() * 257).astype("<u2"), "TIFF"),
        saved(office().astype("u1"), "JPEG", quality=100),
    ],
    ids=["TIFF", "packed", "16 bits", "JPEG"],
)
def test_jpeg_and_tiff_images_are_read(tmp_path, image):
    states = on_map(floor_plan(tmp_path, image, free_thresh=0.1)).map.states
    expected = np.select([office() == 0, office() == 205], [OCCUPIED, UNKNOWN], FREE)
    assert np.array_equal(states, expected[::-1].T)


def test_an_image_that_programs_read_differently_or_half_of_one_is_refused(tmp_path):
    greys, turned = office().astype("u1"), Image.Exif()
    turned[274] = 3
    for image, cause in [
        (saved(greys, "JPEG", exif=turned.tobytes()), "orientation tag"),
        (saved(greys, "TIFF", tiffinfo={274: 3}), "orientation tag"),
        (saved(greys.astype("i4"), "TIFF"), "8 or 16 bits"),
        (saved(greys.astype("f4"), "TIFF"), "floats"),
        (saved(greys, "JPEG")[:-20], "truncated"),
        (saved(greys, "TIFF")[:-200], "truncated"),
    ]:
        with pytest.raises(ScenarioError, match=cause):
            on_map(floor_plan(tmp_path, image))


@pytest.mark.parametrize(
    "first", ["%YAML:1.0\n", "# by OpenCV\n%YAML:1.0\n---\n", "%YAML 1.0\r\n---\r\n"]
)
def test_opencvs_first_line_is_passed_over(tmp_path, first):
    path = floor_plan(tmp_path, office())
    expected = on_map(path).map.states
    path.write_text(first + path.read_text())
    assert np.array_equal(on_map(path).map.states, expected)


@pytest.mark.parametrize("word", ["-nan", "nan", ".NaN", "-nan(ind)"])
def test_only_the_yaw_may_be_nan_and_is_then_0(tmp_path, word):
    grid = on_map(floor_plan(tmp_path, office(), origin=[1, 2, word])).map
    assert (grid.lattice.origin.tolist(), grid.lattice.yaw) == ([1, 2], 0)
    assert "read as 0" in grid.warnings[0]
    with pytest.raises(ScenarioError, match=r"origin\[1\]"):
        on_map(floor_plan(tmp_path, office(), origin=[1, word, 0]))


def test_a_stamped_octree_is_saved_as_a_plain_one_is(tmp_path):
    states = np.random.default_rng(0).integers(2, size=(4, 4, 4))
    data = octomap("a.ot", states, [0, 0, 0]).replace(b"id OcTree", b"id OcTreeStamped")
    assert np.array_equal(on_map(written(tmp_path, "a.ot", data)).map.states, states)


def test_terrain_is_solid_under_its_holes_past_its_edge_and_under_a_hill_above_the_limits(tmp_path):
    ground = np.argwhere(np.ones((20, 20, 1))) * 1.0
    ground[:, 2] = np.where(ground[:, 0] > 15, 40, 2)
    ground = ground[np.abs(ground[:, :2] - 7).max(axis=1) > 3]
    path, limits = written(tmp_path, "a.ply", cloud("little.ply", ground)), [25, 25, 8]
    assert "gaps of about 2 m" in on_map(path, limits=limits).map.warnings[0]
    grid = on_map(path, limits=limits, resolution=0.5, terrain="True").map
    below = np.array([[7, 7, 1.9], [2.6, 2.6, -7.9], [-20, 3, 1.9], [18, 5, 7.9]])
    assert (grid.states_at(below) == OCCUPIED).all()
    assert (grid.states_at(below[:2] * [1, 1, 0] + [0, 0, 2.6]) == FREE).all()
    assert grid.warnings == ()
    slab = on_map(path, 2, 25, resolution=0.5, terrain=True, heights={"min": 5, "max": 6}).map
    assert slab.states_at(below[:, :2]).tolist() == [FREE, FREE, OCCUPIED, OCCUPIED]


def test_a_large_dense_cloud_in_no_order_is_not_taken_for_a_sparse_one(tmp_path, monkeypatch):
    monkeypatch.setattr("brt_planner.io.maps.cloud._SAMPLE", 4000)
    floor = np.random.default_rng(0).permutation(0.2 * np.argwhere(np.ones((300, 300, 1))))
    assert on_map(written(tmp_path, "a.pcd", cloud("binary.pcd", floor))).map.warnings == ()


def test_only_unknown_space_that_is_thin_enough_is_cleared(tmp_path):
    greys = np.full((20, 30), 254)
    greys[3:5, 3:15] = greys[8:11, 3:6] = greys[0, 20:25] = greys[15, 20:25] = 205
    greys[16:18, 20:25] = greys[12, 12] = 0
    path = floor_plan(tmp_path, greys, resolution=0.1)
    grid, expected = on_map(path, clear_specks=0.2).map, on_map(path).map.states.copy()
    # Not the thick speck, nor what joins the outside, nor the unseen skin of a thick solid.
    expected[3:15, 15:17] = FREE
    assert np.array_equal(grid.states, expected)
    assert "counts 24 unseen cells as free" in grid.warnings[0]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("a.bt", {"padding": 0.1}, "map.padding is for point clouds"),
        ("a.yaml", {"terrain": True}, "map.terrain is for point clouds"),
        ("a.pcd", {"terrain": "perhaps"}, "choose from true, false"),
        ("a.pcd", {"padding": -1}, "at least 0"),
        ("a.pcd", {"clear_specks": 0.2}, "a cloud has none"),
    ],
)
def test_a_key_for_another_kind_of_map_is_explained(name, keys, message):
    with pytest.raises(ScenarioError, match=message):
        on_map(name, **keys)
