"""LabVIEW's measurement files (.lvm), after NI's specification.

A header is followed by segments, each with or without a header of its own. The rows have no column of time, one, or
one for each channel. The empty first cell of a row stands for a time that was not written.
"""

import datetime
import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...blocks._base import Array, FileError, PathLike
from . import csv_cells as cells
from .columns import Bundle, Series, first_bytes, require_size
from .csv_layout import encoding_of, garbled
from .csv_reader import chunks_of, count_lines

_TITLE, _TIME = "LabVIEW Measurement", "X_Value"
_ROW = re.compile(r'["\s]*(?:[-+.,;\d]|nan|inf)|\t', re.IGNORECASE)
_ROWS_AT_ONCE = 50_000
_ROUNDING = 5e-7  # s; Delta_X and the times have six decimals


@dataclass
class _Segment:
    """The cells after each tag of its header, its columns' names, and its rows with their line numbers."""

    tags: dict[str, list[str]]
    names: list[str]
    blocks: list[Array] = field(default_factory=list)
    lines: list[Array] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        row = self.tags.get(name, [])
        return row[column] if column < len(row) else ""


@dataclass
class _Piece:
    """What one segment has of one channel. `clock` is when its header says that it began, in s."""

    values: Array
    times: Array | None
    lines: Array
    step: float
    clock: float
    written: bool


def is_labview(path: PathLike, head: bytes) -> bool:
    return head[:200].decode(encoding_of(str(path), head), errors="replace").lstrip(' "\r\n').startswith(_TITLE)


def read_labview(path: PathLike) -> Bundle:
    source, head = str(path), first_bytes(path)
    encoding = encoding_of(source, head)
    parser = _Parser(path, head.decode(encoding, errors="replace"))
    with open(path, encoding=encoding, errors="replace") as file:
        parser.read(itertools.chain.from_iterable(chunks_of(source, file)))
    bundle = parser.bundle
    pieces: dict[tuple[str, int], list[_Piece]] = {}
    units: dict[tuple[str, int], str] = {}
    for segment in parser.segments:
        if not segment.blocks:
            continue
        rows, lines = np.concatenate(segment.blocks), np.concatenate(segment.lines)
        segment.blocks.clear()
        time_column = None
        for column, name in enumerate(segment.names):
            if name == _TIME:
                time_column = column
                continue
            key = name, segment.names[:column].count(name)
            units[key] = segment.tag("Y_Unit_Label", column) or units.get(key, "")
            piece = _piece(segment, rows, lines, column, time_column, parser.mark)
            pieces.setdefault(key, []).extend([piece] if len(piece.values) else [])
    for key, each in pieces.items():
        if each:
            values = np.concatenate([piece.values for piece in each])
            lines = np.concatenate([piece.lines for piece in each])
            times = _joined_times(each, bundle, source)
            bundle.series.append(Series(key[0], values, units[key], times, time_name=_TIME, lines=lines))
        else:
            bundle.left_out[key[0]] = "it is empty"
    if not bundle.series:
        raise FileError(f"{source} is a LabVIEW file with no rows of numbers.")
    bundle.warnings = [*dict.fromkeys(bundle.warnings), *garbled(source, encoding, [name for name, _ in pieces])]
    return bundle


class _Parser:
    """Splits the lines into segments."""

    def __init__(self, path: PathLike, head: str) -> None:
        self._path = path
        found = re.search(r'Writer_Version"?([^\w"])', head) or re.search(rf'{_TITLE}"?([\t,;])', head)
        self._separator = found[1] if found else "\t"
        stated = re.search(r'Decimal_Separator"?\W"?([.,])', head)
        comma = self._separator != "," and re.search(r"\d,\d", head.rpartition("***End_of_Header***")[2])
        self.mark = stated[1] if stated else "," if comma else "."
        self.segments: list[_Segment] = []
        self.bundle = Bundle()
        self._tags: dict[str, list[str]] = {}
        self._rows: list[str] = []
        self._lines: list[int] = []
        self._numbers = 0
        self._unfinished = ""

    def read(self, lines: Iterable[str]) -> None:
        special = False
        blank = ' \t"\x1a\0' + self._separator
        for number, line in enumerate(lines, 1):
            if special or line.startswith("***Start_Special***"):
                special = not line.startswith("***End_Special***")
            elif not line.strip(blank):
                continue
            elif _ROW.match(line):
                self._add_row(line, number)
            else:
                self._add_tag(line, number)
        self._flush()
        if self._unfinished:
            self.bundle.warnings.append(f"{self._unfinished} No data follow, so the file was read up to there.")

    def _add_tag(self, line: str, number: int) -> None:
        self._flush()
        row = cells.split(line, self._separator)
        if row[0] == _TIME:
            names = row[: row.index("Comment")] if "Comment" in row else row
            count = "".join(self._tags.get("Channels", [])[1:2])
            if count.isdecimal() and len(names) == names.count(_TIME) + int(count) + 1:
                names.pop()  # the comment, under another name
            while not names[-1]:
                names.pop()
            self._start([_unescaped(name) or f"column {n}" for n, name in enumerate(names, 1)])
        elif any(character.isdigit() for character in row[0]) and not re.fullmatch(r"[A-Za-z]\w*", row[0]):
            raise FileError(f"{self._path}, line {number}: {row[0][:40]!r} is no time. Correct or delete that line.")
        else:
            self._tags[row[0]] = row

    def _start(self, names: list[str]) -> None:
        if not self.segments:
            count_lines(self._path, len(names))
        elif "Channels" not in self._tags and names == self.segments[-1].names:
            return  # only the names are repeated
        self.segments.append(_Segment(self._tags, names))
        self._tags = {}

    def _add_row(self, line: str, number: int) -> None:
        if not self.segments or "Channels" in self._tags:  # the row of names is optional
            if "Channels" not in self._tags and "***End_of_Header***" not in self._tags:
                return  # the second line of a description
            width = len(cells.split(line.rstrip(self._separator), self._separator))
            unnamed = [_TIME, *(f"column {n}" for n in range(2, width + 1))]
            self._start(self.segments[-1].names if self.segments else unnamed)
        self._rows.append(line)
        self._lines.append(number)
        if len(self._rows) == _ROWS_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        if not self._rows:
            return
        if self._unfinished:
            raise FileError(f"{self._unfinished} Correct or delete that line.")
        segment = self.segments[-1]
        self._numbers += len(self._rows) * len(segment.names)
        require_size(self._path, self._numbers)
        block = self._read_quickly(len(segment.names))
        if block is None:
            block = self._read_carefully(segment.names)
        segment.blocks.append(block)
        segment.lines.append(np.array(self._lines[: len(block)]))
        self._rows, self._lines = [], []

    def _read_quickly(self, width: int) -> Array | None:
        """None unless every row is whole, and has no comment."""
        separator = self._separator
        rows = ["nan" + row if row[0] == separator else row for row in (r.rstrip(separator) for r in self._rows)]
        if self.mark == ",":
            rows = [row.replace(".", "?").replace(",", ".") for row in rows]
        try:
            block = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        return block if block.shape == (len(rows), width) else None

    def _read_carefully(self, names: list[str]) -> Array:
        block = np.full((len(self._rows), len(names)), np.nan)
        for at, (line, number) in enumerate(zip(self._rows, self._lines, strict=True)):
            row = cells.split(line, self._separator)
            problem = f"there are {len(row)} cells, but {len(names)} columns." if len(row) < len(names) else ""
            if any(row[len(names) + 1 :]) and cells.is_value(row[len(names)]):
                problem = f"there are {len(row)} cells, but {len(names)} columns and a comment."
            for column, cell in enumerate(row[: len(names)]):
                if (value := cells.number(cell, self.mark)) is None:
                    problem = f"{cell[:40]!r} under {names[column]!r} is not a number."
                else:
                    block[at, column] = value
            if problem:
                self._unfinished = f"{self._path}, line {number}: {problem}"
                if at + 1 < len(block):
                    raise FileError(f"{self._unfinished} Correct or delete that line.")
                return block[:at]
        return block


def _unescaped(name: str) -> str:
    """A separator in a name is written as a backslash and its code."""
    return re.sub(r"\\(09|2C|0A|0D|5C)", lambda code: chr(int(code[1], 16)), name, flags=re.IGNORECASE)


def _piece(segment: _Segment, rows: Array, lines: Array, column: int, time_column: int | None, mark: str) -> _Piece:
    def stated(tag: str) -> float:
        # With a time for each channel, its header stands above that time.
        cell = segment.tag(tag, column) or segment.tag(tag, column - 1)
        value = cells.number(cell, mark)
        return math.nan if value is None else value

    present = np.flatnonzero(~np.isnan(rows[:, column]))
    count = present[-1] + 1 if len(present) else 0  # a slower or shorter channel ends in empty cells
    step = stated("Delta_X")
    times = None if time_column is None else rows[:count, time_column]
    written = times is not None and not np.isnan(times).all()
    shared = segment.names.count(_TIME) == 1 and column > 1
    first_step = cells.number(segment.tag("Delta_X", 1), mark)
    if written and shared and step != first_step and 0 < step != 1:
        written = False  # a single column of time is that of the first channel
    if not written:
        times = np.nan_to_num(stated("X0")) + step * np.arange(count) if 0 < step != 1 else None
    clock = math.nan
    date = re.fullmatch(r"(\d{4})/(\d\d?)/(\d\d?)", segment.tag("Date", column) or segment.tag("Date", column - 1))
    if date and (seconds := cells.time_of_day(segment.tag("Time", column) or segment.tag("Time", column - 1))):
        try:
            days = datetime.date(*map(int, date.groups())).toordinal()
            clock = 86400 * (days % 1000) + seconds  # few days keep the microseconds
        except ValueError:
            pass
    return _Piece(rows[:count, column], times, lines[:count], step, clock, written)


def _joined_times(pieces: list[_Piece], bundle: Bundle, source: str) -> Array | None:
    """One channel's times. A segment's either carry on from the last, or count from its header's time of day."""
    if any(piece.times is None for piece in pieces):
        return None
    step = pieces[0].step
    rounded = not pieces[0].written and step == round(step, 6)
    parts: list[Array] = []
    unbroken = True
    for piece in pieces:
        assert piece.times is not None
        times = piece.times
        if parts:
            due = parts[-1][-1] + step
            if times[0] <= parts[-1][0]:
                later = piece.clock - pieces[0].clock
                times = times + (later if later > parts[-1][0] - parts[0][0] else due - times[0])
            unbroken &= bool(abs(times[0] - due) <= 0.5 * step + rounded * _ROUNDING * len(parts[-1]))
        parts.append(times)
    joined: Array = np.concatenate(parts)
    if unbroken and rounded and len(parts) > 1:  # the segments' starts give the step more digits
        measured = (parts[-1][0] - parts[0][0]) / (len(joined) - len(parts[-1]))
        if abs(measured - step) * len(joined) <= _ROUNDING:
            measured = step
        if abs(measured - step) <= _ROUNDING:
            return float(joined[0]) + float(measured) * np.arange(len(joined), dtype=float)
    if rounded and abs(1 / step - round(1 / step)) > 1e-6 and round(step * 1e6) % 10:
        bundle.warnings.append(
            f"{source} has no times, and its step of {step:g} s may be rounded, by up to {_ROUNDING / step:.2%}. "
            "Every speed would be off by as much. Give the exact one with --period S (in Python, period=)."
        )
    return joined
