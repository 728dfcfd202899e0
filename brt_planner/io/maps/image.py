"""The picture of a floor plan."""

from __future__ import annotations

import struct
import warnings
import zlib
from typing import BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.maps.header import exact_body
from brt_planner.io.maps.pgm import check_pixels, read_pgm, to_bytes
from brt_planner.model.arrays import Matrix

_FORMATS = ("PNG", "BMP", "PPM", "JPEG", "TIFF")
_ORIENTATION, _BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 274, 258, 262, 339
"""TIFF's tags."""
_DAMAGE = (
    *(OSError, ValueError, SyntaxError, EOFError, OverflowError, TypeError, KeyError),
    *(struct.error, zlib.error),
)
_PNG = b"\x89PNG\r\n\x1a\n"
_PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
_ADAM7 = (
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
)
"""The passes of an interlaced PNG: the first column and row, and the steps between them."""


def read_image(stream: BinaryIO) -> tuple[Matrix, Matrix | None]:
    """The grey of each pixel from 0 to 255, and which pixels are not opaque, if any can be."""
    start = stream.read(38)
    stream.seek(0)
    if start[:2] in (b"P2", b"P5"):
        return read_pgm(stream), None
    try:
        # Pillow takes a header's size on trust, and would drop rows or make up black ones.
        if start.startswith(_PNG):
            _check_png(stream, start)
        elif start.startswith(b"BM"):
            _check_bmp(start)
        stream.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            warnings.simplefilter("ignore", UserWarning)  # About damaged metadata.
            image = Image.open(stream, formats=_FORMATS)
            check_pixels(*image.size)
            _check_upright(image)
            return _pixels(image)
    except InputError:
        raise
    except UnidentifiedImageError:
        raise InputError(
            "not a PGM, PNG, BMP, JPEG or TIFF image, or its header is damaged"
        ) from None
    except (*_DAMAGE, Image.DecompressionBombError) as error:
        raise InputError(f"the image is truncated or damaged ({error})") from None


def _pixels(image: Image.Image) -> tuple[Matrix, Matrix | None]:
    if image.mode == "F":
        raise InputError("an image of floats; save it with greys of 8 or 16 bits")
    if image.mode.startswith("I"):
        _check_deep_tiff(image)
        grey, clear = np.asarray(image), image.info.get("transparency")
        return to_bytes(grey, 2**16 - 1), None if clear is None else grey == clear
    if "A" in image.getbands() or "transparency" in image.info:
        image = image.convert("RGBA")
        return np.asarray(image.convert("L")), np.asarray(image.getchannel("A")) < 255
    return np.asarray(image.convert("L")), None


def _check_upright(image: Image.Image) -> None:
    if image.format in ("JPEG", "MPO", "TIFF") and image.getexif().get(_ORIENTATION, 1) > 1:
        raise InputError(
            "its orientation tag turns or mirrors it, which some programs obey and others do "
            "not; save it as a PNG, the way up that you mean"
        )


def _check_deep_tiff(image: Image.Image) -> None:
    """Pillow hands over such samples unscaled and uninverted."""
    tags = getattr(image, "tag_v2", None)
    if tags is not None:
        layout = tags.get(_BITS), tags.get(_PHOTOMETRIC), tags.get(_SAMPLE_FORMAT, (1,))
        if layout != ((16,), 1, (1,)):
            raise InputError("its greys must have 8 or 16 bits, no sign, and 0 for black")


def _check_png(stream: BinaryIO, start: bytes) -> None:
    width, height, depth, colour, _, _, interlaced = struct.unpack_from(">IIBBBBB", start, 16)
    check_pixels(width, height)
    bits, missing = depth * _PNG_CHANNELS.get(colour, 0), 0
    for x, y, across, down in _ADAM7 if interlaced else [(0, 0, 1, 1)]:
        if columns := len(range(x, width, across)):
            missing += len(range(y, height, down)) * (1 + (columns * bits + 7) // 8)
    stream.seek(len(_PNG))
    inflater, kind = zlib.decompressobj(), b""
    while kind != b"IEND":
        size, kind = struct.unpack(">I4s", exact_body(stream, 8, "its chunks"))
        data, checksum = exact_body(stream, size, "its chunks"), stream.read(4)
        if zlib.crc32(data, zlib.crc32(kind)).to_bytes(4, "big") != checksum:
            raise InputError("truncated or damaged: a checksum does not match")
        while kind == b"IDAT" and missing >= 0:
            if not (rows := inflater.decompress(data, limits.MEBIBYTE)):
                break
            data, missing = inflater.unconsumed_tail, missing - len(rows)
    if missing:
        raise _wrong_size(width, height)


def _check_bmp(start: bytes) -> None:
    version, width, height, _, bits, packing, size = struct.unpack_from("<IiiHHII", start, 14)
    if version < 40:
        return  # The oldest header has other fields.
    check_pixels(abs(width), abs(height))
    row = (width * bits + 31) // 32 * 4
    if packing in (0, 3) and size and abs(size - row * abs(height)) >= row:
        raise _wrong_size(width, abs(height))


def _wrong_size(width: int, height: int) -> InputError:
    return InputError(
        f"damaged, or its header is wrong: it does not hold {width} x {height} pixels"
    )
