"""PGM images. Pillow 9.0 refuses those in text, and does not scale to their largest grey."""

from __future__ import annotations

import re
from typing import BinaryIO

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.maps.header import MOST_HEADER_BYTES, check_ended, exact_body, remaining
from brt_planner.model.arrays import Matrix, Vector

_COMMENT = rb"#[^\r\n]*[\r\n]"
_HEADER = re.compile(rb"P([25])" + 3 * (rb"(?:\s|" + _COMMENT + rb")+(\d{1,20})") + rb"\s")


def check_pixels(width: int, height: int) -> None:
    """Refuses a header's size before any pixel is read."""
    if not width * height:
        raise InputError(f"the image is empty: {width} x {height} pixels")
    if width * height > limits.MAP_CELLS:
        raise InputError(
            f"its header says {width:,} x {height:,} pixels; the limit is {limits.MAP_CELLS:,} "
            "in all. Crop it, or save it with a coarser resolution"
        )


def to_bytes(grey: Matrix, white: int) -> Matrix:
    """Greys from 0 to `white`, on the scale from 0 to 255."""
    if grey.max() > white:
        raise InputError(f"damaged: a pixel is {grey.max()}, but its header's white is {white}")
    return np.rint(np.arange(white + 1) * 255 / white).astype(np.uint8)[grey]


def read_pgm(stream: BinaryIO) -> Matrix:
    """The grey of each pixel, from 0 to 255."""
    header = _HEADER.match(stream.read(MOST_HEADER_BYTES))
    if header is None:
        raise InputError("truncated or damaged: its header lacks the width, height or white")
    kind, width, height, white = map(int, header.groups())
    check_pixels(width, height)
    if not 0 < white < 2**16:
        raise InputError(f"damaged: its header's white is {white}, outside 1 to 65535")
    stream.seek(header.end())
    promise = f"{width} x {height} pixels"
    if kind == 2:
        return to_bytes(_text(stream, width * height, promise).reshape(height, width), white)
    depth = 1 if white < 256 else 2
    size = width * height * depth
    if header[0].endswith(b"\r") and remaining(stream) > size and stream.read(1) != b"\n":
        stream.seek(header.end())
    body = exact_body(stream, size, promise)
    # Zeros are black pixels, and so no padding.
    check_ended(stream, promise, padding=b"\r\n")
    return to_bytes(np.frombuffer(body, f">u{depth}").reshape(height, width), white)


def _text(stream: BinaryIO, pixels: int, promise: str) -> Vector:
    parts, found, rest = [], 0, b""
    while found <= pixels and (text := rest + (block := stream.read(limits.MEBIBYTE))):
        text = re.sub(_COMMENT, b" ", text)
        text, mark, _ = text.partition(b"#")
        words = text.split()
        # A block may end within a number or a comment.
        rest = mark if block else b""
        if block and not mark and text[-1:].isdigit():
            rest = words.pop()
        if max(map(len, [rest, *words])) > 5 or (words and not b"".join(words).isdigit()):
            raise InputError("damaged: a pixel is not a whole number from 0 to 65535")
        parts.append(np.array(list(map(int, words)), np.uint32))
        found += len(words)
    if found != pixels:
        held = f"{found:,}" if found < pixels else "more"
        raise InputError(f"truncated, or its header is wrong: it says {promise}, but holds {held}")
    return np.concatenate(parts)
