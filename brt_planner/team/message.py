"""What a vehicle broadcasts: all that it has reserved, so that any one message is enough."""

from __future__ import annotations

import json
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.world.tube import Tube

MOST_BYTES = 16_384
LARGEST_RADIUS = 10.0
"""Metres."""

_PREFIX = struct.Struct("<4sIH")
"""The format's name, the checksum of all that follows, and the length of the JSON header."""

_FORMAT = b"BRT1"
_TUBES = "held", "granted", "claim", "intent"
_HEADER: dict[str, type] = {
    "name": str,
    "instance": int,
    "frame": str,
    "number": int,
    "started": float,
    "stamp": float,
    "claim_number": int,
    "acknowledged": dict,
    "voters": list,
}


@dataclass(frozen=True, eq=False)
class Message:
    """Tubes are sent in whole centimetres, so make them with `in_centimetres`."""

    name: str
    instance: int
    """Tells apart two vehicles of one name, and a vehicle from itself before a restart."""

    frame: str
    number: int
    started: float
    """The stamp of this instance's first message."""

    stamp: float
    held: Tube
    """Where the vehicle is, and the tubes of the plans that its tracker may hold."""

    granted: Tube
    """Where it may commit to more."""

    claim: Tube
    """What it asks for, in place of `granted`."""

    intent: Tube
    """Where it would like to go. That reserves nothing."""

    claim_number: int
    acknowledged: dict[str, int]
    """By a teammate's `key`, the number of the claim that this vehicle will keep out of."""

    voters: list[str]
    """The keys of those whose acknowledgement of the claim it waits for."""

    @property
    def key(self) -> str:
        """The vehicle whose key sorts first has the right of way."""
        return f"{self.name}#{self.instance}"

    @cached_property
    def reserved(self) -> Tube:
        """All that it may fly in, now or once its claim is granted."""
        return Tube.joined([self.held, self.granted, self.claim])

    def encode(self) -> bytes:
        """A prefix, a JSON header, and a row of 16-bit integers for each ball."""
        tubes = [getattr(self, name) for name in _TUBES]
        origin, balls = self.held.centers[0].round(), Tube.joined(tubes)
        rows = np.column_stack((balls.centers - origin, balls.radii))
        values = {name: getattr(self, name) for name in _HEADER}
        values |= {"origin": origin.tolist(), "counts": list(map(len, tubes))}
        header = json.dumps(values, separators=(",", ":")).encode()
        body = header + np.round(100 * rows).astype("<i2").tobytes()
        return _PREFIX.pack(_FORMAT, zlib.crc32(body), len(header)) + body

    @classmethod
    def decode(cls, data: bytes, axes: int) -> Message:
        """Raises `InputError` for anything that `encode` would not give."""
        if len(data) > MOST_BYTES:
            raise InputError(f"it has {len(data):,} bytes; the limit is {MOST_BYTES:,}")
        if len(data) < _PREFIX.size or not data.startswith(_FORMAT):
            raise InputError("it is no message of a team, or one of another version")
        _, checksum, size = _PREFIX.unpack_from(data)
        if zlib.crc32(body := data[_PREFIX.size :]) != checksum:
            raise InputError("its checksum is wrong")
        try:
            values = json.loads(body[:size])
            header = {name: _typed(name, values[name], kind) for name, kind in _HEADER.items()}
            tubes = _tubes(values["origin"], values["counts"], body[size:], axes)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"it is malformed: {error!r:.200}") from None
        return cls(**header, **tubes)


def in_centimetres(tube: Tube) -> Tube:
    """One that holds the given tube, and that a message carries exactly."""
    return Tube(tube.centers.round(2), np.ceil(100 * tube.radii + 0.9) / 100)


def _typed(name: str, value: Any, kind: type) -> Any:
    items = value if type(value) is list else ()
    if type(value) is not kind or not all(type(x) is str for x in items):
        raise TypeError(f"{name} is no {kind.__name__}")
    return value


def _tubes(origin: Any, counts: Any, data: bytes, axes: int) -> dict[str, Any]:
    origin, rows = np.array(origin, float), np.frombuffer(data, "<i2").reshape(-1, axes + 1) / 100
    if origin.shape != (axes,) or not np.abs(origin).max() < 1e9:
        raise ValueError(f"the origin is not {axes} finite numbers")
    if len(counts) != len(_TUBES) or sum(counts) != len(rows) or min(counts) < 0 or counts[0] < 1:
        raise ValueError("the counts do not fit the balls")
    if not 0 < rows[:, -1].min() <= rows[:, -1].max() <= LARGEST_RADIUS:
        raise ValueError(f"a radius is not above 0 and at most {LARGEST_RADIUS:g} m")
    balls, ends = Tube(rows[:, :-1] + origin, rows[:, -1]), np.cumsum([0, *counts]).tolist()
    return {name: balls[ends[i] : ends[i + 1]] for i, name in enumerate(_TUBES)}
