"""The columns in arrays: those of binary files, and those given from Python."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError, PathLike, suggest
from ...diagrams import Result, Signal
from ...diagrams._results import INDEX, contents_of, result_of, table_times
from ...diagrams._tables import Bundle, Column, FileTable, Opaque, Series, read_file, require_size
from . import units
from .names import meanings, split_unit
from .timebase import rises

_PERIOD, _RATE = "ts|dt|tinterval|period|sample_?(time|period|interval)", "fs|sampl(e|ing)_?(rate|freq(uency)?)"
_MOST_COLUMNS = 2000


def read_table(path: PathLike, sheet: str | None) -> FileTable:
    found = read_file(path)
    if isinstance(found, list):
        return _sheet_of(found, sheet, str(path))
    if isinstance(found, dict) and INDEX in found:
        return table_of(result_of(contents_of(found, path)), str(path), sheet)
    return table_of(found, str(path), sheet)


def table_of(data: Any, source: str, sheet: str | None) -> FileTable:
    finder = _Finder(source)
    if sheet is not None:
        data = _part_of(data, sheet, source)
    if isinstance(data, Result):
        finder.add_result(data)
    else:
        finder.walk("", data, None)
    return finder.table()


def _require_sheet(sheet: str, names: Iterable[str], source: str) -> None:
    known = [name for name in dict.fromkeys(names) if name]
    if sheet not in known:
        raise FileError(f"{source} has no sheet, group or struct {sheet!r}. {suggest(sheet, known)}")


def _sheet_of(tables: list[FileTable], sheet: str | None, source: str) -> FileTable:
    """The sheet that was asked for; or else the first with currents, or the largest."""
    if sheet is not None:
        _require_sheet(sheet, (table.sheet for table in tables), source)
        tables = [table for table in tables if table.sheet == sheet]
    with_currents = [table for table in tables if any(_is_current(column.name) for column in table.columns)]
    chosen = (with_currents or sorted(tables, key=lambda table: -sum(len(c.values) for c in table.columns)))[0]
    if not chosen.columns:
        raise FileError(" ".join(table.warnings[0] for table in tables[:5]))
    others = [table for table in tables if table is not chosen]
    if others:
        names = ", ".join(repr(table.sheet) for table in others)
        remark = f"The sheet {chosen.sheet!r} is read, and not {names}. Choose with --sheet NAME (in Python, sheet=)."
        damaged = any(not table.columns and "Correct or delete" in table.warnings[0] for table in others)
        if len(with_currents) > 1 or damaged:
            chosen.warnings.append(f"{source}: {remark}")
        else:
            chosen.notes.append(remark)
    return chosen


def _part_of(data: Any, sheet: str, source: str) -> Any:
    if isinstance(data, Bundle):
        _require_sheet(sheet, (series.group for series in data.series), source)
        return dataclasses.replace(data, series=[series for series in data.series if series.group == sheet])
    _require_sheet(sheet, data if isinstance(data, dict) else (), source)
    return data[sheet]


def _is_current(name: str) -> bool:
    return any(meaning.channel.startswith("i_") for meaning in meanings(name))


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
        self._aligned = 0
        self._lines: dict[Column, Array] = {}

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
            self._table.left_out[name] = value.reason
        elif isinstance(value, Bundle):
            self._add_bundle(name, value)
        elif isinstance(value, Series):
            label = name if _means_something(name) or not _means_something(value.name) else value.name
            self._add_bundle("", Bundle([dataclasses.replace(value, name=label or value.name)]))
        elif hasattr(value, "columns"):
            self._walk_struct(name, _from_frame(value), time)
        elif isinstance(value, Signal):
            self._add_signal(name, value, value.values, Column("t", value.t, "s"))
        elif isinstance(value, Mapping):
            self._walk_struct(name, {str(key): item for key, item in value.items()}, time)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            self._walk_struct(name, {field: value[field] for field in value.dtype.names}, time)
        elif isinstance(value, list) and any(
            isinstance(item, Mapping | Opaque | Series | Bundle) for item in value[:100]
        ):
            for number, item in enumerate(value, 1):
                self.walk(f"{name}_{number}", item, time)
        else:
            self._add_array(name, value, time)

    def _add_bundle(self, name: str, bundle: Bundle) -> None:
        table = self._table
        table.notes += bundle.notes
        table.warnings += bundle.warnings
        table.left_out |= bundle.left_out
        clocks: dict[tuple[str, int], Column] = {}  # a channel of time serves those of its group and its length
        others = []
        for series in bundle.series:
            key = series.group, len(series.values)
            values, implied = _numbers(series.values) if _is_time(series.name) else (None, "")
            if key not in clocks and values is not None and values.ndim == 1 and rises(values.real):
                clocks[key] = Column(series.name, np.asarray(values.real, dtype=float), implied or series.unit)
            else:
                others.append(series)
        names = Counter(series.name for series in others)
        own = None
        for series in others:
            time = clocks.get((series.group, len(series.values)))
            if series.times is not None:
                if own is None or not np.array_equal(own.values, series.times):
                    own = Column(series.time_name, series.times, "s")
                time = own
            label = series.name
            grouped = f"{series.group}/{label}"
            if series.group and (names[label] > 1 or (not _means_something(label) and _means_something(grouped))):
                label = grouped
            before = len(self._found)
            self._add_array(f"{name}.{label}" if name else label, series.values, time, series.unit)
            if series.lines is not None:
                self._lines |= {column: series.lines for column, _ in self._found[before:]}
        used = {time for _, time in self._found}
        self._found += [(clock, None) for clock in clocks.values() if clock not in used]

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
        if array is None and (len(value) > 1 if isinstance(value, list | tuple) else getattr(value, "size", 0) > 1):
            self._table.left_out[name] = "it holds text, or values of mixed kinds"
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
            self._table.left_out[name] = f"it has the shape {array.shape}"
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
        data = [(column, time) for column, time in self._found if column is not time]
        if not data:
            raise FileError(" ".join([f"{table.source} has no arrays of numbers.", *table.warnings, *table.remarks()]))
        currents = [item for item in data if _is_current(item[0].name)]
        leader, main = max(currents or data, key=lambda item: len(item[0].values))
        rows = len(leader.values)
        if main and len(main.values) != rows:
            raise FileError(
                f"{table.source}: {leader.name!r} has {rows} samples, but its time {main.name!r} has "
                f"{len(main.values)}. Save them with equal lengths."
            )
        table.columns = [main] if main else []
        table.lines = self._lines.get(leader)
        for column, time in data:
            if main and time and time is not main and len(time.values) == len(column.values):
                self._align(column, time.values * _seconds(time) / _seconds(main), main.values)
            if len(column.values) == rows:
                table.columns.append(column)
            else:
                table.left_out[column.name] = f"it has {len(column.values)} samples, not {rows}"
        for number, column in enumerate(table.columns, 1):
            column.number = number
        return table

    def _align(self, column: Column, own: Array, main: Array) -> None:
        """Brings a column from its own times to the main ones."""
        table = self._table
        step = abs(main[-1] - main[0]) / len(main)
        if len(own) == len(main) and np.allclose(own, main, rtol=0, atol=1e-6 * step, equal_nan=True):
            return
        if not np.all(np.diff(own) >= 0):
            if _means_something(column.name):
                raise FileError(f"{table.source}: the time of {column.name!r} is missing or runs backwards.")
            column.values = np.full(len(main), np.nan)
            table.notes.append(f"{column.name!r} has no values, as its time is missing or runs backwards.")
            return
        self._aligned += len(main)
        require_size(table.source, self._aligned)
        inside = (own >= main[0]) & (own <= main[-1])
        column.native = np.interp(own[inside], main, np.arange(len(main))), column.values[inside]
        reach = 1.001 * (own[-1] - own[0]) / max(len(own) - 1, 1)  # a slow channel holds for one of its steps
        column.values = np.interp(main, own, column.values)
        if reach < 1.5 * step:
            reach = 1e-6 * step
        column.values[(main < own[0] - reach) | (main > own[-1] + reach)] = np.nan
        table.notes.append(f"{column.name!r} has its own times, and is interpolated.")


def _means_something(name: str) -> bool:
    return any(meanings(name + suffix) for suffix in ("", "_1"))


def _seconds(time: Column) -> float:
    """The length of a time's unit."""
    written = [time.unit, *(meaning.unit for meaning in meanings(time.name))]
    return next((factor for unit in written if (factor := units.factor("time", unit))), 1.0)


def _items(value: Any, field: str) -> list[Mapping[str, Any]]:
    """A struct or struct array as a list, if each has the field."""
    items = value if isinstance(value, list) else [value]
    return items if all(isinstance(item, Mapping) and item.get(field) is not None for item in items) else []
