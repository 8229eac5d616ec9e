"""Signals as one table, and that table as CSV."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from ...blocks._core.files import PathLike, atomic_write
from ...blocks._core.values import Array
from .signal import Signal

_ROWS_AT_ONCE = 20_000


def column_names(signals: Sequence[Signal]) -> list[str]:
    return ["t", *(f"{s.name}_{part}" if part else s.name for s in signals for part in s.components or [""])]


def table_times(signals: Sequence[Signal]) -> Array:
    """The times of the fastest signal."""
    return max((signal.t for signal in signals), key=len, default=np.empty(0))


def table_rows(signals: Sequence[Signal], times: Array) -> Array:
    """A column for the time and for each component. Slower signals hold."""
    held = (Signal(s.name, s.t, s.values, held=True).at(times) for s in signals)
    return np.column_stack([times, *(values.reshape(len(times), -1) for values in held)])


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(signals: Sequence[Signal], path: PathLike) -> None:
    header, times = io.StringIO(), table_times(signals)
    csv.writer(header, lineterminator="\n").writerow(map(spreadsheet_safe, column_names(signals)))
    with atomic_write(path) as file:
        file.write(header.getvalue().encode())
        for start in range(0, len(times), _ROWS_AT_ONCE):
            rows = table_rows(signals, times[start : start + _ROWS_AT_ONCE]).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())
