"""The package's errors and warnings."""

import difflib
from collections.abc import Iterable


class DriveblocksError(Exception):
    """Base of every error that bad input or a failed run raises."""


class ParameterError(DriveblocksError, ValueError):
    """A parameter or option has a value that cannot be used."""


class DiagramError(DriveblocksError, ValueError):
    """A block is wrongly declared, or a diagram wrongly wired."""


class FileError(DriveblocksError, ValueError):
    """A file cannot be read or written."""


class UnknownNameError(DiagramError, KeyError):
    """No block, port or signal has this name."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote the whole message


class SlowBlockWarning(UserWarning):
    """A block cannot be compiled, so it runs as Python."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the known names, or else lists them."""
    names = list(known)
    by_lower_case = {each.lower(): each for each in names}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else '.'}"
