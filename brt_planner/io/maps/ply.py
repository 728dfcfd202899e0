"""PLY files that hold points."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass, field
from itertools import islice
from typing import BinaryIO

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.maps.ascii_rows import check_no_more_rows, read_columns, rows_of
from brt_planner.io.maps.cloud import Cloud, check_count, coordinate_fields
from brt_planner.io.maps.header import check_ended, count, exact_body, header_lines, remaining

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "uchar": "u1",
    "ushort": "u2",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
    "float32": "f4",
    "float64": "f8",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_SURFACES = ("face", "faces", "tristrips", "polygon", "triangle")


@dataclass
class _Element:
    name: str
    rows: int
    names: list[str] = field(default_factory=list)
    types: list[np.dtype] = field(default_factory=list)
    ragged: bool = False
    """It has a list, so that the header does not give its size."""

    @property
    def width(self) -> int:
        return sum(kind.itemsize for kind in self.types)


def read_ply(stream: BinaryIO) -> Cloud:
    """The vertices. A mesh is refused."""
    storage, elements = _header(stream)
    if faces := sum(element.rows for element in elements if element.name in _SURFACES):
        raise InputError(
            f"a mesh with {faces:,} faces, not a point cloud: its vertices alone would leave the "
            "walls out. Sample points on its surface first, as CloudCompare or pcl_mesh_sampling do"
        )
    names = [element.name for element in elements]
    if names.count("vertex") != 1:
        raise InputError("its header needs one `element vertex`")
    at = names.index("vertex")
    before, vertices, after = elements[:at], elements[at], elements[at + 1 :]
    check_count(vertices.rows)
    if vertices.ragged or (storage != "ascii" and _ragged(before)):
        raise InputError("a list property in or before the vertices is not supported")
    wanted, promise = coordinate_fields(vertices.names), f"{vertices.rows:,} points"
    types = [vertices.types[i] for i in wanted]
    if storage == "ascii":
        _skip_rows(stream, before)
        coordinates = read_columns(stream, vertices.rows, len(vertices.names), wanted, types)
        _skip_rows(stream, after)
        check_no_more_rows(stream, vertices.rows)
        return Cloud(coordinates)
    _skip_bytes(stream, before)
    body = exact_body(stream, vertices.rows * vertices.width, promise)
    if not _ragged(after):
        _skip_bytes(stream, after)
        check_ended(stream, promise)
    offsets = [sum(kind.itemsize for kind in vertices.types[:i]) for i in wanted]
    return Cloud(
        [
            np.ndarray(vertices.rows, kind, body, offset, (vertices.width,))
            for kind, offset in zip(types, offsets, strict=True)
        ]
    )


def _header(stream: BinaryIO) -> tuple[str, list[_Element]]:
    first, *lines = header_lines(stream, "end_header", "a PLY file")
    if first != ["ply"]:
        raise InputError("not a PLY file: its first line is not 'ply'")
    storage, elements = "", list[_Element]()
    for line in lines[:-1]:
        key, *words = (word.lower() for word in line)
        if key == "format" and words and words[0] in _ORDERS:
            storage = words[0]
        elif key == "element" and words:
            elements.append(_Element(words[0], count(f"number of {words[0][:40]!r}", words[1:])))
        elif key == "property" and elements and words[:1] == ["list"]:
            elements[-1].ragged = True
        elif key == "property" and elements and storage and len(words) > 1 and words[0] in _TYPES:
            elements[-1].names.append(" ".join(words[1:]))
            elements[-1].types.append(np.dtype(_ORDERS[storage] + _TYPES[words[0]]))
        elif key not in ("comment", "obj_info"):
            cause = "" if storage or key == "format" else ", or no `format` line before it"
            raise InputError(f"its header has the unknown line {' '.join(line)[:60]!r}{cause}")
    return storage, elements


def _ragged(elements: list[_Element]) -> bool:
    return any(element.ragged and element.rows for element in elements)


def _skip_rows(stream: BinaryIO, elements: list[_Element]) -> None:
    for element in elements:
        rows = islice(rows_of(stream), min(element.rows, remaining(stream)))
        if sum(1 for _ in rows) < element.rows:
            raise InputError(f"truncated: it ends within its {reprlib.repr(element.name)} element")


def _skip_bytes(stream: BinaryIO, elements: list[_Element]) -> None:
    for element in elements:
        exact_body(stream, element.rows * element.width, f"the rows of {element.name[:40]!r}")
