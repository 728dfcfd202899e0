"""LZF, with which PCD files are compressed. No distribution packages a Python module for it."""

from __future__ import annotations

from brt_planner.errors import InputError

_MOST_GAIN = 88
"""The longest back reference takes 3 bytes, and stands for 264."""


def unpacked(data: bytes, size: int) -> bytearray:
    """The `size` bytes that `data` stands for.

    A token below 32 announces token + 1 plain bytes. Any other repeats earlier output: its top
    three bits and perhaps one more byte give the length, the rest and one more byte the distance.
    """
    output, at, done, end = bytearray(), 0, 0, len(data)
    try:
        while at < end and done < size <= _MOST_GAIN * end:
            token = data[at]
            if token < 32:
                output += data[at + 1 : at + token + 2]
                at += token + 2
                done += token + 1
                continue
            length = (token >> 5) + 2
            if length == 9:
                at += 1
                length += data[at]
            distance = (token & 31) * 256 + data[at + 1] + 1
            at += 2
            if distance > done:
                raise IndexError
            if length <= distance:
                output += output[done - distance : done - distance + length]
            else:
                output += (output[-distance:] * (length // distance + 1))[:length]
            done += length
    except IndexError:
        at = -1
    if at != end or done != size:
        raise InputError(f"its compressed data is damaged: it does not unpack to {size:,} bytes")
    return output
