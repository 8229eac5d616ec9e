"""Working out from a text file's first lines how its table is laid out."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...blocks._base import FileError
from . import csv_cells as cells

_SEPARATORS = ("\t", ";", ",", "|", None)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNITS_KEY = re.compile(r"(vertical|v|y)?[ _]?units?([ _]label)?:?", re.IGNORECASE)
_NAMES_KEY = re.compile(r"(trace|channel|signal)[ _]?names?:?", re.IGNORECASE)
_STATED = re.compile(
    r"(?:^|[\s,;#\"])(?:(?P<rate>sampl\w*[ _]?(?:rate|freq\w*)|fs)"
    r"|sampl\w*[ _]?(?:interval|period|time)|(?:x|time)?[ _]?increment|hresolution|delta[ _][xt]|dt|ts)"
    r"\s*(?:[\[(](?P<before>[^\])]*)[\])])?[\s\":=,;]+(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    r"[ \t\",;]*(?P<after>[a-zµμ/]*)(?![\d.:])",
    re.IGNORECASE,
)
_ORIGIN = re.compile(r"hoffset|[xt][ _]?(?:0|zero|start|origin)", re.IGNORECASE)
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_NOT_COLUMNS = ("start", "increment", "comment")


@dataclass
class Field:
    """A column that holds numbers. `plain` ones need nothing but the decimal mark to be read."""

    index: int
    read: Callable[[str], float | None]
    plain: bool = False
    unit: str = ""
    name: str = ""


@dataclass
class CsvLayout:
    """`first` counts the lines before the data; `width` is the number of cells in a row, blank ones included."""

    separator: str | None
    mark: str
    first: int
    width: int
    fields: list[Field]
    period: float | None = None
    start: float = 0.0
    note: str = ""
    unread: tuple[tuple[int, str, str], ...] = ()
    """The place, the name and a typical cell of each column that is no field."""


def encoding_of(source: str, head: bytes) -> str:
    """Any single-byte code page is taken for Windows', which can garble a name but never a number."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(head.count(code) for code in range(9)) > 0.01 * len(head) + 1:
        raise FileError(f"{source} is not text, nor of a format that can be read. Export it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def garbled(source: str, encoding: str, names: Iterable[str]) -> list[str]:
    """A warning, if a name depends on the guess at a code page. The signs in units are alike in nearly all."""
    pattern = r"[^\0-\x7fµ°²³·]" if encoding == "cp1252" else "\ufffd"
    doubtful = [repr(name) for name in names if re.search(pattern, name)]
    advice = "was read as Windows-1252. If that garbles" if encoding == "cp1252" else "has stray bytes. If they garble"
    return [f"{source} is not UTF-8, and {advice} {', '.join(doubtful[:5])}, save it as UTF-8."] if doubtful else []


def find_layout(source: str, lines: list[str], separators: tuple[str | None, ...] = _SEPARATORS) -> CsvLayout:
    """The last of the lines show what a row of data looks like; the header is found above the first such row."""
    filled = [line for line in lines if any(map(str.isdigit, line))][-60:]
    if filled and len(re.findall(r"[^\s,;|]+", filled[-1])) > 5000:
        raise FileError(
            f"{source} has thousands of columns. Save one row for each sample, and a column for each channel."
        )
    separator = max(separators, key=lambda each: _share_of_values(filled[len(filled) // 2 :], each))
    rows = [row for line in filled if _is_mostly_values(row := cells.split(line, separator))]
    if not rows:
        raise FileError(f"{source} has no rows of numbers in its first {len(lines)} lines.")
    rows = rows[len(rows) // 3 :]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [n for n in range(width) if _holds_values([row[n] for row in rows])]
    if not numeric:
        raise FileError(f"{source} has no column of numbers. Export it as CSV, with one column for each channel.")

    first = _first_row(lines, separator, numeric)
    body = lines[first:]
    spread = [cells.split(line, separator) for line in body[:20] + body[20 :: len(body) // 60 + 1]]
    rows += [row for row in spread if len(row) == width]
    mark = _file_mark(source, [row[n] for row in rows for n in numeric], separator)
    fields = [_field(n, [row[n] for row in rows], mark) for n in numeric]
    layout = CsvLayout(separator, mark, first, width, fields)
    typical = [next((row[n] for row in rows if not cells.is_missing(row[n])), "") for n in range(width)]
    names = _read_preamble(layout, lines[:first], [n for n in range(width) if not typical[n]])
    read = {field.index for field in layout.fields}
    layout.unread = tuple((n, names[n], typical[n]) for n in range(width) if n not in read)
    return layout


def _share_of_values(lines: list[str], separator: str | None) -> float:
    rows = [cells.split(line, separator) for line in lines]
    found = [cell for row in rows for cell in row if not cells.is_missing(cell)]
    share = sum(map(cells.is_value, found)) / max(len(found), 1)
    if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return 0.01 * share
    return share - (0.2 if separator is None else 0.0)  # blanks also occur inside cells


def _is_mostly_values(row: list[str]) -> bool:
    values = sum(map(cells.is_value, row))
    return values > 0 and 3 * values >= sum(not cells.is_missing(cell) for cell in row)


def _holds_values(column: list[str]) -> bool:
    return 2 * sum(map(cells.is_value, column)) > sum(not cells.is_missing(cell) for cell in column)


def _first_row(lines: list[str], separator: str | None, numeric: list[int]) -> int:
    """The first line that looks like data, even damaged data, and is followed by more."""

    def is_data(line: str) -> bool:
        row = cells.split(line, separator)
        found = [row[n] for n in numeric if n < len(row)]
        if len(found) > 2 and any(found == [str(n + k) for n in range(len(found))] for k in (0, 1)):
            return False  # columns named by their numbers
        if found and re.match(r"[#%]|[^\W\d]{2}", found[0]) and not cells.is_missing(found[0]):
            return False  # a setting, such as "Probe attenuation, 10, 10"
        if found and found[0].isalpha() and not cells.is_missing(found[0]):
            return False
        if numeric[0] == 1 and len(set(found)) == 1 and row[0][:1].isalpha() and not last[0]:
            return False  # a setting beside a first column that the data leave blank
        return 2 * sum(map(cells.is_value, found)) > len(numeric) - sum(map(cells.is_missing, found)) > 0

    filled = [n for n, line in enumerate(lines) if line.strip(' \t,;|"')]
    last = cells.split(lines[filled[-1]], separator)
    for at, n in enumerate(filled):
        if is_data(lines[n]):
            following = [lines[k] for k in filled[at + 1 : at + 4]]
            others = [line for line in following if not is_data(line) and not line.lstrip().startswith("#")]
            if not any(len(re.findall(r"[^\W\d]", line)) > len(re.findall(r"\d", line)) for line in others):
                return n
    return next((n for n in filled if is_data(lines[n])), filled[-1])


def _file_mark(source: str, sample: list[str], separator: str | None) -> str:
    bare = [cells.without_unit(cell)[0] for cell in sample]
    if mark := cells.decimal_mark(bare):
        return mark
    doubtful = next((cell for cell in bare if "," in cell and cells.number(cell, ",") is not None), None)
    if doubtful and separator != ";":
        raise FileError(
            f"{source}: the comma in {doubtful!r} may be a decimal mark or group thousands. Save the file with "
            "decimal points and no thousands separators."
        )
    return "," if doubtful else "."


def _field(index: int, sample: list[str], mark: str) -> Field:
    sample = [cell for cell in sample if cells.is_value(cell)]
    if 2 * sum(":" in cell for cell in sample) > len(sample):
        return Field(index, cells.time_of_day, unit="s")
    bare, units = zip(*map(cells.without_unit, sample), strict=True)
    unit, own = Counter(units).most_common(1)[0][0], cells.decimal_mark(bare) or mark
    return Field(index, cells.reader(own, unit), plain=own == mark and not unit, unit=unit)


def _header_cells(line: str, layout: CsvLayout) -> list[str] | None:
    """A line above the data as one cell for each column, or None if it has another width."""
    line = re.sub(r"^\s*(#+|%|//) *", "", line.replace("\ufeff", ""))
    for separator in (layout.separator, *(_SEPARATORS[:3] if layout.separator is None else ())):
        if separator is None and '"' not in line:
            tries = [re.split(gap, line.strip()) for gap in (r"\s+(?![\s\[(])", r"\s+", r"\s{2,}")]
        else:
            tries = [cells.split(line, separator)]
        for row in tries:
            extra = [cell for cell in row[layout.width :] if cell and cell.lower() not in _NOT_COLUMNS]
            if len(row) > layout.fields[-1].index and not any(not cells.is_value(cell) for cell in extra):
                return row + [""] * (layout.width - len(row))
    return None


def _read_preamble(layout: CsvLayout, lines: list[str], blank: list[int]) -> list[str]:
    """Fill in names, units and the stated time base. Returns the names of all the columns."""
    candidates: list[tuple[tuple[bool, ...], list[str], str]] = []
    units: list[str] | None = None
    below: list[str] = []
    for line in reversed(lines[-200:]):
        row = _header_cells(line, layout)
        own = [row[field.index] for field in layout.fields if row[field.index].strip("-=_ ")] if row else []
        if row is None or not own:
            continue
        if row[0].lower() == "hunit":  # Yokogawa states the unit of time under every channel
            continue
        if _UNITS_KEY.fullmatch(row[0]) or (not candidates and 2 * sum(map(cells.is_unit, own)) > len(own)):
            units = units or ["" if _UNITS_KEY.fullmatch(cell) else cell for cell in row]
        elif 2 * len(own) >= len(layout.fields):
            _read_increment(layout, row, below)
            words = sum(not cells.is_value(cell) for cell in own)
            rank = (bool(_NAMES_KEY.fullmatch(row[0])), words == len(own) and 2 * len(set(own)) > len(own))
            if words or not layout.fields[0].index:
                candidates.append((rank, row, line))
        below = row
    names = [""] * layout.width
    if candidates:
        _, names, header = max(candidates, key=lambda item: item[0])
        # Below the header, what starts with a number is data, however damaged.
        below_header = range(lines.index(header) + 1, len(lines))
        layout.first = next((n for n in below_header if _starts_with_number(lines[n], layout, blank)), layout.first)
    if not candidates and (above := [line for line in lines if line.strip()]):
        count = len(cells.split(above[-1], layout.separator))
        layout.note = f"No line names the {layout.width} columns: the one above the data has {count} cells."
    for n in blank:  # a named channel may start later
        if names[n] and names[n].lower() not in _NOT_COLUMNS and layout.fields[0].index < n:
            layout.fields.append(Field(n, lambda cell: _or_nan(cells.number(cell, layout.mark))))
    layout.fields.sort(key=lambda field: field.index)
    for field in layout.fields:
        field.name = names[field.index]
        field.unit = field.unit or (units[field.index].strip("[]() -") if units else "")
    layout.period = layout.period or _stated_period(lines, layout)
    layout.start = layout.start or _stated_start(lines, layout)
    return ["" if _NAMES_KEY.fullmatch(name) or name.lower() in _NOT_COLUMNS else name for name in names]


def _starts_with_number(line: str, layout: CsvLayout, blank: list[int]) -> bool:
    row, at = cells.split(line, layout.separator), layout.fields[0].index
    if len(row) <= at or (0 in blank and row[0]) or line.lstrip().startswith("#") or any(map(cells.is_unit, row)):
        return False
    if cells.is_value(row[at]) or len(row) != layout.width:
        return cells.is_value(row[at])
    others = {row[field.index] for field in layout.fields[1:]}  # a setting, such as "Gain 1", repeats one value
    among_values = len(others) > 1 and all(map(cells.is_value, others))
    return bool(re.search(r"\d[.,]\d", row[at]) or (among_values and re.search(r"\s[+-]?\d+$", row[at])))


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _read_increment(layout: CsvLayout, names: list[str], below: list[str]) -> None:
    """Rigol's form: the start and the increment stand under headings of their own."""
    stated = {name.lower(): cells.number(cell, layout.mark) for name, cell in zip(names, below, strict=False)}
    if (increment := stated.get("increment")) and 0 < increment < math.inf:
        start = stated.get("start") or 0.0
        layout.period, layout.start = increment, start if math.isfinite(start) else 0.0


def _stated_start(lines: list[str], layout: CsvLayout) -> float:
    """The time of the first row, such as Yokogawa's HOffset."""
    for line in lines:
        key, *values = (cell.strip('" :') for cell in cells.split(line, layout.separator) or [""])
        if _ORIGIN.fullmatch(key) and values:
            start = cells.number(values[0], layout.mark if "," in values[0] else ".")
            if start is not None and math.isfinite(start):
                return start
    return 0.0


def _stated_period(lines: list[str], layout: CsvLayout) -> float | None:
    for line in lines:
        found = _STATED.search(line.replace(",", " ") if layout.separator == "," else line)
        if not found or not (value := cells.number(found["value"], layout.mark if "," in found["value"] else ".")):
            continue
        kinds = "[Hh][Zz]|Sa?/s|sps|SPS" if found["rate"] else "s|S|secs?|[Ss]econds?"
        if unit := re.fullmatch(rf"(?:([nuµμmkKMG]?)(?:{kinds}))?", found["before"] or found["after"]):
            value *= _PREFIXES[unit[1] or ""]
            if 1e-15 < value < 1e15:
                return 1 / value if found["rate"] else value
    return None
