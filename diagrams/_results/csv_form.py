"""Signals as one table, that table as CSV, and back."""

import csv
import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...blocks._base import Array, FileError, PathLike, Shape, atomic_write
from ...blocks._core import COMPONENTS
from .._wiring.signal_types import SignalType
from .signal import Signal

if TYPE_CHECKING:
    from .._tables import FileTable

_ROWS_AT_ONCE = 20_000


def column_names(signals: Sequence[Signal]) -> list[str]:
    return ["t", *(f"{s.name}_{part}" if part else s.name for s in signals for part in s.components or [""])]


def table_times(signals: Sequence[Signal]) -> Array:
    """The times of the fastest signal."""
    return max((signal.t for signal in signals), key=len, default=np.empty(0))


def table_rows(signals: Sequence[Signal], times: Array, rows: slice = slice(None)) -> Array:
    """Of these rows of the table, a column for the time and for each component. Slower signals hold."""
    t, columns = times[rows], []
    for signal in signals:
        # Looked up by time, both samples of a jump would be the later one.
        own = len(signal) == len(times) and np.array_equal(signal.t[rows], t)
        values = signal.values[rows] if own else Signal(signal.name, signal.t, signal.values, held=True).at(t)
        columns.append(values.reshape(len(t), math.prod(values.shape[1:])))
    return np.column_stack([t, *columns])


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(signals: Sequence[Signal], path: PathLike) -> None:
    header, times = io.StringIO(), table_times(signals)
    csv.writer(header, lineterminator="\n").writerow(map(spreadsheet_safe, column_names(signals)))
    with atomic_write(path) as file:
        file.write(header.getvalue().encode())
        for start in range(0, len(times), _ROWS_AT_ONCE):
            rows = table_rows(signals, times, slice(start, start + _ROWS_AT_ONCE)).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())


def signals_of(tables: "list[FileTable]") -> list[Signal]:
    """The signals of a CSV that `write_csv` wrote, with the components of each vector put together again.

    It may have been saved again as the first sheet of a workbook.
    """
    table, *others = tables
    if not table.columns:
        raise FileError(table.warnings[0])
    time = next((column for column in table.columns if column.name.lower() == "t"), None)
    columns = [column for column in table.columns if column is not time]
    if time is None:
        raise FileError(
            f"{table.source} is not a saved result: it has no column 't'. Read other files with studies.Recording.load."
        )
    if table.warnings:
        raise FileError(table.warnings[0].partition(" No data follow")[0] + " The file is damaged or cut short.")
    if len(wrong := np.flatnonzero(~np.isfinite(time.values) | (np.diff(time.values, prepend=-np.inf) < 0))):
        raise FileError(f"{table.source}, {table.place(wrong[0])}: the time is missing or runs backwards.")
    names = [re.sub(r"^'(?=\s*[=+@-])", "", column.name) for column in columns]
    signals, at = [], 0
    while at < len(names):
        name, frame, shape = _leading_signal(names[at:])
        parts = [column.values for column in columns[at : at + math.prod(shape)]]
        signals.append(Signal(name, time.values, np.column_stack(parts).reshape(-1, *shape), frame=frame))
        at += len(parts)
    if len({signal.name for signal in signals}) < len(signals):
        raise FileError(f"{table.source} has two columns of the same name. Rename one.")
    unread = [f"{table.source}: {name!r} is left out: {reason}." for name, reason in table.left_out.items()]
    unread += [f"{other.source} is left out: a result has one sheet." for other in others]
    for message in (*unread, *(doubt for doubt in table.doubts if "is left out" not in doubt)):
        warnings.warn(message, stacklevel=4)
    return signals


def _leading_signal(names: list[str]) -> tuple[str, str | None, Shape]:
    """The name, frame and shape of the signal that the first of these columns belongs to."""
    stem = names[0].rpartition("_")[0]
    for frame, parts in COMPONENTS.items():
        if names[: len(parts)] == [f"{stem}_{part}" for part in parts]:
            return stem, frame, (len(parts),)
    if found := re.fullmatch(r"(.+?)((?:_0)+)", names[0]):
        pattern = re.compile(re.escape(found[1]) + r"_(\d{1,6})" * found[2].count("_"))
        indices = [tuple(map(int, match.groups())) for name in names if (match := pattern.fullmatch(name))]
        shape = tuple(index + 1 for index in indices[-1])
        if math.prod(shape) == len(indices):
            expected = [f"{found[1]}_{part}" for part in SignalType(shape=shape).components]
            if names[: len(expected)] == expected:
                return found[1], None, shape
    return names[0], None, ()
