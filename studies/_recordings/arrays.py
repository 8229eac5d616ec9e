"""The columns in arrays: those of MAT and NPZ files, and those given from Python."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError, PathLike
from ...diagrams import Result, Signal
from ...diagrams._results import INDEX, contents_of, result_of, table_times
from ...diagrams._tables import Column, FileTable, Opaque, read_csv, read_tree
from .names import meanings, split_unit

_SAVE_AGAIN = {
    "MATLAB": "MATLAB objects (such as timeseries, tables or Simulink datasets), which only MATLAB can read. Save "
    "them again as plain arrays: t = ts.Time; i_a = squeeze(ts.Data); save('run.mat', 't', 'i_a', ...), or set the "
    "To Workspace block's format to Structure With Time",
    "pickled": "pickled Python objects, which are not safe to read. Save them again as arrays of numbers",
}
_PERIOD, _RATE = "ts|dt|tinterval|period|sample_?(time|period|interval)", "fs|sampl(e|ing)_?(rate|freq(uency)?)"
_MOST_COLUMNS = 2000


def read_table(path: PathLike) -> FileTable:
    tree = read_tree(path)
    if tree is None:
        return read_csv(path)
    return table_of(result_of(contents_of(tree, path)) if INDEX in tree else tree, str(path))


def table_of(data: Any, source: str) -> FileTable:
    finder = _Finder(source)
    if isinstance(data, Result):
        finder.add_result(data)
    else:
        finder.walk("", _from_frame(data) if hasattr(data, "columns") else data, None)
    return finder.table()


def _from_frame(frame: Any) -> dict[str, Any]:
    """A data frame's columns, and its index unless that only counts the rows."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise FileError(f"The data frame has two columns named {Counter(names).most_common(1)[0][0]!r}. Rename one.")
    found = {name: frame[column] for name, column in zip(names, frame.columns, strict=True)}
    index = getattr(frame, "index", None)
    if index is not None and not any(map(_is_time, names)):
        found[str(index.name or ("index" if index.dtype.kind in "iu" else "t"))] = index
    return found


def _is_time(name: str) -> bool:
    return any(meaning.channel == "t" and not meaning.context for meaning in meanings(name))


def _numbers(value: Any) -> tuple[Any, str]:
    """An array of real or complex numbers and the unit that its type implies; None for anything else."""
    if getattr(getattr(value, "dtype", None), "tz", None):
        value = np.asarray(value, dtype="datetime64[ns]")
    try:
        array = np.squeeze(np.asarray(value))
        if array.dtype.kind in "mM" and array.ndim == 1 and array.size:
            return (array - array[0] if array.dtype.kind == "M" else array) / np.timedelta64(1, "s"), "s"
        if array.dtype == object and array.ndim == 1:
            array = array.astype(float)
    except (TypeError, ValueError):
        return None, ""
    return (array if array.dtype.kind in "biufc" else None), ""


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


class _Finder:
    """Gathers each vector, with the times that stand beside it if there are any."""

    def __init__(self, source: str) -> None:
        self._table = FileTable(source, [])
        self._found: list[tuple[Column, Column | None]] = []
        self._opaque: dict[str, list[str]] = {}

    def add_result(self, result: Result) -> None:
        times = table_times(list(result.values()))
        self._found.append((Column("t", times, "s"), None))
        for signal in result.values():
            same = len(signal.t) == len(times) and np.array_equal(signal.t, times)
            self._add_signal(signal.name, signal, signal.values if same else signal.at(times), None)

    def _add_signal(self, name: str, signal: Signal, values: Array, time: Column | None) -> None:
        parts = values.reshape(len(values), math.prod(values.shape[1:])).T
        for suffix, part in zip(signal.components or [""], parts, strict=True):
            self._found.append((Column(f"{name}_{suffix}" if suffix else name, part, signal.unit), time))

    def walk(self, name: str, value: Any, time: Column | None) -> None:
        if isinstance(value, Opaque):
            self._opaque.setdefault(value.kind, []).append(name)
        elif isinstance(value, Signal):
            self._add_signal(name, value, value.values, Column("t", value.t, "s"))
        elif isinstance(value, Mapping):
            self._walk_struct(name, {str(key): item for key, item in value.items()}, time)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            self._walk_struct(name, {field: value[field] for field in value.dtype.names}, time)
        elif isinstance(value, list) and any(isinstance(item, Mapping | Opaque) for item in value[:100]):
            for number, item in enumerate(value, 1):
                self.walk(f"{name}_{number}", item, time)
        else:
            self._add_array(name, value, time)

    def _walk_struct(self, name: str, fields: dict[str, Any], time: Column | None) -> None:
        if _items(fields.get("X"), "Data") and _items(fields.get("Y"), "Data"):
            self._add_dspace(_items(fields["X"], "Data"), _items(fields["Y"], "Data"))
            return
        for key, value in fields.items():
            if _is_time(key) and (read := _numbers(value))[0] is not None and read[0].ndim == 1 and len(read[0]) > 1:
                time = Column(key, np.asarray(read[0].real, dtype=float), read[1])
                self._found.append((time, time))
                fields = {other: item for other, item in fields.items() if other != key}
                break
        if signals := _items(fields.get("signals"), "values"):  # Simulink's "Structure With Time"
            for number, signal in enumerate(signals, 1):
                label = _text(signal.get("label")).strip("<>") or (name if len(signals) == 1 else f"{name}_{number}")
                self._add_array(label, signal["values"], time)
            return
        lists = (
            np.ravel(v).tolist() if getattr(getattr(v, "dtype", 0), "kind", "") == "U" else v for v in fields.values()
        )
        labels = [v for v in lists if isinstance(v, list) and len(v) > 2 and all(isinstance(x, str) for x in v)]
        for key, value in fields.items():
            path = name if name and key.lower() in ("data", "values") else f"{name}.{key}" if name else key
            if isinstance(value, np.ndarray) and value.ndim == 2 and labels and min(value.shape) == len(labels[0]):
                for label, part in zip(labels[0], value.T if len(value) > len(labels[0]) else value, strict=True):
                    self._add_array(label, part, time)
            else:
                self.walk(path, value, time)

    def _add_dspace(self, axes: list[Mapping[str, Any]], channels: list[Mapping[str, Any]]) -> None:
        """ControlDesk's form: `X` has a time for each raster, and `Y` the channels."""
        times = [Column("t", np.ravel(_numbers(axis["Data"])[0]).astype(float), "s") for axis in axes]
        self._found += [(time, time) for time in times]
        names = [_text(channel.get("Name")) for channel in channels]
        for name, channel in zip(names, channels, strict=True):
            if names.count(name) > 1 or re.fullmatch(r"(In|Out)\d*|Value", name):
                name = f"{_text(channel.get('Path')).removeprefix('Model Root').strip('/')}/{name}".strip("/")
            index = _numbers(channel.get("XIndex", 1))[0]
            time = next((each for n, each in enumerate(times, 1) if np.array_equal(index, n)), times[0])
            self._add_array(name, channel["Data"], time, _text(channel.get("Unit")))

    def _add_array(self, name: str, value: Any, time: Column | None, unit: str = "") -> None:
        array, implied = _numbers(value)
        if array is None or not array.size:
            return
        if array.ndim == 0:
            self._add_setting(name.rpartition(".")[2].lower(), float(array.real))
            return
        stem, written = split_unit(name)
        stem, written = (stem, f" [{written}]") if written and not meanings(name) else (name, "")
        if array.ndim == 1 and array.dtype.kind == "c":
            parts = {f"{stem}_alpha{written}": array.real, f"{stem}_beta{written}": array.imag}
        elif array.ndim == 1:
            parts = {name: array}
        elif array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS and array.dtype.kind != "c":
            lengthwise = len(array) == len(time.values) if time and len(time.values) in array.shape else None
            rows = array.T if (len(array) >= array.shape[1] if lengthwise is None else lengthwise) else array
            suffixes = ("alpha", "beta") if len(rows) == 2 and meanings(f"{stem}_alpha") else range(1, len(rows) + 1)
            names = [f"{stem}_{suffix}{written}" if name else f"column {suffix}" for suffix in suffixes]
            parts = dict(zip(names, rows, strict=True))
        else:
            self._table.notes.append(f"{name!r} is left out: it has the shape {array.shape}.")
            return
        with np.errstate(all="ignore"):
            self._found += [(Column(n, np.asarray(v, dtype=float), unit or implied), time) for n, v in parts.items()]

    def _add_setting(self, name: str, value: float) -> None:
        if 1e-15 < value < 1e15 and re.fullmatch(f"{_PERIOD}|{_RATE}", name):
            self._table.period = value if re.fullmatch(_PERIOD, name) else 1 / value
        elif name in ("tstart", "t0") and math.isfinite(value):
            self._table.start = value

    def table(self) -> FileTable:
        """The columns on the time base of the currents, or else on the longest."""
        table = self._table
        table.notes += [f"{', '.join(names[:8])}: {_SAVE_AGAIN[kind]}." for kind, names in self._opaque.items()]
        data = [(column, time) for column, time in self._found if column is not time]
        if not data:
            raise FileError(f"{table.source} has no arrays of numbers. {' '.join(table.notes)}".strip())
        currents = [item for item in data if any(m.channel.startswith("i_") for m in meanings(item[0].name))]
        leader, main = max(currents or data, key=lambda item: len(item[0].values))
        rows = len(leader.values)
        if main and len(main.values) != rows:
            raise FileError(
                f"{table.source}: {leader.name!r} has {rows} samples, but its time {main.name!r} has "
                f"{len(main.values)}. Save them with equal lengths."
            )
        table.columns = [main] if main else []
        for column, time in data:
            if main and time and time is not main and len(time.values) == len(column.values):
                if not np.all(np.diff(time.values) >= 0):
                    raise FileError(f"{table.source}: the time of {column.name!r} is missing or runs backwards.")
                if not np.array_equal(time.values, main.values):
                    column.values = np.interp(main.values, time.values, column.values, left=np.nan, right=np.nan)
                    table.notes.append(f"{column.name!r} has its own times, and is interpolated.")
            if len(column.values) == rows:
                table.columns.append(column)
            else:
                table.notes.append(f"{column.name!r} is left out: it has {len(column.values)} samples, not {rows}.")
        for number, column in enumerate(table.columns, 1):
            column.number = number
        return table


def _items(value: Any, field: str) -> list[Mapping[str, Any]]:
    """A struct or struct array as a list, if each has the field."""
    items = value if isinstance(value, list) else [value]
    return items if all(isinstance(item, Mapping) and item.get(field) is not None for item in items) else []
