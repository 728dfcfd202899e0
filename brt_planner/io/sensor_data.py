"""The contents of a PointCloud2 or an OccupancyGrid, from anything that has their fields.

Whatever is malformed or too large raises `InputError`, before any memory is spent on it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix, Stack
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice

MOST_POINTS = 1_000_000
"""In one cloud: a depth image of 1280 x 720 fits."""
MOST_GRID_CELLS = 16_000_000
"""In one grid: 200 x 200 m at 5 cm."""
OCCUPIED_FROM = 50
"""Per cent. A cell that is as likely taken as not is an obstacle."""

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_RESOLUTIONS = 0.001, 10.0
_FARTHEST = 1e9
"""Metres. A coordinate beyond this is no measurement."""
_LEVEL = 1e-3
"""Radians by which a grid may lean: round-off, and no more."""


def cloud_fields(cloud: Any, names: tuple[str, ...]) -> list[Stack]:
    """Views of the named fields, each of the shape (height, width)."""
    height, width, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    if height * width > MOST_POINTS:
        raise InputError(f"it has {height * width:,} points; the limit is {MOST_POINTS:,}")
    data = np.frombuffer(cloud.data, np.uint8) if len(cloud.data) else np.empty(0, np.uint8)
    if not height * width:
        if len(data):
            raise InputError(f"it says {width} x {height} points, but has {len(data):,} bytes")
        return [np.empty((0, 0)) for _ in names]
    # With one row the step to the next means nothing, and many publishers leave it unset.
    row = int(cloud.row_step) if height > 1 and cloud.row_step else width * step
    if row < width * step:
        raise InputError(f"its row_step of {row} is less than {width} points of {step} bytes")
    least, most = (height - 1) * row + width * step, height * max(row, int(cloud.row_step))
    if not least <= len(data) <= most:
        raise InputError(
            f"it has {len(data):,} bytes, but {width} x {height} points need {height * row:,}"
        )
    fields, views = {field.name: field for field in cloud.fields}, []
    for name in names:
        if name not in fields:
            raise InputError(f"it has no field {name}")
        offset, datatype = int(fields[name].offset), fields[name].datatype
        if datatype not in _TYPES:
            raise InputError(f"its field {name} has the unknown datatype {datatype}")
        kind = np.dtype((">" if cloud.is_bigendian else "<") + _TYPES[datatype])
        if offset + kind.itemsize > step:
            raise InputError(f"its field {name} ends past the point_step of {step}")
        views.append(np.ndarray((height, width), kind, data, offset, (row, step)))
    if len({fields[name].offset for name in names}) < len(names):
        raise InputError(f"two of its fields {', '.join(names)} have the same offset")
    return views


def cloud_points(cloud: Any) -> Matrix:
    """One x, y, z per row, without those that mean no return: not finite, or all zero."""
    views = cloud_fields(cloud, ("x", "y", "z"))
    columns = np.empty((3, *views[0].shape))
    with np.errstate(invalid="ignore"):
        for column, view in zip(columns, views, strict=True):
            column[:] = view
        columns = columns.reshape(3, -1)
        largest = np.maximum.reduce(np.abs(columns))
        returned = (largest > 0) & (largest < _FARTHEST)
    return (columns if returned.all() else np.compress(returned, columns, axis=1)).T


def rigid_motion(position: Any, orientation: Any) -> Matrix:
    """The 4 x 4 matrix of a pose or a transform. A quaternion of zeros was left unset."""
    shift = np.array([position.x, position.y, position.z])
    turn = np.array([orientation.x, orientation.y, orientation.z, orientation.w])
    if not (np.abs([*shift, *turn]) < _FARTHEST).all():
        raise InputError("its pose is not finite")
    motion = np.eye(4)
    motion[:3, 3] = shift
    if np.abs(turn).max() > 1e-9:
        motion[:3, :3] = Rotation.from_quat(turn).as_matrix()
    return motion


def moved(points: Matrix, motion: Matrix) -> Matrix:
    """The points, one per row, after a `rigid_motion`."""
    return (motion[:3, :3] @ points.T + motion[:3, 3:]).T


def occupancy_grid(
    message: Any,
    motion: Matrix | None = None,
    occupied_from: int = OCCUPIED_FROM,
    unknown_blocked: bool = False,
) -> Grid:
    """The grid, after the `rigid_motion` from its frame if one is given."""
    info = message.info
    width, height, (finest, coarsest) = int(info.width), int(info.height), _RESOLUTIONS
    if width * height > MOST_GRID_CELLS:
        raise InputError(f"it has {width * height:,} cells; the limit is {MOST_GRID_CELLS:,}")
    if len(message.data) != width * height:
        raise InputError(f"it has {len(message.data):,} values for {width} x {height} cells")
    if not width * height:
        raise InputError("it has no cells")
    # The field is a float32, in which 0.05 is 0.0500000007.
    cell = float(f"{info.resolution:.7g}")
    if not finest <= cell <= coarsest:
        raise InputError(f"its resolution of {cell:g} m is outside {finest:g} to {coarsest:g} m")
    pose = rigid_motion(info.origin.position, info.origin.orientation)
    pose = pose if motion is None else motion @ pose
    if pose[2, 2] < np.cos(_LEVEL):
        tilt = np.degrees(np.arccos(max(pose[2, 2], -1.0)))
        raise InputError(f"it leans by {tilt:.3g} degrees, but a grid must be level")
    values = np.asarray(message.data, np.int8).reshape(height, width).T
    states = np.full((width, height), FREE, np.uint8, order="F")
    states[values >= occupied_from], states[values < 0] = OCCUPIED, UNKNOWN
    yaw = float(np.arctan2(pose[1, 0], pose[0, 0]))
    return Grid(Lattice(pose[:2, 3], cell, yaw), states, unknown_blocked)
