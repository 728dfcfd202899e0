"""A scenario file's values; or what the file is instead, since a map and a tree lie beside it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.document import parse_document
from brt_planner.io.maps.files import CLOUDS, OCTREES
from brt_planner.io.text import read_text

_A_MAP = "a map, not a scenario; `brt init` writes a scenario for it"
_OTHERS = {
    **dict.fromkeys(OCTREES + CLOUDS, _A_MAP),
    ".npz": "a tree, not a scenario; name the file that it was built from",
}


def read_scenario_document(file: Path) -> Any:
    """Raises `InputError`, naming the file. A scenario may have any ending."""
    other = _OTHERS.get(file.suffix.lower()) if os.path.isfile(file) else None
    try:
        document = _parsed(file)
    except InputError:
        if other is None:
            raise
        document = None
    if isinstance(document, dict):
        other = _A_MAP if {"image", "origin"} <= set(document) else None
    if other is not None:
        raise InputError(f"{file}: {other}")
    return document


def is_map(file: Path) -> bool:
    """Whether `read_scenario_document` calls the file a map."""
    try:
        read_scenario_document(file)
    except InputError as error:
        return str(error).endswith(_A_MAP)
    return False


def _parsed(file: Path) -> Any:
    text = read_text(file, limits.SCENARIO_BYTES)
    try:
        return parse_document(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
