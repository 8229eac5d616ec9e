"""A sweep's CSV file, which grows as cases finish and from which the sweep resumes."""

import csv
import math
import os
import re
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from ...blocks._base import FileError, PathLike, write_text
from ...diagrams._tables import encoding_of
from .case_table import csv_text, require_csv

FORMAT = 1
STATUSES = ("ok", "lost", "diverged", "invalid")
Row = dict[str, Any]


def columns_of(names: Iterable[str], metrics: Iterable[str]) -> list[str]:
    return ["case", *names, "seed", "status", *metrics, "message", "key"]


def key_of(digest: str) -> str:
    return f"v{FORMAT}-{digest[:16]}"


def read(path: PathLike) -> tuple[list[str], list[Row]]:
    """The columns and the rows. A last line that a crash cut short is left out."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    # A power cut can leave zeros at the end.
    text = data.decode(encoding_of(str(path), data[:65536].rstrip(b"\0")), errors="replace").rstrip("\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(',;\t "')]
    delimiter = next((d for d in ",;\t" if lines and _cells(lines[0][1], d)[:1] == ["case"]), None)
    columns = _cells(lines[0][1], delimiter) if delimiter else []
    if not delimiter or columns[-2:] != ["message", "key"] or "status" not in columns[2:] or "seed" not in columns:
        raise FileError(
            f"{path} is not a sweep's file, whose first line runs from `case` to `message` and `key`. It was left "
            "as it is; give another name."
        )
    metrics, rows = set(columns[columns.index("status") + 1 : -2]), []
    for number, line in lines[1:]:
        cells = _cells(line, delimiter)
        key = re.fullmatch(r"v(\d+)-[0-9a-f]{16}", cells[-1]) if len(cells) == len(columns) else None
        if key and int(key[1]) > FORMAT:
            raise FileError(f"{path} has format {key[1]}, and this release reads up to {FORMAT}. Upgrade driveblocks.")
        if not key and number == lines[-1][0] and not text.endswith("\n"):
            break
        row = {name: _value(cell, delimiter) for name, cell in zip(columns, cells, strict=False)}
        numbers = all(isinstance(row.get(name), int | float) for name in (*metrics, "case", "seed"))
        if not key or not numbers or row["status"] not in STATUSES:
            raise FileError(f"{path}, line {number}, is damaged: {line[:60]!r}. Delete it, and its case runs again.")
        message = row["message"] if isinstance(row["message"], str) else ""
        rows.append(row | {name: float(row[name]) for name in metrics} | {"message": message})
    return columns, rows


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [""]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return [cell[1:] if re.match(r"'\s*[-=+@]", cell) else cell for cell in cells]


def _value(cell: str, delimiter: str) -> Any:
    number = cell if delimiter == "," else cell.replace(",", ".")
    if re.fullmatch(r"[-+]?\d{1,30}", number):
        return int(number)
    try:
        return float(number or math.nan)
    except ValueError:
        return {"true": True, "false": False}.get(cell.lower(), cell)


def finished_rows(path: PathLike, columns: Sequence[str], keys: Iterable[str]) -> dict[str, Row]:
    """The rows that an earlier run left, by key. A file with rows that this sweep would drop is refused."""
    require_csv(path)
    if not Path(path).is_file() or not Path(path).stat().st_size:
        return {}
    found, rows = read(path)
    wanted = set(keys)
    strangers = sum(row["key"] not in wanted for row in rows)
    if strangers or (rows and set(found) != set(columns)):
        raise FileError(
            f"{path} holds {strangers or len(rows)} cases that are not of this sweep: the diagram, the values, the "
            "seed or the metrics differ. It was left as it is. Give another name, or delete it to start afresh."
        )
    return {row["key"]: row for row in rows}


class Journal:
    """Appends rows, each on the disk within a second. Without a path it does nothing."""

    def __init__(self, path: PathLike | None, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self._path, self._synced, self._file = path, time.monotonic(), None
        if path is not None:  # written anew, without any torn line
            write_text(path, csv_text([columns]) + csv_text(rows))
            self._file = open(path, "ab")  # noqa: SIM115

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        if self._file is None:
            return
        try:
            self._file.write(csv_text(rows).encode())
            self._file.flush()
            if time.monotonic() > self._synced + 1:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise FileError(f"Cannot write {self._path}: {error.strerror}. Make room, and the sweep resumes.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()
