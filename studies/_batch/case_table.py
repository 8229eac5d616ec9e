"""The tidy table that a study gives."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Array, DriveblocksError, FileError, PathLike, UnknownNameError, aligned, suggest, write_text
from ...diagrams._results import spreadsheet_safe

_MOST_ROWS_SHOWN = 60
Line = tuple[Array, Array]


class CaseTable:
    """One row for each case. `table["name"]` is a column as an array; iterating gives the rows as dicts."""

    _hidden: tuple[str, ...] = ("message",)

    def __init__(self, columns: Sequence[str], rows: Iterable[Mapping[str, Any] | tuple[Any, ...]]) -> None:
        self.columns = tuple(columns)
        self._rows = [
            row if isinstance(row, tuple) else tuple(row.get(name, math.nan) for name in self.columns) for row in rows
        ]

    def __getitem__(self, column: str) -> np.ndarray[Any, Any]:
        if column not in self.columns:
            raise UnknownNameError(f"The table has no column {column!r}. {suggest(column, self.columns)}")
        place = self.columns.index(column)
        return np.array([row[place] for row in self._rows])

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return map(self._named, self._rows)

    def _named(self, row: tuple[Any, ...]) -> dict[str, Any]:
        return dict(zip(self.columns, row, strict=True))

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS_SHOWN)

    def _text(self, most: float) -> str:
        shown = [name for name in self.columns if name not in self._hidden]
        if len(self) <= most:
            return aligned(shown, list(self))
        ends = [*map(self._named, self._rows[:10]), dict.fromkeys(shown, "..."), *map(self._named, self._rows[-10:])]
        return f"{aligned(shown, ends)}\n{len(self)} rows"

    def save(self, path: PathLike) -> None:
        """Write a CSV file with one header row.

        Args:
            path: the file, whose name ends in .csv.
        """
        require_csv(path)
        write_text(path, csv_text([self.columns, *self._rows]))

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        try:
            import pandas
        except ImportError:
            raise DriveblocksError("to_pandas needs pandas. Install it with: pip install pandas") from None
        return pandas.DataFrame(self._rows, columns=self.columns)


def require_csv(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".csv":
        raise FileError(f"Cannot write {path}: the name must end in .csv.")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Numbers keep every digit, NaN is an empty cell, and a row is always one line."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [spreadsheet_safe(" ".join(c.splitlines())) if isinstance(c, str) else c if c == c else "" for c in row]
        for row in rows
    )
    return text.getvalue()


class Curves(NamedTuple):
    """A case's signals over the window, thinned for plotting."""

    truth: Line
    estimate: Line
    error: Line
    quantity: str
    unit: str


class SweptTable(CaseTable):
    """The columns of a sweep: the case's number, the values varied, `seed`, `status` and the metrics."""

    @property
    def varied(self) -> tuple[str, ...]:
        """The columns of the values varied."""
        return self.columns[1 : self.columns.index("seed")]

    @property
    def metrics(self) -> tuple[str, ...]:
        """The columns of the results."""
        return self.columns[self.columns.index("status") + 1 : -2]
