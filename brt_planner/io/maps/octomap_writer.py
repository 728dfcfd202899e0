"""Writes cells as an OctoMap .bt file."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import InputError
from brt_planner.model.arrays import Indices, Stack
from brt_planner.world.grid import FREE

_DEPTH = 16
_FREE_LEAF, _OCCUPIED_LEAF, _INNER = 1, 2, 3


def octomap_bytes(indices: Indices, states: Stack, cell: float) -> bytes:
    """Cells, one per row and counted from the origin, each of them `FREE` or `OCCUPIED`."""
    if not len(indices):
        raise InputError("nothing has been mapped yet")
    if np.abs(indices).max() >= 2 ** (_DEPTH - 1):
        raise InputError(
            f"an OctoMap with cells of {cell:g} m reaches {cell * 2 ** (_DEPTH - 1):.0f} m from "
            "its origin, and this map lies farther; fly in a frame whose origin is nearer"
        )
    keys = _interleaved(indices + 2 ** (_DEPTH - 1))
    order = np.argsort(keys)
    keys, codes = keys[order], np.where(states[order] == FREE, _FREE_LEAF, _OCCUPIED_LEAF)
    places, records = [], []
    for level in range(1, _DEPTH + 1):
        heads = np.flatnonzero(np.diff(keys >> 3, prepend=-1))
        record = np.add.reduceat(codes << 2 * (keys & 7), heads)
        # Eight leaves that are alike become one.
        whole = [record == 0x5555 * leaf for leaf in (_FREE_LEAF, _OCCUPIED_LEAF)]
        keys, codes = keys[heads] >> 3, np.select(whole, [_FREE_LEAF, _OCCUPIED_LEAF], _INNER)
        inner = (codes == _INNER) | (level == _DEPTH)
        # Depth first: by a node's lowest cell, and a parent before its first child.
        places.append((keys[inner] << 3 * level) * _DEPTH + _DEPTH - level)
        records.append(record[inner])
    body = np.concatenate(records)[np.argsort(np.concatenate(places))].astype("<u2")
    nodes = 1 + sum(np.count_nonzero(body >> 2 * child & 3) for child in range(8))
    header = f"# Octomap OcTree binary file\nid OcTree\nsize {nodes}\nres {cell!r}\ndata\n"
    return header.encode() + body.tobytes()


def _interleaved(indices: Indices) -> Indices:
    """Three bits for each level: the octant in which the cell lies there."""
    bits = np.arange(2**_DEPTH, dtype=np.int64)
    spread = sum((bits >> bit & 1) << 3 * bit for bit in range(_DEPTH))
    return np.take(spread, indices) @ np.array([1, 2, 4])
