"""The floor plans of Nav2's and ROS 1's map server: a YAML file and an image."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path, PureWindowsPath

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io import limits
from brt_planner.io.document import parse_document
from brt_planner.io.fields import Field
from brt_planner.io.maps.header import opened
from brt_planner.io.maps.image import read_image
from brt_planner.io.maps.window import Window
from brt_planner.io.paths import resolve_path
from brt_planner.io.text import read_text
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "y"), True),
    **dict.fromkeys(("false", "no", "off", "n"), False),
}
_SAVED_UNKNOWN = 205
"""The map saver's grey for unknown space, which its own free_thresh of 0.25 would read as free."""
_GREY = 0.14
"""The p from which a pixel looks like that grey, or darker, and not like a white floor."""
_GREY_WIDTH, _GREY_SHARE = 0.4, 0.1
"""Grey is an area, and no blur along edges, if it is so many metres wide, or that share of the
free cells."""
_NOT_A_NUMBER = re.compile(r"[-+]?(\.?nan(\(\w*\))?|1\.#(ind|qnan)0*)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """The whole image as cells."""

    lattice: Lattice
    states: Matrix
    warnings: tuple[str, ...] = ()
    grey_warnings: tuple[str, ...] = ()
    """About unknown space that reads as free, which matters only if it is meant to be blocked."""

    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of the world's box around the image."""
        return Grid(self.lattice, self.states, True).bounds

    def grid(self, window: Window, unknown_blocked: bool) -> Grid:
        """The rows and columns that reach into the window."""
        lattice, (low, high) = self.lattice, self.bounds()
        near = np.maximum(low, (window.low - window.margin)[:2])
        far = np.minimum(high, (window.high + window.margin)[:2])
        corners = lattice.indices(np.array(list(product(*zip(near, far, strict=True)))))
        first = np.maximum(corners.min(axis=0) - 1, 0)
        end = np.minimum(corners.max(axis=0) + 2, self.states.shape)
        if (near > far).any() or (first >= end).any():
            raise window.missed(low, high)
        origin = lattice.origin + lattice.turn @ (first * lattice.cell)
        states = np.ascontiguousarray(self.states[first[0] : end[0], first[1] : end[1]])
        warnings = self.warnings + self.grey_warnings * unknown_blocked
        return Grid(Lattice(origin, lattice.cell, lattice.yaw), states, unknown_blocked, warnings)


def read_floor_plan(path: Path) -> FloorPlan:
    """Like the map server, this passes over keys that other tools have added."""
    text = read_text(path, limits.SCENARIO_BYTES)
    try:
        entries = _entries(text)
        warnings = _mend_yaw(entries["origin"])
        x, y, yaw = entries["origin"].numbers(3)
        cell = entries["resolution"].number(limits.SMALLEST_CELL)
        table, darkness = _states_by_grey(entries)
        image = _image(path, entries)
        _check_not_moved(image, path.parent)
        with opened(image) as stream:
            grey, transparent = read_image(stream)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    states = table[grey]
    if transparent is not None:
        states[transparent] = UNKNOWN
    lattice = Lattice(np.array([x, y]), cell, float(yaw))
    return FloorPlan(
        lattice, states[::-1].T, warnings, _grey_warnings(grey, states, darkness, cell)
    )


def image_path(path: Path) -> Path:
    """The image that a floor plan names."""
    return _image(path, _entries(read_text(path, limits.SCENARIO_BYTES)))


def _image(path: Path, entries: dict[str, Field]) -> Path:
    return path.parent / resolve_path(entries["image"].file_name())


def _check_not_moved(image: Path, folder: Path) -> None:
    """ROS 1's map saver writes the path that it was given, which a copy of the map outlives."""
    name = PureWindowsPath(image.name).name
    if not os.path.exists(image) and os.path.isfile(folder / name):
        raise InputError(
            f"{image}: no such file; if you mean the one beside this file, write `image: {name}`"
        )


def _entries(text: str) -> dict[str, Field]:
    root = Field([parse_document(text)], 0, "")
    if root.value is None:
        raise InputError("the file is empty")
    if isinstance(root.value, dict) and {"model", "goal"} <= set(root.value):
        raise InputError("a scenario, not a map")
    return root.mapping(_REQUIRED, ("mode",), others=True)


def _mend_yaw(origin: Field) -> tuple[str, ...]:
    """A map saver writes NaN for the yaw of a map whose orientation was left unset."""
    values = origin.value
    if not (isinstance(values, list) and len(values) == 3):
        return ()
    if not _NOT_A_NUMBER.fullmatch(str(values[2]).strip()):
        return ()
    values[2] = 0.0
    return ("the yaw in the map's origin is NaN, and was read as 0; if that is right, write 0",)


def _grey_warnings(grey: Matrix, states: Matrix, darkness: Vector, cell: float) -> tuple[str, ...]:
    """Says so if grey areas read as free. Editors and other formats shift the saver's 205."""
    free = states == FREE
    suspect = (darkness >= _GREY)[grey] & free
    if not (count := np.count_nonzero(suspect)):
        return ()
    if count <= _GREY_SHARE * np.count_nonzero(free):
        from scipy import ndimage  # Slow to import, and few maps need it.

        if not ndimage.minimum_filter(
            suspect, round(_GREY_WIDTH / cell) or 1, mode="constant"
        ).any():
            return ()
    usual = np.bincount(grey[suspect]).argmax()
    return (
        f"{count:,} grey pixels of the map, most of them {usual} of 255, count as free under its "
        "free_thresh. If they are unknown space, plans will go through it; to prevent that, set "
        "`free_thresh: 0.1` in the map's YAML file",
    )


def _states_by_grey(entries: dict[str, Field]) -> tuple[Vector, Vector]:
    """Each grey's state, and how dark it is, from 0 to 1. A raw percentage is no shade."""
    free, occupied = (_share(entries[key]) for key in ("free_thresh", "occupied_thresh"))
    if free > occupied:
        raise entries["free_thresh"].error(f"is {free:g}, above occupied_thresh; swap them")
    mode = entries["mode"].choice(("trinary", "scale", "raw")) if "mode" in entries else "trinary"
    negate, grey = _truth(entries["negate"]), np.arange(256)
    p = grey / 100 if mode == "raw" else (grey if negate else 255 - grey) / 255
    table = np.select([p > 1, p <= free, p >= occupied], [UNKNOWN, FREE, OCCUPIED], UNKNOWN)
    if mode == "trinary" and not negate:
        table[_SAVED_UNKNOWN] = UNKNOWN
    return table.astype(np.uint8), p * (mode != "raw")


def _share(field: Field) -> float:
    share = field.number(0.0)
    if share > 1:
        raise field.error(f"is {share:g}, outside [0, 1]; 0.65 means 65%")
    return share


def _truth(field: Field) -> bool:
    word = str(field.value).strip().lower() if isinstance(field.value, str | bool) else ""
    return _TRUTHS[word] if word in _TRUTHS else field.number() != 0
