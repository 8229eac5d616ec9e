"""Workbooks: xlsx, ods and xls. A sheet is laid out as freely as a text file, and is read by the same rules."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ...blocks._base import FileError, PathLike
from .columns import FileTable, require_size
from .csv_reader import read_lines
from .libraries import library, reading

MOST_CELLS = 50 * 10**6
MOST_UNPACKED = 2 * 10**9
_MOST_PACKING = 300  # sheets of numbers pack about 10 to 1, and constant ones about 200 to 1
_ALWAYS_UNPACKED = 10**8  # bytes, however tightly they are packed
_NUMBERS_A_CELL = 6  # a cell costs the library as much memory as this many numbers cost us
_KIND, _CURE = "a workbook", "Save the sheet as CSV."
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ROWS_AT_ONCE = 10_000
_XLSX_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})""")
_XLSX_ROW = re.compile(rb"""\sr=["'][A-Za-z]{0,7}(\d{1,12})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/)?>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d{1,18})""")


def is_workbook(path: PathLike, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return head.startswith(_OLD_EXCEL)
    with reading(path, "a workbook or an NPZ file"), zipfile.ZipFile(path) as archive:
        return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def read_sheets(path: PathLike) -> list[FileTable]:
    """A table for each sheet. One that cannot be read has no columns, and the reason as its warning."""
    calamine = library("python_calamine", path, _KIND)
    tables = []
    with reading(path, _KIND), open(path, "rb") as file:
        if file.read(4) != _OLD_EXCEL:  # which cannot be large
            _check_size(path)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            if not sheet.height:
                continue
            source = f"{path}, sheet {name!r}" if len(book.sheet_names) > 1 else str(path)
            try:
                table = read_lines(source, _lines(sheet), sheet.end[0] + 1, "row")
            except FileError as error:
                table = FileTable(source, [], warnings=[str(error)])
            table.sheet = name
            tables.append(table)
    if not tables:
        raise FileError(f"{path} is empty.")
    return tables


def _lines(sheet: Any) -> Iterator[list[str]]:
    """The rows from the sheet's first, as text with tabs."""
    rows = sheet.iter_rows()
    margin = "\t" * sheet.start[1]
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        yield [margin + "\t".join([repr(v) if type(v) is float else _text(v) for v in row]) for row in chunk]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.date):  # a stamp at midnight
        return f"{value}T00:00:00"
    return " ".join(str(value).replace('"', "'").split())


def _check_size(path: PathLike) -> None:
    """The library holds a sheet's whole rectangle in memory, and aborts the process where it cannot."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        allowed = _ALWAYS_UNPACKED + _MOST_PACKING * sum(member.compress_size for member in members)
        if unpacked > (limit := min(allowed, MOST_UNPACKED)):
            raise FileError(f"{path} unpacks to {unpacked / 1e9:.3g} GB, and the limit is {limit / 1e9:.3g}. {_CURE}")
        total = 0
        for member in members:
            count = _ods_cells if member.filename == "content.xml" else _xlsx_cells
            cells = 0
            for cells in count(_tags(archive, member)):
                if total + cells > MOST_CELLS:
                    raise FileError(
                        f"{path} spans at least {total + cells:,} cells, and the limit is {MOST_CELLS:,}. Delete any "
                        f"stray cells far from the table. {_CURE}"
                    )
                require_size(path, total + cells)
            total += cells
    require_size(path, _NUMBERS_A_CELL * total if total > 10**6 else total)


def _tags(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """XML in pieces that end between tags. Reading it to the end also checks its stated size and its CRC."""
    with archive.open(member) as file:
        rest = b""
        while block := file.read(1 << 20):
            text, bracket, rest = (rest[-(1 << 20) :] + block).rpartition(b">")
            yield text + bracket


def _xlsx_cells(pieces: Iterator[bytes]) -> Iterator[int]:
    """The size so far of the rectangle from A1 that holds every cell."""
    rows = columns = unaddressed = 0
    for piece in pieces:
        piece = re.sub(rb"<(?:row|c) [^>]*/>", b"", piece)  # formatted, but empty
        rows = max(rows, *map(int, set(_XLSX_ROW.findall(piece))), 0)
        for letters in set(_XLSX_COLUMN.findall(piece)):
            columns = max(columns, sum((code - 64) * 26**n for n, code in enumerate(letters.upper()[::-1])))
        unaddressed += piece.count(b"</c>")
        yield max(rows * columns, unaddressed)


def _ods_cells(pieces: Iterator[bytes]) -> Iterator[int]:
    """As for xlsx, but over all sheets. Rows and cells may stand for many, and empty ones fill each sheet."""
    earlier = rows = columns = row = column = 0
    for piece in pieces:
        for tag, attributes in _ODS_TAG.findall(piece):
            repeats = int(found[1]) if b"-repeated" in attributes and (found := _ODS_REPEAT.search(attributes)) else 1
            if tag == b"table":
                earlier += rows * columns
                rows = columns = row = 0
            elif tag == b"table-row":
                row += repeats
                column = 0
            else:
                column += repeats
                if b"value" in attributes or b"formula" in attributes:
                    rows = row
                    columns = max(columns, column)
        yield earlier + rows * columns
