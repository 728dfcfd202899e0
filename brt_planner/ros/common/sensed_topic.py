"""The remembered cells as a PointCloud2, from the planner to the tracker."""

from __future__ import annotations

import array
from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from brt_planner.errors import InputError
from brt_planner.io.sensor_data import cloud_fields
from brt_planner.mapping.solids import NAME
from brt_planner.ros.common.conversion import same_frame
from brt_planner.world.cells import Cells
from brt_planner.world.grid import OCCUPIED, Lattice
from brt_planner.world.scenario import Scenario

_DOUBLE, _SINGLE = ("<f8", PointField.FLOAT64), ("<f4", PointField.FLOAT32)
_BYTE = "u1", PointField.UINT8
_FIELDS = {
    **dict.fromkeys(("x", "y", "z"), _DOUBLE),
    **dict.fromkeys(("size", "yaw"), _SINGLE),
    **dict.fromkeys(("dimensions", "layer", "unseen"), _BYTE),
}
"""A cell's centre, its size and turn, 2 if it has no top or bottom, which lattice it is on, and
1 if it is kept out of only because it has not been seen."""
_RECORD = np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items()])


def sensed_to_message(layers: Sequence[Cells], stamped: Header) -> PointCloud2:
    """One point per cell."""
    parts = []
    for number, layer in enumerate(layers):
        centers, lattice = layer.centers(), layer.lattice
        part = np.zeros(len(centers), _RECORD)
        for name, values in zip("xyz", centers.T, strict=False):
            part[name] = values
        part["size"], part["yaw"] = lattice.cell, lattice.yaw
        part["dimensions"], part["layer"] = lattice.dim, number
        if layer.grid is not None:
            part["unseen"] = layer.grid.states_at(centers) != OCCUPIED
        parts.append(part.tobytes())
    data = b"".join(parts)
    offsets = np.cumsum([0, *(np.dtype(kind).itemsize for kind, _ in _FIELDS.values())]).tolist()
    message = PointCloud2(
        header=stamped,
        height=1,
        width=len(data) // _RECORD.itemsize,
        fields=[
            PointField(name=name, offset=offset, datatype=datatype, count=1)
            for (name, (_, datatype)), offset in zip(_FIELDS.items(), offsets, strict=False)
        ],
        point_step=_RECORD.itemsize,
        row_step=len(data),
        is_dense=True,
    )
    message.data = array.array("B", data)
    return message


def sensed_from_message(message: PointCloud2, scenario: Scenario) -> tuple[Cells, ...]:
    """The layers, grown by the scenario's radius. Raises `InputError` for any other cloud."""
    needed = tuple(name for name in _FIELDS if name != "unseen")
    x, y, z, size, yaw, dimensions, numbers = map(np.ravel, cloud_fields(message, needed))
    if len(x) and not same_frame(message.header.frame_id, scenario.frame_id):
        raise InputError(
            f"the sensed obstacles are in the frame {message.header.frame_id[:100]!r}, "
            f"but the tree's is {scenario.frame_id!r}"
        )
    layers = []
    for number in np.unique(numbers):
        members = np.flatnonzero(numbers == number)
        first = members[0]
        dim = min(int(dimensions[first]), scenario.dynamics.axes)
        centers = np.column_stack([axis[members] for axis in (x, y, z)]).astype(float)[:, :dim]
        cell, turn = float(f"{size[first]:.7g}"), float(yaw[first])
        if dim not in (2, 3) or not (cell > 0 and (np.abs([cell, turn]) < 1e9).all()):
            raise InputError("the sensed obstacles' cells have no usable size")
        if not (np.abs(centers) < 1e9).all():
            raise InputError("the sensed obstacles' cells have no finite place")
        half = Lattice(np.zeros(dim), cell, turn).centers(np.zeros(dim, np.int64))
        lattice = Lattice(centers[0] - half, cell, turn)
        layers.append(Cells(lattice, lattice.indices(centers), scenario.robot_radius, NAME))
    return tuple(layers)
