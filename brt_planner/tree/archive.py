"""A checksummed .npz archive, read without pickle and without trusting its sizes."""

from __future__ import annotations

import hashlib
import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.paths import reason
from brt_planner.model.arrays import Stack

_MARK = b"sha256:"
_DIGITS = 64
_END_RECORD, _END_SIZE = b"PK\x05\x06", 22
_MOST_DIRECTORY_BYTES = 16_384
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, OverflowError, SyntaxError, TokenError),
)


def pack(arrays: Mapping[str, Stack]) -> bytes:
    """The same bytes for the same arrays. The zip comment holds a digest of all before it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, np.ascontiguousarray(array), allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED
            )
        archive.comment = _MARK + bytes(_DIGITS)
    body = buffer.getvalue()[:-_DIGITS]
    return body + hashlib.sha256(body).hexdigest().encode()


class Archive:
    """An archive whose arrays are unpacked only on request. Every fault is an `InputError`."""

    def __init__(self, path: Path) -> None:
        try:
            if path.exists() and not path.is_file():
                raise InputError("not a file")
            if path.stat().st_size > limits.TREE_BYTES:
                raise InputError(f"larger than {limits.TREE_BYTES // limits.MEBIBYTE} MiB")
            with open(path, "rb") as stream:
                if stream.read(2) != b"PK":
                    raise InputError("not a tree file; `brt build` makes one from a scenario")
            data = path.read_bytes()
        except OSError as error:
            raise InputError(reason(error)) from None
        _check_ending(data)
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE as error:
            raise InputError(f"the file is damaged ({error})") from None
        if sum(member.file_size for member in self._zip.infolist()) > limits.TREE_BYTES:
            raise InputError(f"unpacks to more than {limits.TREE_BYTES // limits.MEBIBYTE} MiB")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zip.namelist()

    def array(self, name: str, dtype: str, shape: tuple[int | range, ...]) -> Stack:
        """The named array, if each of its dimensions is the given number or in the given range."""
        if name not in self:
            raise InputError(f"not a whole tree file: it has no {name!r}")
        member = self._zip.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name!r} is compressed by an unsupported method")
        try:
            with self._zip.open(member) as stream:
                if np.lib.format.read_magic(stream) != (1, 0):
                    raise ValueError("unknown array format")
                found, fortran, kind = np.lib.format.read_array_header_1_0(stream)
                fits = len(found) == len(shape) and all(
                    size in allowed if isinstance(allowed, range) else size == allowed
                    for size, allowed in zip(found, shape, strict=True)
                )
                if kind != np.dtype(dtype) or not fits:
                    raise ValueError(f"{kind} of shape {found}, not {np.dtype(dtype)} of {shape}")
                values = np.frombuffer(stream.read(math.prod(found) * kind.itemsize + 1), kind)
                return values.reshape(found, order="F" if fortran else "C").copy()
        except _DAMAGE as error:
            raise InputError(f"{name!r} is damaged ({error})") from None


def _check_ending(data: bytes) -> None:
    """An archive that numpy saved again has no digest; zip's own CRCs then guard its arrays."""
    comment = len(_MARK) + _DIGITS
    if data[-comment:].startswith(_MARK):
        if hashlib.sha256(memoryview(data)[:-_DIGITS]).hexdigest().encode() != data[-_DIGITS:]:
            raise InputError("the file is damaged: its checksum does not match")
        end = data[-comment - _END_SIZE : -comment]
    else:
        end = data[-_END_SIZE:]
        if not (end.startswith(_END_RECORD) and end.endswith(b"\0\0")):
            raise InputError("the file is truncated or damaged: its ending is missing")
    if int.from_bytes(end[12:16], "little") > _MOST_DIRECTORY_BYTES:
        raise InputError("not a tree file: it has too many members")
