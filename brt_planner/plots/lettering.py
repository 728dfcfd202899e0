"""Users' names in a picture are drawn as they were written."""

from __future__ import annotations

import logging
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_log = logging.getLogger(__name__)


def make_literal(figure: Figure) -> None:
    """Keeps dollar signs from being read as mathematics, and finds a font for other scripts."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        words = text.get_text()
        # Tick labels on a logarithmic axis are mathematics of matplotlib's own.
        if "$" in words and not words.startswith(r"$\mathdefault"):
            text.set_parse_math(False)
        if not words.isascii():
            lacking |= _choose_font(text)
    if lacking:
        _log.warning(
            "warning: no installed font has %s, so the picture shows ? instead; "
            "fonts-noto has most scripts",
            "".join(sorted(lacking))[:20],
        )


def _choose_font(text: Text) -> set[str]:
    """Returns the letters that had to be replaced."""
    words, font = text.get_text(), text.get_fontproperties().copy()
    if not (lacking := _lacking(words, font_manager.findfont(font))):
        return lacking
    upright = (entry for entry in font_manager.fontManager.ttflist if entry.style == "normal")
    for entry in sorted(upright, key=lambda entry: (entry.weight != 400, entry.fname)):
        with suppress(OSError, RuntimeError):  # Removed since it was listed, or damaged.
            # matplotlib's "Last Resort" has a placeholder for every letter.
            if not entry.name.startswith("Last Resort") and not _lacking(words, entry.fname):
                font.set_file(entry.fname)
                text.set_fontproperties(font)
                return set()
    text.set_text(words.translate(dict.fromkeys(map(ord, lacking), "?")))
    return lacking


def _lacking(words: str, file: str) -> set[str]:
    font = font_manager.get_font(file)
    return {letter for letter in words if letter != "\n" and not font.get_char_index(ord(letter))}
