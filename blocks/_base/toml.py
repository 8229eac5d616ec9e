"""Reading and writing the TOML files that users keep."""

import codecs
import json
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .errors import FileError
from .files import PathLike, read_small

_LARGEST = 2**22
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_toml(path: PathLike, newest: int) -> dict[str, Any]:
    """A file's content, less its `format` key, which must not exceed `newest`; a file without one is format 1."""
    data = read_small(path, _LARGEST, "a settings file")
    guessed = False
    try:
        text = data.decode(next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:  # keys and numbers are ASCII, so a wrong guess can touch only comments and names
        text = data.decode("cp1252", errors="replace")
        guessed = True
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r'(?m)^[^"\'#\n]+', lambda start: start[0].replace("\xa0", " "), text)  # as pasted from a page
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(where[1]) - 1].strip()[:80]!r}" if where else ""
        if guessed and not line.isascii():
            raise FileError(f"{path} is not UTF-8, and its code page garbles a line{line}. Save it as UTF-8.") from None
        raise FileError(
            f"{path} is not valid TOML. {error}{line}. Write each line as `name = 1.5`, with a decimal point "
            "and no unit."
        ) from None
    version = next((table.pop(key) for key in list(table) if key.lower() == "format"), 1)
    if not re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", str(version).strip()):
        raise FileError(f"{Path(path)} has format {version!r}, which is no format's number. Write `format = {newest}`.")
    if float(version) > newest:
        raise FileError(
            f"{Path(path)} has format {version!r}, and this release reads formats up to {newest}. Upgrade driveblocks."
        )
    if guessed and (doubtful := [text for text in _texts(table) if not text.isascii()]):
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If that garbles {doubtful[0]!r}, save it as UTF-8.",
            stacklevel=4,
        )
    return table


def _texts(value: Any) -> list[str]:
    """Every key and string."""
    if isinstance(value, dict | list):
        members = [*value, *value.values()] if isinstance(value, dict) else value
        return [text for member in members for text in _texts(member)]
    return [value] if isinstance(value, str) else []


def toml_value(value: Any) -> str:
    """A number, flag, text or nested list in TOML's notation; numbers keep every digit."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value)
