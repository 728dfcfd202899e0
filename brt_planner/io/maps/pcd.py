"""The Point Cloud Library's files."""

from __future__ import annotations

import reprlib
from typing import BinaryIO

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.maps import lzf
from brt_planner.io.maps.ascii_rows import check_no_more_rows, read_columns
from brt_planner.io.maps.cloud import Cloud, check_count, coordinate_fields
from brt_planner.io.maps.header import check_ended, count, entries_of, exact_body, header_lines
from brt_planner.model.arrays import Vector

_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_KEYS = [
    "version",
    "fields",
    "columns",
    "size",
    "type",
    "count",
    "width",
    "height",
    "viewpoint",
    "points",
    "data",
]


def read_pcd(stream: BinaryIO) -> Cloud:
    """The points as they stand: like PCL, this does not apply VIEWPOINT to them."""
    header = entries_of(header_lines(stream, "DATA", "a PCD file"))
    if unknown := [key for key in header if key not in _KEYS]:
        raise InputError(f"its header has the unknown line {reprlib.repr(unknown[0])}")
    names = header.get("fields", header.get("columns", []))
    wanted = coordinate_fields(names)
    sizes = [count("SIZE", [word]) for word in _per_field(header, "size", "4", len(names))]
    counts = [count("COUNT", [word]) for word in _per_field(header, "count", "1", len(names))]
    kinds = _per_field(header, "type", "F", len(names))
    for i in wanted:
        if f"{kinds[i].lower()}{sizes[i]}" not in _TYPES or counts[i] != 1:
            raise InputError(f"by its TYPE, SIZE and COUNT, the field {names[i]} is not one number")
    types = [np.dtype(f"<{kinds[i].lower()}{sizes[i]}") for i in wanted]
    points, storage = _points(header), " ".join(header["data"]).lower()
    widths = [size * number for size, number in zip(sizes, counts, strict=True)]
    if storage == "ascii":
        columns = [sum(counts[:i]) for i in wanted]
        coordinates = read_columns(stream, points, sum(counts), columns, types)
        check_no_more_rows(stream, points)
    elif storage == "binary":
        body = exact_body(stream, points * sum(widths), f"{points:,} points")
        check_ended(stream, f"{points:,} points")
        coordinates = [
            np.ndarray(points, kind, body, sum(widths[:i]), (sum(widths),))
            for i, kind in zip(wanted, types, strict=True)
        ]
    elif storage == "binary_compressed":
        coordinates = _compressed(stream, points, names, widths, types)
    else:
        raise InputError(
            f"its DATA is {reprlib.repr(storage)}, not ascii, binary or binary_compressed"
        )
    return Cloud(coordinates)


def _per_field(header: dict[str, list[str]], key: str, default: str, fields: int) -> list[str]:
    words = header.get(key, [default] * fields)
    if len(words) != fields:
        raise InputError(f"its header has {fields} FIELDS, but {len(words)} of {key.upper()}")
    return words


def _points(header: dict[str, list[str]]) -> int:
    given = {k: count(k.upper(), header[k]) for k in ("points", "width", "height") if k in header}
    if "points" not in given and "width" not in given:
        raise InputError("its header has neither POINTS nor WIDTH")
    area = given["width"] * given.get("height", 1) if "width" in given else given["points"]
    check_count(given.get("points", area))
    if given.get("points", area) != area:
        raise InputError(
            f"its header is wrong: POINTS is {given['points']:,}, but WIDTH x HEIGHT is {area:,}"
        )
    return area


def _compressed(
    stream: BinaryIO, points: int, names: list[str], widths: list[int], types: list[np.dtype]
) -> list[Vector]:
    """The body holds each field for all points in turn."""
    packed, size = np.frombuffer(exact_body(stream, 8, "its two sizes"), "<u4").tolist()
    if size > limits.MAP_BYTES:
        raise InputError(
            f"its header says that it unpacks to {size:,} bytes; the limit is "
            f"{limits.MAP_BYTES // limits.MEBIBYTE:,} MiB. Thin it, or keep only x, y and z"
        )
    if size != points * sum(widths):
        # PCL leaves its padding out; other writers keep it.
        widths = [0 if name == "_" else width for name, width in zip(names, widths, strict=True)]
    if size != points * sum(widths):
        raise InputError(
            f"damaged, or its header is wrong: {points:,} points need "
            f"{points * sum(widths):,} bytes, but it unpacks to {size:,}"
        )
    body = lzf.unpacked(exact_body(stream, packed, "its compressed points"), size)
    return [
        np.frombuffer(body, kind, points, points * sum(widths[:i]))
        for i, kind in zip(coordinate_fields(names), types, strict=True)
    ]
