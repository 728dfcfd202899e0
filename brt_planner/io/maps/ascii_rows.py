"""Points written as text, one on each line."""

from __future__ import annotations

import codecs
import io
import re
import reprlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.maps.header import remaining
from brt_planner.model.arrays import Vector

_BATCH = 20_000
"""Lines held as Python objects at one time."""
_LONGEST_LINE = 1_000_000
"""Bytes. PCL's widest point, a descriptor of 1,980 numbers, takes 25,000."""
_WINDOWS_NAN = re.compile(rb"[-+]?(nan\(\w*\)|1\.#(qnan|snan|ind|inf)0*)", re.IGNORECASE)


@contextmanager
def plain_text(stream: BinaryIO) -> Iterator[BinaryIO]:
    """The stream, or a plain copy if it is in UTF-16 or its lines end with a carriage return."""
    start = stream.read(4096)
    stream.seek(0)
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not wide and not (b"ascii" in start and b"\r" in start and b"\n" not in start):
        yield stream
        return
    text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8", errors="replace")
    with text, tempfile.TemporaryFile() as copy:
        while block := text.read(_LONGEST_LINE):
            copy.write(block.encode())
        copy.seek(0)
        yield copy


def rows_of(stream: BinaryIO) -> Iterator[list[bytes]]:
    """The words of each line that has any."""
    while line := stream.readline(_LONGEST_LINE):
        if (words := line.rstrip(b"\0\x1a").split()) and not words[0].startswith(b"#"):
            yield words


def read_columns(
    stream: BinaryIO, points: int, width: int, columns: Sequence[int], types: Sequence[np.dtype]
) -> list[Vector]:
    """Some columns of the next rows, rounded to their declared types as other readers do."""
    if remaining(stream) < 2 * points * width - 1:
        raise InputError(
            f"truncated, or its header is wrong: {points:,} points of {width:,} numbers "
            f"cannot fit in the {remaining(stream):,} bytes that follow"
        )
    found = [np.empty(points, kind if kind.kind == "f" else float) for kind in types]
    rows = rows_of(stream)
    for first in range(0, points, _BATCH):
        wanted, batch = min(_BATCH, points - first), list[list[bytes]]()
        for row in islice(rows, wanted):
            if len(row) != width:
                raise InputError(
                    f"truncated or damaged: point {first + len(batch) + 1:,} has {len(row)} "
                    f"numbers, but its header says {width}"
                )
            batch.append([row[column] for column in columns])
        if len(batch) < wanted:
            raise InputError(
                f"truncated, or its header is wrong: it promises {points:,} points, "
                f"but holds {first + len(batch):,}"
            )
        for values, words in zip(found, zip(*batch, strict=True), strict=True):
            with np.errstate(over="ignore"):
                values[first : first + wanted] = _numbers(words, first)
    return found


def check_no_more_rows(stream: BinaryIO, points: int) -> None:
    """Points beyond the header's count would be left out of the map."""
    if next(rows_of(stream), None):
        raise InputError(f"its header is wrong: more lines follow its {points:,} points")


def _numbers(words: Sequence[bytes], first: int) -> list[float]:
    try:
        return list(map(float, words))
    except ValueError:
        return [_number(word, index) for index, word in enumerate(words, first + 1)]


def _number(word: bytes, index: int) -> float:
    try:
        return np.nan if _WINDOWS_NAN.fullmatch(word) else float(word)
    except ValueError:
        hint = "; write it with a decimal point" if b"," in word else ""
        text = reprlib.repr(word.decode(errors="replace"))
        raise InputError(f"point {index:,} has {text}, which is no number{hint}") from None
