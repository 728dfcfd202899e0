"""OctoMap's files. Both kinds list one record for each node, depth first."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.fields import Field
from brt_planner.io.maps.header import count, entries_of, exact_body, header_lines, remaining
from brt_planner.io.maps.octree import Leaves, Octree
from brt_planner.model.arrays import Indices
from brt_planner.world.grid import FREE, OCCUPIED

_DEPTH = 16
_RECORD_BYTES = {"OcTree": 5, "1": 5, "OcTreeStamped": 5, "ColorOcTree": 8}
"""In an .ot: the log-odds, any colour, and a bit for each child; stamps are not saved.

"1" is OcTree's old name.
"""
_OCTANTS = np.array([[child & 1, child >> 1 & 1, child >> 2] for child in range(8)], np.int32)
_ONES = np.array([bin(byte).count("1") for byte in range(256)], np.int8)
_FREE_LEAF, _OCCUPIED_LEAF, _INNER = 1, 2, 3
"""In a .bt, each child has two bits in its parent's record, and only inner nodes have a record."""


def read_octomap(stream: BinaryIO) -> Octree:
    """The first line tells a .bt from an .ot, whatever the file is called."""
    title = stream.read(64).removeprefix(b"\xef\xbb\xbf")
    if not title.startswith(b"# Octomap OcTree"):
        raise InputError(
            "not an OctoMap: it does not begin with '# Octomap OcTree'. "
            "If it is in the old format without a header, OctoMap's convert_octree converts it"
        )
    stream.seek(0)
    header = entries_of(header_lines(stream, "data", "an OctoMap"))
    for key in "id", "size", "res":
        if key not in header:
            raise InputError(f"its header has no {key!r} line")
    nodes = count("size", header["size"])
    cell = Field([" ".join(header["res"])], 0, "its header's res").number(limits.SMALLEST_CELL)
    if nodes > limits.OCTREE_NODES:
        raise InputError(
            f"its header counts {nodes:,} nodes; the limit is {limits.OCTREE_NODES:,}. "
            "Save it with a coarser resolution"
        )
    if not nodes:
        raise InputError("the map is empty: its header counts 0 nodes")
    if title.startswith(b"# Octomap OcTree binary"):
        leaves = _binary(stream, nodes)
    else:
        leaves = _full(stream, nodes, " ".join(header["id"]))
    if not (kept := [group for group in leaves if len(group.corners)]):
        raise InputError("the map is empty: it has no leaves")
    return Octree(kept, cell)


def _binary(stream: BinaryIO, nodes: int) -> Iterator[Leaves]:
    body = stream.read(min(remaining(stream), 2 * nodes))
    records = np.frombuffer(body, "<u2", len(body) // 2)
    inner = np.zeros(len(records), np.uint8)
    for child in range(8):
        inner |= (records >> 2 * child & 3 == _INNER).astype(np.uint8) << child
    waiting = _waiting(inner)
    records = records[: len(waiting)]
    _check_nodes(1 + sum(int(np.count_nonzero(records >> 2 * i & 3)) for i in range(8)), nodes)
    for level, corners, edge in _levels(inner, waiting):
        codes = records[level, None] >> np.arange(0, 16, 2, dtype=np.uint16) & 3
        if edge == 1:
            raise _too_deep()
        for code, state in (_FREE_LEAF, FREE), (_OCCUPIED_LEAF, OCCUPIED):
            parents, children = np.nonzero(codes == code)
            yield Leaves(corners[parents] + _OCTANTS[children] * (edge // 2), edge // 2, state)


def _full(stream: BinaryIO, nodes: int, kind: str) -> Iterator[Leaves]:
    if kind not in _RECORD_BYTES:
        raise InputError(
            f"holds a {reprlib.repr(kind)}, not an OcTree, ColorOcTree or OcTreeStamped"
        )
    size = _RECORD_BYTES[kind]
    body = exact_body(stream, nodes * size, f"{nodes:,} nodes")
    odds = np.ndarray(nodes, "<f4", body, 0, (size,))
    children = np.frombuffer(body, np.uint8)[size - 1 :: size]
    waiting = _waiting(children)
    _check_nodes(len(waiting), nodes)
    if np.isnan(odds).any():
        raise InputError("damaged: a node's log-odds are not a number")
    for level, corners, edge in _levels(children, waiting):
        leaf, occupied = children[level] == 0, odds[level] >= 0
        yield Leaves(corners[leaf & ~occupied], edge, FREE)
        yield Leaves(corners[leaf & occupied], edge, OCCUPIED)


def _waiting(children: Indices) -> Indices:
    """For each record of the tree, how many others a depth-first reader has on its stack."""
    after = np.cumsum(_ONES[children] - 1, dtype=np.int32)
    if not (after < 0).any():
        raise InputError("truncated, or its header's size is wrong: the tree is not complete")
    after = after[: np.argmax(after < 0)]
    if after.max(initial=0) > 7 * _DEPTH:
        raise _too_deep()
    return np.concatenate((np.zeros(1, np.int8), after.astype(np.int8)))


def _levels(children: Indices, waiting: Indices) -> Iterator[tuple[Indices, Indices, int]]:
    """Each level's records, their lowest cells, and their edge in cells.

    A child with k siblings after it is the first record behind its parent at which k more wait.
    So sorting by the number waiting, and then by place, finds all children with no loop over nodes.
    """
    total = len(waiting)
    order = np.argsort(waiting, kind="stable")
    keys = waiting[order].astype(np.int64) * total + order
    level, corners = np.zeros(1, np.int64), np.full((1, 3), -(2 ** (_DEPTH - 1)), np.int32)
    for depth in range(_DEPTH + 1):
        edge = 2 ** (_DEPTH - depth)
        yield level, corners, edge
        masks = children[level]
        parents, octants = np.nonzero(np.unpackbits(masks[:, None], axis=1, bitorder="little"))
        if not len(parents):
            return
        later = _ONES[masks[parents] >> (octants + 1)].astype(np.int64)
        above = level[parents]
        level = order[np.searchsorted(keys, (waiting[above] + later) * total + above + 1)]
        corners = corners[parents] + _OCTANTS[octants] * (edge // 2)
    raise _too_deep()


def _check_nodes(found: int, promised: int) -> None:
    if found != promised:
        raise InputError(
            f"damaged, or its header is wrong: it promises {promised:,} nodes, but holds {found:,}"
        )


def _too_deep() -> InputError:
    return InputError(f"damaged: its tree is more than {_DEPTH} levels deep")
