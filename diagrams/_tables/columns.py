"""A file's numbers as named columns, before any meaning is given to them."""

import os
import stat
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError, PathLike

MOST_BYTES = 8 * 10**9
MOST_NUMBERS = 500 * 10**6


@dataclass(eq=False)
class Column:
    """`number` is its place in the file, from 1. A `clock` was written as a time of day, and is now in s."""

    name: str
    values: Array
    unit: str = ""
    number: int = 0
    clock: bool = False
    native: tuple[Array, Array] | None = None
    """If it was interpolated from times of its own: the fractional row of each of its samples, and the samples."""


@dataclass(eq=False)
class Series:
    """A channel as a logger keeps it, with a row for each sample.

    `times` are its own, in s. `group` is the part of the file that holds it, and `lines` are its lines of text.
    """

    name: str
    values: Any
    unit: str = ""
    times: Array | None = None
    group: str = ""
    time_name: str = "t"
    lines: Array | None = None


@dataclass
class Bundle:
    """Channels that need not share their times or their length. The remarks are those of a `FileTable`."""

    series: list[Series] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class FileTable:
    """Columns of equal length. `period` and `start` are what the file states about its time base, in s.

    `notes` say how it was read, `warnings` what was damaged, and `doubts` what may have been misread. `left_out` has
    the reason for each column of the file that is not among the `columns`.
    """

    source: str
    columns: list[Column]
    period: float | None = None
    start: float = 0.0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_line: int | None = None
    skipped: list[int] = field(default_factory=list)
    """For each line of text after the first row that holds no data, the number of rows before it."""
    lines: Array | None = None
    """Or else the line of each row."""
    line_word: str = "line"
    sheet: str = ""
    doubts: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        if self.lines is not None:
            return f"line {self.lines[row]}"
        if self.first_line is None:
            return f"row {row + 1}"
        return f"{self.line_word} {self.first_line + row + np.searchsorted(self.skipped, row, side='right')}"

    def remarks(self) -> list[str]:
        """The notes, and a sentence for each reason to leave columns out."""
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(repr(name))
        return self.notes + [f"Left out {', '.join(names)}: {reason}." for reason, names in by_reason.items()]


def require_size(source: object, numbers: int) -> None:
    """Refuse, before reading them, more numbers than the limit or the memory allows."""
    cure = "Save a shorter stretch, fewer channels or a lower sample rate."
    if numbers > MOST_NUMBERS:
        raise FileError(f"{source} holds {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}. {cure}")
    if numbers > 2**24:
        import psutil

        if 12 * numbers > (free := psutil.virtual_memory().available):
            raise FileError(f"{source} needs {12e-9 * numbers:.2g} GB of memory, but {free / 1e9:.2g} is free. {cure}")


def first_bytes(path: PathLike) -> bytes:
    """The start of a file, once it is known to be one that can be read."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise FileError(f"Cannot read {path}: it is not a regular file. Give a file's name.")
        if status.st_size > MOST_BYTES:
            raise FileError(
                f"{path} has {status.st_size / 1e9:.3g} GB, and the limit is {MOST_BYTES / 1e9:g} GB. Split it."
            )
        with open(path, "rb") as file:
            head = file.read(1 << 16)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from None
    if not head:
        raise FileError(f"{path} is empty.")
    return head
