"""Solid cells as CUBE_LIST markers, few enough for RViz and quick enough for a busy node."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.serialization import serialize_message
from visualization_msgs.msg import Marker

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Indices, Matrix, Vector
from brt_planner.ros.common.conversion import xyz
from brt_planner.ros.common.markers import Color, blank_marker, replacing_all
from brt_planner.world.cells import Cells
from brt_planner.world.grid import UNKNOWN, Lattice
from brt_planner.world.mover import Mover
from brt_planner.world.scenario import Scenario

MOST_MAPPED, MOST_SENSED = 80_000, 40_000
"""Cubes in one message, at 24 bytes each. More cells than that are drawn as larger cubes."""

_MAPPED, _UNKNOWN, _SENSED = (0.6, 0.6, 0.65, 0.7), (0.3, 0.3, 0.4, 0.08), (0.95, 0.55, 0.1, 0.9)
_MOVER = 0.9, 0.15, 0.5, 0.6
_PLACEHOLDER = -1.2345678912345e300, 2.3456789123456e300, -3.4567891234567e300


class Cubes(NamedTuple):
    """A marker without its points, and those as one array."""

    marker: Marker
    centers: Matrix


def mapped_cubes(scenario: Scenario, most: int) -> Iterator[Cubes]:
    """The surface of the map's solid cells; that of its unknown space, faintly."""
    for layer in scenario.world.layers if scenario.map else ():
        assert scenario.map is not None
        indices = layer.indices
        inside = np.logical_and.reduce((indices >= 0) & (indices < scenario.map.states.shape), 1)
        unknown = ~inside
        unknown[inside] = scenario.map.states[tuple(indices[inside].T)] == UNKNOWN
        for name, color, chosen, share in (
            ("map", _MAPPED, ~unknown, 3 * most // 4),
            ("unknown", _UNKNOWN, unknown, most // 4),
        ):
            if chosen.any():
                yield _cubes(scenario, name, 0, color, layer.lattice, indices[chosen], share)


def sensed_cubes(scenario: Scenario, layers: Sequence[Cells], most: int) -> Iterator[Cubes]:
    """One marker for each layer. Small layers come first, and leave their room to the rest."""
    for i, layer in enumerate(sorted(layers, key=len)):
        share = most // (len(layers) - i)
        cubes = _cubes(scenario, "sensed", i, _SENSED, layer.lattice, layer.indices, share)
        most -= len(cubes.centers)
        yield cubes


def unseen_cubes(scenario: Scenario, snapshot: Snapshot, most: int) -> Iterator[Cubes]:
    """The surface of unseen space, faintly."""
    for layer in snapshot.not_free[:1]:
        assert layer.grid is not None
        indices = layer.indices[layer.grid.states_at(layer.centers()) == UNKNOWN]
        if len(indices):
            yield _cubes(scenario, "unseen", 0, _UNKNOWN, layer.lattice, indices, most)


def mover_markers(scenario: Scenario, movers: Sequence[Mover]) -> Iterator[Marker]:
    """Each one's box, and an arrow to where it will be in a second."""
    for i, mover in enumerate(movers):
        yield box(scenario, "movers", i, mover.center, mover.half_size)
        arrow = blank_marker(scenario, f"{scenario.name}/mover_velocities", i, Marker.ARROW, _MOVER)
        arrow.pose.position, arrow.scale = xyz(Point, mover.center), Vector3(x=0.05, y=0.12)
        arrow.points = [Point(), xyz(Point, mover.velocity)]
        if mover.velocity.any():
            yield arrow


def box(
    scenario: Scenario,
    name: str,
    number: int,
    center: Vector,
    half_size: Vector,
    kind: int = Marker.CUBE,
) -> Marker:
    """Something that moves."""
    marker = blank_marker(scenario, f"{scenario.name}/{name}", number, kind, _MOVER)
    marker.pose.position = xyz(Point, center)
    marker.scale = xyz(Vector3, np.maximum(2 * half_size, 0.01))
    return marker


def serialized(lists: Sequence[Cubes]) -> bytes:
    """A MarkerArray that shows only these, ready to publish.

    A Python object for each point would stall the node for a second. So each marker is serialized
    with one placeholder, and the array's own bytes take its place: points are 24 bytes, so all
    that follows stays aligned.
    """
    for cubes in lists:
        cubes.marker.points = [xyz(Point, np.array(_PLACEHOLDER))]
    data = serialize_message(replacing_all(cubes.marker for cubes in lists))
    order = "<" if data[1] & 1 else ">"
    *heads, tail = data.split(struct.pack(f"{order}3d", *_PLACEHOLDER))
    parts, one = [], struct.pack(f"{order}I", 1)
    for head, cubes in zip(heads, lists, strict=True):
        # Before the points come frame_locked, which is 0, their number, and perhaps 4 spare bytes.
        spare = 4 * (head[-8:-4] == one)
        count = struct.pack(f"{order}I", len(cubes.centers)) + bytes(spare)
        parts += [head[: -len(count)], count, cubes.centers.astype(f"{order}f8").tobytes()]
    return b"".join((*parts, tail))


def _cubes(
    scenario: Scenario,
    name: str,
    number: int,
    color: Color,
    lattice: Lattice,
    indices: Indices,
    most: int,
) -> Cubes:
    """The points are in the marker's own frame, where RViz's floats are enough for UTM too."""
    corner = np.array([axis.min() for axis in indices.T])
    indices, factor = _merged(indices - corner, max(most, 1))
    size = factor * lattice.cell
    marker = blank_marker(scenario, f"{scenario.name}/{name}", number, Marker.CUBE_LIST, color)
    low, high = -0.5, 0.5
    if scenario.dynamics.axes > 2:
        low, high = scenario.start.low[2] - 1, scenario.start.high[2] + 1
    marker.pose.position = xyz(Point, lattice.centers(corner - 0.5), float(low + high) / 2)
    marker.pose.orientation = Quaternion(z=math.sin(lattice.yaw / 2), w=math.cos(lattice.yaw / 2))
    marker.scale = xyz(Vector3, np.full(lattice.dim, size), float(high - low))
    return Cubes(marker, np.pad((indices + 0.5) * size, ((0, 0), (0, 3 - lattice.dim))))


def _merged(indices: Indices, most: int) -> tuple[Indices, int]:
    """At most so many blocks that hold all the cells, and how many cells wide they are."""
    factor, blocks = 1, indices
    while len(blocks) > most:
        # The cells of a surface get fewer with the square of their size.
        factor = max(factor + 1, math.ceil(factor * math.sqrt(len(blocks) / most)))
        coarse = [axis // factor for axis in indices.T]
        shape = [int(axis.max()) + 1 for axis in coarse]
        keys = np.sort(np.ravel_multi_index(coarse, shape))
        blocks = np.column_stack(np.unravel_index(keys[np.diff(keys, prepend=-1) != 0], shape))
    return blocks, factor
