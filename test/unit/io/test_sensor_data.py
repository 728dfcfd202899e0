"""Clouds and grids, read from plain objects that have the messages' fields."""

import struct
from types import SimpleNamespace as Record

import numpy as np
import pytest

from brt_planner import InputError
from brt_planner.io.sensor_data import cloud_points, moved, occupancy_grid, rigid_motion
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN

POINTS = [[1, 2, 3], [-4, 5.5, 0], [7, 8, -9], [0.25, 0, 0]]
DATATYPES = {"h": 3, "f": 7, "d": 8}


def cloud(points=POINTS, kind="f", offsets=(0, 4, 8), step=12, big=False, rows=1, pad=0, **changes):
    width = len(points) // rows
    data = bytearray(b"\xff" * rows * (width * step + pad))
    for i, point in enumerate(points):
        for value, offset in zip(point, offsets, strict=True):
            place = i * step + i // width * pad + offset
            struct.pack_into("<>"[big] + kind, data, place, value)
    fields = [
        Record(name=name, offset=offset, datatype=DATATYPES[kind], count=1)
        for name, offset in zip("xyz", offsets, strict=True)
    ]
    layout = {"height": rows, "width": width, "point_step": step, "row_step": width * step + pad}
    return Record(**{**layout, "fields": fields, "is_bigendian": big, "data": data, **changes})


def pose(x=0.0, y=0.0, z=0.0, turn=(0, 0, 0, 1)):
    orientation = Record(**dict(zip("xyzw", turn, strict=True)))
    return Record(position=Record(x=x, y=y, z=z), orientation=orientation)


def grid(data=(0, 100, -1, 49, 50, 0), width=3, height=2, resolution=0.05, origin=None):
    resolution = float(np.float32(resolution))
    info = Record(width=width, height=height, resolution=resolution, origin=origin or pose())
    return Record(info=info, data=list(data))


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"step": 32, "offsets": (20, 4, 12)},
        {"step": 13, "offsets": (1, 5, 9), "row_step": 0},
        {"kind": "d", "step": 28, "offsets": (4, 12, 20)},
        {"kind": "d", "step": 24, "offsets": (0, 8, 16), "big": True},
        {"step": 16, "rows": 2, "pad": 7, "big": True},
    ],
)
def test_a_cloud_is_read_by_its_own_layout(layout):
    assert cloud_points(cloud(**layout)).tolist() == POINTS


def test_no_returns_are_dropped_and_an_empty_cloud_is_no_fault():
    junk = [[0, 0, 0], [np.nan, 1, 1], [1, np.inf, 1], [1, 1, 3e38]]
    assert cloud_points(cloud(junk + POINTS, rows=4)).tolist() == POINTS
    assert cloud_points(cloud([], fields=[])).shape == (0, 3)
    assert cloud_points(cloud([[1, -2, 3]], "h", (0, 2, 4), 6)).tolist() == [[1, -2, 3]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 5}, "48 bytes, but 5 x 1 points need 60"),
        ({"width": 2, "row_step": 24}, "48 bytes, but 2 x 1 points need 24"),
        ({"width": 0}, "says 0 x 1 points"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "the limit is 1,000,000"),
        ({"rows": 2, "row_step": 12}, "row_step of 12"),
        ({"fields": cloud().fields[:2]}, "no field z"),
        ({"fields": [Record(name="x", offset=0, datatype=9)]}, "unknown datatype 9"),
        ({"fields": [Record(name="x", offset=8, datatype=8)]}, "past the point_step"),
        ({"offsets": (0, 0, 0)}, "same offset"),
    ],
)
def test_a_malformed_cloud_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        cloud_points(cloud(**changes))


def test_any_cloud_gives_finite_points_or_our_error():
    rng, read = np.random.default_rng(0), 0
    for _ in range(2000):
        message = cloud(step=16, rows=2, data=rng.bytes(64))
        for owner in message, *message.fields:
            for name in "width", "height", "point_step", "row_step", "offset", "datatype":
                if hasattr(owner, name) and rng.random() < 0.1:
                    setattr(owner, name, int(rng.choice([0, 1, 2, 5, 8, 16, 32, 2**32 - 1])))
        try:
            assert np.isfinite(cloud_points(message)).all()
            read += 1
        except InputError:
            pass
    assert 500 < read < 1500


def test_a_grid_is_read_row_by_row_from_its_turned_corner():
    quarter = (0, 0, 0.5**0.5, 0.5**0.5)
    found = occupancy_grid(grid(origin=pose(10, 20, 3, quarter)))
    assert found.states.T.tolist() == [[FREE, OCCUPIED, UNKNOWN], [FREE, OCCUPIED, FREE]]
    centers = found.lattice.centers(np.argwhere(found.blocked))
    assert np.allclose(centers, [[9.975, 20.075], [9.925, 20.075]], rtol=0, atol=1e-12)
    assert occupancy_grid(grid(), None, 100, unknown_blocked=True).blocked.sum() == 2


def test_a_transform_moves_points_and_grids_alike():
    frame = pose(1, 2, 3, (0, 0, 2, 2))
    motion = rigid_motion(frame.position, frame.orientation)
    assert np.allclose(moved(np.array([[0.575, 0.025, 0]]), motion), [[0.975, 2.575, 3]])
    found = occupancy_grid(grid(origin=pose(0.5, turn=(0, 0, 0, 0))), motion)
    assert np.allclose(found.lattice.centers(np.array([1, 0])), [0.975, 2.575])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 4}, "6 values for 4 x 2"),
        ({"width": 10**5, "height": 10**5}, "the limit is 16,000,000"),
        ({"width": 0, "data": []}, "no cells"),
        *[({"resolution": value}, "resolution") for value in (0, -1, np.nan, np.inf)],
        ({"origin": pose(np.nan)}, "not finite"),
        ({"origin": pose(turn=(1, 0, 0, 1))}, "leans by 90 degrees"),
    ],
)
def test_a_malformed_grid_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        occupancy_grid(grid(**changes))
