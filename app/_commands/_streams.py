"""Printing to a stream whose encoding lacks some characters, as a pipe on Windows does."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "driveblocks-spelt-out"


def _spelt_out(character: str) -> str:
    """A Greek letter by its name, a superscript or an accented letter plainly, and the rest as an escape."""
    plain = unicodedata.normalize("NFKD", character)
    name = unicodedata.name(plain[0], "")
    if name.startswith("GREEK SMALL LETTER "):
        return name.rpartition(" ")[2].lower()
    if name.startswith("GREEK CAPITAL LETTER "):
        return name.rpartition(" ")[2].title()
    return (
        "".join(part for part in plain if not unicodedata.combining(part)).encode("ascii", "backslashreplace").decode()
    )


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt_out, error.object[error.start : error.end])), error.end


def print_anything() -> None:
    """From now on, standard output and standard error spell out what they cannot encode."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
