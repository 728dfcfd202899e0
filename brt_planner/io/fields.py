"""Typed access to a document's values, with errors that name the key and the fix."""

from __future__ import annotations

import difflib
import os
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.text import UNDECODED
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.model.dynamics import BLOCKS


class Field:
    """One value of a document. Reading it also rewrites it, in place, in its canonical form."""

    def __init__(self, owner: Any, key: str | int, path: str) -> None:
        self._owner, self._key, self.path = owner, key, path

    @property
    def value(self) -> Any:
        """The value as it stands."""
        return self._owner[self._key]

    def error(self, message: str) -> InputError:
        """An error about this value."""
        return InputError(f"{self.path or 'the top level'} {message}")

    def mapping(
        self,
        required: Sequence[str],
        optional: Sequence[str] = (),
        homes: Mapping[str, str] | None = None,
        others: bool = False,
    ) -> dict[str, Field]:
        """The entries, whatever their letter case. `homes` says where stray keys belong.

        With `others`, for another program's format, keys that are not named are passed over.
        """
        names = [*required, *optional]
        if not isinstance(self.value, dict):
            raise self._wrong(f"a map with the keys {', '.join(names)}")
        found: dict[str, Any] = {}
        for key, value in self.value.items():
            name = _match(key, names)
            if name is None and others:
                continue
            if name is None:
                home = (homes or {}).get(_folded(key))
                fix = f"it belongs {home}" if home else _suggestion(key, names)
                raise self.error(f"has the unknown key {reprlib.repr(key)}; {fix}")
            if name in found:
                raise self.error(f"has the key {name!r} twice, spelt in two ways; keep one")
            found[name] = value
        for name in required:
            if name not in found:
                raise self.error(f"lacks the key {name!r}")
        entries = self._keep({name: found[name] for name in names if name in found})
        prefix = f"{self.path}." if self.path else ""
        return {name: Field(entries, name, prefix + name) for name in entries}

    def items(self, most: int) -> list[Field]:
        """The entries of a list."""
        if not isinstance(self.value, list):
            raise self._wrong("a list ([] for none)")
        if len(self.value) > most:
            raise self.error(f"has {len(self.value):,} entries; the limit is {most:,}")
        return [Field(self.value, i, f"{self.path}[{i}]") for i in range(len(self.value))]

    def text(self) -> str:
        """A short name."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | int):
            raise self._wrong("a name")
        text = str(self.value).strip()
        if UNDECODED in text:
            raise self.error("is not in UTF-8 or UTF-16; save the file in one of them")
        if not 0 < len(text) <= limits.NAME_LENGTH or not _is_printable(text):
            raise self._wrong(f"a name of 1 to {limits.NAME_LENGTH} printable characters")
        return self._keep(text)

    def file_name(self) -> str:
        """A path, as it is written."""
        if not isinstance(self.value, str | os.PathLike):
            raise self._wrong("a file's name")
        text = str(self.value).strip()
        if UNDECODED in text:
            raise self.error("is not in UTF-8 or UTF-16; save the file in one of them")
        if not 0 < len(text) <= limits.PATH_LENGTH or not _is_printable(text):
            raise self._wrong("a file's name")
        return self._keep(text)

    def choice(self, names: Sequence[str]) -> str:
        """One of the names, in any letter case."""
        name = _match(self.value, names)
        if name is None:
            raise self.error(f"is {self._shown()}; {_suggestion(self.value, names)}")
        return self._keep(name)

    def truth(self) -> bool:
        """True or false."""
        if not isinstance(self.value, bool):
            self._keep(self.choice(("true", "false")) == "true")
        return bool(self.value)

    def number(self, least: float = -np.inf) -> float:
        """A finite number, which may be quoted."""
        value = self.value
        try:
            if isinstance(value, bool):
                raise TypeError
            number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            comma = isinstance(value, str) and "," in value
            hint = " (with a decimal point; a list goes in brackets)" if comma else ""
            raise self._wrong(f"a finite number{hint}") from None
        if not abs(number) < LARGEST_VALUE:
            raise self._wrong(f"a finite number below {LARGEST_VALUE:g}")
        if number < least:
            raise self._wrong(f"at least {least:g}")
        return self._keep(number)

    def integer(self, least: int, most: int) -> int:
        """A whole number within bounds."""
        number = self.number()
        if number != int(number) or not least <= number <= most:
            raise self.error(f"must be a whole number from {least} to {most:,}, not {number:g}")
        return self._keep(int(number))

    def numbers(self, size: int, least: float = -np.inf) -> Vector:
        """A list of exactly `size` numbers."""
        if not isinstance(self.value, list):
            raise self._wrong(f"a list of {size} numbers")
        if len(self.value) != size:
            raise self.error(f"has {len(self.value)} numbers, but needs {size}")
        return np.array([item.number(least) for item in self.items(size)])

    def repeated(self, size: int, least: float = -np.inf) -> Vector:
        """One number for all, or a list of `size`."""
        if isinstance(self.value, list):
            return self.numbers(size, least)
        return np.full(size, self.number(least))

    def vector(self, size: int, axes: int, least: float = -np.inf) -> Vector:
        """One number, a list, or a map of position, velocity and acceleration; absent is 0."""
        if not isinstance(self.value, dict):
            return self.repeated(size, least)
        vector = np.zeros(size)
        for name, field in self.mapping((), BLOCKS).items():
            vector[field.block(name, size, axes)] = field.repeated(axes, least)
        return vector

    def block(self, name: str, size: int, axes: int) -> slice:
        """Where the named block lies in the state."""
        first = BLOCKS.index(name) * axes
        if first + axes > size:
            hint = "; limits.input bounds its input" if self.path.startswith("limits") else ""
            raise self.error(f"is given, but the model has no {name} states{hint}")
        return slice(first, first + axes)

    def rows(self, count: int | None, most_rows: int, most_columns: int) -> Matrix:
        """A list of equally long lists of numbers; `count` of them, if that is given."""
        rows = self.items(most_rows)
        if not rows or not rows[0].items(most_columns):
            raise self._wrong("a list of rows of numbers")
        if count is not None and len(rows) != count:
            raise self.error(f"has {len(rows)} rows, but needs {count}")
        return np.array([row.numbers(len(rows[0].value)) for row in rows])

    def matrix(self, size: int, axes: int) -> Matrix:
        """A vector, for the diagonal, or `size` lists of `size`."""
        if isinstance(self.value, list) and any(isinstance(row, list) for row in self.value):
            if len(self.value) != size:
                raise self.error(f"has {len(self.value)} rows, but needs {size}")
            return np.array([row.numbers(size) for row in self.items(size)])
        return np.diag(self.vector(size, axes))

    def range(self, size: int) -> tuple[Vector, Vector]:
        """Lower and upper bounds, from plus and minus a value or from {min, max}."""
        if isinstance(self.value, dict):
            ends = self.mapping(("min", "max"))
            return self.ordered(ends["min"].repeated(size), ends["max"].repeated(size))
        high = self.repeated(size)
        if (high < 0).any():
            raise self.error("means plus and minus, so it cannot be negative; write {min, max}")
        return -high, high

    def ordered(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The bounds, if no min lies above its max."""
        if (low > high).any():
            i = int(np.argmax(low > high))
            raise self.error(f"has min {low[i]:.10g} above max {high[i]:.10g}; swap them")
        return low, high

    def _keep(self, value: Any) -> Any:
        self._owner[self._key] = value
        return value

    def _wrong(self, expected: str) -> InputError:
        return self.error(f"must be {expected}, but is {self._shown()}")

    def _shown(self) -> str:
        return "empty" if self.value is None else reprlib.repr(self.value)


def one_of(parent: Field, entries: Mapping[str, Field], first: str, second: str) -> str:
    """Which of two keys that exclude each other is present."""
    if first in entries and second in entries:
        raise parent.error(f"has both {first!r} and {second!r}; keep one")
    if first not in entries and second not in entries:
        raise parent.error(f"needs {first!r} or {second!r}")
    return first if first in entries else second


def _is_printable(text: str) -> bool:
    """Python does not count the ideographic space, nor the joiners of Persian and of emoji."""
    return text.translate(dict.fromkeys((0x200C, 0x200D, 0x202F, 0x3000))).isprintable()


def _folded(name: Any) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_") if isinstance(name, str) else ""


def _match(name: Any, names: Sequence[str]) -> str | None:
    folded = _folded(name)
    return next((known for known in names if known.lower() == folded), None)


def _suggestion(name: Any, names: Sequence[str]) -> str:
    close = difflib.get_close_matches(_folded(name)[:50], names, 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
