"""Figures, colours and saving."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from brt_planner.errors import InputError
from brt_planner.io.paths import PathLike, replacing, resolve_path
from brt_planner.plots.lettering import make_literal

GOAL, PLAN, RUN, OBSTACLE, FLOWN = "#1b9e4b", "#d1342f", "#222222", "#8a8f98", "#1463d6"
WALL, UNSEEN, ELSEWHERE, JOINED, SEALED = "#30343b", "#c9ccd2", "#e6dfd0", "#c5ebcd", "#f5b95f"

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_LEGEND_COLUMNS = 4
_FRAMES = 54


def new_figure(width: float, height: float) -> Figure:
    """A figure of that many inches, outside pyplot's global state."""
    return Figure(figsize=(width, height), constrained_layout=True)


def add_legend(figure: Figure, *panels: Axes) -> None:
    """A few rows below the panels, in the space that a blank label keeps free."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    figure.supxlabel(" " + "\n " * ((len(entries) - 1) // _LEGEND_COLUMNS))
    figure.legend(
        handles=list(entries.values()),
        labels=list(entries),
        loc="lower center",
        ncol=_LEGEND_COLUMNS,
        fontsize=9,
        frameon=False,
        borderaxespad=0,
    )


def picture_format(path: PathLike) -> str:
    """The format that the name's ending asks for."""
    kind = resolve_path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(_FORMATS)}")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    """Writes the picture whole, or not at all."""
    kind = picture_format(path)
    make_literal(figure)
    with replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=110)


def save_animation(
    figure: Figure, path: PathLike, show: Callable[[float], None], seconds: float
) -> None:
    """A GIF that takes so many seconds. `show` sets the figure to a share of them, from 0 to 1."""
    make_literal(figure)
    figure.set_dpi(80)
    canvas, frames = FigureCanvasAgg(figure), []
    canvas.draw()
    for share in np.linspace(0, 1, _FRAMES):
        show(share)
        canvas.draw()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    palette, plain = frames[_FRAMES // 2].quantize(255), getattr(Image, "Dither", Image).NONE
    first, *rest = (frame.quantize(palette=palette, dither=plain) for frame in frames)
    pauses = [max(20, int(1000 * seconds / _FRAMES))] * (_FRAMES - 1) + [1500]
    with replacing(path) as stream:
        first.save(stream, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0)
