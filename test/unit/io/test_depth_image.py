"""Depth images, against a pinhole camera's closed form."""

from types import SimpleNamespace

import numpy as np
import pytest

from brt_planner import InputError, parse_scenario
from brt_planner.io.depth_image import depth_points
from support.unmapped import CAMERA, unmapped_document

FOCAL, WIDTH, HEIGHT = 200.0, 424, 240
K = [FOCAL, 0, 211.5, 0, FOCAL, 119.5, 0, 0, 1]


def read(depth, encoding="32FC1", image=(), info=(), **camera):
    sensor = parse_scenario(unmapped_document(CAMERA | camera)).sensors["front"]
    rows = np.pad(depth, ((0, 0), (0, 3)))
    size = {"width": WIDTH, "height": HEIGHT}
    fields = {"encoding": encoding, "data": rows.astype(depth.dtype).tobytes(), **size}
    fields |= {"step": rows.strides[0], "is_bigendian": depth.dtype.byteorder == ">"}
    info = SimpleNamespace(**{"k": K, "p": [0] * 12, **size} | dict(info))
    return depth_points(SimpleNamespace(**fields | dict(image)), info, sensor)


@pytest.mark.parametrize(
    ("kind", "encoding", "unit"), [("<f4", "32FC1", 1), (">u2", "16UC1", 1000)]
)
def test_the_upper_left_of_the_image_lies_ahead_to_the_left_and_above(kind, encoding, unit):
    depth = np.zeros((HEIGHT, WIDTH), kind)
    depth[:100, :200] = 2 * unit
    points = read(depth, encoding)
    assert points.max(axis=0) == pytest.approx([2, 2 * 211.5 / FOCAL, 2 * 119.5 / FOCAL])
    assert points.min(axis=0) == pytest.approx([2, 0.13, 0.21], abs=0.02)
    assert np.diff(np.unique(points[:, 1])).max() / 2 <= np.radians(CAMERA["spacing"])
    assert len(points) < 100 * 200 / 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"encoding": "rgb8"}, "has 16UC1 or 32FC1"),
        ({"image": {"step": 100}}, "do not fit 424 x 240"),
        ({"info": {"width": 848}}, "CameraInfo is for 848 x 240"),
        ({"info": {"k": [0] * 9}}, "no focal length"),
        ({"horizontal_fov": 110}, "93 degrees across"),
        ({"spacing": 0.1}, "pixels 0.29 apart"),
    ],
)
def test_a_bad_image_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        read(np.ones((HEIGHT, WIDTH), "f4"), **changes)
