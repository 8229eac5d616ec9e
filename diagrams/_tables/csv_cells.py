"""Single cells of a text table: splitting a line into them, and the ways that numbers are spelled."""

import csv
import math
import re
from collections.abc import Callable, Iterable

_MISSING = {"", "-", "--", "---", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>"}
_MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # a spreadsheet's errors
_INFINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "infinity": math.inf, "-infinity": -math.inf}
_SPACES = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({mark: ".", other: None, **dict.fromkeys(_SPACES)}) for mark, other in (".,", ",.")}
_CLOCK = re.compile(
    r"(?:[\w./-]+[ T]+|\d+ days? )?(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) ?([AP]M)?(?:Z| ?[+-]\d\d:?\d\d)?",
    re.ASCII,
)
_UNIT = r"[mkuµμn]?(?:s|secs?|seconds?|v|volts?|a|amps?|amperes?)|rpm|rad/s(?:ec)?|1/min|u/min|k?hz|n ?m|wb|k?w|%|°c"
_SUFFIXED = re.compile(rf"(.*\d)\s*({_UNIT})", re.IGNORECASE)
_UNIT_ALONE = re.compile(rf"{_UNIT}|deg|rad|°|counts?|[\[(].*[\])]|sequence|-", re.IGNORECASE)
_ACCOUNTING = re.compile(r"\((?!1\))\s*([\d.,][^()]*?)\s*\)|([\d.,][^-]*)-")  # "(1)" is a ratio's unit
_NUMBER_LIKE = re.compile(r"\W{0,3}\d[\d.,]*(?:[eEdD][+-]?\d+)?\D{0,8}|0x[\da-fA-F]+")


def split(line: str, separator: str | None) -> list[str]:
    """A line's cells, trimmed. A separator of None is any run of blanks."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    text = line if separator else line.strip().replace("\t", " ")
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_unit(cell: str) -> bool:
    return bool(_UNIT_ALONE.fullmatch(cell)) and not is_value(cell)


def number(cell: str, mark: str) -> float | None:
    """The value of a cell with this decimal mark; NaN if it is missing, and None if it is no number."""
    cell = cell.replace("\u2212", "-")
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    if (negative := _ACCOUNTING.fullmatch(cell)) and _NUMBER[mark].fullmatch(digits := negative[1] or negative[2]):
        return -float(digits.translate(_PLAIN[mark]))
    return math.nan if is_missing(cell) else _INFINITE.get(cell.lower())


def time_of_day(cell: str) -> float | None:
    """Seconds since midnight."""
    if not (found := _CLOCK.fullmatch(cell)):
        return math.nan if is_missing(cell) else None
    hours, minutes, seconds, half = found.groups()
    hour = int(hours or 0) if half is None else int(hours or 0) % 12 + 12 * (half == "PM")
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


def without_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "0.25 sec"."""
    found = _SUFFIXED.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time, in any spelling."""
    bare = without_unit(cell)[0]
    readings = (number(bare, "."), number(bare, ","), time_of_day(cell))
    return not is_missing(cell) and any(reading is not None for reading in readings)


def resembles_number(cell: str) -> bool:
    """Whether a cell is one number with a few marks around it, such as "$1.50" or "~3 mm", and no date or label."""
    return is_value(cell) or bool(_NUMBER_LIKE.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that more of these cells need; None if they all read either way, as 1,234 does."""
    votes = sum((number(cell, ".") is not None) - (number(cell, ",") is not None) for cell in cells)
    return "." if votes > 0 else "," if votes < 0 else None


def reader(mark: str, unit: str) -> Callable[[str], float | None]:
    """Reads the cells of a column, which may each end in the column's unit."""
    if unit:
        return lambda cell: number(cell.removesuffix(unit).rstrip(), mark)
    return lambda cell: number(cell, mark)
