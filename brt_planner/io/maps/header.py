"""The text header of a file whose body may be binary, and the body behind it."""

from __future__ import annotations

import codecs
import os
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.paths import reason

MOST_HEADER_BYTES = 65_536
"""Real headers have a few hundred bytes; a Gaussian splat's has 1,500."""


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A map file within the size limit. Errors while it is open get its name."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a file")
        with open(path, "rb") as stream:
            if not remaining(stream):
                raise InputError("the file is empty")
            if remaining(stream) > limits.MAP_BYTES:
                raise InputError(
                    f"larger than the limit of {limits.MAP_BYTES // limits.MEBIBYTE:,} MiB; "
                    "thin it, or cut out the part to fly in"
                )
            if stream.read(23) == b"version https://git-lfs":
                raise InputError("only a Git LFS pointer; `git lfs pull` fetches the map")
            stream.seek(0)
            yield stream
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def remaining(stream: BinaryIO) -> int:
    """How many bytes are left to read."""
    return os.fstat(stream.fileno()).st_size - stream.tell()


def header_lines(stream: BinaryIO, last: str, kind: str) -> list[list[str]]:
    """The words of each line up to the one that begins with `last`; the first in lower case."""
    lines = []
    while line := stream.readline(MOST_HEADER_BYTES - stream.tell()):
        if b"\0" in line or not line.endswith(b"\n"):
            break
        words = line.removeprefix(codecs.BOM_UTF8).decode(errors="replace").split()
        if words:
            lines.append([words[0].lower(), *words[1:]])
            if lines[-1][0] == last.lower():
                return lines
    raise InputError(f"not {kind}, or its header is cut short: there is no {last!r} line")


def entries_of(lines: list[list[str]]) -> dict[str, list[str]]:
    """Each line's words under its first, without comments."""
    entries: dict[str, list[str]] = {}
    for line in lines:
        words = " ".join(line).partition("#")[0].split()
        if words and entries.setdefault(words[0], words[1:]) != words[1:]:
            raise InputError(f"its header gives {reprlib.repr(words[0])} twice")
    return entries


def count(name: str, words: list[str]) -> int:
    """The one whole number on a line of the header."""
    text = " ".join(words)
    if not (text.isascii() and text.isdigit() and len(text) < 30):
        raise InputError(f"its header's {name} must be a whole number, not {reprlib.repr(text)}")
    return int(text)


def exact_body(stream: BinaryIO, size: int, promise: str) -> bytes:
    """The next `size` bytes. `promise` is what the header says that they hold."""
    if remaining(stream) < size:
        raise InputError(
            f"truncated, or its header is wrong: {promise} need {size:,} bytes, "
            f"but {remaining(stream):,} follow"
        )
    return stream.read(size)


def check_ended(stream: BinaryIO, promise: str, padding: bytes = b"\0\x1a \t\r\n") -> None:
    """Data beyond the header's count would be left out of the map. Padding is harmless."""
    extra = remaining(stream)
    while block := stream.read(limits.MEBIBYTE):
        if block.strip(padding):
            raise InputError(
                f"damaged, or its header is wrong: {extra:,} more bytes follow its {promise}"
            )
