"""Figures, colours and saving."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brt_planner.errors import InputError
from brt_planner.formats.paths import PathLike, replacing, resolve_path

GOAL, PLAN, RUN, OBSTACLE, FLOWN = "#1b9e4b", "#d1342f", "#222222", "#8a8f98", "#1463d6"

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def new_figure(width: float, height: float) -> Figure:
    """A figure of that many inches, outside pyplot's global state."""
    return Figure(figsize=(width, height), constrained_layout=True)


def add_legend(figure: Figure, axes: Axes) -> None:
    """One row below the panels, in the space that a blank label keeps free."""
    figure.supxlabel(" ")
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="lower center", ncol=4, fontsize=9, frameon=False, borderaxespad=0)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Writes the format that the name's ending asks for."""
    kind = resolve_path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(_FORMATS)}")
    with replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=110)
