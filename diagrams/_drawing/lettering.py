"""Measuring text, and finding fonts for it."""

import functools
import unicodedata
from contextlib import suppress
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

FAMILY = "DejaVu Sans"
"""It comes with matplotlib, so the layout is the same on every machine."""


def printable(text: str) -> str:
    """Line breaks and other control characters, which no picture can show, become their escapes."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden or c in "\ufffe\uffff" else c for c in text)


@functools.cache
def _font(bold: bool) -> FT2Font:
    font = FT2Font(str(Path(mpl.get_data_path(), "fonts", "ttf", f"DejaVuSans{'-Bold' if bold else ''}.ttf")))
    font.set_size(100, 72)
    return font


@functools.cache
def _advance(character: str, bold: bool) -> float:
    """In em. A character from some other font gets as much room as the widest usually take."""
    if not _font(bold).get_char_index(ord(character)):
        return 0.0 if unicodedata.category(character) in ("Mn", "Cf") else 1.15
    return float(_font(bold).load_char(ord(character)).linearHoriAdvance) / 65536 / 100


@functools.lru_cache(maxsize=8192)
def text_width(text: str, size: float, bold: bool = False) -> float:
    return round(size * sum(_advance(character, bold) for character in printable(text)), 2)


@functools.lru_cache(maxsize=64)
def families_for(characters: frozenset[str]) -> tuple[tuple[str, ...], str]:
    """The installed font families that together show the characters, and the characters that none has."""
    missing = {c for c in characters if not _font(False).get_char_index(ord(c))}
    families = [FAMILY]
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: (entry.name, entry.fname)):
        if missing and entry.style == "normal" and not entry.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            with suppress(OSError, RuntimeError):  # a font that is gone or damaged
                font = FT2Font(entry.fname)
                if font.scalable and (found := {c for c in missing if font.get_char_index(ord(c))}):
                    families.append(entry.name)
                    missing -= found
    return tuple(families), "".join(sorted(missing))
