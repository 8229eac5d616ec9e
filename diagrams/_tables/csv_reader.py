"""Reading a text table as people save them, at the speed of NumPy wherever its lines are regular."""

import itertools
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from ...blocks._base import Array, FileError, PathLike
from . import csv_cells as cells
from .columns import Column, FileTable, first_bytes, require_size
from .csv_layout import CsvLayout, encoding_of, find_layout, garbled

_SAMPLE_LINES, _LONGEST_LINE, _CHUNK, _LONGEST_FOOTER = 2000, 1 << 20, 1 << 20, 30


def read_csv(path: PathLike) -> FileTable:
    source = str(path)
    encoding = encoding_of(source, first_bytes(path))
    with open(path, encoding=encoding, errors="replace") as file:
        sample = list(itertools.islice(itertools.chain.from_iterable(chunks_of(source, file)), _SAMPLE_LINES))
        layout = find_layout(source, sample)
        reader = _Rows(source, layout, count_lines(path, len(layout.fields)), "line")
        file.seek(0)
        table = reader.read(chunks_of(source, file))
    table.doubts += garbled(source, encoding, (column.name for column in table.columns))
    return table


def read_lines(source: str, chunks: Iterator[list[str]], count: int, line_word: str) -> FileTable:
    """The table in at most `count` lines of cells between tabs, which messages call by `line_word`."""
    first = next(chunks)
    layout = find_layout(source, first[:_SAMPLE_LINES], ("\t",))
    return _Rows(source, layout, count, line_word).read(itertools.chain([first], chunks))


def chunks_of(source: str, file: TextIO) -> Iterator[list[str]]:
    while text := file.read(_CHUNK):
        rest = file.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise FileError(f"{source} has a line of over a million characters. Save one row for each sample.")
        yield (text + rest).removesuffix("\n").split("\n")


def count_lines(path: PathLike, width: int) -> int:
    """At least as many as there are. It stops as soon as they are too many."""
    lines = 1
    with open(path, "rb") as file:
        while block := file.read(1 << 22):
            lines += block.count(b"\n")
            if b"\r" in block:
                lines += block.count(b"\r") - block.count(b"\r\n") - block.count(b"\r\0\n")
            require_size(path, lines * width)
    return lines


class _Rows:
    """Collects the rows. A line that cannot be read is an error, unless no data follow it."""

    def __init__(self, source: str, layout: CsvLayout, most: int, line_word: str) -> None:
        self._layout, self._rows, self._line = layout, 0, layout.first
        columns = [
            Column(f.name or f"column {f.index + 1}", np.empty(most), f.unit, f.index + 1, f.read is cells.time_of_day)
            for f in layout.fields
        ]
        self._table = FileTable(source, columns, layout.period, layout.start, first_line=layout.first + 1)
        self._table.line_word = line_word
        self._unread = {index: (name, cell) for index, name, cell in layout.unread}
        self._problems: list[str] = []
        self._blank = ' \t\x1a\0"' + (layout.separator or "")

    def read(self, chunks: Iterator[list[str]]) -> FileTable:
        skip = self._layout.first
        for lines in chunks:
            self._add(lines[skip:])
            skip = max(skip - len(lines), 0)
        return self._finish()

    def _add(self, lines: list[str]) -> None:
        if self._unread:
            self._watch_unread(lines)
        values = self._read_quickly(lines)
        if values is None:
            filled = [n for n, line in enumerate(lines) if line.strip(self._blank)]
            if len(filled) < len(lines) and (values := self._read_quickly([lines[n] for n in filled])) is not None:
                empty = np.setdiff1d(np.arange(len(lines)), filled)
                self._table.skipped += (self._rows + empty - np.arange(len(empty))).tolist()
            else:
                values = self._read_carefully(lines)
        if self._rows + len(values) > len(self._table.columns[0].values):
            raise FileError(f"{self._table.source} grew while it was being read. Wait until it is complete.")
        for column, part in zip(self._table.columns, values.T, strict=True):
            column.values[self._rows : self._rows + len(values)] = part
        self._rows, self._line = self._rows + len(values), self._line + len(lines)

    def _watch_unread(self, lines: list[str]) -> None:
        """Looks at a few rows for numbers in the columns that the first rows showed as text, or as empty."""
        for line in lines[:: -(len(lines) // 50 + 1)]:
            row = cells.split(line, self._layout.separator)
            if len(row) != self._layout.width or line.lstrip().startswith("#"):
                continue
            for index, (name, _) in self._unread.items():
                if cells.is_value(row[index]):
                    self._unread[index] = name, row[index]

    def _report_unread(self) -> None:
        for index, (name, cell) in self._unread.items():
            if not name and not cell:
                continue
            name = name or f"column {index + 1}"
            self._table.left_out[name] = "it holds text" if cell else "it is empty"
            if cells.resembles_number(cell):
                self._table.left_out[name] = "its first rows are not plain numbers"
                self._table.doubts.append(
                    f"{self._table.source}: {name!r} is left out, as its first rows are not plain numbers, though it "
                    f"has cells such as {cell[:40]!r}. If it is needed, save it with a plain number in each row."
                )

    def _finish(self) -> FileTable:
        table = self._table
        if not self._rows:
            raise FileError(self._problems[0] if self._problems else f"{table.source} has no rows of numbers.")
        if self._problems:
            table.warnings.append(f"{self._problems[0]} No data follow, so the file was read up to there.")
        if self._layout.note:
            table.notes.append(self._layout.note)
        self._report_unread()
        for column in table.columns:
            column.values = column.values[: self._rows]
            if column.clock:  # carry on past midnight
                column.values[1:] += 86400 * np.cumsum(np.diff(column.values) < -86000)
        return table

    def _read_quickly(self, lines: list[str]) -> Array | None:
        """None unless every line is a whole row that NumPy reads just as `_read_carefully` would."""
        layout = self._layout
        if self._problems or not lines or not lines[0].strip() or not all(field.plain for field in layout.fields):
            return None
        used = [field.index for field in layout.fields]
        if len(used) < layout.width:  # NumPy does not count the cells of a row from which it only picks some
            separator = layout.separator
            widths = {line.count(separator) + 1 if separator else len(line.split()) for line in lines}
            if widths != {layout.width}:
                return None
        if layout.mark == ",":
            text = "\n".join(lines)
            if "." in text or layout.separator == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            picked = used if len(used) < layout.width else None
            values = np.loadtxt(
                lines, delimiter=layout.separator, comments=None, quotechar='"', usecols=picked, ndmin=2
            )
        except ValueError:
            return None
        return values if values.shape == (len(lines), len(used)) else None

    def _read_carefully(self, lines: list[str]) -> Array:
        rows: list[list[float]] = []
        for number, line in enumerate(lines, self._line + 1):
            is_comment = line.lstrip().startswith(("# ", "##", "% ", "//"))
            found = None if is_comment or not line.strip(self._blank) else self._read_row(line)
            if isinstance(found, str):
                self._problems.append(f"{self._table.source}, {self._table.line_word} {number}: {found}")
            if self._problems and (isinstance(found, list) or len(self._problems) > _LONGEST_FOOTER):
                raise FileError(f"{self._problems[0]} Correct or delete that {self._table.line_word}.")
            if isinstance(found, list):
                rows.append(found)
            else:
                self._table.skipped.append(self._rows + len(rows))
        return np.array(rows, dtype=float).reshape(len(rows), len(self._layout.fields))

    def _read_row(self, line: str) -> list[float] | str:
        """The numbers, or what is wrong."""
        layout = self._layout
        row = cells.split(line, layout.separator)
        if len(row) <= layout.fields[-1].index or any(row[layout.width :]) or self._is_shifted(row):
            return f"there are {len(row)} cells, but the other rows have {layout.width}."
        values = []
        for field, column in zip(layout.fields, self._table.columns, strict=True):
            if (value := field.read(row[field.index])) is None:
                return f"{row[field.index][:40]!r} under {column.name!r} is not a number like those above it."
            values.append(value)
        return values

    def _is_shifted(self, row: list[str]) -> bool:
        """Whether a row of another width may have gained or lost a cell anywhere but at its end."""
        last = self._layout.fields[-1].index
        if len(row) < self._layout.width:
            return not row[last]
        return len(row) > self._layout.width and any(map(cells.is_value, row[last + 1 :]))
