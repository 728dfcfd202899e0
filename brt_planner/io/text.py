"""The one place where bytes become text."""

from __future__ import annotations

import codecs
from pathlib import Path

from brt_planner.errors import InputError
from brt_planner.io.limits import MEBIBYTE
from brt_planner.io.paths import reason

UNDECODED = "\ufffd"
"""Stands for a byte of some legacy code page: harmless in a comment, refused in a value."""

# UTF-32 first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text, from UTF-8, UTF-16 or UTF-32, with plain spaces and line ends."""
    try:
        with open(path, "rb") as stream:
            too_large = path.stat().st_size > most_bytes
            data = b"" if too_large else stream.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    if too_large or len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // MEBIBYTE} MiB")
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    for old, new in ("\ufeff", ""), ("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "):
        text = text.replace(old, new)
    return text.rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # These formats start with an ASCII character, so its zero byte gives the byte order away.
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"
